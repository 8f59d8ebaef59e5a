"""How often random scores pass for a motor score, and how often a planted relation is found.

python -m benchmarks.motor_score [DRAWS]
"""

import sys
import time
import tracemalloc
from dataclasses import replace

import numpy as np

from volition.models.biomarkers import connectivity, network
from volition.models.biomarkers.coupling import MEASURES
from volition.models.formats.read import read_recording
from volition.models.motor_score import pls

from .physionet import DATA, MOVE, people, run_path, runs

PERMUTATIONS = 39  # few, for speed; p can still be exactly 0.05
PLANTED_UV = (5, 10, 20)
PLANTED_DRAWS = 10


def chosen_outside(values, scores):
    """The mistaken method, for comparison: only the weights are cross-validated, and the
    connections are chosen on everyone.
    """
    (line,) = pls.fit_lines(values, scores[None], 0)
    chosen, estimates = values[:, line.candidate, line.pairs], []
    for out in range(len(scores)):
        weights, intercept = pls.regress(np.delete(chosen, out, 0), np.delete(scores, out))
        estimates.append(chosen[out] @ weights + intercept)
    return pls.r_squared(np.array(estimates), scores)


def resting_values(recordings):
    """(people, candidates, pairs), from the rest periods."""
    found = [connectivity.resting_connectivity(each, MOVE).mean for each in recordings]
    return np.reshape(found, (len(found), -1, found[0].shape[-1]))


def draw_scores(seed, count):
    return np.random.default_rng([seed, 2]).integers(0, 67, count).astype(float)


def with_rhythm(recording, size_uv):
    """FC3 and CP3 gain an 11 Hz wave, a quarter of a cycle apart."""
    samples_uv = recording.samples_uv.copy()
    phase = 2 * np.pi * 11 * np.arange(len(samples_uv)) / recording.rate_hz
    for name, wave in (("FC3", np.cos), ("CP3", np.sin)):
        samples_uv[:, recording.channels.index(name)] += size_uv * wave(phase)
    return replace(recording, samples_uv=samples_uv)


def planted(recordings, top_uv):
    """The wave grows with the score, to `top_uv` at 66."""
    rows = []
    for seed in range(PLANTED_DRAWS):
        scores = draw_scores(seed, len(recordings))
        values = resting_values(map(with_rhythm, recordings, top_uv * scores / 66))
        tested = pls.cross_validate(values, scores, PERMUTATIONS, seed)
        rows.append((tested.p_value, tested.r_squared))
    p, fits = np.array(rows).T
    print(
        f"Planted, up to {top_uv} uV: significant in {np.sum((p <= pls.ALPHA) & (fits > 0))} "
        f"of {PLANTED_DRAWS} draws, median R² {np.median(fits):.2f}"
    )


def random_scores(values, draws):
    rows = []
    for seed in range(draws):
        scores = draw_scores(seed, len(values))
        tested = pls.cross_validate(values, scores, PERMUTATIONS, seed)
        rows.append((tested.p_value, tested.r_squared, chosen_outside(values, scores)))
    p, inside, outside = np.array(rows).T
    print(f"Significant in {np.sum((p <= pls.ALPHA) & (inside > 0))} of {draws} draws")
    for name, fits in (("inside", inside), ("outside", outside)):
        print(f"Chosen {name}: median R² {np.median(fits):.2f}, {np.sum(fits > 0.3)} above 0.3")


def cost(recording):
    """Time both sets of findings, on the recording repeated to 20 minutes."""
    events = [
        replace(event, onset_s=event.onset_s + repeat * recording.duration_s)
        for repeat in range(10)
        for event in recording.events
    ]
    long = replace(recording, samples_uv=np.tile(recording.samples_uv, (10, 1)), events=events)
    tracemalloc.start()
    start = time.process_time()
    network.findings(long, MOVE, "left"), connectivity.findings(long, MOVE, "left")
    took_s, peak_mib = time.process_time() - start, tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    print(f"{len(long.channels)} channels, 20 min: {took_s:.1f} s of CPU, {peak_mib:.0f} MiB more")


def saturation():
    paths = sorted((DATA / "eegmmidb").glob("S*/*R02.edf"))
    found = [connectivity.resting_connectivity(read_recording(path), None) for path in paths]
    print(f"Eyes closed, {len(found)} people, {[each.count for each in found]} epochs")
    at = connectivity.FREQUENCIES_HZ.index(11.0)
    for index, name in enumerate(MEASURES):
        maxima = np.array([each.maximum[index, at] for each in found])
        print(f"{name} at 11 Hz: maximum over 0.99 in {np.mean(maxima > 0.99):.0%} of pairs")


def main() -> None:
    saturation()
    cost(runs("S042", 3)[0])
    cost(read_recording(run_path("S042", 3)))
    recordings = [runs(person, 3)[0] for person in people()]
    counts = [connectivity.resting_connectivity(each, MOVE).count for each in recordings]
    print(f"Rest periods of run 3, {len(counts)} people, {min(counts)} to {max(counts)} epochs")
    random_scores(resting_values(recordings), int(sys.argv[1]) if sys.argv[1:] else 100)
    for top_uv in PLANTED_UV:
        planted(recordings, top_uv)


if __name__ == "__main__":
    main()
