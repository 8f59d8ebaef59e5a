"""Fits a motor score to patients' resting EEG, and estimates it from new recordings."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...files import check_output
from ...hw.electrodes import electrode_name, position
from ...models.biomarkers.connectivity import FEWEST_CHANNELS, MOST_CHANNELS, aligned
from ...models.data.recording import Recording
from ...models.formats.file_hints import Facts
from ...models.formats.read import read_recording
from ...models.motor_score.estimator import (
    FILE_START,
    Estimate,
    Estimator,
    Example,
    estimate,
    features,
    fit,
    read_estimator,
    write_estimator,
)
from ...progress import OnProgress
from ...progress import progress as counted
from ..study.score_table import ScoreRow, read_scores
from .context import operation
from .recordings import RecordingFile, load


@dataclass(frozen=True)
class MotorScoreFit:
    estimator: Estimator
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class MotorScores:
    estimator: Estimator
    estimates: tuple[tuple[Path, Estimate], ...]
    warnings: tuple[str, ...]


def fit_motor_score(
    table: Path,
    output: Path,
    *,
    channels: Sequence[str] | None = None,
    over_epochs: str = "mean",
    permutations: int = 499,
    seed: int = 0,
    facts: Facts | None = None,
    progress: OnProgress | None = None,
) -> MotorScoreFit:
    with operation(progress) as warnings:
        check_output(output, FILE_START)
        rows, facts = read_scores(table, warnings), facts or Facts()
        shared = _shared_channels(rows, channels, facts, warnings)
        examples = _examples(rows, shared, over_epochs, facts, warnings)
        estimator = fit(examples, shared, over_epochs, permutations, seed)
        write_estimator(output, estimator)
        return MotorScoreFit(estimator, tuple(warnings))


def estimate_motor_scores(
    estimator_path: Path,
    recordings: Sequence[RecordingFile],
    affected_side: str,
    *,
    progress: OnProgress | None = None,
) -> MotorScores:
    with operation(progress) as warnings:
        estimator = read_estimator(estimator_path)
        estimates = tuple(
            (each.path, estimate(estimator, load_resting(each, warnings), affected_side))
            for each in counted(recordings, "Measuring")
        )
        return MotorScores(estimator, estimates, tuple(warnings))


def _shared_channels(
    rows: Sequence[ScoreRow], wanted: Sequence[str] | None, facts: Facts, warnings: list[str]
) -> list[str]:
    """The electrodes that work in every recording, once the sides are flipped."""
    if wanted:
        return _named_channels(wanted)
    shared: list[str] = []
    seen: set[str] = set()
    for row in counted(rows, "Reading"):
        own = aligned(read_recording(row.recording, facts), row.affected_side).channels
        shared = [name for name in shared or sorted(own) if name in own]
        seen.update(own)
        if len(shared) < FEWEST_CHANNELS:
            raise InputError(
                f"{row.recording}: with it, only {len(shared)} electrodes with 10-10 names work in "
                f"every recording, and {FEWEST_CHANNELS} are needed. Take its row out."
            )
    if lost := sorted(seen.difference(shared)):
        warnings.append(f"left out, since they do not work in every recording: {', '.join(lost)}")
    return shared


def _examples(
    rows: Sequence[ScoreRow],
    channels: Sequence[str],
    over_epochs: str,
    facts: Facts,
    warnings: list[str],
) -> list[Example]:
    """One recording is in memory at a time."""
    examples = []
    seen: dict[str, Path] = {}
    for row in counted(rows, "Measuring"):
        recording = load_resting(RecordingFile(row.recording, facts), warnings)
        values, _ = features(recording, row.affected_side, channels, over_epochs)
        # A copy under another name would let the validation see the patient it leaves out.
        mark = recording.fingerprint(sorted(aligned(recording, None).channels))
        if mark in seen:
            raise InputError(f"{row.recording}: the same EEG as {seen[mark]}. List it once.")
        seen[mark] = row.recording
        examples.append(Example(row.patient, row.score, values))
    return examples


def load_resting(file: RecordingFile, warnings: list[str]) -> Recording:
    """Warns if the person was doing a task, since that would shift an estimate."""
    path, recording = file.path, load(file, warnings)
    if recording.classes:
        warnings.append(
            f"{path}: a cued session, not the rest protocol. Only its rest trials are measured"
        )
    elif len(recording.events) > 1:
        warnings.append(f"{path}: has events, but all of it is measured as rest")
    return recording


def _named_channels(wanted: Sequence[str]) -> list[str]:
    channels = list(dict.fromkeys(map(electrode_name, wanted)))
    if unknown := [name for name in channels if not position(name)]:
        raise InputError(f"--channels: {', '.join(unknown)}: not a 10-10 name, such as C3 or FCz.")
    if not FEWEST_CHANNELS <= len(channels) <= MOST_CHANNELS:
        raise InputError(
            f"--channels names {len(channels)} electrodes. "
            f"Name {FEWEST_CHANNELS} to {MOST_CHANNELS}, or leave it out."
        )
    return channels
