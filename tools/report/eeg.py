"""The EEG part of a session's page. Averages are locked to cues, never to triggers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ...models.biomarkers import survey
from ...models.biomarkers.epochs import attempt_names, without_dead
from ...models.biomarkers.erd import BETA, MU, electrode_erd, time_frequency
from ...models.biomarkers.findings import MeasuredValue, Omission
from ...models.biomarkers.mrcp import mrcp_average
from ...models.biomarkers.sites import OPPOSITE
from ...models.data.classes import Classes
from ...models.data.recording import Recording
from ..html import Html, join, note
from . import eeg_plots
from .eeg_table import left_out, measure_tables
from .style import drawing

_MOST_CLASSES = 3  # that are drawn; the tables hold them all


@dataclass(frozen=True)
class EegFindings:
    measures: tuple[MeasuredValue, ...]
    left_out: tuple[Omission, ...]


def followed(
    recording: Recording, classes: Classes | None, affected_side: str | None
) -> dict[str, float]:
    """The few measures that are followed from day to day."""
    return survey.followed(recording, classes, _one_side(affected_side))


def eeg_section(
    recording: Recording, classes: Classes | None, affected_side: str | None
) -> tuple[Html, EegFindings]:
    """The plots and tables, and what they show. `affected_side` is that of the weak limb."""
    side = _one_side(affected_side)
    findings = survey.survey(recording, classes, side)
    measures = [each for each in findings if isinstance(each, MeasuredValue)]
    omissions = [each for each in findings if isinstance(each, Omission)]
    undefined = dict.fromkeys(each.measure for each in measures if not math.isfinite(each.value))
    omissions += [Omission(name, "a value is undefined for this signal") for name in undefined]
    measures = [each for each in measures if math.isfinite(each.value)]

    clean_s = sum(each.value for each in measures if each.measure == "clean_time")
    parts = [note("No EEG could be measured.")]
    if clean_s:
        words = f"From {clean_s / 60:.1f} clean minutes of {recording.duration_s / 60:.1f}."
        live, dead = without_dead(recording)
        if dead:
            words += f" That is without {', '.join(dead)}, which gave no usable signal."
        if recording.stimulated_s:
            words += (
                " Stimulation and the second after it are left out, so the later part of each "
                "average comes from attempts that fired late or not at all."
            )
        with drawing():
            plots = list(_plots(live, classes, side))
        parts = [note(words), *plots, measure_tables(measures)]
    return join([*parts, left_out(omissions)]), EegFindings(tuple(measures), tuple(omissions))


def _plots(live: Recording, classes: Classes | None, side: str | None) -> Iterator[Html]:
    cued = list(_cued_plots(live, classes, side)) if classes else []
    if classes and not cued:
        yield note("The cue-locked plots need more clean trials, or electrodes at known places.")
    yield from cued or eeg_plots.resting(live, classes)


def _cued_plots(live: Recording, classes: Classes, side: str | None) -> Iterator[Html]:
    names = attempt_names(classes)
    drawn = names[:_MOST_CLASSES]
    if waves := {name: wave for name in drawn if (wave := mrcp_average(live, classes, name))}:
        yield eeg_plots.mrcp(waves)
    maps = {name: each for name in drawn if (each := time_frequency(live, classes, name, side))}
    if maps:
        yield eeg_plots.time_frequency(maps)
    changes = {
        (name, band): erd
        for band in (MU, BETA)
        for name in drawn
        if (erd := electrode_erd(live, classes, name, band))
    }
    if scalp := eeg_plots.power_changes(changes, side):
        yield scalp
    if (waves or maps or scalp) and len(names) > len(drawn):
        yield note(f"Not drawn, but in the tables: {', '.join(names[len(drawn) :])}.")


def _one_side(affected_side: str | None) -> str | None:
    """A prescription may also say `both`."""
    return affected_side if affected_side in OPPOSITE else None
