"""Chooses what a decoder reads: the rhythms, or the slow wave.

The rhythms fall for as long as an attempt is held, but take a second to show it. The slow wave
marks the start of a movement, and is then over. So the attempts' length proposes a signal, and
where they are short enough for either, validation may overrule it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...runtime.core.trigger import REST
from ..data.classes import Classes
from ..data.labelled_trials import find_trials
from ..data.recording import Recording
from ..decoders import DECODERS
from ..decoders.recipe import EegSignal
from .plan import Options, Plan

EITHER_S = 3.0  # in longer attempts, a slow wave that scores well is the response to the cue


def with_lengths(classes: Classes, recordings: Sequence[Recording]) -> Classes:
    """The classes, knowing how long these recordings' attempts usually last.

    A session's held attempts do not count, since its triggers cut them short.
    """
    lengths_s = [
        trial.end_s - trial.start_s
        for each in recordings
        if not (each.classes or each.stimulated_s)
        for trial in find_trials(each, classes)
        if classes.names[trial.label] != REST
    ]
    return replace(classes, held_s=float(np.median(lengths_s))) if lengths_s else classes


def rival_signal(plan: Plan, classes: Classes, options: Options) -> EegSignal | None:
    """The other signal, if it is to be validated too. A network takes too long to train twice."""
    settled = options.signal or options.bands_hz or classes.attempt_s > EITHER_S
    if settled or not plan.recipe.slow_wave or DECODERS[plan.decoder] == "deep":
        return None
    return EegSignal.RHYTHMS if plan.signal is EegSignal.SLOW_WAVE else EegSignal.SLOW_WAVE


def signal_reason(chosen: Plan, plans: Sequence[Plan], classes: Classes, options: Options) -> str:
    """Why the chosen plan reads what it does, to follow the signal's name."""
    if chosen.inherited:
        return "as the old model does"
    if options.signal or options.bands_hz:
        return "as asked"
    if not chosen.recipe.slow_wave:
        return f"as {chosen.decoder} always does"
    length = "are held" if np.isinf(classes.attempt_s) else f"last {classes.attempt_s:.2g} s"
    rivals = [each for each in plans if each.decoder == chosen.decoder and not each.inherited]
    if len(rivals) < 2:
        return f"since attempts {length}"
    if chosen is rivals[0]:
        return f"since attempts {length}, and the other signal did not validate clearly better"
    return f"which validated better than the signal that is usual when attempts {length}"
