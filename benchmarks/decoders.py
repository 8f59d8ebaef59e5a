"""The decoders on 16 people: trained on runs 3 and 7, scored on run 11.

python -m benchmarks.decoders [PART ...]

Every figure is from the exported bundle, run through the device's step. A prior never holds the
person it is tried on, nor anybody's test run.
"""

import functools
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from volition.exporters.model.bundle import build_bundle
from volition.hw.sources.base import Event
from volition.models.data.recording import Recording
from volition.models.evaluation.decode import bundle_outcomes, detect
from volition.models.evaluation.scores import score
from volition.models.parallel import spread, workers
from volition.models.training.plan import Options
from volition.models.training.train import recentre, train
from volition.runtime.bundle.engine import load_decoder
from volition.runtime.bundle.format import Bundle
from volition.tools.describe.comparison import PersonResult, rows
from volition.tools.operations.compare import Person, compare_on, priors_without, try_on
from volition.tools.report.compare_plot import plot_bytes

from .physionet import MOVE, people, run_path, runs

PLOT = Path(__file__).parents[1] / "docs" / "images" / "decoders.png"
QUICK = ("lda", "gaussian", "bandpower", "csp-svm", "mlp", "threshold", "timer")
NETWORKS = ("gru", "lstm", "mcl-swt")


@functools.cache
def cohort(imagined: bool = False) -> list[Person]:
    calibration, test = ((4, 8), 12) if imagined else ((3, 7), 11)
    return [Person(name, runs(name, *calibration), runs(name, test)) for name in people()]


@functools.cache
def priors(decoder: str) -> dict[str, Bundle]:
    return priors_without(cohort(), MOVE, Options(decoder))


@functools.cache
def tuned(decoder: str, with_prior: bool) -> dict[str, Bundle]:
    tasks = [(p, decoder, priors(decoder)[p.name] if with_prior else None) for p in cohort()]
    return dict(zip(people(), spread(_bundle, tasks, decoder), strict=True))


def scored(bundles: Mapping[str, Bundle], change: Callable[[Recording], Recording] = replace):
    tasks = [(each.name, bundles[each.name], change(each.test[0])) for each in cohort()]
    return spread(_entry, tasks, "Scoring")


def headline() -> None:
    show({"gru+prior": scored(tuned("gru", True)), "lda": scored(tuned("lda", False))})


def side_by_side() -> None:
    results = {"gru+prior": scored(tuned("gru", True)), "lda+prior": scored(tuned("lda", True))}
    for name in (*QUICK, *NETWORKS):
        results[name] = scored(tuned(name, False))
    PLOT.parent.mkdir(exist_ok=True)
    PLOT.write_bytes(plot_bytes(results, "png"))
    show(results)


def checks() -> None:
    """Check that the gain comes from neither the response to the cue nor the trials' timing."""
    steep = [replace(p, calibration=[*map(_above_7_hz, p.calibration)]) for p in cohort()]
    steep = [replace(p, test=[*map(_above_7_hz, p.test)]) for p in steep]
    results = {
        "gru+prior, nothing under 7 Hz": compare_on(steep, MOVE, ["gru+prior"], Options())[
            "gru+prior"
        ]
    }
    for decoder, with_prior in (("gru", True), ("lda", False)):
        name = f"{decoder}{'+prior' * with_prior}, rests twice as long"
        results[name] = scored(tuned(decoder, with_prior), _with_long_rests)
    show(results)

    print("| Triggers a minute | `gru+prior` | `lda` |\n|---|---|---|")
    for name in people():
        for run, eyes in ((1, "open"), (2, "closed")):
            if run_path(name, run).exists():
                [resting] = runs(name, run)
                bundles = tuned("gru", True)[name], tuned("lda", False)[name]
                rates = " | ".join(f"{_triggers_a_minute(b, resting):.1f}" for b in bundles)
                print(f"| {name}, eyes {eyes} | {rates} |")
    print()


def imagined() -> None:
    """Decode imagined movement, with a prior from other people's real movement."""
    tasks = [(each, MOVE, Options(), priors("gru")[each.name]) for each in cohort(True)]
    results = {"gru+prior": spread(try_on, tasks, "gru")}
    show(results | compare_on(cohort(True), MOVE, ["lda"], Options()))


