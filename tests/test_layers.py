"""Imports run one way, and the device's folders need no training library."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["hw", "runtime", "models", "exporters", "tools"]
WORKSTATION_ONLY = {"matplotlib", "mne", "onnx", "pyriemann", "scipy", "sklearn", "torch"}


def imports(path):
    """The full name of everything that a file imports, inside functions too."""
    package = ".".join(["volition", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def offences(layer, forbidden):
    """The modules at the root, but for the entry point, lie below every layer."""
    if layer == "root":
        paths = set(ROOT.glob("*.py")) - {ROOT / "__main__.py"}
    else:
        paths = set((ROOT / layer).rglob("*.py"))
    assert paths
    return [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in sorted(paths)
        for name in imports(path)
        if any(f"{name}.".startswith(f"{module}.") for module in forbidden)
    ]


@pytest.mark.parametrize(("height", "layer"), list(enumerate(["root", *LAYERS[:-1]])))
def test_imports_run_one_way(height, layer):
    assert offences(layer, [f"volition.{above}" for above in LAYERS[height:]]) == []


@pytest.mark.parametrize("layer", ["root", "hw", "runtime"])
def test_the_device_imports_no_training_library(layer):
    assert offences(layer, WORKSTATION_ONLY) == []


def test_relative_imports_are_seen():
    found = offences("models", ["volition.hw"])
    assert f"{Path('models/data/recording.py')} imports volition.hw.sources.base.Event" in found
