"""One person's baseline for the quality check: usual signal levels, and bridged electrodes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...runtime.signal.quality import QualityLimits, bridges, least_levels, overall_levels
from ...runtime.signal.spectrum import BANDS_HZ, WAVES, analysis
from .playback import marked_samples
from .recording import Recording

# A pair that hovers at the limit would stop the device now and then, so pairs that are nearly
# bridged are listed too.
BRIDGED_SLACK = 1.4
BRIDGED_SHARE = 0.02  # of any one recording
NOISY = "noisy"
NOISY_RATIO = 1.8  # times the cap's median level. Sound electrodes reach 1.4, or 1.7 at its edge


def without_baseline(limits: QualityLimits) -> QualityLimits:
    """The same limits with the person's baseline removed, ready for another person or day."""
    return replace(limits, usual_uv={}, bridged_pairs=(), relative=True)


def with_baseline(
    limits: QualityLimits, recordings: Sequence[Recording], channels: Sequence[str]
) -> QualityLimits:
    """Add the baseline measured in these recordings, unless the limits already have one.

    No labels are used. A level is a median, so a fault in under half of the time barely moves it.
    """
    if limits.usual_uv:
        return limits
    squares = [np.zeros((len(BANDS_HZ), len(channels)))]
    bridged = np.zeros((len(channels),) * 2, bool)
    for recording in recordings:
        _, sums = analysis(recording.rate_hz)
        counts, spans = np.zeros(bridged.shape), 0
        for rows_uv in spectra(recording.with_channels(channels), limits):
            squares.append(sums[:-1] @ rows_uv**2)
            counts += bridges(rows_uv[:WAVES], limits, BRIDGED_SLACK)
            spans += 1
        bridged |= counts > BRIDGED_SHARE * spans

    medians = []
    for own in np.transpose(squares, (2, 0, 1)):
        sound = own[own.any(axis=1)]
        medians.append(np.median(sound if len(sound) else own, axis=0))
    levels_uv = np.sqrt(medians).T
    levels_uv = np.maximum(levels_uv, least_levels(levels_uv))
    usual_uv = dict(zip(channels, map(tuple, levels_uv.T.tolist()), strict=True))
    pairs = tuple((channels[a], channels[b]) for a, b in np.argwhere(np.triu(bridged, 1)))
    return replace(limits, usual_uv=usual_uv, bridged_pairs=pairs, relative=True)


def bridge_warnings(limits: QualityLimits) -> list[str]:
    pairs = [" with ".join(pair) for pair in limits.bridged_pairs]
    more = f" and {len(pairs) - 8} more" if len(pairs) > 8 else ""
    warning = (
        f"bridged, or nearly so: {', '.join(pairs[:8])}{more}. The signal is still used, but each "
        "pair counts as one electrode. Use less gel next time"
    )
    return [warning] if pairs else []


def noisy_electrodes(limits: QualityLimits) -> dict[str, float]:
    """Each electrode that is far louder than the rest in a baseline, with how many times."""
    if len(limits.usual_uv) < 3:
        return {}
    levels_uv = np.transpose(list(limits.usual_uv.values()))
    overall_uv = overall_levels(levels_uv)
    live = (levels_uv > least_levels(levels_uv)).any(axis=0)
    ratios = overall_uv / np.median(overall_uv[live] if live.any() else overall_uv)
    named = zip(limits.usual_uv, ratios.tolist(), strict=True)
    return {name: ratio for name, ratio in named if ratio > NOISY_RATIO}


def noise_warnings(limits: QualityLimits) -> list[str]:
    noisy = [
        f"{name} ({ratio:.1f} times the rest)" for name, ratio in noisy_electrodes(limits).items()
    ]
    return [f"{NOISY}: {', '.join(noisy)}. Add gel there next time"] if noisy else []


def spectra(recording: Recording, limits: QualityLimits) -> Iterator[Floats]:
    """Yield the (rows, channels) spectrum of each span that has no gap and no stimulation.

    A flat or railed electrode's column is zero.
    """
    weights, _ = analysis(recording.rate_hz)
    span = weights.shape[1]
    marked = np.logical_or(*marked_samples(recording))
    for start in range(0, len(marked) - span + 1, span):
        if not marked[start : start + span].any():
            raw_uv = recording.samples_uv[start : start + span]
            raw_uv = np.where((np.abs(raw_uv) < limits.railed_uv).all(axis=0), raw_uv, 0)
            yield (weights @ raw_uv) * (np.ptp(raw_uv, axis=0) >= limits.flat_uv)
