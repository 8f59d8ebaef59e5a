"""Trains a person's model, or a prior across many people."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...exporters.model.bundle import build_bundle
from ...exporters.model.tflite import check_tflite
from ...files import check_output, write_atomically
from ...hw.electrodes import pick
from ...hw.simulation.patient import MONTAGE_16
from ...models.data import physionet
from ...models.data.classes import Classes, parse_classes
from ...models.data.cohort import USUAL_FILES, find_cohort, matches
from ...models.data.long_rest import as_rest
from ...models.data.physionet import PhysioNet
from ...models.data.recording import Recording
from ...models.decoders.recipe import EegSignal
from ...models.formats.file_hints import Facts
from ...models.parallel import workers
from ...models.training import pretrain as pretraining
from ...models.training import train as training
from ...models.training.decoder_choice import Candidate
from ...models.training.faster_cleaning import CleaningReport
from ...models.training.plan import Options
from ...progress import OnProgress
from ...runtime.bundle.format import MAGIC, Bundle, bundle_bytes
from ...runtime.core.trigger import REST
from .context import operation
from .recordings import CohortFolder, RecordingFile, classes_of, load, load_cohort

People = dict[str, list[Recording]]


@dataclass(frozen=True, eq=False)
class TrainResult:
    bundle: Bundle
    candidates: tuple[Candidate, ...]  # the decoders that `auto` chose among
    cleaning: CleaningReport | None
    warnings: tuple[str, ...]  # about the model first, then about the files
    signal: tuple[EegSignal, str] | None = None  # what it reads, and why


@dataclass(frozen=True, eq=False)
class PretrainResult:
    bundle: Bundle
    people: int  # that it learned from
    recordings: int
    rest_minutes: float  # in resting recordings
    warnings: tuple[str, ...]


def train(
    recordings: Sequence[RecordingFile | Recording],
    classes: str | None,
    options: Options,
    *,
    prior: Bundle | None = None,
    rest: Sequence[RecordingFile | Recording] = (),
    unlabelled: bool = False,
    tflite: bool = False,
    output: Path | None = None,
    progress: OnProgress | None = None,
) -> TrainResult:
    """With `unlabelled`, the prior is only re-centred on this EEG. An unfit model is no error."""
    with operation(progress) as warnings:
        if output:
            check_output(output, replaces=MAGIC)
        if tflite:
            check_tflite(prior.decoder if prior else options.decoder or "lda")
        loaded = [load(each, warnings) for each in recordings]
        if rest and unlabelled:
            raise InputError("--unlabelled learns no classes, so it takes no --rest.")
        resting = [load(each, warnings) for each in rest]
        if not unlabelled:
            named = classes_of(loaded, classes, prior.class_spec if prior else None)
            trained = training.train(loaded, named, options, prior, resting)
        elif prior:
            trained = training.recentre(loaded, options, prior)
        else:
            raise InputError("--unlabelled re-centres a prior. Name one with --from.")
        warnings[:0] = trained.warnings
        names = [each.name for each in (*loaded, *resting) if each.name not in trained.unused]
        bundle = build_bundle(trained, names, tflite=tflite)
        if output:
            write_atomically(output, bundle_bytes(bundle))
        return TrainResult(
            bundle, trained.candidates, trained.cleaning, tuple(warnings), trained.signal
        )


def pretrain(
    cohort: CohortFolder | PhysioNet,
    classes: str | None,
    options: Options,
    *,
    jobs: int = 1,
    dask_address: str | None = None,
    output: Path | None = None,
    progress: OnProgress | None = None,
) -> PretrainResult:
    with operation(progress) as warnings:
        if output:
            check_output(output, replaces=MAGIC)
        if isinstance(cohort, PhysioNet):
            people, named = _public_people(cohort, classes, options, warnings)
        else:
            people, named = _own_people(cohort, classes, options, warnings)
        with workers(jobs, dask_address):
            trained = pretraining.pretrain(people, named, options)
        warnings[:0] = trained.warnings
        bundle = build_bundle(trained, [])  # a prior goes to many homes, so it names no files
        if output:
            write_atomically(output, bundle_bytes(bundle))
        used = [each for name in trained.people for each in people[name]]
        rest_s = sum(end - start for each in used for start, end in each.resting_s)
        return PretrainResult(bundle, len(trained.people), len(used), rest_s / 60, tuple(warnings))


def _own_people(
    cohort: CohortFolder, classes: str | None, options: Options, warnings: list[str]
) -> tuple[People, Classes]:
    files = find_cohort(cohort.path, (*(cohort.match or USUAL_FILES), *cohort.rest))
    for pattern in cohort.rest:
        if not any(matches(path, [pattern]) for paths in files.values() for path in paths):
            raise InputError(
                f"--match-rest {pattern}: no file in {cohort.path} is named like this."
            )
    people = load_cohort(files, options.channels, cohort.facts, warnings)
    named = classes_of([each for own in people.values() for each in own], classes)
    return _with_rest(people, cohort.rest, named), named


def _public_people(
    cohort: PhysioNet, classes: str | None, options: Options, warnings: list[str]
) -> tuple[People, Classes]:
    named, channels = parse_classes(classes or physionet.CLASSES), options.channels or MONTAGE_16
    # What can be refused is refused before a long download.
    pick(channels, physionet.CHANNELS, "PhysioNet's cap")
    pretraining.check_decoder(options)
    files = physionet.gather(cohort, warnings, resting=REST in named.names)
    people = load_cohort(files, channels, Facts(), warnings)
    return _with_rest(people, physionet.RESTING_FILES, named), named


def _with_rest(people: People, patterns: Sequence[str], classes: Classes) -> People:
    return {
        name: [
            as_rest(each, classes) if matches(Path(each.name), patterns) else each for each in own
        ]
        for name, own in people.items()
    }
