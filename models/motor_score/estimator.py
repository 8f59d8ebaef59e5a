"""Estimates a motor score from resting connectivity, and keeps the estimator as JSON.

This is for research only.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...files import MIB, decode_text, read_limited, write_atomically
from ...hw.electrodes import electrode_name, position
from ...runtime.schema import from_plain, require
from ..biomarkers import connectivity
from ..biomarkers.connectivity import FEWEST_CHANNELS, FREQUENCIES_HZ, MOST_CHANNELS
from ..biomarkers.coupling import MEASURES
from ..biomarkers.sites import one_side
from ..data.classes import parse_classes
from ..data.recording import Recording
from . import pls

OVER_EPOCHS = ("mean", "maximum")
FEWEST_PATIENTS = 8
MOST_RECORDINGS = 120
HIGHEST_SCORE = 1000
RESEARCH = "A research measure: it is no clinical assessment, and must not guide treatment."


FORMAT = "volition-motor-score"
VERSION = 1
FILE_START = f'{{\n "format": "{FORMAT}"'.encode()


@dataclass(frozen=True)
class Connection:
    first: str
    second: str
    weight: float

    def __post_init__(self) -> None:
        require(abs(self.weight) < 1e15, "a weight must be a finite number")


@dataclass(frozen=True)
class EstimatorValidation:
    """Leave-one-out figures: each patient's estimate came from a fit to the other patients."""

    patients: int
    recordings: int
    r_squared: float
    p_value: float
    permutations: int
    error_points: float  # root mean square, over single recordings
    guess_error_points: float  # the same, when guessing the other patients' mean score
    lowest_score: float
    highest_score: float

    def __post_init__(self) -> None:
        require(FEWEST_PATIENTS <= self.patients <= self.recordings, "too few patients")
        require(-1e30 < self.r_squared <= 1, "r_squared must be at most 1")
        require(0 < self.p_value <= 1 and self.permutations > 0, "p_value must be from 0 to 1")
        for error in (self.error_points, self.guess_error_points):
            require(0 <= error < 1e15, "an error must be a number from 0")
        require(
            0 <= self.lowest_score < self.highest_score <= HIGHEST_SCORE,
            f"the scores must rise, from 0 to {HIGHEST_SCORE}",
        )


@dataclass(frozen=True)
class Estimator:
    channels: tuple[str, ...]  # of the Laplacian, named as if the weak limb were the right one
    measure: str
    frequency_hz: float
    over_epochs: str
    connections: tuple[Connection, ...]
    intercept: float
    validation: EstimatorValidation

    def __post_init__(self) -> None:
        names = {name for name in self.channels if position(name) and electrode_name(name) == name}
        require(
            FEWEST_CHANNELS <= len(names) == len(self.channels) <= MOST_CHANNELS,
            f"channels must be {FEWEST_CHANNELS} to {MOST_CHANNELS} different 10-10 electrodes",
        )
        require(self.measure in MEASURES, f"measure must be one of {', '.join(MEASURES)}")
        require(self.frequency_hz in FREQUENCIES_HZ, "frequency_hz is not that of a wavelet")
        require(self.over_epochs in OVER_EPOCHS, "over_epochs must be mean or maximum")
        require(abs(self.intercept) < 1e15, "intercept must be a finite number")
        require(
            all(len({each.first, each.second} & names) == 2 for each in self.connections),
            "a connection must join two of the channels",
        )

    @property
    def significant(self) -> bool:
        found = self.validation
        return found.p_value <= pls.ALPHA and found.r_squared > 0 and bool(self.connections)

    @property
    def caution(self) -> str:
        """The warning to show wherever the estimator or one of its estimates is shown."""
        found = self.validation
        figures = f"R² {found.r_squared:.2f}, p = {found.p_value:.3f}, {found.patients} patients"
        if self.significant:
            return f"{RESEARCH} Typical error: {found.error_points:.1f} points ({figures})."
        return f"NOT SIGNIFICANT ({figures}): its estimates are no better than a guess. {RESEARCH}"


@dataclass(frozen=True)
class Estimate:
    score: float
    error_points: float
    significant: bool
    in_range: bool  # of the scores that the estimator was fitted on
    epochs: int
    caution: str


@dataclass(frozen=True, eq=False)
class Example:
    patient: str
    score: float
    values: Floats  # from `features`


def features(
    recording: Recording, affected_side: str | None, channels: Sequence[str], over_epochs: str
) -> tuple[Floats, int]:
    """Return (MEASURES * FREQUENCIES_HZ, pairs) values, and the number of epochs behind them."""
    if one_side(affected_side) is None:
        raise InputError(f"{recording.name}: a motor score needs the affected side, left or right.")
    own = connectivity.aligned(recording, affected_side)
    if absent := [name for name in channels if name not in own.channels]:
        worn = map(connectivity.mirrored, absent) if affected_side == "left" else absent
        raise InputError(
            f"{recording.name}: the estimator needs {', '.join(worn)}, which it lacks or which "
            "gave no usable signal. Record again with these electrodes."
        )
    classes = parse_classes(recording.classes) if recording.classes else None
    try:
        found = connectivity.resting_connectivity(own.with_channels(channels), classes)
    except connectivity.UnmeasurableError as problem:
        raise InputError(
            f"{recording.name}: no resting connectivity: {problem}. Record the rest protocol again."
        ) from None
    values = found.mean if over_epochs == "mean" else found.maximum
    return values.reshape(-1, values.shape[-1]), found.count


