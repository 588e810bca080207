"""A Python environment with only what OpenWrt's oldest supported feeds have. Kept in the user's cache."""

import compileall
import shutil
import subprocess
import sys
import venv
from importlib.util import cache_from_source
from pathlib import Path

from guest.image import GuestError, locked_cache

PACKAGES = ("numpy==1.24.4", "pyroute2==0.7.9")
SOURCE = Path(__file__).resolve().parents[2] / "apctl"

LAUNCHER = """\
#!{python} -I
import sys
sys.path.insert(0, {library!r})
from apctl.cli import main
sys.exit(main())
"""


def cached_environment() -> Path:
    """Its interpreter. The first call needs pip and the network, so run.py makes it before a guest boots."""
    with locked_cache() as cache:
        folder = cache / "-".join([sys.implementation.cache_tag, *PACKAGES]).replace("==", "-")
        python = folder / "bin" / "python"
        complete = folder / "complete"
        if not (complete.exists() and python.exists()):
            print(f"Installing {' and '.join(PACKAGES)} in {folder}", file=sys.stderr)
            venv.create(folder, clear=True, symlinks=True, with_pip=True)
            pip = [python, "-m", "pip", "--quiet", "--disable-pip-version-check"]
            if subprocess.run([*pip, "install", "--only-binary=numpy", *PACKAGES]).returncode != 0:
                raise GuestError(f"cannot install {' and '.join(PACKAGES)}; they need Python 3.11")
            subprocess.run([*pip, "uninstall", "--yes", "setuptools", "pip"], check=True)
            complete.touch()
    return python


def install_apctl(folder: Path) -> Path:
    """As OpenWrt packages it: bytecode with no sources. Returns the command."""
    package = folder / "lib" / "apctl"
    shutil.copytree(SOURCE, package, ignore=shutil.ignore_patterns("__pycache__", "*.py"))
    compileall.compile_dir(SOURCE, quiet=1)  # does nothing where run.py has been first
    for source in SOURCE.rglob("*.py"):
        shutil.copy(cache_from_source(source), package / source.relative_to(SOURCE).with_suffix(".pyc"))

    command = folder / "bin" / "apctl"
    command.parent.mkdir()
    command.write_text(LAUNCHER.format(python=cached_environment(), library=str(package.parent)))
    command.chmod(0o755)
    return command
