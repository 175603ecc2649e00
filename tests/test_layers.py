import ast
from pathlib import Path

import fastmap

LAYERS = "_runtime _spaces _losses _base _text _riva _fastmap _mds _landmarks _search".split()  # noqa: SIM905
PACKAGE = Path(fastmap.__file__).parent


def test_imports_point_one_way():
    assert {path.name for path in PACKAGE.glob("_[a-z]*")} == set(LAYERS)
    checked = 0
    for depth, layer in enumerate(LAYERS):
        for path in (PACKAGE / layer).rglob("*.py"):
            to_package = len(path.relative_to(PACKAGE).parts)
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level == to_package:
                    assert (node.module or "").partition(".")[0] in LAYERS[:depth], path
                    checked += 1
    assert checked > 100


def test_no_kernel_raises_a_variable_to_an_integer_power():
    kernels = 0
    for path in Path(fastmap.__file__).parent.rglob("*.py"):
        for function in ast.walk(ast.parse(path.read_text("utf-8"))):
            if not any("jit" in ast.unparse(d) for d in getattr(function, "decorator_list", ())):
                continue
            kernels += 1
            for node in ast.walk(function):
                if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
                    whole = type(getattr(node.right, "value", None)) is int
                    assert not whole or isinstance(node.left, ast.Constant), (path, node.lineno)
    assert kernels > 30
