"""Tuning in, on changed caps and on real later days: docs/evidence/another-day.md.

python -m benchmarks.another_day [--keep DIR] [PART ...]

Every figure is from the exported bundle, run through the device's step. With --keep, trained
models are kept in DIR and used again.
"""

import argparse
import functools
import itertools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.special import expit, ndtri

from volition.exporters.model.bundle import build_bundle
from volition.hw.electrodes import position
from volition.hw.simulation.patient import MONTAGE_16
from volition.hw.ticks import tick_end
from volition.models.data.classes import Classes, parse_classes
from volition.models.data.labelled_trials import find_trials
from volition.models.data.recording import Recording
from volition.models.evaluation.decode import detect, outcomes_of
from volition.models.evaluation.scores import score
from volition.models.evaluation.tune_in import tune_in
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options
from volition.models.training.pretrain import pretrain
from volition.models.training.train import train
from volition.runtime.bundle.engine import load_decoder
from volition.runtime.bundle.format import Bundle, bundle_bytes, read_bundle
from volition.runtime.core.operating_point import judge_fit, scores
from volition.runtime.core.step import Step, Therapy
from volition.runtime.core.tuning import Fit, TuneIn, Tuning

from .physionet import DATA, MOVE, people, run_path, runs

Change = Callable[[Recording], Recording]
IMAGINED = parse_classes("rest=idle,move=left+right")
SIDES = parse_classes("left,right")
# Each later recording, and the last usable day before it.
DAISY = {
    "P1": [
        (["day00-1"], ["day07-1", "day08-1", "day08-2"]),
        (["day08-1", "day08-2"], ["day09-1"]),
        (["day09-1"], ["day12-1"]),
    ],
    "P2": [(["day00-1"], ["day04-1"]), (["day04-1"], ["day06-1", "day06-2", "day06-3"])],
}
DEAD = ("P1 day07-1", "P2 day06-1")
keep: Path | None = None


@dataclass(frozen=True)
class Figures:
    hits: float
    false: float
    held: float  # the share of ticks with no output
    accuracy: float
    triggers: int
    tuning: Tuning | None


def kept(name: str, make: Callable[[], Bundle]) -> Bundle:
    path = keep and keep / f"{name}.vol"
    if path and path.exists():
        return read_bundle(path)
    bundle = make()
    if path:
        path.write_bytes(bundle_bytes(bundle))
    return bundle


def trained(name: str, recordings: Sequence[Recording], classes: Classes, decoder="lda") -> Bundle:
    def make() -> Bundle:
        start = prior() if decoder == "gru" else None
        return build_bundle(train(recordings, classes, Options(decoder), start), [])

    return kept(f"{name}-{decoder}", make)


def with_rest() -> list[str]:
    return [name for name in people() if run_path(name, 1).exists()]


@functools.cache
def prior() -> Bundle:
    """From the people who have no resting run, so it holds nobody who is scored."""
    others = {name: runs(name, 3, 7) for name in people() if name not in with_rest()}
    return kept("prior", lambda: build_bundle(pretrain(others, MOVE, Options("gru")), []))


@functools.cache
def person(name: str, decoder: str) -> tuple[Bundle, Recording, Recording]:
    """The model from runs 3 and 7, the resting run, and run 11."""
    rest, *calibration, test = runs(name, 1, 3, 7, 11)
    return trained(name, calibration, MOVE, decoder), rest, test


def measure(
    bundle: Bundle, opening: Recording | None, test: Recording, classes: Classes
) -> Figures:
    detector, decoder = bundle.detector, load_decoder(bundle, "the model")
    tuned = opening and tune_in(detector, decoder, opening, classes)
    decisions = list(detect(detector, decoder, test, tuned=tuned))
    found = score(outcomes_of(decisions, detector, test, classes))
    return Figures(
        found.hit_rate or 0.0,
        found.false_trigger_rate or 0.0,
        float(np.mean([each.probabilities is None for each in decisions])),
        found.balanced_accuracy or np.nan,
        sum(bool(each.trigger) for each in decisions),
        tuned and tuned.tuning,
    )


