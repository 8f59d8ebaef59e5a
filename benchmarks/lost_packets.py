"""What lost packets cost: the emulated Cyton's bytes, through the driver's parts and the step.

python -m benchmarks.lost_packets [fill] [physionet] [simulated] [daisy] [mains] [paced]
"""

import itertools
import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from volition.exporters.session.edf import edf_bytes
from volition.hw.emulators.cyton import CytonEmulator
from volition.hw.emulators.port import Port
from volition.hw.simulation.patient import MONTAGE_16, Patient, PatientTape
from volition.hw.sources import gaps
from volition.hw.sources.base import Event
from volition.hw.sources.boards import BoardStream
from volition.hw.sources.boards import Counter as PacketCounter
from volition.hw.sources.cyton_packets import PACKET_BYTES, Unpacker, microvolts
from volition.hw.sources.player import RecordedTape, Tape
from volition.hw.stimulators.lease import Pulses
from volition.hw.ticks import TICKS_PER_S
from volition.models.data.classes import parse_classes
from volition.models.data.recording import Recording, simulate_recording
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options
from volition.models.training.train import Trained, train
from volition.runtime.core.decision import Decision, Notice, State
from volition.runtime.core.dose import Dose, Train
from volition.runtime.core.step import Step
from volition.runtime.log.format import SessionLog
from volition.tools.emulate import MONTAGE_8, resample

from .physionet import DATA, MOVE, people, runs
from .signal_faults import unpadded

TRAIN = Train(1, 20, 250, 30, duration_s=2, ramp_s=0.3, min_rest_s=1)
NEAR_S = 1.0  # a train that starts within this of the lossless run's is the same one
BOARDS = {"Cyton": (MONTAGE_8, 250), "Daisy": (MONTAGE_16, 125)}
SIMULATED_S, PACED_S = 150, 90

# Takes what is being stimulated, which only a simulated patient's EEG can show.
TapeMaker = Callable[[Callable[[], Pulses | None]], Tape]


@dataclass(frozen=True)
class Radio:
    loss: float = 0.0
    bursts: bool = False  # the longest gap that is bridged, every 0.4 s
    bridged: bool = True


RADIOS = {
    "none": Radio(),
    **{f"{percent:g}%": Radio(percent / 100) for percent in (0.2, 0.5, 1, 2)},
    "8%, in 32 ms gaps": Radio(bursts=True),
    "1%, not bridged": Radio(0.01, bridged=False),
}


@dataclass(frozen=True)
class Case:
    trained: Trained
    tape: TapeMaker
    duration_s: float
    attempts: Sequence[Event]


def decide(case: Case, radio: Radio, seed: int) -> list[Decision]:
    """A self-paced session. The clock is the emulator's, so nothing waits."""
    decisions: list[Decision] = []
    tape = case.tape(lambda: decisions[-1].pulses if decisions else None)
    daisy, model = tape.rate_hz == 125, case.trained.model
    board, unpacker = CytonEmulator(tape, daisy, radio.loss, seed), Unpacker(daisy)
    with patch.object(gaps, "LONGEST_GAP_S", gaps.LONGEST_GAP_S * radio.bridged):
        stream = BoardStream(PacketCounter(unpacker.packets_per_sample), tape.rate_hz)
    dose = Dose(500, {"move": TRAIN})
    step = Step(case.trained.detector, lambda w: model.predict(w[None])[0], tape.rate_hz, dose)
    kept = itertools.cycle([True] * 92 + [not radio.bursts] * 8)
    board.receive(b"b", 0)
    for now_s in np.arange(1, case.duration_s * TICKS_PER_S) / TICKS_PER_S:
        data = board.transmit(now_s)
        packets = (data[at : at + PACKET_BYTES] for at in range(0, len(data), PACKET_BYTES))
        counters, rows = unpacker.feed(b"".join(each for each in packets if next(kept)))
        mended = stream.feed(microvolts(rows, unpacker.inputs), counters, now_s)
        decisions += step(mended.samples_uv, [Notice.GAP] * mended.after_gap)
    return decisions


