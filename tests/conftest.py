"""Fixtures that every area's tests share."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

CHECKOUT = Path(__file__).resolve().parent.parent
IN_CI = os.environ.get("CI", "").lower() in ("true", "1")

# The same examples on every run, and no limit that a loaded machine could miss.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A shell's background job ignores SIGINT, and so would each command that a test sends Ctrl-C to.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_a_skip_in_ci((yield))


def fail_a_skip_in_ci(report):
    """CI has everything, so a skip there means that a test silently stopped running."""
    if IN_CI and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"no test may be skipped in CI: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def checkout() -> Path:
    return CHECKOUT


@pytest.fixture(scope="session")
def shared() -> Path:
    """The real captures and the ns-3 referee, which are kept beside the checkout."""
    folder = CHECKOUT.parent / "shared"
    if not (folder / "captures").is_dir():
        pytest.skip("needs the captures and the referee in ../shared")
    return folder


@pytest.fixture(scope="session")
def need():
    """Find a program that a test depends on."""

    def find(program: str) -> str:
        path = shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
        if path is None:
            pytest.skip(f"needs {program}")
        return path

    return find


class Apctl:
    """The real command, in a process of its own."""

    command = (sys.executable, "-m", "apctl")

    def __call__(self, *arguments, stdin=b"", check=False, timeout=300, **options):
        argv = [*self.command, *map(str, arguments)]
        done = subprocess.run(argv, input=stdin, capture_output=True, timeout=timeout, **options)
        result = subprocess.CompletedProcess(
            argv, done.returncode, done.stdout.decode(), done.stderr.decode()
        )
        assert "Traceback" not in result.stderr, result.stderr
        assert not check or result.returncode == 0, result.stderr
        return result


@pytest.fixture(scope="session")
def apctl() -> Apctl:
    return Apctl()