def mixed(matrix: np.ndarray) -> Change:
    return lambda each: replace(each, samples_uv=(each.samples_uv @ matrix.T).astype(np.float32))


def shifted(right: int, forward: int) -> np.ndarray:
    """Each electrode moves a third of the way to its neighbour, if it has one."""
    places, matrix = [position(name) for name in MONTAGE_16], np.eye(16)
    for row, (x, y) in enumerate(places):
        if (neighbour := (x + right, y + forward)) in places:
            matrix[row, [row, places.index(neighbour)]] = 2 / 3, 1 / 3
    return matrix


def changes(seed: int) -> dict[str, Change]:
    return {
        "As recorded": mixed(np.eye(16)),
        "All gains times 0.55": mixed(0.55 * np.eye(16)),
        "All gains times 1.6": mixed(1.6 * np.eye(16)),
        "Each gain times 0.75 to 1.3": mixed(
            np.diag(np.random.default_rng(seed).uniform(0.75, 1.3, 16))
        ),
        "Cap shifted right": mixed(shifted(1, 0)),
        "Cap shifted forward": mixed(shifted(0, 1)),
        "FC1 dead": mixed(np.diag([float(name != "FC1") for name in MONTAGE_16])),
    }


def cut(recording: Recording, start_s: float, end_s: float) -> Recording:
    first, last = (round(each * recording.rate_hz) for each in (start_s, end_s))
    events = [each for each in recording.events if start_s - 0.01 <= each.onset_s < end_s - 0.01]
    return replace(
        recording,
        samples_uv=recording.samples_uv[first:last],
        events=tuple(replace(each, onset_s=each.onset_s - start_s) for each in events),
        gaps_s=tuple(each - start_s for each in recording.gaps_s if start_s <= each < end_s),
    )


def after_20_trials(recording: Recording, classes: Classes) -> tuple[Recording, Recording]:
    end_s = find_trials(recording, classes)[19].end_s
    return cut(recording, 0, end_s), cut(recording, end_s, recording.duration_s)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(*heads: str) -> None:
    print()
    row(*heads)
    print("|---" * len(heads) + "|")


def percent(results: Sequence[Figures], *names: str) -> list[str]:
    return [f"{np.mean([getattr(each, name) for each in results]):.0%}" for name in names]


def physionet(decoder: str) -> None:
    cases = [person(name, decoder) for name in with_rest()]
    table(f"`{decoder}`", "Hits", "Of unchanged", "False triggers", "Held back", "Hits, by person")

    def show(name: str, results: list[Figures], unchanged: list[Figures]) -> None:
        share = sum(each.hits for each in results) / sum(each.hits for each in unchanged)
        hits, *others = percent(results, "hits", "false", "held")
        row(name, hits, f"{share:.0%}", *others, " ".join(f"{100 * e.hits:.0f}" for e in results))

    unchanged: list[Figures] = []
    for name in changes(0):
        results = [
            measure(bundle, changes(n)[name](rest), changes(n)[name](test), MOVE)
            for n, (bundle, rest, test) in enumerate(cases)
        ]
        unchanged = unchanged or results
        show(name, results, unchanged)
    plain = [measure(bundle, None, test, MOVE) for bundle, _, test in cases]
    show("As recorded, not tuned in", plain, unchanged)


