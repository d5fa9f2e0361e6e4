"""Imports go one way: from the user's input to the model, an engine, the curve and the value."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sln_dist

PACKAGE = Path(sln_dist.__file__).parent
# Each may import only from those before it. The top level's own modules come where the None is.
LAYERS = ["_numerics", "_model", "_inputs", "_engines", "_direct", "_curve", "_law", "_risk"]
LAYERS += ["_draws", None, "_constructors", "__init__", "plot"]
MODULES = [path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("*.py"))]


def height(name):
    return LAYERS.index(name if name in LAYERS else None)


def imports(module):
    package = ".".join(["sln_dist", *module.parent.parts])
    for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*source.split("."), alias.name] for alias in node.names)


def test_no_modules_of_the_top_level_import_each_other():
    """Even for annotations alone, or by way of others."""
    graph = {}
    for module in MODULES:
        if height(name := module.with_suffix("").parts[0]) == height(None):
            found = {path[0] for package, *path in imports(module) if package == "sln_dist"}
            graph[name] = graph.get(name, set()) | found - {name}
    order = list(TopologicalSorter(graph).static_order())  # raises if there is a cycle
    assert order.index("_gradient") < order.index("_frozen")


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_imports(module):
    for package, *path in imports(module):
        if package == "sln_dist":
            assert height(path[0]) <= height(module.with_suffix("").parts[0]), path
        elif package in ("numpy", "scipy"):
            assert not any(name.startswith("_") for name in path), path


@pytest.mark.parametrize("module", [m for m in MODULES if m.parts[0] == "_methods"], ids=str)
def test_the_public_methods_know_a_law_by_its_interface_alone(module):
    for package, *path in imports(module):
        if package == "sln_dist":
            assert path[0] not in ("_curve", "_risk", "_draws", "_sum_law", "_frozen"), path
            assert path[0] != "_law" or path[1] == "interface", path
