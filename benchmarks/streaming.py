"""The decoders alone at the real pace, and streaming `mcl-swt` against its whole-window form.

python -m benchmarks.streaming [SECONDS]

They take turns on the simulated patient, with 50 ms of sleep spread over each round. So all meet
the same noise, and cold caches.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from volition.arrays import Floats
from volition.hw.simulation.patient import Patient
from volition.hw.ticks import TICKS_PER_S
from volition.models.data.playback import recording_ticks
from volition.models.data.recording import simulate_recording
from volition.runtime.bundle.engine import TOLERANCE, load_decoder
from volition.runtime.bundle.format import read_bundle
from volition.runtime.core.detector import Detector
from volition.runtime.signal.window import Window

FOLDER = Path(__file__).parents[1] / "tools" / "reference"
STREAMED, WHOLE = "`mcl-swt`, streaming", "`mcl-swt`, whole window"
REBUILT = "`mcl-swt`, streaming, with nothing kept"
ROWS = {
    "`lda`": "lda",
    "`lstm`": "lstm",
    STREAMED: "mcl-swt",
    REBUILT: "mcl-swt",
    WHOLE: "mcl-swt",
}
LEAST_RATIO = 5


def windows(detector: Detector, duration_s: float) -> Iterator[Floats]:
    chain = detector.chain
    filling_s = (chain.settle_samples + chain.window_samples) / chain.rate_hz
    recording = simulate_recording(Patient(), duration_s + filling_s, chain.channels, chain.rate_hz)
    window = Window(chain, detector.quality, chain.rate_hz)
    for raw_uv, _, _ in recording_ticks(recording):
        window.push(raw_uv)
        if window.filled:
            yield window.signal


def main(duration_s: float = 30) -> int:
    bundles = {row: read_bundle(FOLDER / f"{name}.vol") for row, name in ROWS.items()}
    decoders = {row: load_decoder(b, row, streaming=row != WHOLE) for row, b in bundles.items()}
    sources = {row: windows(bundle.detector, duration_s + 1) for row, bundle in bundles.items()}
    times_ms: dict[str, list[float]] = {row: [] for row in ROWS}
    outputs: dict[str, list[Floats]] = {row: [] for row in ROWS}
    for tick in range(round(duration_s * TICKS_PER_S)):
        for row, decoder in decoders.items():
            time.sleep(1 / TICKS_PER_S / len(ROWS))
            window = next(sources[row])
            if row == REBUILT and tick % 2:
                window = -window  # nothing in common with the one before, or the one after
            started_s = time.perf_counter()
            found = decoder(window)
            times_ms[row].append(1000 * (time.perf_counter() - started_s))
            outputs[row].append(found)

    print("| Decoder | p50, ms | p99, ms |\n|---|---|---|")
    for row, each in times_ms.items():
        print(f"| {row} | {np.median(each):.2f} | {np.percentile(each, 99):.2f} |")
    ratio = np.median(times_ms[WHOLE]) / np.median(times_ms[STREAMED])
    difference = np.abs(np.subtract(outputs[STREAMED], outputs[WHOLE])).max()
    print(f"\nStreaming is {ratio:.1f} times as fast over {len(outputs[WHOLE])} ticks.")
    print(f"The largest difference in a probability is {difference:.1e}.")
    return int(ratio < LEAST_RATIO or not difference <= TOLERANCE)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:2])))
