"""Which optional package comes with which extra, and how to tell the user."""

import sys

EXTRA_OF_PACKAGE = {"scipy": "solve", "matplotlib": "paper", "systemd": "systemd"}


def explain_missing(package: str, command: str) -> str:
    """What to do about a package that `command` could not import.

    apctl is not on PyPI, so the advice names the checkout and never the project.
    """
    if package.startswith("pydantic"):
        return (
            "reading a TOML file needs pydantic, which is not installed; "
            "where it is not packaged, give the settings as flags (see --help)"
        )
    problem = f"`apctl {command}` needs {package}, which is not installed"
    if package not in EXTRA_OF_PACKAGE:
        return problem
    extra = "paper" if command == "paper" else EXTRA_OF_PACKAGE[package]
    return f"{problem}; in apctl's checkout, install the extra: {sys.executable} -m pip install '.[{extra}]'"
