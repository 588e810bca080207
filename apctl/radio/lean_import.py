"""Imports parts of a package without running its `__init__`, until somebody needs that.

pyroute2's `__init__` imports all that the library has, with sqlite and multiprocessing. apctl uses only
its generic netlink, and the rest would cost a router 17 MB. pyproject.toml bounds the versions whose
parts are known to work like this.
"""

from __future__ import annotations

import sys
from importlib.util import find_spec, module_from_spec


def defer_init(package: str) -> None:
    spec = None if package in sys.modules else find_spec(package)
    if spec is None or spec.loader is None:
        return
    module, loader = module_from_spec(spec), spec.loader

    def run_init(name: str) -> object:
        if find_spec(f"{package}.{name}") is not None:
            raise AttributeError(name)  # `from package import submodule` then imports it
        del vars(module)["__getattr__"]
        loader.exec_module(module)
        return getattr(module, name)

    vars(module)["__getattr__"] = run_init
    sys.modules[package] = module