def safety() -> None:
    """Tuned in on the first half of the resting run, and played the second."""
    cases = [person(name, "lda") for name in with_rest()]
    table("Triggers a minute in long rest", "Not tuned in", "Tuned in")
    for decoder in ("lda", "gru"):
        halves = [
            (b, cut(r, 0, 30), cut(r, 30, 60))
            for b, r, _ in (person(n, decoder) for n in with_rest())
        ]
        counts = [
            [measure(b, o, later, MOVE).triggers for o in (None, first)]
            for b, first, later in halves
        ]
        rates = 2 * np.transpose(counts)
        row(f"`{decoder}`", *(f"{own.mean():.1f} ({' '.join(map(str, own))})" for own in rates))

    table("Triggers that a fade adds", "Not tuned in", "Tuned in")
    for who, columns in (("C3", [MONTAGE_16.index("C3")]), ("All", slice(None))):
        for over_s in (1, 6, 20):
            counts = [_added_by_fade(bundle, rest, columns, over_s) for bundle, rest, _ in cases]
            row(f"{who}, in {over_s} s", *np.sum(counts, axis=0))

    table("Opening", "Hits in run 11", "False triggers in run 11")
    results = []
    for name, (bundle, _, test) in zip(with_rest(), cases, strict=True):
        [run] = runs(name, 7)
        tries = [cut(run, t.start_s + 0.5, t.end_s) for t in find_trials(run, MOVE) if t.label]
        joined_uv = np.concatenate([each.samples_uv for each in tries])
        results.append(measure(bundle, replace(run, samples_uv=joined_uv, events=()), test, MOVE))
    row("Attempts throughout", *percent(results, "hits", "false"))


def _added_by_fade(bundle: Bundle, rest: Recording, columns, over_s: float) -> list[int]:
    """Those with none within 1 s of them in the unchanged recording, until it goes on without."""
    detector, decoder = bundle.detector, load_decoder(bundle, "the model")
    later, counts = cut(rest, 30, 60), []
    for tuned in (None, tune_in(detector, decoder, cut(rest, 0, 30), MOVE)):
        anyway_s = [e.time_s for e in detect(detector, decoder, later, tuned=tuned) if e.trigger]
        added = 0
        for from_s in (4, 9, 14):
            faded_uv = later.samples_uv.copy()
            time_s = np.maximum(np.arange(len(faded_uv)) / rest.rate_hz - from_s, 0)[:, None]
            faded_uv[:, columns] *= np.maximum(1 - time_s / over_s, 0.05)
            faded = detect(detector, decoder, replace(later, samples_uv=faded_uv), tuned=tuned)
            for each in itertools.takewhile(lambda each: not each.tuning, faded):
                added += bool(each.trigger) and all(abs(each.time_s - t) > 1 for t in anyway_s)
        counts.append(added)
    return counts


def daisy() -> None:
    table("Day", "Hits", "False", "Held back", "Fit", "Not tuned in: hits", "False", "Held back")
    both = []
    for who, days in DAISY.items():
        for earlier, later in days:
            calibration = [read_recording(DATA / "daisy" / who / f"{n}.fif") for n in earlier]
            bundle = trained(f"{who}-{earlier[0]}", calibration, IMAGINED)
            for name in later:
                whole = read_recording(DATA / "daisy" / who / f"{name}.fif")
                opening, test = after_20_trials(whole, IMAGINED)
                tuned, plain = (measure(bundle, each, test, IMAGINED) for each in (opening, None))
                fit = tuned.tuning.fit if tuned.tuning else "not tuned"
                row(f"{who} {name}", *_rates([tuned]), fit, *_rates([plain]))
                both += [] if f"{who} {name}" in DEAD else [(tuned, plain)]
    tuned_days, plain_days = zip(*both, strict=True)
    row("Mean, with no dead electrodes", *_rates(tuned_days), "", *_rates(plain_days))


def _rates(results: Sequence[Figures]) -> list[str]:
    return percent(results, "hits", "false", "held")


