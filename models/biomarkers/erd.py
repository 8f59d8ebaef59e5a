"""Event-related desynchronisation: how the rhythms' power changes from rest during attempts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ..data.classes import Classes
from ..data.labelled_trials import Trial
from ..data.recording import Recording
from .epochs import attempt_names, resting_spans, samples_in, tiles, trials_of, without_dead
from .findings import MIN_TRIALS, Finding, MeasuredValue, Omission, too_few
from .sites import OPPOSITE, hand_areas, hemisphere_name, motor_sites, moving_side
from .spectra import MIN_RATE_HZ, MIN_REST_S, band_powers, wavelet_amplitudes

MU, BETA, EARLY_BETA = "mu 8-12 Hz", "beta 13-30 Hz", "early beta 15-23 Hz"
BANDS_HZ = {MU: (8.0, 12.0), BETA: (13.0, 30.0), EARLY_BETA: (15.0, 23.0)}
EARLY_S = (0.5, 1.5)  # from the cue
REACTION_S = 0.5
WINDOW_S = 0.5  # short, since in therapy a train soon ends the clean part of an attempt
MAP_S = (-1.0, 3.0)
MAP_HZ = np.arange(5.0, 36.0)
_MAP_RATE_HZ = 25
_MAP_PIECES = 200  # at most, evenly spread, of rest and of attempts


@dataclass(frozen=True, eq=False)
class Erd:
    channels: tuple[str, ...]
    change_percent: Floats  # (channels,): negative for a drop
    trials: int


@dataclass(frozen=True, eq=False)
class TimeFrequency:
    site: str
    times_s: Floats  # from the cue
    freqs_hz: Floats
    change_percent: Floats  # (frequencies, times), NaN where too few trials are clean
    trials: int


def electrode_erd(recording: Recording, classes: Classes, name: str, band: str = MU) -> Erd | None:
    found = changes(without_dead(recording)[0], classes, [name], [band])[name, band]
    return found if isinstance(found, Erd) else None


def changes(
    recording: Recording,
    classes: Classes,
    names: list[str],
    bands: list[str],
    columns: list[int] | None = None,
) -> dict[tuple[str, str], Erd | str]:
    """By class and band: the change, or the reason why there is none. Trials weigh the same."""
    keys = [(name, band) for name in names for band in bands]
    if recording.rate_hz < MIN_RATE_HZ:
        return dict.fromkeys(keys, f"needs at least {MIN_RATE_HZ:g} samples a second")
    length = samples_in(recording, WINDOW_S)
    starts, _ = tiles(recording, resting_spans(recording, classes), length, length)
    if len(starts) * WINDOW_S < MIN_REST_S:
        reason = f"needs {MIN_REST_S:g} s of clean rest, and has {len(starts) * WINDOW_S:g} s"
        return dict.fromkeys(keys, reason)
    bands_hz = [BANDS_HZ[band] for band in bands]
    rest = band_powers(recording, starts, length, bands_hz, columns).mean(axis=0)
    channels = tuple(recording.channels[each] for each in columns or range(len(rest)))
    found: dict[tuple[str, str], Erd | str] = {}
    for name, band in keys:
        trials = trials_of(recording, classes, name)
        starts, owners = tiles(
            recording, [_span(each, classes, band) for each in trials], length, length // 2
        )
        counted, windows = np.unique(owners, return_counts=True)
        if len(counted) < MIN_TRIALS:
            found[name, band] = too_few(len(counted), len(trials))
            continue
        powers = band_powers(recording, starts, length, [BANDS_HZ[band]], columns)[..., 0]
        power = np.average(powers, axis=0, weights=np.repeat(1 / windows, windows))
        change = 100 * (power / np.maximum(rest[:, bands.index(band)], 1e-12) - 1)
        found[name, band] = Erd(channels, change, len(counted))
    return found


def laterality(opposite_percent: float, same_percent: float) -> float | None:
    """From -1 to 1, positive if power drops more opposite the moving limb. None with no drop.

    The sum is of sizes, since a drop beside a rise would otherwise bring it near zero.
    """
    if min(opposite_percent, same_percent) >= 0:
        return None
    return (same_percent - opposite_percent) / (abs(opposite_percent) + abs(same_percent))


def by_hemisphere(erd: Erd) -> dict[str, float]:
    areas = hand_areas(erd.channels)
    return {side: float(erd.change_percent[columns].mean()) for side, columns in areas.items()}


def findings(recording: Recording, classes: Classes, affected_side: str | None) -> list[Finding]:
    found: list[Finding] = []
    each = changes(recording, classes, attempt_names(classes), list(BANDS_HZ))
    for (name, band), erd in each.items():
        if isinstance(erd, str):
            found += [Omission(what, f"{name}, {band}: {erd}") for what in ("erd", "laterality")]
            continue
        found += [
            MeasuredValue("erd", float(change), "%", name, site, band, erd.trials)
            for site, change in zip(erd.channels, erd.change_percent, strict=True)
        ]
        found += _sides(erd, name, band, affected_side)
    return found


def time_frequency(
    recording: Recording, classes: Classes, name: str, affected_side: str | None = None
) -> TimeFrequency | None:
    """Over the hand area opposite the moving limb if its side is known, or else at the vertex."""
    recording, _ = without_dead(recording)
    sites, side = motor_sites(recording.channels), moving_side(name, affected_side)
    if side and (areas := hand_areas(recording.channels)):
        sites = [each for each in sites if each in areas[OPPOSITE[side]]] or sites
    second = samples_in(recording, 1.0)
    rests, _ = tiles(recording, resting_spans(recording, classes), second, second)
    cues_s = np.array([each.event_s for each in trials_of(recording, classes, name)])
    enough = len(rests) >= MIN_REST_S and len(cues_s) >= MIN_TRIALS
    if not (sites and enough) or recording.rate_hz < MIN_RATE_HZ:
        return None
    every = round(recording.rate_hz / _MAP_RATE_HZ)

    def mean_power(starts: Floats, length: int) -> tuple[Floats, int]:
        spread = np.round(starts[:: -(-len(starts) // _MAP_PIECES)]).astype(int)
        power = wavelet_amplitudes(recording, sites[0], spread, length, MAP_HZ, every) ** 2
        counts = np.isfinite(power).sum(axis=0)
        mean = np.nansum(power, axis=0) / np.where(counts >= MIN_TRIALS, counts, np.nan)
        return mean, int(np.isfinite(power).any(axis=(1, 2)).sum())

    rest, _ = mean_power(rests.astype(float), second)
    length = samples_in(recording, MAP_S[1] - MAP_S[0])
    power, trials = mean_power((cues_s + MAP_S[0]) * recording.rate_hz, length)
    usual = np.ma.masked_invalid(rest).mean(axis=1).filled(np.nan)
    change = 100 * (power / np.maximum(usual, 1e-12)[:, None] - 1)
    if not np.isfinite(change).any():
        return None
    times_s = MAP_S[0] + np.arange(0, length, every) / recording.rate_hz
    return TimeFrequency(recording.channels[sites[0]], times_s, MAP_HZ, change, trials)


def acting_span(trial: Trial, classes: Classes) -> tuple[float, float]:
    """The span in which the person acts.

    It allows for reaction time after a cue, unless `--classes` gave the seconds around a marker.
    """
    given = all(marker.around_s for marker in classes.markers[trial.label])
    cued = trial.start_s == trial.event_s and not given
    return trial.start_s + REACTION_S * cued, trial.end_s


def _span(trial: Trial, classes: Classes, band: str) -> tuple[float, float]:
    if band == EARLY_BETA:
        return trial.event_s + EARLY_S[0], trial.event_s + EARLY_S[1]
    return acting_span(trial, classes)


def _sides(erd: Erd, name: str, band: str, affected_side: str | None) -> Iterator[Finding]:
    sides, moving = by_hemisphere(erd), moving_side(name, affected_side)
    for side, change in sides.items():
        site = hemisphere_name(side, affected_side)
        yield MeasuredValue("erd_hemisphere", change, "%", name, site, band, erd.trials)
    if not sides:
        yield Omission("laterality", "needs a pair of electrodes over the hand areas, as C3 and C4")
    elif moving is None:
        yield Omission(
            "laterality", f"{name}: needs one moving side, from --affected-side or the class's name"
        )
    elif (index := laterality(sides[OPPOSITE[moving]], sides[moving])) is None:
        yield Omission("laterality", f"{name}, {band}: power drops over neither hemisphere")
    else:
        site = f"{OPPOSITE[moving]} against {moving} hemisphere"
        yield MeasuredValue("laterality", index, "", name, site, band, erd.trials)
