"""`lda` beside pyRiemann's CSP + LDA, by trial accuracy on recordings that neither has seen.

python -m benchmarks.lda_beside_pyriemann
"""

from collections.abc import Iterator, Sequence

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from volition.arrays import Floats, Ints
from volition.hw.ticks import TICKS_PER_S
from volition.models.data.classes import Classes, parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.labelled_trials import find_trials, judged_ticks
from volition.models.data.recording import Recording
from volition.models.evaluation.scores import balanced_accuracy
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options, make_plan

from .physionet import DATA, MOVE, people, runs

CAP_OF_8 = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
EVERY = 4  # ticks, between the windows that are scored


def accuracies(calibration: Sequence[Recording], test: Recording, classes: Classes) -> Floats:
    """Of `lda` and of the reference. Both are scored on the windows that pass the signal checks."""
    plan = make_plan(calibration, classes, Options("lda"))
    ours = plan.fit(build_dataset(calibration, classes, plan.chain, plan.quality))
    theirs = make_pipeline(Covariances("oas"), CSP(nfilter=6), LinearDiscriminantAnalysis())
    theirs.fit(*_examples(calibration, classes))

    tried, filtered = build_dataset([test], classes, plan.chain, plan.quality), _filtered(test)
    votes = []
    for trial in tried.trials:
        span = judged_ticks(trial)
        ticks = (span.start + np.flatnonzero(tried.usable[span]))[::EVERY]
        outputs = (
            ours.predict(tried.windows(ticks)),
            theirs.predict_proba(_windows(filtered, test.rate_hz, ticks)),
        )
        votes.append([each.mean(axis=0).argmax() for each in outputs])
    labels = np.array([trial.label for trial in tried.trials])
    return np.array([balanced_accuracy(labels, each) for each in np.transpose(votes)])


def _examples(recordings: Sequence[Recording], classes: Classes) -> tuple[Floats, list[int]]:
    windows, labels = [], []
    for recording in recordings:
        filtered = _filtered(recording)
        ticks = np.arange(int(recording.duration_s * TICKS_PER_S))
        for trial in find_trials(recording, classes):
            own = ticks[judged_ticks(trial)][::EVERY]
            windows.append(_windows(filtered, recording.rate_hz, own))
            labels += [trial.label] * len(own)
    return np.concatenate(windows), labels


def _filtered(recording: Recording) -> Floats:
    """(channels, samples), by a causal filter that shares nothing with Volition's."""
    sections = signal.butter(4, (8, 30), "bandpass", fs=recording.rate_hz, output="sos")
    return np.asarray(signal.sosfilt(sections, (recording.samples_uv - recording.samples_uv[0]).T))


def _windows(filtered: Floats, rate_hz: float, ticks: Ints) -> Floats:
    ends = ((ticks + 1) * rate_hz // TICKS_PER_S).astype(int)
    return np.array([filtered[:, end - round(rate_hz) : end] for end in ends])


def physionet(numbers: Sequence[int], channels: Sequence[str] | None) -> Iterator[Floats]:
    for person in people():
        *calibration, test = (
            each.with_channels(channels or each.channels) for each in runs(person, *numbers)
        )
        yield accuracies(calibration, test, MOVE)


def graz() -> Iterator[Floats]:
    sides = parse_classes("left,right")
    for person in sorted((DATA / "graz-2b").glob("B*")):
        third, fourth, fifth = (read_recording(person / f"day{n}.edf") for n in (3, 4, 5))
        yield (accuracies([third], fourth, sides) + accuracies([fourth], fifth, sides)) / 2


def main() -> None:
    print("| Task | `lda` | pyRiemann | Difference ± standard error |\n|---|---|---|---|")
    for task, each_person in (
        ("Moved, 16 electrodes", physionet((3, 7, 11), None)),
        ("Moved, 8 electrodes", physionet((3, 7, 11), CAP_OF_8)),
        ("Imagined, 16 electrodes", physionet((4, 8, 12), None)),
        ("Imagined, 8 electrodes", physionet((4, 8, 12), CAP_OF_8)),
        ("Graz 2b, the next day", graz()),
    ):
        ours, theirs = 100 * np.transpose(list(each_person))
        gains = ours - theirs
        gain = f"{gains.mean():+.1f} ± {gains.std(ddof=1) / np.sqrt(len(gains)):.1f}"
        print(f"| {task} | {ours.mean():.1f}% | {theirs.mean():.1f}% | {gain} |", flush=True)


if __name__ == "__main__":
    main()