def graz() -> None:
    table(
        "Days 2 to 5",
        "Accuracy",
        "Hits",
        "Held back",
        "Fails",
        "Not tuned in: accuracy",
        "Hits",
        "Held back",
    )

    def show(name: str, pairs: list[list[Figures]]) -> None:
        tuned, plain = zip(*pairs, strict=True)
        fails = sum(each.tuning is not None and each.tuning.fit is Fit.FAILS for each in tuned)
        names = "accuracy", "hits", "held"
        row(name, *percent(tuned, *names), f"{fails} of {len(tuned)}", *percent(plain, *names))

    everyone = []
    for folder in sorted((DATA / "graz-2b").glob("B*")):
        first, *later = (read_recording(path) for path in sorted(folder.glob("day*.edf")))
        bundle, pairs = trained(folder.name, [first], SIDES), []
        for opening, test in (after_20_trials(each, SIDES) for each in later):
            pairs.append([measure(bundle, each, test, SIDES) for each in (opening, None)])
        show(folder.name, pairs)
        everyone += pairs
    show("All", everyone)


def failing(draws: int = 2000) -> None:
    """How often the test stops a model, on simulated trials whose scores are normal."""
    rng = np.random.default_rng(0)
    table("Validated area", "Trials", "As good today", "0.1 worse", "No signal")
    for validated in (0.8, 0.9, 0.97):
        for trials in (10, 20, 40):
            shares = []
            for area in (validated, validated - 0.1, 0.5):
                logits = rng.normal(size=(draws, 2, trials // 2, 1))
                logits[:, 1] += 2**0.5 * ndtri(area)
                drawn = scores(np.stack((expit(-logits), expit(logits)), axis=-1))
                fits = [judge_fit(dict(enumerate(map(list, each))), validated) for each in drawn]
                shares.append(f"{fits.count(Fit.FAILS) / draws:.1%}")
            row(validated, trials, *shares)
    table("On the first 20 trials of run 11", "Stopped")
    for decoder in ("lda", "gru"):
        fits = []
        for bundle, _, test in (person(name, decoder) for name in with_rest()):
            opening, _ = after_20_trials(test, MOVE)
            found = tune_in(bundle.detector, load_decoder(bundle, "the model"), opening, MOVE)
            fits.append(found.tuning and found.tuning.fit)
        row(f"`{decoder}`", f"{fits.count(Fit.FAILS)} of {len(fits)}")


def ticks(repeats: int = 3) -> None:
    """The step's processor time. The two steps take turns, so that both meet the same load."""
    table("Decoder", "Median tick, ms", "Tuned in", "Ratio", "Longest tick of the opening, ms")
    for decoder in ("lda", "gru"):
        bundle, rest, test = person(with_rest()[0], decoder)
        samples_uv = np.concatenate((cut(rest, 0, 60).samples_uv, cut(test, 0, 60).samples_uv))
        times_ms = np.zeros((repeats, 2, 2400))
        for times in times_ms:
            steps = [
                Step(
                    bundle.detector,
                    load_decoder(bundle, "the model"),
                    160,
                    None,
                    Therapy(tune_in=t),
                )
                for t in (None, TuneIn(60))
            ]
            for tick in range(2400):
                raw_uv = samples_uv[tick_end(tick, 160) : tick_end(tick + 1, 160)]
                for which in (tick % 2, 1 - tick % 2):
                    started = time.perf_counter()
                    steps[which](raw_uv)
                    times[which, tick] = 1000 * (time.perf_counter() - started)
        least_ms = times_ms.min(axis=0)  # what is left is the work, and not other programs
        plain, tuned = np.median(least_ms[:, 1400:], axis=1)
        figures = plain, tuned, tuned / plain, least_ms[1, :1400].max()
        row(f"`{decoder}`", *(f"{each:.3f}" for each in figures))


PARTS = {
    "lda": functools.partial(physionet, "lda"),
    "gru": functools.partial(physionet, "gru"),
    **{each.__name__: each for each in (safety, daisy, graz, failing, ticks)},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    arguments = parser.parse_args()
    keep = arguments.keep
    for part in arguments.parts or PARTS:
        PARTS[part]()
