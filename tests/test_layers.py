"""Imports point one way."""

import ast
import graphlib

import pytest
from shell import ROOT

# A layer may import itself and those before it.
LAYERS = [
    *(
        "lazy",
        "errors",
        "options",
        "machine",
        "extras",
        "files",
        "kernels",
        "corpus",
        "lint",
        "formats",
        "reading",
        "features",
        "model",
    ),
    *(
        "evaluation",
        "tagging",
        "standalone",
        "training",
        "segmentation",
        "cluster",
        "api",
        "crfsuite",
    ),
    *("estimator", "__init__", "cli", "__main__"),
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    package = ROOT / "crftool"
    files = [*package.glob(f"{layer}.py"), *package.glob(f"{layer}/**/*.py")]
    assert files
    above = {f"crftool.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]}
    for path in files:
        assert not {".".join(name.split(".")[:2]) for name in imported(path)} & above, path


def test_every_module_has_a_layer():
    names = {path.stem for path in (ROOT / "crftool").iterdir()}
    assert names - {"__pycache__", "py"} == set(LAYERS)


def test_no_modules_import_each_other_in_a_circle():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "crftool").rglob("*.py")
    }
    # `from package import module` needs that module; any other name needs what it is taken from.
    # The version is exempt, since `crftool` has it before it imports any layer that asks for it.
    graph = {
        module: {
            name if name in modules else name.rpartition(".")[0]
            for name in imported(path)
            if name != "crftool.__version__"
        }
        for module, path in modules.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(modules)
