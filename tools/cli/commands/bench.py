"""Show whether every decision fits in 50 ms on this computer. Linux only.

Each model runs in a fresh process, through the real loop, log and guard, at the
real pace, on simulated EEG. No real stimulator is ever driven. With no bundle
it runs built-in, full-size lda, gru, lstm and mcl-swt models, in 90 s.
The status is 1 if a deadline was missed.
"""

import contextlib
import os
import signal
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from .... import __version__
from ....errors import InputError
from ....files import check_output, write_atomically
from ..console import Reply, printable, say
from ..options.common import add_engine, number

if TYPE_CHECKING:
    from ...bench.run import Conditions, NamedBundle

EXAMPLE = "volition bench m.vol --duration 600 --load 3 --screen -o bench.html"

BUILT_IN = ("lda", "gru", "lstm", "mcl-swt")
_REFERENCE = Path(__file__).parents[2] / "reference"
_MOST_MODELS = 32


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "bundles",
        nargs="*",
        metavar="M.vol",
        help=f"a model, or one of {', '.join(BUILT_IN)}; default: all of those",
    )
    seconds = number(float, 1, 3600)
    add(
        "--duration",
        type=seconds,
        default=20.0,
        metavar="SECONDS",
        help="for each model; default: 20",
    )
    add_engine(parser)
    add(
        "--load",
        type=number(int, 0, 64),
        default=0,
        metavar="N",
        help="busy processes to run too; default: 0",
    )
    add("--core", type=number(int, 0, 4095), metavar="N", help="run on this core, and load others")
    add("--screen", action="store_true", help="serve the patient's screen to a client")
    add("--wire", action="store_true", help="go through an emulated Cyton and RehaMove3")
    add("--no-realtime", action="store_true", help="do not ask for real-time priority")
    # On a Raspberry Pi, /tmp may be in memory.
    add("--log-dir", default="/var/tmp", metavar="DIR", help="the disk to test; default: /var/tmp")
    add("-o", "--output", type=Path, metavar="PAGE.html", help="a page with the distributions")


def run(arguments: Namespace) -> Reply:
    _check_system(arguments.core)
    from ....runtime.log.tally import BUDGET_MS
    from ...bench import host
    from ...bench.metrics import failures
    from ...bench.page import PAGE_START, as_page
    from ...bench.run import Conditions, measure
    from ...bench.words import as_text

    conditions = Conditions(
        duration_s=arguments.duration,
        engine=arguments.engine,
        load=arguments.load,
        core=arguments.core,
        priority=not arguments.no_realtime,
        screen=arguments.screen,
        wire=arguments.wire,
        log_dir=arguments.log_dir,
    )
    if len(arguments.bundles) > _MOST_MODELS:
        raise InputError(f"bench takes up to {_MOST_MODELS} bundles. Name fewer.")
    models = [_model(name, conditions) for name in arguments.bundles or BUILT_IN]
    if arguments.output:
        check_output(arguments.output, PAGE_START.encode())

    runs, counts = [], host.cpu_counts()
    with _tidy_on_signals():
        for model in models:
            say(f"Running {model.name} for {conditions.duration_s:g} s")
            runs.append(measure(model, conditions))
    results = [each.figures for each in runs]
    failed = [reason for each in results for reason in failures(each)]
    disk = {"log_file_system": host.file_system(Path(conditions.log_dir))}
    figures = {
        "verdict": "fail" if failed else "pass",
        "failures": failed,
        "budget_ms": BUDGET_MS,
        "results": results,
        "memory_mib": max(each["memory_mib"] for each in results),
        "host": host.describe() | host.noise(counts) | disk,
        "conditions": asdict(conditions) | {"eeg": "simulated", "triggers": "scripted"},
        "software": __version__,
        "measured_at": datetime.now().astimezone().isoformat(timespec="seconds"),
    }
    if arguments.output:
        write_atomically(arguments.output, as_page(figures, runs).encode(errors="replace"))
        say(f"Wrote {arguments.output}")
    return Reply(figures, as_text(figures), status=int(bool(failed)))


def _check_system(core: int | None) -> None:
    if sys.platform != "linux" or not Path("/proc/self/smaps_rollup").exists():
        raise InputError(
            "bench needs Linux 4.14 or later with /proc, for the guard and to measure memory. "
            "Run it on the device."
        )
    if core is not None and core not in (cores := os.sched_getaffinity(0)):
        raise InputError(f"there is no core {core} here. Use one of {sorted(cores)}.")


def _model(name: str, conditions: "Conditions") -> "NamedBundle":
    """What can be refused is refused now, and not after the models before it have run."""
    from ....runtime.bundle.format import read_bundle
    from ...bench.run import NamedBundle
    from ...bench.wire import board_for

    path = _REFERENCE / f"{name}.vol" if name in BUILT_IN else Path(name)
    bundle = read_bundle(path)
    if conditions.engine == "tflite" and bundle.tflite is None:
        raise InputError(
            f"{name}: holds no TFLite model. Name a bundle from `train --tflite`, "
            "or use --engine onnx."
        )
    if conditions.wire:
        board_for(bundle.detector, name)
    return NamedBundle(printable(name), path, bundle)


@contextlib.contextmanager
def _tidy_on_signals() -> Iterator[None]:
    """As on Ctrl-C, so that the scratch log is removed."""
    with contextlib.ExitStack() as undo:
        for each in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(each) == signal.SIG_DFL:  # not under nohup
                undo.callback(signal.signal, each, signal.signal(each, signal.default_int_handler))
        yield
