"""Whether the biomarkers find, in real recordings, what is known to be there; and their speed.

python -m benchmarks.biomarkers
"""

import time

import numpy as np
from scipy.stats import wilcoxon

from volition.hw.simulation.patient import Patient
from volition.models.biomarkers import coherence, erd, mrcp, rhythms
from volition.models.biomarkers.epochs import without_dead
from volition.models.biomarkers.sites import OPPOSITE
from volition.models.biomarkers.survey import followed, survey
from volition.models.data.classes import parse_classes
from volition.models.data.recording import simulate_recording
from volition.models.formats.read import read_recording

from .physionet import DATA, people, run_path, runs

HANDS = parse_classes("rest=T0,left=T1,right=T2")
ANKLE = parse_classes("rest=*,move=onset@-0.5:0.5")
BANDS = [erd.MU, erd.BETA]


def hand_changes(person: str) -> np.ndarray:
    """(bands, opposite and same side) in %, as a mean over both hands and runs 3 and 7."""
    found = {band: [] for band in BANDS}
    for recording in runs(person, 3, 7):
        live, _ = without_dead(recording)
        for (hand, band), change in erd.changes(live, HANDS, list(OPPOSITE), BANDS).items():
            if isinstance(change, erd.Erd):
                sides = erd.by_hemisphere(change)
                found[band].append((sides[OPPOSITE[hand]], sides[hand]))
    return np.array([np.mean(found[band], axis=0) for band in BANDS])


def occipital_alpha_uv2(person: str, run: int) -> float:
    recording = read_recording(run_path(person, run))
    live, _ = without_dead(recording.with_channels(("O1", "Oz", "O2")))
    powers, _ = rhythms.resting_powers(live, None)
    return float(powers[rhythms.ALPHA].mean())


def compared(lower: np.ndarray, higher: np.ndarray) -> str:
    test = wilcoxon(lower, higher)
    return (
        f"{(lower < higher).sum()} of {len(lower)}, W = {test.statistic:g}, p = {test.pvalue:.2g}"
    )


def main() -> None:
    changes = np.array([hand_changes(person) for person in people()])
    for band, (opposite, same) in zip(BANDS, changes.transpose(1, 2, 0), strict=True):
        print(
            f"{band}: {opposite.mean():.1f}% opposite the hand, {same.mean():.1f}% on its side; "
            f"lower opposite in {compared(opposite, same)}"
        )
    for person in people():
        if run_path(person, 2).exists():
            opened, closed = (occipital_alpha_uv2(person, run) for run in (1, 2))
            print(f"{person}: alpha {opened:.0f} uV² with eyes open, {closed:.0f} closed")
    ankle = read_recording(DATA / "dorsiflexion" / "calibration.edf")
    wave = mrcp.mrcp_average(ankle, ANKLE, "move")
    peak = wave.peak
    print(
        f"dorsiflexion at {wave.site}: {wave.mean_uv[peak]:.1f} ± {wave.sem_uv[peak]:.1f} uV "
        f"at {wave.times_s[peak]:+.2f} s, {wave.trials} trials"
    )
    for each in coherence.findings(ankle, ANKLE, None):
        print(f"{each.measure}, {each.site}: {each.value:.3f}")
    for measure in (followed, survey):
        recording = simulate_recording(Patient(skill=1), 1200)
        started_s = time.process_time()
        measure(recording, parse_classes("rest,move"), "right")
        spent_s = time.process_time() - started_s
        print(f"{measure.__name__}, 20 simulated minutes of 16 channels: {spent_s:.2f} s of CPU")


if __name__ == "__main__":
    main()