def check_cohort(patients: Sequence[str], scores: Sequence[float]) -> None:
    """Raise ValueError if the cohort cannot be fitted. Both lists have an entry per recording."""
    people = len(set(patients))
    require(people >= FEWEST_PATIENTS, f"it has {people} patients, and needs {FEWEST_PATIENTS}")
    require(len(scores) <= MOST_RECORDINGS, f"it has over {MOST_RECORDINGS} recordings")
    means = [np.mean(scores, where=np.array(patients) == name) for name in set(patients)]
    require(len(set(np.round(means, 6))) >= 3, "its patients need at least 3 different scores")


def fit(
    examples: Sequence[Example],
    channels: Sequence[str],
    over_epochs: str = "mean",
    permutations: int = 499,
    seed: int = 0,
) -> Estimator:
    """Fit and validate. A patient's recordings are averaged, since they are not independent."""
    patients, each_score = [e.patient for e in examples], np.array([e.score for e in examples])
    check_cohort(patients, list(each_score))
    people = list(dict.fromkeys(patients))
    owners = np.array([people.index(name) for name in patients])
    own = [[each for each in examples if each.patient == name] for name in people]
    values = np.array([np.mean([each.values for each in group], axis=0) for group in own])
    scores = np.array([np.mean([each.score for each in group]) for group in own])
    tested = pls.cross_validate(values, scores, permutations, seed)
    estimates = [tested.folds[at].predict(e.values) for at, e in zip(owners, examples, strict=True)]
    guesses = (scores.sum() - scores[owners]) / (len(people) - 1)
    (line,) = pls.fit_lines(values, scores[None], seed)
    measure, frequency = divmod(line.candidate, len(FREQUENCIES_HZ))
    names = connectivity.pair_names(channels)
    return Estimator(
        channels=tuple(channels),
        measure=MEASURES[measure],
        frequency_hz=FREQUENCIES_HZ[frequency],
        over_epochs=over_epochs,
        connections=tuple(
            Connection(names[pair][0], names[pair][1], float(weight))
            for pair, weight in zip(line.pairs.tolist(), line.weights, strict=True)
        ),
        intercept=line.intercept,
        validation=EstimatorValidation(
            patients=len(people),
            recordings=len(examples),
            r_squared=tested.r_squared,
            p_value=tested.p_value,
            permutations=permutations,
            error_points=float(np.sqrt(np.mean((np.array(estimates) - each_score) ** 2))),
            guess_error_points=float(np.sqrt(np.mean((guesses - each_score) ** 2))),
            lowest_score=float(each_score.min()),
            highest_score=float(each_score.max()),
        ),
    )


def estimate(estimator: Estimator, recording: Recording, affected_side: str | None) -> Estimate:
    """Raises InputError, with the reason, if the recording cannot support an estimate."""
    values, count = features(recording, affected_side, estimator.channels, estimator.over_epochs)
    by_measure = values.reshape(len(MEASURES), len(FREQUENCIES_HZ), -1)
    row = by_measure[
        MEASURES.index(estimator.measure), FREQUENCIES_HZ.index(estimator.frequency_hz)
    ]
    of = dict(zip(map(frozenset, connectivity.pair_names(estimator.channels)), row, strict=True))
    score = estimator.intercept + sum(
        each.weight * float(of[frozenset((each.first, each.second))])
        for each in estimator.connections
    )
    found, caution = estimator.validation, estimator.caution
    if not (in_range := found.lowest_score <= score <= found.highest_score):
        caution += " This estimate lies outside the scores that it was fitted on."
    return Estimate(score, found.error_points, estimator.significant, in_range, count, caution)


# The JSON file


def write_estimator(path: Path, estimator: Estimator) -> None:
    content = {"format": FORMAT, "version": VERSION, "note": estimator.caution, **asdict(estimator)}
    write_atomically(path, f"{json.dumps(content, indent=1, allow_nan=False)}\n".encode())


def read_estimator(path: Path) -> Estimator:
    text = decode_text(read_limited(path, MIB, "a motor-score estimator"))
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        content = None
    remedy = "Make one with `volition motor-score fit`."
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise InputError(f"{path}: this is not a motor-score estimator, or is cut short. {remedy}")
    if (version := content.pop("version", None)) != VERSION:
        raise InputError(f"{path}: its version is {version!r:.20}, not {VERSION}. {remedy}")
    content.pop("note", None)  # for someone who opens the file; the figures decide
    try:
        return from_plain(Estimator, content)
    except (ValueError, OverflowError) as problem:
        raise InputError(f"{path}: the estimator is damaged: {problem}. {remedy}") from None
