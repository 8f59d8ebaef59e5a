"""Trains a person's model, or a prior across many people."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...exporters.model.bundle import build_bundle
from ...exporters.model.tflite import check_tflite
from ...files import check_output, write_atomically
from ...models.data.cohort import find_cohort
from ...models.data.recording import Recording
from ...models.parallel import workers
from ...models.training import pretrain as pretraining
from ...models.training import train as training
from ...models.training.decoder_choice import Candidate
from ...models.training.faster_cleaning import CleaningReport
from ...models.training.plan import Options
from ...progress import OnProgress
from ...runtime.bundle.format import MAGIC, Bundle, bundle_bytes
from .context import operation
from .recordings import CohortFolder, RecordingFile, classes_of, load, load_cohort


@dataclass(frozen=True, eq=False)
class TrainResult:
    bundle: Bundle
    candidates: tuple[Candidate, ...]  # the decoders that `auto` chose among
    cleaning: CleaningReport | None
    warnings: tuple[str, ...]  # about the model first, then about the files


@dataclass(frozen=True, eq=False)
class PretrainResult:
    bundle: Bundle
    people: int
    recordings: int
    warnings: tuple[str, ...]


def train(
    recordings: Sequence[RecordingFile | Recording],
    classes: str | None,
    options: Options,
    *,
    prior: Bundle | None = None,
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
        if not unlabelled:
            named = classes_of(loaded, classes, prior.class_spec if prior else None)
            trained = training.train(loaded, named, options, prior)
        elif prior:
            trained = training.recentre(loaded, options, prior)
        else:
            raise InputError("--unlabelled re-centres a prior. Name one with --from.")
        warnings[:0] = trained.warnings
        names = [each.name for each in loaded if each.name not in trained.unused]
        bundle = build_bundle(trained, names, tflite=tflite)
        if output:
            write_atomically(output, bundle_bytes(bundle))
        return TrainResult(bundle, trained.candidates, trained.cleaning, tuple(warnings))


def pretrain(
    cohort: CohortFolder,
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
        files = find_cohort(cohort.path, cohort.match)
        people = load_cohort(files, options.channels, cohort.facts, warnings)
        everything = [each for recordings in people.values() for each in recordings]
        named = classes_of(everything, classes)
        with workers(jobs, dask_address):
            trained = pretraining.pretrain(people, named, options)
        warnings[:0] = trained.warnings
        bundle = build_bundle(trained, [])  # a prior goes to many homes, so it names no files
        if output:
            write_atomically(output, bundle_bytes(bundle))
        return PretrainResult(bundle, len(people), len(everything), tuple(warnings))
