"""Every biomarker of a recording, and the few that are followed from session to session.

`affected_side` is the side of the weak limb, so the affected hemisphere is the opposite one.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

from ...errors import InputError
from ..data.classes import Classes
from ..data.labelled_trials import find_trials
from ..data.recording import Recording
from . import coherence, connectivity, erd, hurst, mrcp, network, rhythms
from .epochs import attempt_names, clean_samples, without_dead
from .findings import NO_MOTOR_SITE, Finding, MeasuredValue, Omission
from .sites import (
    OPPOSITE,
    hand_areas,
    hemispheres,
    lost_hand_areas,
    motor_sites,
    moving_side,
    one_side,
)
from .spectra import MIN_RATE_HZ

_OF_ATTEMPTS = ("erd", "laterality", "mrcp", "coherence")
_OF_HAND_AREAS = ("erd_hemisphere", "laterality")
_OTHERS = (*rhythms.MEASURES, "hurst", "network", "resting_connectivity")


def survey(
    recording: Recording, classes: Classes | None, affected_side: str | None
) -> list[Finding]:
    """Measure every biomarker, giving a reason for each that cannot be measured."""
    live, dead = without_dead(recording)
    found: list[Finding] = [
        Omission("electrode", f"{name}: dead or bad for most of the time, or its name is repeated")
        for name in dead
    ]
    if reason := _unmeasurable(live, classes):
        return found + [Omission(measure, reason) for measure in (*_OF_ATTEMPTS, *_OTHERS)]
    clean_s = float(clean_samples(live).sum() / live.rate_hz)
    on = f"{len(live.channels)} of {len(recording.channels)} electrodes" if dead else ""
    found.append(MeasuredValue("clean_time", clean_s, "s", site=on))
    if classes is None:
        reason = "needs marked attempts; give --classes if the recording has them"
        found += [Omission(measure, reason) for measure in _OF_ATTEMPTS]
    else:
        for cued in (erd.findings, mrcp.findings, coherence.findings):
            found += cued(live, classes, affected_side)
    for measure in (rhythms.findings, hurst.findings, network.findings, connectivity.findings):
        found += measure(live, classes, affected_side)
    if classes and (lost := lost_hand_areas(recording.channels, live.channels)):
        reason = f"rests on the hand areas, where {_are_dead(lost)}"
        found = [each for each in found if each.measure not in _OF_HAND_AREAS]
        found += [Omission(measure, reason) for measure in _OF_HAND_AREAS]
    motor = [recording.channels[column] for column in motor_sites(recording.channels)]
    if lost := [name for name in motor if name in dead]:
        found = [_blame(each, lost) for each in found]
    return list(dict.fromkeys(found))  # several bands may be left out for one reason


def followed(
    recording: Recording, classes: Classes | None, affected_side: str | None
) -> dict[str, float]:
    """Up to four headline values, keyed by title and unit. It is quick enough for many sessions."""
    live, _ = without_dead(recording)
    if _unmeasurable(live, classes):
        return {}
    affected_side = one_side(affected_side)
    sides = [OPPOSITE[affected_side]] if affected_side else list(OPPOSITE)
    where = "the affected hemisphere" if affected_side else "both hemispheres"
    found = {}
    if classes and (name := weak_attempt(classes, affected_side)):
        columns = [column for side in hand_areas(live.channels).values() for column in side]
        columns = [] if lost_hand_areas(recording.channels, live.channels) else columns
        mu = columns and erd.changes(live, classes, [name], [erd.MU], columns)[name, erd.MU]
        if isinstance(mu, erd.Erd):
            change = erd.by_hemisphere(mu)
            found[f"Mu power change over {where}, %"] = fmean(change[side] for side in sides)
            moving = moving_side(name, affected_side)
            index = erd.laterality(change[OPPOSITE[moving]], change[moving]) if moving else None
            if index is not None:
                found["Laterality of the mu drop, -1 to 1"] = index
        if (wave := mrcp.mrcp_average(live, classes, name)) and (peak := wave.peak) is not None:
            found[f"Movement potential's peak at {wave.site}, µV"] = float(wave.mean_uv[peak])
    powers, _ = rhythms.resting_powers(live, classes)
    if powers and (halves := hemispheres(live.channels)):
        ratio = rhythms.theta_alpha_ratio(powers, [c for side in sides for c in halves[side]])
        found[f"Resting theta/alpha ratio over {where}"] = ratio
    return found


def weak_attempt(classes: Classes, affected_side: str | None) -> str | None:
    """The first class in which the weak limb moves, or None if that cannot be told."""
    side = one_side(affected_side)
    return next((name for name in attempt_names(classes) if moving_side(name, side) == side), None)


def _are_dead(names: Sequence[str]) -> str:
    return f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} dead"


def _blame(finding: Finding, dead: Sequence[str]) -> Finding:
    """The cap had the electrode that a measure asks for, so say what became of it."""
    if isinstance(finding, Omission) and finding.reason == NO_MOTOR_SITE:
        return replace(finding, reason=f"{NO_MOTOR_SITE}, and {_are_dead(dead)}")
    return finding


def _unmeasurable(live: Recording, classes: Classes | None) -> str | None:
    if live.rate_hz < MIN_RATE_HZ:
        return f"needs at least {MIN_RATE_HZ:g} samples a second, and has {live.rate_hz:g}"
    if not clean_samples(live).any():
        return "the recording has no clean EEG"
    if classes:
        try:
            find_trials(live, classes)
        except InputError as problem:
            return str(problem)
    return None
