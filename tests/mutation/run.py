"""Mutation testing: makes one small mistake at a time in a file, and checks that a test notices.

    python tests/mutation/run.py [FILE…]

targets.toml lists the files, their tests, and the mutants that change no behaviour. The status is 1
if any other mutant survives, or if one that is listed does not.

This is our own because mutmut leaves module constants and decorated code alone, and cosmic-ray
rewrites the file in place and starts Python anew for each mutant. Here a mutant exists only in the
memory of a forked child, so no file is touched, and a test's own subprocesses run the true code.
"""

import argparse
import contextlib
import gc
import importlib
import importlib.machinery
import importlib.util
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import hypothesis
import pytest
from mutants import mutants

ROOT = Path(__file__).resolve().parents[2]
PYTEST_OPTIONS = ["-x", "-q", "--assert=plain", "-p", "no:cacheprovider"]


class Withheld(BaseException):
    """Stops an import that reaches the file under test."""


class Substitute:
    """An import hook that gives one file another source or, with None, withholds it."""

    def __init__(self, path, source):
        self._path, self._source = path, source

    def find_spec(self, name, search_path, target=None):
        spec = importlib.machinery.PathFinder.find_spec(name, search_path)
        if not (spec and spec.origin and Path(spec.origin).resolve() == self._path):
            return None
        if self._source is None:
            raise Withheld
        return importlib.util.spec_from_file_location(name, self._path, loader=self)

    def create_module(self, spec):
        return None

    def exec_module(self, module):
        exec(compile(self._source, self._path, "exec"), vars(module))


class Haste:
    """A pytest plugin: it tries the latest killers first, and property tests last and unshrunk."""

    def __init__(self, killers):
        self._killers, self.failed = killers, None

    def pytest_sessionstart(self):
        phases = [hypothesis.Phase.explicit, hypothesis.Phase.generate]
        hypothesis.settings.register_profile("mutation", hypothesis.settings(), phases=phases)
        hypothesis.settings.load_profile("mutation")

    def pytest_collection_modifyitems(self, items):
        rank = {name: at for at, name in enumerate(self._killers)}
        items.sort(key=lambda item: -rank.get(item.nodeid, -1))
        items.sort(key=lambda item: hypothesis.is_hypothesis_test(item.obj))

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.failed = report.nodeid


def run_tests(path, source, tests, killers=(), timeout_s=0, *, quiet=True):
    """Runs `tests` in a child in which `path` has this source. A hang or a crash is a failure."""
    with tempfile.TemporaryDirectory() as folder:
        outcome = Path(folder, "outcome.json")
        sys.stdout.flush()
        if (child := os.fork()) == 0:
            try:
                os.setsid()
                signal.alarm(timeout_s)
                for descriptor in (1, 2) if quiet else ():
                    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
                sys.meta_path.insert(0, Substitute(path, source))
                options = [*PYTEST_OPTIONS, f"--basetemp={folder}/tests", *["--tb=no"] * quiet]
                status = pytest.main([*options, *tests], [haste := Haste(killers)])
                news = {"passed": status == 0, "killer": haste.failed, "modules": list(sys.modules)}
                outcome.write_text(json.dumps(news))
                sys.stdout.flush()
            finally:
                os._exit(0)
        try:
            os.waitpid(child, 0)
        finally:
            with contextlib.suppress(OSError):
                os.killpg(child, signal.SIGKILL)  # and whatever its tests left running
        return json.loads(outcome.read_text()) if outcome.exists() else {"passed": False}


def preload(modules, path):
    """Imports once, for all children, whatever does not depend on the file under test."""
    sys.meta_path.insert(0, hook := Substitute(path, None))
    for name in modules:
        if not name.endswith(("__main__", "conftest")) and name.partition(".")[0] != "tests":
            with contextlib.suppress(Withheld, Exception):  # tests and their rigs are not found
                importlib.import_module(name)
    sys.meta_path.remove(hook)
    gc.freeze()  # or each child would spend most of its time collecting among these


def check(path, tests, equivalent):
    """Prints each survivor, and gives whether they are exactly those listed as equivalent."""
    source, started_s = path.read_text(encoding="utf-8"), time.monotonic()
    sound = run_tests(path, source, tests)
    timeout_s = round(10 + 5 * (time.monotonic() - started_s))
    if not sound["passed"]:
        run_tests(path, source, tests, quiet=False)
        print(f"{path.name}: its tests fail with no mutant.")
        return False
    preload(sound["modules"], path)
    if not run_tests(path, source, tests)["passed"]:  # or every mutant would seem to be killed
        run_tests(path, source, tests, quiet=False)
        print(f"{path.name}: its tests fail with no mutant, once their imports are preloaded.")
        return False
    if run_tests(path, "raise ImportError", tests)["passed"]:
        print(f"{path.name}: its tests do not import this copy of it.")
        return False

    every, killers, survivors = list(mutants(source)), [], set()
    for mutant in every:
        outcome = run_tests(path, mutant.source, tests, killers, timeout_s)
        if killer := outcome.get("killer"):
            killers = [*(each for each in killers if each != killer), killer]
        if outcome["passed"]:
            survivors.add(mutant.name)
            if mutant.name not in equivalent:
                print(f"{path.name}:{mutant.line}: survived {json.dumps(mutant.name)}")
                print(mutant.diff, end="\n\n", flush=True)
    for name in sorted(equivalent.keys() - survivors):
        print(f"{path.name}: listed as equivalent, but killed or gone: {json.dumps(name)}")
    print(
        f"{path.name}: {len(every)} mutants, {len(every) - len(survivors)} killed, "
        f"{len(survivors & equivalent.keys())} equivalent, "
        f"{len(survivors - equivalent.keys())} survived"
    )
    return survivors == equivalent.keys()


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("files", nargs="*", help="as in the list; by default, all of them")
    parser.add_argument("--list", type=Path, default=Path(__file__).with_name("targets.toml"))
    arguments = parser.parse_args()
    targets = tomllib.loads(arguments.list.read_text(encoding="utf-8"))
    if unknown := set(arguments.files) - targets.keys():
        parser.error(f"{', '.join(sorted(unknown))}: not one of {', '.join(targets)}")
    files = arguments.files or list(targets)
    if len(files) > 1:  # a process each, since what is preloaded for one may hold another
        command = [sys.executable, __file__, "--list", arguments.list]
        return max(subprocess.run([*command, each]).returncode != 0 for each in files)
    os.chdir(ROOT)
    target = targets[files[0]]
    return int(not check(Path(files[0]).resolve(), target["tests"], target.get("equivalent", {})))


if __name__ == "__main__":
    sys.exit(main())
