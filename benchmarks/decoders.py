"""The decoders on 16 people: trained on runs 3 and 7, scored on run 11.

python -m benchmarks.decoders [PART ...]

Every figure is from the exported bundle, run through the device's step. A prior never holds the
person it is tried on, nor anybody's test run.
"""

import functools
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import signal

from volition.exporters.model.bundle import build_bundle
from volition.hw.sources.base import Event
from volition.hw.ticks import TICKS_PER_S
from volition.models.data.recording import Recording
from volition.models.evaluation.decode import bundle_outcomes, detect
from volition.models.evaluation.scores import score
from volition.models.evaluation.tune_in import tune_in
from volition.models.parallel import spread, workers
from volition.models.training.plan import Options
from volition.models.training.pretrain import pretrain
from volition.models.training.train import recentre, train
from volition.runtime.bundle.engine import load_decoder
from volition.runtime.bundle.format import Bundle
from volition.runtime.core.dose import practice_dose
from volition.runtime.core.step import Step
from volition.tools.describe.comparison import PersonResult, rows
from volition.tools.operations.compare import Person, compare_on, try_on

from .physionet import MOVE, people, run_path, runs

OTHERS = ("gaussian", "bandpower", "csp-svm", "mlp", "threshold", "timer", "lstm", "mcl-swt")
_REST_ROW = "| {} | {:.0f} in {:.2f} min | {:.0f} in {:.2f} min | {:.0f} of {:.0f} |"


@functools.cache
def cohort(imagined: bool = False) -> list[Person]:
    calibration, test = ((4, 8), 12) if imagined else ((3, 7), 11)
    return [Person(name, runs(name, *calibration), runs(name, test)) for name in people()]


@functools.cache
def priors(decoder: str) -> dict[str, Bundle]:
    """For each half of the people, a prior from the other half."""
    halves, found = (cohort()[0::2], cohort()[1::2]), {}
    for own, strangers in (halves, halves[::-1]):
        recordings = {each.name: each.calibration for each in strangers}
        prior = build_bundle(pretrain(recordings, MOVE, Options(decoder)), [])
        found |= {each.name: prior for each in own}
    return found


@functools.cache
def tuned(decoder: str, with_prior: bool) -> dict[str, Bundle]:
    tasks = [(p, decoder, priors(decoder)[p.name] if with_prior else None) for p in cohort()]
    return dict(zip(people(), spread(_bundle, tasks, decoder), strict=True))


def scored(bundles: Mapping[str, Bundle], change: Callable[[Recording], Recording] = replace):
    tasks = [(each.name, bundles[each.name], change(each.test[0])) for each in cohort()]
    return spread(_entry, tasks, "Scoring")


def headline() -> None:
    results = {
        "gru+prior": scored(tuned("gru", True)),
        "lda+prior": scored(tuned("lda", True)),
        "lda": scored(tuned("lda", False)),
    }
    show(results)


def others() -> None:
    show({name: scored(tuned(name, False)) for name in OTHERS})


def checks() -> None:
    """Check that the gain comes from neither the response to the cue nor the trials' timing."""
    changes = {"nothing under 7 Hz": _above_7_hz, "rests twice as long": _with_long_rests}
    bundles = tuned("gru", True)
    show({f"gru+prior, {name}": scored(bundles, change) for name, change in changes.items()})


def real_rest() -> None:
    """Tune in on the first half of run 1. Then try its second half, run 2 and run 11."""
    print("| Person | Eyes open | Eyes closed | Hits |\n|---|---|---|---|")
    found = []
    for name in filter(_has_rest, people()):
        bundle = tuned("gru", True)[name]
        detector, decoder = bundle.detector, load_decoder(bundle, name)
        opened, closed, test = runs(name, 1, 2, 11)
        opening, tried = _halves(opened)
        own: list[float] = []
        for recording in (tried, closed):
            day = tune_in(detector, decoder, opening, MOVE)
            decisions = list(detect(detector, decoder, recording, tuned=day))
            decoded = sum(bool(each.probabilities) for each in decisions) / TICKS_PER_S / 60
            own += [sum(bool(each.trigger) for each in decisions), decoded]
        day = tune_in(detector, decoder, opening, MOVE)
        figures = score(bundle_outcomes(bundle, test, MOVE, decoder, tuned=day))
        found.append([*own, figures.hits, figures.attempts])
        print(_REST_ROW.format(name, *found[-1]))
    print(_REST_ROW.format("All", *np.sum(found, axis=0)), end="\n\n", flush=True)


def blind() -> None:
    """From a train's last tick to the next output, with each person's bundle on run 11."""
    waits_s = []
    for person in cohort():
        bundle, test = tuned("gru", True)[person.name], person.test[0]
        decoder, dose = load_decoder(bundle, person.name), practice_dose(MOVE.names)
        last = None
        for each in Step(bundle.detector, decoder, test.rate_hz, dose)(test.samples_uv):
            if each.pulses:
                last = each.tick
            elif last and each.probabilities:
                waits_s.append((each.tick - last) / TICKS_PER_S)
                last = None
    within = np.mean(np.array(waits_s) <= 2)
    print(f"{len(waits_s)} trains: median {np.median(waits_s):.2f} s, {within:.0%} within 2 s\n")


def imagined() -> None:
    """Decode imagined movement, with a prior from other people's real movement."""
    tasks = [(each, MOVE, Options(), priors("gru")[each.name]) for each in cohort(True)]
    show({"gru+prior": spread(try_on, tasks, "gru")})
    show(compare_on(cohort(True), MOVE, ["lda"], Options()))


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


def _has_rest(name: str) -> bool:
    return run_path(name, 1).exists()


def _halves(resting: Recording) -> tuple[Recording, Recording]:
    middle_s = resting.duration_s / 2
    return resting.excerpt(0, middle_s), resting.excerpt(middle_s, resting.duration_s)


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


PARTS = {
    part.__name__: part
    for part in (headline, real_rest, blind, checks, imagined, calibration, others)
}

if __name__ == "__main__":
    with workers(2):
        for part in sys.argv[1:] or PARTS:
            print(f"## {part}\n")
            PARTS[part]()
