"""False triggers by the minute, in long rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from ...arrays import Bools, Floats, Ints
from ...hw.ticks import TICKS_PER_S
from ...runtime.bundle.format import LongRest, Validation
from ..data.labelled_trials import Trial, ticks_between
from .scores import NOTHING

MAX_PER_MINUTE = 1.0  # the usual limit
SHORTEST_MINUTES = 0.25  # less gives no figure


@dataclass(frozen=True, eq=False)
class RestResults:
    """What each trigger setting did in each period of long rest."""

    triggers: Ints  # (periods, settings): how many
    minutes: Floats  # (periods,): that were decoded. A detector that is blind is not quiet.

    def rows(self, which: Bools) -> "RestResults":
        return RestResults(self.triggers[which], self.minutes[which])


def count_triggers(periods: Sequence[Trial], probabilities: Floats, triggers: Ints) -> RestResults:
    """From (ticks, classes) output, NaN where there is none, and (ticks, settings) triggers."""
    spans = [ticks_between(each.start_s, each.end_s) for each in periods]
    counts = np.array([(triggers[span] != NOTHING).sum(axis=0) for span in spans], int)
    ticks = np.array([np.isfinite(probabilities[span]).all(axis=1).sum() for span in spans])
    return RestResults(counts.reshape(len(spans), triggers.shape[1]), ticks / TICKS_PER_S / 60)


def long_rest_figure(parts: Sequence[RestResults], max_per_minute: float) -> LongRest | None:
    """Each part has the one setting that it is scored with."""
    minutes = float(sum(each.minutes.sum() for each in parts))
    if minutes < SHORTEST_MINUTES:
        return None
    count = int(sum(each.triggers.sum() for each in parts))
    return LongRest(minutes, count, count / minutes, max_per_minute)


def highest_per_minute(found: LongRest) -> float:
    """The top of the 95% interval, were triggers independent of one another."""
    return float(stats.gamma.ppf(0.975, found.false_triggers + 1) / found.minutes)


def with_long_rest(validation: Validation, found: LongRest | None) -> Validation:
    """Add the figure to a verdict, which fails if the figure is clearly over its limit."""
    if found is None:
        return validation
    reasons = validation.reasons
    if stats.poisson.sf(found.false_triggers - 1, found.limit_per_minute * found.minutes) < 0.05:
        reasons += (
            f"it fires {found.false_triggers_per_minute:.1f} times a minute in long rest, clearly "
            f"over the limit of {found.limit_per_minute:g}",
        )
    return replace(validation, long_rest=found, reasons=reasons, fit_for_therapy=not reasons)
