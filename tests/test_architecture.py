"""Rules of the package's layout that the import contract cannot express."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import bayesvol as bv
from bayesvol import registry
from bayesvol.library import presets  # noqa: F401  (it registers every family)
from bayesvol.model.specification import Specification

ROOT = Path(bv.__file__).parent
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text("utf-8"))
    )
    for path in ROOT.rglob("*.py")
}


def package_of(module):
    return module.split(".")[1:2]


def is_private(name):
    return name.startswith("_") and not name.endswith("_")


def names_defined_in(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield getattr(node, "id", None) or node.attr


def names_used_in(tree):
    """A class's use of what it inherits is its own affair."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "super()"):
            yield node.attr


def imports_of(tree):
    """Imports within functions count, and so do those that only type checkers see."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module in SOURCES:
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in SOURCES else node.module


def classes_tested_in(module):
    """Yield each of the package's classes that the module passes to `isinstance`."""
    for node in ast.walk(SOURCES[module]):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            for name in (x.id for x in ast.walk(node.args[1]) if isinstance(x, ast.Name)):
                kind = getattr(import_module(module), name, None)
                if isinstance(kind, type) and registry.is_built_in(kind):
                    yield kind


def test_no_file_uses_a_private_name_of_another():
    defined = {x: set(filter(is_private, names_defined_in(tree))) for x, tree in SOURCES.items()}
    ours = set().union(*defined.values())
    strays = {x: ours.intersection(names_used_in(tree)) - defined[x] for x, tree in SOURCES.items()}
    assert {module: names for module, names in strays.items() if names} == {}


def test_no_file_is_in_an_import_cycle():
    graph = {module: set(imports_of(tree)) for module, tree in SOURCES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_only_its_registration_imports_the_switching_family():
    family = "bayesvol.families.msgarch"
    users = {
        x for x, tree in SOURCES.items() if any(y.startswith(family) for y in imports_of(tree))
    }
    assert {x for x in users if not x.startswith(family)} == {
        "bayesvol",
        "bayesvol.library.presets",
    }


def test_no_folder_holds_over_sixteen_modules():
    counts = Counter(path.parent for path in ROOT.rglob("*.py") if path.name != "__init__.py")
    assert {folder: count for folder, count in counts.items() if count > 16} == {}


def test_a_family_has_at_most_ten_required_members():
    required = bv.extend.Family.__abstractmethods__ | bv.extend.BoundModel.__abstractmethods__
    assert len(required | {"build"}) <= 10


@pytest.mark.parametrize("layer", sorted({x[0] for x in map(package_of, SOURCES) if x}))
def test_only_a_family_tests_for_itself_and_only_components_for_a_built_in_one(layer):
    strays = []
    for module in (x for x in SOURCES if package_of(x) == [layer]):
        for kind in classes_tested_in(module):
            is_component = issubclass(kind, bv.ErrorLaw | bv.VarianceRecursion)
            if is_component and "name" in vars(kind) and layer != "components":
                strays.append((module, kind.__name__))
            is_model = issubclass(kind, bv.extend.Family | bv.extend.BoundModel | Specification)
            if is_model and package_of(kind.__module__) == ["families"] and layer != "families":
                strays.append((module, kind.__name__))
    assert strays == []


def test_generic_code_does_not_test_for_a_kind_of_result():
    layers = [["forecasting"], ["portfolio"], ["plots"], ["reporting"], ["cli"]]
    modules = [module for module in SOURCES if package_of(module) in layers]
    kinds = {kind for module in modules for kind in classes_tested_in(module)}
    assert not kinds & {bv.Fit, bv.Filtered, bv.classical.Estimate}
