import ast
from collections import defaultdict


def test_no_two_classes_share_a_name(checkout):
    places = defaultdict(list)
    for path in sorted((checkout / "apctl").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(str(path.relative_to(checkout)))
    assert "Pipeline" in places
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}
