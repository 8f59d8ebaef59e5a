"""Scores the `timer` control, which fires after every cue whatever the person does."""

from collections.abc import Mapping, Sequence

from ...arrays import Floats
from ...errors import InputError
from ...runtime.core.trigger import REST, TriggerSettings
from ..data.labelled_trials import Trial
from .scores import Outcome

TIMER = "timer"
NEVER = TriggerSettings(smoothing=0.0, threshold=1.0, release=0.5, rest_ticks=1)
WHY_UNFIT = "a timer is only a control: it uses no EEG, and never fires on a device"


def timer_outcomes(
    weights: Mapping[str, Floats],
    learned_names: Sequence[str],
    trials: Sequence[Trial],
    names: Sequence[str],
) -> list[Outcome]:
    """`learned_names` are the model's classes, and `names` those that the trials' labels index."""
    try:
        delay_s, lead_s, learned = (weights[key].item() for key in ("delay_s", "lead_s", "label"))
        label = names.index(learned_names[int(learned)])
    except (LookupError, ValueError):
        raise InputError("the timer model does not hold its timing. Train again.") from None
    found = []
    for trial in trials:
        is_rest, length_s = names[trial.label] == REST, trial.end_s - trial.start_s
        # The timer fires in a rest trial as it would in an attempt, however short the trial.
        if is_rest:
            triggers_s = [min(max(0.0, lead_s + delay_s), length_s)]
        else:
            at_s = trial.event_s + delay_s - trial.start_s
            triggers_s = [at_s] if trial.label == label and 0 <= at_s < length_s else []
        found.append(Outcome(trial, is_rest, label, tuple(triggers_s)))
    return found
