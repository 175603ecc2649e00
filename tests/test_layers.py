import ast
from pathlib import Path

import fastmap

LAYERS = ["_runtime", "_spaces", "_solvers", "_search", "_estimators"]


def test_imports_point_one_way():
    checked = 0
    for depth, layer in enumerate(LAYERS):
        for path in Path(fastmap.__file__).parent.glob(f"{layer}/*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level == 2:
                    assert (node.module or "").partition(".")[0] in LAYERS[:depth], path
                    checked += 1
    assert checked > 100