def calibration() -> None:
    """Trials count both classes, so 10 is five attempts and five rests."""
    results = {}
    for decoder in ("gru", "lda"):
        tasks = [(each, priors(decoder)[each.name]) for each in cohort()]
        results[f"{decoder}+prior, 0"] = spread(_unlabelled, tasks, decoder)
    for name in ("gru+prior", "lda+prior", "lda"):
        decoder, _, with_prior = name.partition("+")
        for trials in (10, 20):
            tasks = [
                (
                    replace(each, calibration=[_first_trials(each.calibration[0], trials)]),
                    MOVE,
                    Options(decoder),
                    priors(decoder)[each.name] if with_prior else None,
                )
                for each in cohort()
            ]
            results[f"{name}, {trials}"] = spread(try_on, tasks, name)
    show(dict(sorted(results.items())))


def show(results: Mapping[str, Sequence[PersonResult]]) -> None:
    head, *body = rows(results)
    for row in (head, ["---"] * len(head), *body):
        print(f"| {' | '.join(row)} |")
    for name, entries in results.items():
        if refused := [each for each in entries if each.refusal]:
            print(f"{name}: {len(refused)} refused, such as {refused[0].refusal}")
    print(flush=True)


def _bundle(person: Person, decoder: str, prior: Bundle | None) -> Bundle:
    return build_bundle(train(person.calibration, MOVE, Options(decoder), prior), [])


def _entry(name: str, bundle: Bundle, test: Recording) -> PersonResult:
    return PersonResult(name, score(bundle_outcomes(bundle, test, MOVE)), bundle.fit_for_therapy)


def _unlabelled(person: Person, prior: Bundle) -> PersonResult:
    bundle = build_bundle(recentre(person.calibration[:1], Options(), prior), [])
    return _entry(person.name, bundle, person.test[0])


def _triggers_a_minute(bundle: Bundle, recording: Recording) -> float:
    decisions = detect(bundle.detector, load_decoder(bundle, bundle.decoder), recording)
    return sum(bool(each.trigger) for each in decisions) / (recording.duration_s / 60)


def _above_7_hz(recording: Recording) -> Recording:
    sections = signal.cheby2(8, 60, 6, "highpass", fs=recording.rate_hz, output="sos")
    filtered = signal.sosfilt(sections, recording.samples_uv - recording.samples_uv[0], axis=0)
    return replace(recording, samples_uv=filtered.astype(np.float32))


def _first_trials(recording: Recording, count: int) -> Recording:
    """Cut the recording after some trials. The first rest is extra, since it goes on warm-up."""
    last = recording.events[count]
    samples = round((last.onset_s + last.duration_s) * recording.rate_hz)
    return replace(
        recording, samples_uv=recording.samples_uv[:samples], events=recording.events[: count + 1]
    )


def _with_long_rests(recording: Recording) -> Recording:
    """Lengthen each rest with the last halves of two others, so that timing predicts nothing."""
    edges = [round(each.onset_s * recording.rate_hz) for each in recording.events]
    trials = np.split(recording.samples_uv, edges[1:])
    rests = [
        each for each, event in zip(trials, recording.events, strict=True) if event.label == "T0"
    ]
    spare = [each[len(each) // 2 :] for each in rests[:-1]]
    pieces, events, onset_s = [], [], 0.0
    for index, (trial, event) in enumerate(zip(trials, recording.events, strict=True)):
        own = [trial]
        if event.label == "T0":
            for other in (index // 2 + 4, index // 2 + 9):
                extra = spare[other % len(spare)]
                own.append(extra - extra[0] + own[-1][-1])  # joined with no step
        if pieces:
            own = [each - trial[0] + pieces[-1][-1] for each in own]
        pieces += own
        events.append(Event(onset_s, sum(map(len, own)) / recording.rate_hz, event.label))
        onset_s += events[-1].duration_s
    return replace(recording, samples_uv=np.concatenate(pieces), events=tuple(events))


PARTS = {part.__name__: part for part in (headline, checks, imagined, calibration, side_by_side)}

if __name__ == "__main__":
    with workers(2):
        for part in sys.argv[1:] or PARTS:
            print(f"## {part}\n")
            PARTS[part]()