def trains(decisions: Sequence[Decision]) -> list[tuple[float, bool]]:
    """Each train's start, and whether it was whole. One that the end would cut is left out."""
    ticks: dict[int, list[int]] = {}
    number = None
    for each in decisions:
        if each.state is not State.SKIPPED:  # the lease carries a train over a skipped tick
            number = each.pulses.train if each.pulses else None
        if number is not None:
            ticks.setdefault(number, []).append(each.tick)
    whole = TRAIN.duration_s * TICKS_PER_S
    begun = [own for own in ticks.values() if own[0] + whole < decisions[-1].tick]
    return [(own[0] / TICKS_PER_S, len(own) >= whole) for own in begun]


def measure(name: str, cases: Sequence[Case], radios: Sequence[str] = tuple(RADIOS)) -> None:
    totals: dict[str, Counter[str]] = {radio: Counter() for radio in radios}
    for seed, case in enumerate(cases):
        for label in radios:
            decisions = decide(case, RADIOS[label], seed)
            found = trains(decisions)
            whole_s = [start_s for start_s, whole in found if whole]
            if label == "none":
                lossless_s = whole_s
            totals[label].update(
                ticks=len(decisions),
                decoded=sum(each.probabilities is not None for each in decisions),
                whole=len(whole_s),
                cut=len(found) - len(whole_s),
                same=sum(any(abs(a - b) <= NEAR_S for b in whole_s) for a in lossless_s),
                false=sum(
                    not any(0 <= start_s - e.onset_s <= e.duration_s for e in case.attempts)
                    for start_s, _ in found
                ),
            )
    for label, own in totals.items():
        same = own["same"] / max(1, totals["none"]["whole"])
        cells = f"{own['decoded'] / own['ticks']:.1%}", own["whole"], own["cut"], f"{same:.1%}"
        print("|", " | ".join(map(str, (name, label, *cells, own["false"]))), "|", flush=True)


def recorded(trained: Trained, played: Recording, rate_hz: int, mains_uv: float = 0) -> Case:
    samples_uv = resample(played.samples_uv, played.rate_hz, rate_hz)
    phases = 2 * np.pi * 50.05 * np.arange(len(samples_uv)) / rate_hz
    gains = np.linspace(0.3, 1, len(played.channels))
    samples_uv = samples_uv + np.sqrt(2) * mains_uv * np.outer(np.sin(phases), gains)
    attempts = [each for each in played.events if each.label in ("T1", "T2", "left", "right")]
    return Case(
        trained,
        lambda _: RecordedTape(samples_uv, played.channels, rate_hz),
        played.duration_s,
        attempts,
    )


def volunteers(board: str, mains_uv: float = 0) -> Iterator[Case]:
    channels, rate_hz = BOARDS[board]
    for person in people():
        *known, played = (each.with_channels(channels) for each in runs(person, 3, 7, 11))
        yield recorded(train(known, MOVE, Options()), unpadded(played), rate_hz, mains_uv)


def physionet() -> None:
    for board in BOARDS:
        measure(f"PhysioNet, {board}", list(volunteers(board)))


def mains() -> None:
    measure("PhysioNet with mains, Daisy", list(volunteers("Daisy", 120)), ("none", "2%"))


def daisy() -> None:
    classes, cases = parse_classes("rest=idle,move=left+right"), []
    for day in ("P1/day08", "P2/day06"):
        known, played = (read_recording(DATA / "daisy" / f"{day}-{n}.fif") for n in (1, 2))
        cases.append(recorded(train([known], classes, Options()), played, 125))
    measure("OpenBCI recordings, Daisy", cases)


def simulated() -> None:
    for board, (channels, rate_hz) in BOARDS.items():
        cases = []
        for seed in range(2):
            patient = Patient(seed)
            known = simulate_recording(patient, 240, channels, rate_hz)
            patient = replace(patient, day=1)
            events = simulate_recording(patient, SIMULATED_S, channels, rate_hz).events
            cases.append(
                Case(
                    train([known], parse_classes("rest,move"), Options()),
                    partial(PatientTape, patient, channels, rate_hz),
                    SIMULATED_S,
                    [each for each in events if each.label == "move"],
                )
            )
        measure(f"Simulated, {board}", cases)


