"""Each warning fires on what was planted for it, in a simulated patient, and on nothing else."""

import numpy as np
import pytest
from planted_confounds import CONFOUNDS, WIDE, planted

from volition.hw.simulation.patient import Patient
from volition.models.data.classes import parse_classes
from volition.models.data.recording import simulate_recording
from volition.models.training.plan import Options
from volition.models.training.train import train

CLASSES = parse_classes("rest,move")
CAP = ("Fz", "T7", "C3", "Cz", "C4", "Oz")
RATE_HZ = 125


def unskilled(channels=CAP):
    return simulate_recording(Patient(skill=0), 200, channels, RATE_HZ)


def suspects(trained):
    return [check.name for check in trained.grounds.checks if check.suspect]


@pytest.mark.parametrize("name", CONFOUNDS)
def test_what_is_planted_in_attempts_is_named(name):
    trained = train([planted(unskilled(), name)], CLASSES, CONFOUNDS[name][2])
    assert suspects(trained) == [name]
    assert trained.grounds.warnings[0] in trained.warnings


@pytest.mark.parametrize("options", [Options(), WIDE, Options(decoder="bandpower")])
def test_a_clean_patient_gives_no_warning_and_a_pattern_over_the_hand_area(options):
    trained = train([simulate_recording(Patient(skill=1), 200, CAP, RATE_HZ)], CLASSES, options)
    assert [check.suspect for check in trained.grounds.checks] == [False] * 4
    assert CAP[trained.grounds.patterns["mu"][0].argmin()] == "C3"
    thresholds, hits, falses = trained.grounds.trade.T
    (chosen,) = np.flatnonzero(thresholds == trained.detector.trigger.threshold)
    assert falses[chosen] <= options.max_false_rate < 0.5 < hits[chosen]


def test_what_a_montage_cannot_show_is_not_called_clear():
    recording = planted(unskilled(("C1", "Cz", "FCz")), "eyes")
    checks = train([recording], CLASSES, WIDE).grounds.checks
    assert [check.name for check in checks if check.suspect is None] == ["eyes", "muscle", "vision"]


def test_the_slow_wave_before_a_self_paced_movement_is_legitimate():
    recording = simulate_recording(Patient(skill=1), 300, CAP, RATE_HZ)
    trained = train([recording], parse_classes("rest=*,move=move@-0.5:0.5"), Options())
    assert not suspects(trained)
    assert trained.grounds.patterns["slow"][0, CAP.index("Cz")] < -0.2
