"""Every `--help` is whole, true and quick."""

import argparse
import itertools
import re
import shlex
import subprocess
import sys

import pytest

from volition.tools.cli import COMMANDS, build_parser, main

NAMES = [*COMMANDS, "motor-score fit", "motor-score apply"]
HEAVY = {
    "aiohttp",
    "cryptography",
    "edfio",
    "matplotlib",
    "mne",
    "onnxruntime",
    "scipy",
    "sklearn",
    "torch",
}
WITH_NUMPY = ["run", "record"]  # they list the protocols, and the defaults of connectivity


def parser_of(name):
    parser = build_parser(name.split())
    for word in name.split():
        parser = parser._subparsers._group_actions[0].choices[word]
    return parser


def arguments_of(name):
    kinds = argparse._SubParsersAction | argparse._HelpAction
    return [each for each in parser_of(name)._actions if not isinstance(each, kinds)]


@pytest.mark.parametrize("name", NAMES)
def test_the_examples_parse(name):
    parser = parser_of(name)
    examples = parser.format_help().partition("\nexample:\n")[2].splitlines()
    assert parser.description
    assert examples
    for example in examples:
        assert f"volition {name}" in example
        words = shlex.split(example.partition("volition ")[2].partition(" > ")[0])
        build_parser(words).parse_args(words)


@pytest.mark.parametrize("name", NAMES)
def test_every_argument_is_explained_with_its_true_default(name):
    for each in arguments_of(name):
        assert each.help, each.dest
        assert not each.help.startswith("default"), each.dest
        if type(each.default) in (int, float, str) and each.default not in ("", float("inf")):
            said = re.search(r"; default: (\S+)$", each.help % vars(each))
            assert each.default is argparse.SUPPRESS or (
                said and type(each.default)(said[1]) == each.default
            ), each.dest


def test_an_option_is_spelt_the_same_in_every_command():
    everything = itertools.chain.from_iterable(map(arguments_of, NAMES))
    metavars = {}
    for each in everything:
        if each.option_strings and each.dest != "output":
            option = each.option_strings[0]
            assert metavars.setdefault(option, each.metavar) == each.metavar, option


def test_no_help_loads_a_heavy_library():
    code = """
import contextlib, io, sys
from volition.tools.cli import main
for name in sys.argv[1:]:
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
        main([*name.split(), "--help"])
    print(*sys.modules)
"""
    names = sorted(NAMES, key=WITH_NUMPY.__contains__)
    printed = subprocess.check_output([sys.executable, "-c", code, *names], text=True)
    for name, line in zip(names, printed.splitlines(), strict=True):
        assert not HEAVY & set(line.split()), name
        assert name in WITH_NUMPY or "numpy" not in line.split(), name


def test_a_mistyped_command_suggests_the_nearest(capsys):
    assert main(["enroll"]) == 2
    assert "Did you mean enrol?" in capsys.readouterr().err