def command(*words: object) -> dict[str, Any]:
    line = [sys.executable, "-m", "volition", *map(str, words), "--json"]
    return dict(json.loads(subprocess.run(line, capture_output=True, check=True).stdout))


def paced_row(board: str, model: Path, label: str) -> str:
    channels, rate_hz = BOARDS[board]
    tape, log = PatientTape(Patient(day=1), channels, rate_hz), model.with_name(f"{label}.session")
    with Port(CytonEmulator(tape, board == "Daisy", RADIOS[label].loss)) as port:
        source = "--source", f"cyton:{port.path}", "--electrodes", ",".join(channels)
        figures = command("run", model, *source, "--duration", PACED_S, "-o", log)
    entries = list(SessionLog(log).entries())
    decisions = [each for entry in entries for each in entry.decisions]
    whole = [each for _, each in trains(decisions)]
    decoded = np.mean([each.probabilities is not None for each in decisions])
    left_open = sum(Notice.GAP in entry.notices for entry in entries)
    return (
        f"| {board} | {label} | {figures['bridged_share']:.1%} | {left_open} | {decoded:.1%} | "
        f"{sum(whole)} | {whole.count(False)} | {figures['missed_deadlines']} |"
    )


def paced() -> None:
    """`volition run` in real time, through a pseudo-terminal. Side by side, to share any stalls."""
    print("\n| Board | Lost | Bridged | Gaps | Ticks decoded | Whole trains | Cut | Late ticks |")
    print("|---" * 8 + "|")
    for board, (channels, rate_hz) in BOARDS.items():
        with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(3) as pool:
            known, model = Path(folder, "known.edf"), Path(folder, "model.vol")
            known.write_bytes(edf_bytes(simulate_recording(Patient(), 240, channels, rate_hz)))
            command("train", known, "--classes", "rest,move", "-o", model)
            rows = pool.map(partial(paced_row, board, model), ("none", "1%", "2%"))
            print(*rows, sep="\n", flush=True)


def fill() -> None:
    """The RMS error of one made-up sample, at the median electrode, beside a straight line's."""
    cyton = read_recording(DATA / "openbci" / "gui-v6.txt")
    cap = read_recording(DATA / "daisy" / "P1" / "day08-1.fif")
    quiet_uv = resample(runs("S042", 11)[0].samples_uv, 160, 125)[:7500]
    hum_uv = 120 * np.sqrt(2) * np.sin(2 * np.pi * 59.95 * np.arange(7500) / 125)[:, None]
    print("| EEG | Bridged, µV | Straight line, µV |\n|---|---|---|")
    for name, true_uv, rate_hz in (
        ("A Cyton's own, with its mains, 250 Hz", cyton.samples_uv[50:], 250),
        ("A Daisy's own, 125 Hz", cap.samples_uv[2000:9500], 125),
        ("PhysioNet, 125 Hz", quiet_uv, 125),
        ("The same, with 120 µV of 60 Hz", quiet_uv + hum_uv, 125),
    ):
        lost = np.arange(100, len(true_uv) - 1, 37)
        kept = np.delete(np.arange(len(true_uv)), lost)
        missing = (np.diff(kept, prepend=-1) - 1).tolist()
        bridged_uv = gaps.GapBridge(rate_hz).feed(true_uv[kept], missing).samples_uv[lost]
        fills_uv = np.array([bridged_uv, (true_uv[lost - 1] + true_uv[lost + 1]) / 2])
        errors_uv = np.median(np.sqrt(((fills_uv - true_uv[lost]) ** 2).mean(axis=1)), axis=1)
        print(f"| {name} | {errors_uv[0]:.1f} | {errors_uv[1]:.1f} |")


if __name__ == "__main__":
    asked = sys.argv[1:]
    if "fill" in asked or not asked:
        fill()
    print("\n| EEG | Lost | Ticks decoded | Whole trains | Cut | Same trains | Outside attempts |")
    print("|---" * 7 + "|")
    for part in (physionet, simulated, daisy, mains):
        if part.__name__ in asked or not asked:
            part()
    if "paced" in asked or not asked:
        paced()
