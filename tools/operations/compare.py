"""Decoders side by side: each is trained for each person, exported, and run on later EEG."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import InputError
from ...exporters.model.bundle import build_bundle
from ...files import check_output, write_atomically
from ...models.data.classes import Classes
from ...models.data.cohort import find_cohort
from ...models.data.recording import Recording
from ...models.evaluation.decode import bundle_outcomes
from ...models.evaluation.scores import score
from ...models.parallel import spread, workers
from ...models.training.plan import Options, fingerprints
from ...models.training.pretrain import pretrain
from ...models.training.train import train_once
from ...progress import OnProgress
from ...runtime.bundle.format import Bundle
from ..describe.comparison import PersonResult
from ..report.compare_plot import plot_bytes
from .context import operation
from .recordings import CohortFolder, classes_of, load_cohort

WITH_PRIOR = "+prior"
_GROUPS = 4  # of people. Each group gets one prior, trained on the other groups.
_PICTURES = {".png": b"\x89PNG", ".svg": b"<?xml", ".pdf": b"%PDF"}


@dataclass(frozen=True, eq=False)
class Person:
    name: str
    calibration: Sequence[Recording]
    test: Sequence[Recording]


@dataclass(frozen=True)
class Comparison:
    people: int
    results: dict[str, list[PersonResult]]  # by decoder
    warnings: tuple[str, ...]


def compare(
    cohort: CohortFolder,
    classes: str | None,
    decoders: Sequence[str],
    options: Options,
    *,
    test: Sequence[str] = (),
    jobs: int = 1,
    dask_address: str | None = None,
    plot: Path | None = None,
    progress: OnProgress | None = None,
) -> Comparison:
    """`test` holds patterns of the files to score on. With none, each person's last is used."""
    with operation(progress) as warnings:
        if plot:
            if plot.suffix.lower() not in _PICTURES:
                raise InputError(f"{plot}: the plot's name must end in {', '.join(_PICTURES)}.")
            check_output(plot, replaces=_PICTURES[plot.suffix.lower()])
        people = _people(cohort, test, options.channels, warnings)
        named = classes_of([r for each in people for r in each.calibration], classes)
        with workers(jobs, dask_address):
            results = compare_on(people, named, decoders, options)
        refusals = [
            f"{name} on {each.person}: {each.refusal}"
            for name, entries in results.items()
            for each in entries
            if each.refusal
        ]
        if len(refusals) == len(results) * len(people):
            raise InputError(refusals[0])
        warnings += refusals
        if plot:
            write_atomically(plot, plot_bytes(results, plot.suffix[1:].lower()))
        return Comparison(len(people), results, tuple(warnings))


def compare_on(
    people: Sequence[Person], classes: Classes, decoders: Sequence[str], options: Options
) -> dict[str, list[PersonResult]]:
    for person in people:  # refuses test EEG that is also among the training EEG
        fingerprints(
            [*person.calibration, *person.test], options.channels or person.test[0].channels
        )
    found = {}
    for name in decoders:
        own = replace(options, decoder=name.removesuffix(WITH_PRIOR))
        priors = priors_without(people, classes, own) if name.endswith(WITH_PRIOR) else {}
        tasks = [(person, classes, own, priors.get(person.name)) for person in people]
        found[name] = spread(try_on, tasks, name)
    return found


def priors_without(
    people: Sequence[Person], classes: Classes, options: Options
) -> dict[str, Bundle]:
    """For each person, a prior from other people's calibration alone."""
    groups = [people[first::_GROUPS] for first in range(min(_GROUPS, len(people)))]
    tasks = [
        ({each.name: each.calibration for each in people if each not in group}, classes, options)
        for group in groups
    ]
    priors = spread(_prior, tasks, "Pretraining")
    return {each.name: prior for group, prior in zip(groups, priors, strict=True) for each in group}


def try_on(
    person: Person, classes: Classes, options: Options, prior: Bundle | None
) -> PersonResult:
    started_s = time.monotonic()
    try:
        bundle = build_bundle(train_once(person.calibration, classes, options, prior), [])
        training_s = time.monotonic() - started_s
        results = [each for test in person.test for each in bundle_outcomes(bundle, test, classes)]
    except InputError as refusal:
        return PersonResult(person.name, None, refusal=str(refusal))
    return PersonResult(person.name, score(results), bundle.fit_for_therapy, training_s)


def _people(
    cohort: CohortFolder, test: Sequence[str], channels: Sequence[str] | None, warnings: list[str]
) -> list[Person]:
    files = find_cohort(cohort.path, cohort.match)
    tests = find_cohort(cohort.path, test) if test else {n: own[-1:] for n, own in files.items()}
    earlier = {n: [p for p in paths if p not in tests.get(n, ())] for n, paths in files.items()}
    both = [name for name in earlier if earlier[name] and name in tests]
    if not both:
        raise InputError(
            f"{cohort.path}: nobody has one file to train on and another to test on. "
            "Check --match and --test."
        )
    lacking = sorted({*files, *tests} - {*both})
    warnings += [f"{name} lacks a file to train or to test on" for name in lacking]
    calibration, later = (
        load_cohort({name: paths[name] for name in both}, channels, cohort.facts, warnings)
        for paths in (earlier, tests)
    )
    return [Person(name, calibration[name], later[name]) for name in both]


def _prior(people: Mapping[str, Sequence[Recording]], classes: Classes, options: Options) -> Bundle:
    return build_bundle(pretrain(people, classes, options), [])
