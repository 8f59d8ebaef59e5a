"""The resting spectrum: band powers, the theta/alpha ratio and frontal alpha asymmetry."""

import numpy as np

from ...arrays import Floats
from ...runtime.core.trigger import REST
from ..data.classes import Classes
from ..data.recording import Recording
from .epochs import resting_spans, samples_in, tiles
from .findings import Finding, MeasuredValue, Omission
from .sites import hemisphere_name, hemispheres
from .spectra import MIN_REST_S, band_powers

THETA, ALPHA = "theta 4-8 Hz", "alpha 8-13 Hz"
BANDS_HZ = {
    "delta 1-4 Hz": (1.0, 4.0),
    THETA: (4.0, 8.0),
    ALPHA: (8.0, 13.0),
    "beta 13-30 Hz": (13.0, 30.0),
    "gamma 30-45 Hz": (30.0, 45.0),
}
EPOCH_S = 2.0
FRONTAL_PAIRS = (("F3", "F4"), ("F7", "F8"), ("AF3", "AF4"), ("F1", "F2"), ("Fp1", "Fp2"))
MEASURES = ("band_power", "relative_power", "theta_alpha_ratio", "frontal_alpha_asymmetry")


def resting_powers(recording: Recording, classes: Classes | None) -> tuple[dict[str, Floats], int]:
    """Each band's (channels,) in uV², and the count of epochs. No bands if they are too few."""
    length = samples_in(recording, EPOCH_S)
    starts, _ = tiles(recording, resting_spans(recording, classes), length, length)
    if len(starts) * EPOCH_S < MIN_REST_S:
        return {}, len(starts)
    powers = band_powers(recording, starts, length, list(BANDS_HZ.values())).mean(axis=0)
    return dict(zip(BANDS_HZ, np.maximum(powers.T, 1e-12), strict=True)), len(starts)


def theta_alpha_ratio(powers: dict[str, Floats], columns: list[int]) -> float:
    return float(powers[THETA][columns].sum() / powers[ALPHA][columns].sum())


def findings(
    recording: Recording, classes: Classes | None, affected_side: str | None
) -> list[Finding]:
    powers, epochs = resting_powers(recording, classes)
    if not powers:
        reason = (
            f"needs {MIN_REST_S / EPOCH_S:g} clean {EPOCH_S:g} s epochs of rest, and has {epochs}"
        )
        return [Omission(measure, reason) for measure in MEASURES]
    channels, found = recording.channels, list[Finding]()

    def add(measure: str, value: float, unit: str, site: str, band: str = "") -> None:
        found.append(MeasuredValue(measure, float(value), unit, REST, site, band, epochs))

    sides = hemispheres(channels)
    for side, columns in sides.items():
        site = hemisphere_name(side, affected_side)
        add("theta_alpha_ratio", theta_alpha_ratio(powers, columns), "", site)
    if not sides:
        found.append(Omission("theta_alpha_ratio", "needs a left and right pair, as C3 and C4"))

    if pair := next((each for each in FRONTAL_PAIRS if set(each) <= set(channels)), None):
        left, right = (powers[ALPHA][channels.index(name)] for name in pair)
        add("frontal_alpha_asymmetry", np.log(right / left), "", f"{pair[1]}/{pair[0]}", ALPHA)
    else:
        found.append(Omission("frontal_alpha_asymmetry", "needs a frontal pair, as F3 and F4"))

    total = np.sum(list(powers.values()), axis=0)
    for measure, unit, whole in (("band_power", "uV^2", 1.0), ("relative_power", "%", total / 100)):
        for band, power in powers.items():
            for site, value in zip(channels, power / whole, strict=True):
                add(measure, value, unit, site, band)
    return found
