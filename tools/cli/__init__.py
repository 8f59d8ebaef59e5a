"""The command line. Each command is a module in `commands`, imported only when it is used."""

import argparse
import contextlib
import difflib
import glob
import importlib
import io
import json
import os
import signal
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from ... import __version__
from ...errors import InputError, VolitionError
from .console import Reply, printable, warn

COMMANDS = {
    "demo": "the whole story, with a simulated patient",
    "inspect": "describe a recording, a bundle or a session",
    "train": "train a model on cued recordings, and validate it",
    "pretrain": "train a prior across many people",
    "compare": "set decoders side by side over a cohort",
    "decode": "print a model's output for every tick of a recording",
    "evaluate": "score a model against the events in recordings",
    "run": "close the loop: EEG in, stimulation out",
    "record": "make a calibration or resting recording, with cues",
    "replay": "recompute every decision in a session",
    "bench": "show whether every decision fits in 50 ms on this computer",
    "report": "write a page on sessions, a caseload or a model",
    "biomarkers": "measure signs of recovery in recordings",
    "motor-score": "for research: estimate a motor score from resting EEG",
    "export": "write a session as EDF+, BIDS, EEGLAB or a table of trials",
    "keygen": "make a therapist's signing key",
    "prescribe": "sign a model together with a prescription",
    "suspend": "sign an order that stops all stimulation",
    "push": "send a signed bundle to devices",
    "pull": "collect sessions from devices",
    "status": "show what a device is set to do",
    "rollback": "go back to a device's earlier bundle",
    "allocate": "for a study: assign patients to balanced groups",
    "seal": "for a study: seal a patient's group for their device",
    "unblind": "for a study: reveal a group, with the coordinator's key",
    "enrol": "on the device: join a study, and accept its allocation",
    "setup": "on the device: prepare its folder, limits and keys",
    "install": "on the device: verify and activate a signed bundle",
    "serve": "on the device: the service",
    "start": "on the device: have the service start a session",
    "stop": "on the device: have the service stop its session",
    "doctor": "on the device: check everything that it needs",
    "titrate": "on the device: find the current to prescribe",
    "emulate": "pretend to be a board or a stimulator, on a pseudo-terminal",
    "safe-off": "on the device: switch all outputs off",
    "gate": "on the device: the forced command of a therapist's ssh key",
}
_PACED = ("run", "record", "serve", "bench")


class _Layout(argparse.HelpFormatter):
    """Keeps paragraphs apart, and an example on one line, so that it can be pasted."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        if text.startswith("example:"):
            return text
        paragraphs = (" ".join(each.split()) for each in text.split("\n\n"))
        return "\n\n".join("\n".join(self._split_lines(each, width)) for each in paragraphs)

    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # With abbreviations, a new option could break a script.
        super().__init__(formatter_class=_Layout, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    as_json = "--json" in words
    if words[:1] and words[0] in _PACED:  # numpy's pool of threads would spin between ticks
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        _check_command(words)
        arguments = build_parser(words).parse_args(words)
        _expand_wildcards(arguments)
        result: Reply = arguments.run(arguments)
        if as_json:
            print(json.dumps(result.figures, allow_nan=False))
        elif result.text:
            print(printable(result.text))
        sys.stdout.flush()
        if result.once_printed:
            result.once_printed()
        return result.status
    except VolitionError as error:
        warn(error.warnings)
        return _fail(str(error), error.exit_status, as_json)
    except KeyboardInterrupt:
        return _fail("interrupted", 128 + signal.SIGINT, as_json)
    except BrokenPipeError:  # as under `| head`: the reader has what it wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _fail(f"{error.filename or 'output'}: {error.strerror}", 1, as_json)


def _fail(message: str, status: int, as_json: bool) -> int:
    print(f"volition: {printable(message)}", file=sys.stderr)
    if as_json:
        with contextlib.suppress(OSError):
            print(json.dumps({"error": message}))
    return status


def _check_command(words: Sequence[str]) -> None:
    if words and not words[0].startswith("-") and words[0] not in COMMANDS:
        near = difflib.get_close_matches(words[0].lower(), COMMANDS, 1)
        hint = f"Did you mean {near[0]}?" if near else "See `volition --help`."
        raise InputError(f"there is no command {words[0]!r}. {hint}")


def _expand_wildcards(arguments: argparse.Namespace) -> None:
    """Windows' shells pass *.edf on as it is."""

    def matches(path: Path) -> list[Path]:
        if os.path.lexists(path) or not {"*", "?"} & set(str(path)):
            return [path]
        pattern = str(path).replace("[", "[[]")  # a bracket is an ordinary letter there
        return sorted(map(Path, glob.glob(pattern))) or [path]

    for name in vars(arguments).keys() & {"recordings", "paths"}:
        setattr(arguments, name, [p for each in getattr(arguments, name) for p in matches(each)])


def build_parser(words: Sequence[str]) -> argparse.ArgumentParser:
    """Only the command that `words` start with gets its options."""
    parser = _Parser(
        prog="volition",
        description="Brain-triggered muscle stimulation for rehabilitation at home. "
        "Research software, not a certified medical device.",
        epilog="example:\n  volition demo",
    )
    parser.add_argument("--version", action="version", version=f"volition {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if name in words[:1]:
            module = importlib.import_module(f".commands.{name.replace('-', '_')}", __package__)
            command.description, command.epilog = module.__doc__, f"example:\n  {module.EXAMPLE}"
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON object")
            command.set_defaults(run=module.run)
    return parser
