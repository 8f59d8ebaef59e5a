import numpy as np
import pytest

from volition.models.data.filter_design import ChainSpec, design_chain
from volition.runtime.core.detector import Detector
from volition.runtime.core.dose import Dose, Train
from volition.runtime.core.step import Step
from volition.runtime.core.trigger import TriggerSettings
from volition.runtime.signal.quality import QualityLimits


class Rig:
    """A small detector at 200 Hz (10 samples a tick) whose decoder says what it is told to."""

    detector = Detector(
        ("rest", "move"),
        design_chain(("C3", "C4"), 200, ChainSpec(((8, 30),), 0.5)),
        QualityLimits(),
        TriggerSettings(smoothing=0.0, threshold=0.8, release=0.4, rest_ticks=3),
    )
    dose = Dose(3, {"move": Train(1, 10.0, 150, 40.0, duration_s=1.0, ramp_s=0.2, min_rest_s=2.0)})

    def __init__(self):
        self.move = 0.0
        self.decoded = 0
        self.step = Step(self.detector, self.decode, 200, self.dose)
        self._rng = np.random.default_rng(0)

    def decode(self, _window):
        self.decoded += 1
        return np.array([1 - self.move, self.move])

    def eeg(self, ticks=1):
        return self._rng.normal(0, 10, (10 * ticks, 2)).astype(np.float32)

    def feed(self, ticks, move, notices=()):
        self.move = move
        return self.step(self.eeg(ticks), notices)


@pytest.fixture(scope="session")
def new_rig():
    return Rig


@pytest.fixture
def rig():
    return Rig()
