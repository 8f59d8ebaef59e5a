"""Ten hours of simulated samples through the real loop and log, unpaced: does memory stay flat,
and do replay and export take time in proportion to length? It needs about 2 GB of disk."""

import argparse
import asyncio
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from volition.hw.simulation.patient import Patient, PatientTape
from volition.hw.sources.player import Player
from volition.hw.stimulators.lease import SimStimulator
from volition.hw.ticks import TICKS_PER_S
from volition.runtime.bundle.engine import load_decoder
from volition.runtime.bundle.format import parse_bundle
from volition.runtime.core.dose import MOST_TRIALS_PER_SESSION, Dose, practice_dose
from volition.runtime.core.step import Step
from volition.runtime.log.format import Header
from volition.runtime.log.writer import LogWriter
from volition.runtime.session.loop import Loop
from volition.runtime.session.realtime import realtime
from volition.tools.bench.tape import LoopedTape
from volition.tools.bench.usage import memory_mib

REFERENCE = Path(__file__).parents[1] / "tools" / "reference"
# The child reads its own peak, since the one reported to a parent includes the parent's size.
_MEASURED = """
import sys, time
from volition.tools.cli import main
assert main() == 0
print(time.process_time(), open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def run(file, hours, path):
    """Resident MiB after each tenth of the run."""
    bundle = parse_bundle(file, "the model")
    chain, ticks = bundle.detector.chain, round(hours * 3600 * TICKS_PER_S)
    # Long rests, so that the largest dose lasts for ten hours.
    trains = practice_dose(bundle.detector.classes).trains
    dose = Dose(MOST_TRIALS_PER_SESSION, {k: replace(v, min_rest_s=75) for k, v in trains.items()})
    tape = PatientTape(Patient(day=1), chain.channels, chain.rate_hz)
    looped = LoopedTape(tape.take(round(300 * chain.rate_hz))[0], chain.channels, chain.rate_hz)
    step = Step(bundle.detector, load_decoder(bundle, "the model"), chain.rate_hz, dose)
    started_at = "2026-01-01T09:00:00+00:00"
    header = Header(
        started_at, "sim", chain.channels, chain.rate_hz, "sim", "self-paced", dose, file, None
    )
    stimulator = SimStimulator(lambda: step.tick / TICKS_PER_S)
    columns = range(len(chain.channels))
    loop = Loop(step, Player(looped, fast=True), columns, stimulator, LogWriter(path, header))
    readings = []

    def watch(_):
        if step.tick % (ticks // 10) == 0:
            readings.append(memory_mib(os.getpid())["rss"])

    with realtime(priority=False):
        tally = asyncio.run(loop.run(hours * 3600, watch))
    assert tally.ticks == ticks, tally.stop_reason
    return readings, tally


def cost(*words):
    """A command's CPU seconds and peak resident MiB."""
    done = subprocess.run([sys.executable, "-c", _MEASURED, *map(str, words)], capture_output=True)
    assert done.returncode == 0, done.stderr
    cpu_s, peak_kib = map(float, done.stdout.split()[-2:])
    return cpu_s, peak_kib / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decoder", default="lda", choices=("lda", "lstm", "mcl-swt"))
    parser.add_argument("--hours", type=float, default=10)
    arguments = parser.parse_args()
    file, hours = (REFERENCE / f"{arguments.decoder}.vol").read_bytes(), arguments.hours
    with tempfile.TemporaryDirectory() as folder:
        short, long = (Path(folder, f"{name}.session") for name in ("short", "long"))
        started_s = time.process_time()
        readings, tally = run(file, hours, long)
        spent_s = time.process_time() - started_s
        print(f"{tally.ticks:,} ticks and {tally.stimulations} trains in {spent_s:.0f} s of CPU.")
        print("Resident MiB at each tenth:", ", ".join(f"{each:.1f}" for each in readings), "\n")
        run(file, hours / 10, short)
        print(f"| Command | {hours / 10:g} h | {hours:g} h | Time ratio |\n|---|---|---|---|")
        for name in ("replay", "export"):
            costs = [
                cost(name, path, *(("--to", "edf", "-o", f"{path}.edf") * (name == "export")))
                for path in (short, long)
            ]
            cells = " | ".join(f"{cpu_s:.0f} s, {peak:.0f} MiB" for cpu_s, peak in costs)
            print(f"| `{name}` | {cells} | {costs[1][0] / costs[0][0]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
