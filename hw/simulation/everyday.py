"""What talking, looking around and moving the good hand do to a simulated patient's EEG."""

import numpy as np

from .eeg import Doubles

TALK, LOOK, GOOD_HAND = "talk", "look", "good-hand"
_JAW_UV, _SYLLABLES_HZ = 9.0, 4.0
_GAZE_UV, _GLANCE_S = 60.0, 1.3
_HAND_EVERY_S = 5.0  # it moves for half of that
# A hand lowers the rhythms of the opposite side, and less so of its own, which is the affected one.
_HAND_DROPS = np.array([0.15, 0.05, 0.6])


class Everyday:
    def __init__(self, places: Doubles, gains: Doubles, rng: np.random.Generator) -> None:
        """`places` is (channels, 2), as (right, forward) of Cz, and infinite for no site."""
        right, forward = np.where(np.isfinite(places), places, 0).T
        self._jaw_gains = gains * (0.3 + np.abs(right) / 4)
        self._gaze_gains = gains * right / 4 * np.exp((forward - 5) / 3)
        self._rng = rng

    def scalp_uv(self, activity: str | None, times_s: Doubles) -> Doubles | float:
        """(samples, channels), to be added."""
        if activity == TALK:
            loudness_uv = _JAW_UV * np.sin(np.pi * _SYLLABLES_HZ * times_s) ** 2
            noise = self._rng.standard_normal((len(times_s), len(self._jaw_gains)))
            return np.asarray(np.outer(loudness_uv, self._jaw_gains) * noise)
        if activity == LOOK:
            gaze = np.tanh(8 * np.sin(np.pi * times_s / _GLANCE_S))
            return np.outer(_GAZE_UV * gaze, self._gaze_gains)
        return 0.0


def rhythms_left(activity: str | None, times_s: Doubles) -> Doubles | float:
    """(samples, motor areas): the share of each rhythm's amplitude that remains."""
    if activity != GOOD_HAND:
        return 1.0
    moving = (1 + np.tanh(5 * np.sin(2 * np.pi * times_s / _HAND_EVERY_S))) / 2
    return np.asarray(1 - np.outer(moving, _HAND_DROPS))
