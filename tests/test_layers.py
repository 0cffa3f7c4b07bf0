"""Imports point one way, as docs/architecture.md draws them."""

import ast
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "jsindy_cli"
# From the top down. The parts of one layer do not import each other.
LAYERS = {
    "": "__main__, cli api, runs, report, store, data, core, equations, compiled, common",
    "core": "discover, methods, search, starts laws linear, continuation, selection, checks, "
    "collocation shooting, integrate, noise bases linalg, types",
    "core/methods": "auto paper weak, outcome",
}


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imported(path):
    for node in nodes(path):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_down(folder):
    layers = enumerate(LAYERS[folder].split(","))
    depth = {part: index for index, layer in layers for part in layer.split()}
    prefix = ["jsindy_cli", *Path(folder).parts]
    upward = []
    for path in (PACKAGE / folder).rglob("*.py"):
        own = path.relative_to(PACKAGE / folder).parts[0].removesuffix(".py")
        for name in imported(path) if own != "__init__" else ():
            other = name[len(prefix)] if name[: len(prefix)] == prefix else own
            if other != own and depth.get(other, len(depth)) <= depth[own]:
                upward.append(f"{path.relative_to(PACKAGE)} imports {'.'.join(name)}")
    assert upward == []


def test_no_two_classes_of_the_core_share_a_name():
    paths = (path for path in (PACKAGE / "core").rglob("*.py") if path.name != "cyclic.py")
    names = Counter(n.name for path in paths for n in nodes(path) if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
