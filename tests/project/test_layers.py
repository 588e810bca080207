"""Imports point one way, and the core does no I/O."""

import ast
from pathlib import Path

import pytest

import apctl

PACKAGE = Path(apctl.__file__).parent

# A part may import those on earlier lines, and no others.
LAYERS = (
    ("errors", "text", "table", "extras"),
    ("dot11", "maths", "log", "progress"),
    ("core", "parse"),
    ("trial",),
    ("config", "capture", "report", "hostapd"),
    ("radio", "sim", "replay"),
    ("daemon", "paper"),
    ("doctor", "solve"),
    ("commands",),
    ("cli",),
    ("__init__", "__main__"),
)
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}

PURE_PARTS = ("core", "trial", "parse", "dot11", "maths")
PURE_IMPORTS = {
    *("__future__", "apctl", "numpy", "scipy", "array", "bisect", "collections", "contextlib", "copy"),
    *("dataclasses", "enum", "functools", "heapq", "itertools", "math", "operator", "re", "statistics"),
    *("json", "random", "struct", "textwrap", "types", "typing", "zlib"),
}
IMPURE_BUILTINS = {"open", "print", "input", "__import__"}


def modules():
    for path in sorted(PACKAGE.rglob("*.py")):
        name = path.relative_to(PACKAGE)
        yield name, name.parts[0].removesuffix(".py"), ast.parse(path.read_text())


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    backwards = []
    for name, part, tree in modules():
        assert part in LEVEL, f"give apctl/{part} its place in LAYERS"
        for imported in imports(tree):
            package, other, *_ = [*imported.split("."), None]
            if package == "apctl" and other in LEVEL and other != part and LEVEL[other] >= LEVEL[part]:
                backwards.append(f"{name} imports {imported}")
    assert backwards == []


@pytest.mark.parametrize("pure", PURE_PARTS)
def test_the_core_has_no_way_to_do_io_or_read_a_clock(pure):
    trees = {name: tree for name, part, tree in modules() if part == pure}
    assert trees
    for name, tree in trees.items():
        assert {imported.partition(".")[0] for imported in imports(tree)} <= PURE_IMPORTS, name
        assert not {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)} & IMPURE_BUILTINS, name
