"""`lda` beside pyRiemann's CSP + LDA: trained on runs 3 and 7, scored on run 11.

python -m benchmarks.lda_beside_pyriemann
"""

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline

from volition.arrays import Floats
from volition.exporters.model.bundle import build_bundle
from volition.models.data.recording import Recording
from volition.models.evaluation.decode import bundle_outcomes
from volition.models.evaluation.scores import score
from volition.models.training.plan import Options
from volition.models.training.train import train

from .physionet import MOVE, people, runs


def ours(calibration: list[Recording], test: Recording) -> float:
    """Score `lda` through the exported bundle and the device's step."""
    bundle = build_bundle(train(calibration, MOVE, Options("lda")), [])
    return score(bundle_outcomes(bundle, test, MOVE)).balanced_accuracy or 0.0


def reference(calibration: list[Recording], test: Recording) -> float:
    """Score pyRiemann's pipeline, which shares only the file reader with Volition."""
    model = make_pipeline(Covariances("oas"), CSP(nfilter=6), LinearDiscriminantAnalysis())
    trials = [trial for recording in calibration for trial in _trials(recording)]
    labels = [moved for windows, moved in trials for _ in windows]
    model.fit(np.concatenate([windows for windows, _ in trials]), labels)
    truth, votes = zip(
        *((moved, model.predict_proba(each)[:, 1].mean() > 0.5) for each, moved in _trials(test)),
        strict=True,
    )
    return float(balanced_accuracy_score(truth, votes))


def _trials(recording: Recording) -> list[tuple[Floats, bool]]:
    """Each event's causal 1 s windows, ending every 50 ms from 1.5 s into it."""
    rate = round(recording.rate_hz)
    sections = signal.butter(4, (8, 30), "bandpass", fs=rate, output="sos")
    filtered = signal.sosfilt(sections, recording.samples_uv - recording.samples_uv[0], axis=0).T
    trials = []
    for event in recording.events:
        ends = np.round((event.onset_s + np.arange(1.5, event.duration_s, 0.05)) * rate).astype(int)
        windows = [filtered[:, end - rate : end] for end in ends if end <= filtered.shape[1]]
        trials.append((np.array(windows), event.label != "T0"))
    return trials


def main() -> None:
    print("| Person | `lda` | pyRiemann CSP + LDA |\n|---|---|---|")
    rows = []
    for person in people():
        *calibration, test = runs(person, 3, 7, 11)
        rows.append((ours(calibration, test), reference(calibration, test)))
        print(f"| {person} | {rows[-1][0]:.0%} | {rows[-1][1]:.0%} |", flush=True)
    print("| **Mean** | **{:.1%}** | **{:.1%}** |".format(*np.mean(rows, axis=0)))
    gains = np.subtract(*np.transpose(rows))
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    print(f"\nDifference: {100 * gains.mean():+.1f} points, standard error {100 * error:.1f}")


if __name__ == "__main__":
    main()
