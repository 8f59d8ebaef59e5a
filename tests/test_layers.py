"""Imports run one way, between folders too, and the device's folders need no training library."""

import ast
import graphlib
import tomllib
from collections import defaultdict
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Each part of a folder imports only from the parts before it. `*` is the folder's loose modules.
ORDER = {
    ".": "* hw runtime models exporters tools",
    "hw": "* sources joint stimulators stop_switch simulation emulators",
    "runtime": "* signal core orders bundle log guard device session service screen main",
    "models": "* data formats decoders biomarkers evaluation training motor_score",
    "exporters": "* model session",
    "tools": "* study remote describe report doctor bench operations api emulate cli",
}
ENTRY_POINTS = {ROOT / "__init__.py", ROOT / "__main__.py"}  # they lie above every layer
WORKSTATION_ONLY = {"matplotlib", "mne", "onnx", "pyriemann", "scipy", "sklearn", "torch"}
CLOCKS_AND_IO = {"asyncio", "datetime", "os", "pathlib", "random", "socket", "threading", "time"}


def sources(folder="."):
    layers = ORDER["."].split()[1:]
    paths = [*ROOT.glob("*.py"), *(path for each in layers for path in (ROOT / each).rglob("*.py"))]
    found = sorted(p for p in set(paths) - ENTRY_POINTS if p.is_relative_to(ROOT / folder))
    assert found
    return found


def imports(path):
    """The full name of everything that a file imports, inside functions too."""
    package = ".".join(["volition", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def own_imports(path):
    """The project's files that a file imports from."""
    for name in imports(path):
        top, *parts = name.split(".")
        while top == "volition" and parts:
            place = ROOT.joinpath(*parts)
            found = [p for p in (place.with_suffix(".py"), place / "__init__.py") if p.is_file()]
            if found:
                yield found[0]
                break
            parts.pop()


def height(path, folder):
    order, (first, *deeper) = ORDER[folder].split(), path.relative_to(ROOT / folder).parts
    part = first.removesuffix(".py")
    assert part in order or not deeper, f"give {folder}/{part} its place in ORDER"
    return order.index(part if part in order else "*")


@pytest.mark.parametrize("folder", ORDER)
def test_imports_run_one_way(folder):
    upward = {
        f"{path.relative_to(ROOT)} imports {other.relative_to(ROOT)}"
        for path in sources(folder)
        for other in own_imports(path)
        if other.is_relative_to(ROOT / folder) and height(other, folder) > height(path, folder)
    }
    assert sorted(upward) == []


def test_no_modules_import_each_other():
    needs = {path: set(own_imports(path)) - {path} for path in sources()}
    graphlib.TopologicalSorter(needs).prepare()


def outside_imports(paths, forbidden):
    return [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in paths
        for name in imports(path)
        if name.partition(".")[0] in forbidden
    ]


def test_the_device_imports_no_training_library():
    paths = [*ROOT.glob("*.py"), *sources("hw"), *sources("runtime")]
    assert outside_imports(paths, WORKSTATION_ONLY) == []


def test_the_core_and_the_visit_import_no_clock_and_no_io():
    paths = [
        *sources("runtime/signal"),
        *sources("runtime/core"),
        ROOT / "runtime/service/visit.py",
    ]
    assert outside_imports(paths, CLOCKS_AND_IO) == []


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in [*sources(), *ENTRY_POINTS]:
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(str(path.relative_to(ROOT)))
    assert homes["Bundle"] == [str(Path("runtime/bundle/format.py"))]
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_pyproject_lists_every_package_and_data_file():
    """Setuptools cannot discover them, since the package is the root and holds the tests too."""
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    packages = {".".join(["volition", *path.parent.relative_to(ROOT).parts]) for path in sources()}
    assert set(listed["packages"]) == packages
    shipped = {
        path
        for package, patterns in listed["package-data"].items()
        for pattern in patterns
        for path in ROOT.joinpath(*package.split(".")[1:]).glob(pattern)
    }
    data = {
        path
        for layer in ORDER["."].split()[1:]
        for path in (ROOT / layer).rglob("[!.]*")
        if path.is_file() and path.suffix != ".py" and path.parent.name != "__pycache__"
    }
    assert data
    assert data - shipped == set()


def test_relative_imports_are_seen():
    assert ROOT / "hw/sources/base.py" in set(own_imports(ROOT / "models/data/recording.py"))
