"""A wheel, and a git URL, install and run away from the checkout with everything they ship."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation")


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def source(checkout, tmp_path):
    """A copy, since a build leaves files beside its source."""
    copy = tmp_path / "source"
    for folder in ("apctl", "config", "systemd"):
        shutil.copytree(
            checkout / folder, copy / folder, symlinks=True, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(checkout / file, copy)
    return copy


def as_wheel(source, _need):
    run(*PIP, "wheel", *OFFLINE, "--check-build-dependencies", "--wheel-dir", source.parent, source)
    (wheel,) = source.parent.glob("apctl-*.whl")
    return wheel


def as_git_url(source, need):
    git = (need("git"), "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    run(*git, "init")
    run(*git, "add", ".")
    run(*git, "commit", "--no-gpg-sign", "--message", "All")
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_it_installs_and_runs_outside_the_checkout(package, source, checkout, tmp_path, need):
    site = tmp_path / "site"
    run(*PIP, "install", *OFFLINE, "--target", site, package(source, need))
    shutil.rmtree(source)
    # With -S the libraries are found, but not the editable install that leads back to the checkout.
    libraries = os.pathsep.join([str(site), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")])

    def installed(*arguments):
        command = (sys.executable, "-S", site / "bin/apctl", *arguments)
        return run(*command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": libraries})

    def files(root):
        return {path.relative_to(root) for path in root.rglob("*.*") if path.suffix != ".pyc"}

    assert files(site / "apctl") == files(checkout / "apctl")
    assert installed("example", "unit") == (checkout / "systemd/apctl@.service").read_text()
    (tmp_path / "mine.toml").write_text(installed("example", "config"))
    (tmp_path / "cell.toml").write_text(installed("example", "quiet"))
    flags = ("--duration", "1", "--config", "mine.toml", "--report", "r.html", "--json")
    assert json.loads(installed("simulate", "cell.toml", *flags))["verdict"]
    assert "<svg" in (tmp_path / "r.html").read_text()
