"""What a model's figures were measured on, and which electrodes it can spare, in words."""

import math
from itertools import combinations

from ...runtime.bundle.format import HeldOutDay, Validation
from ...runtime.core.detector import Detector
from ..wording import percent


def held_out_words(validation: Validation) -> str:
    """To follow the word "trials"."""
    if not validation.days:
        return "each held out in turn. These are same-day figures: another day may be worse"
    days = "a day" if len(validation.days) == 1 else f"{len(validation.days)} days"
    return f"from {days} that the model had not seen, after tuning in"


def day_words(day: HeldOutDay) -> str:
    hits, false = percent(day.hit_rate), percent(day.false_trigger_rate)
    return f"{hits} hits and {false} false triggers, in {day.trials} trials"


def evidence_words(validation: Validation) -> str:
    """One sentence, for whoever is about to sign."""
    hits, false = percent(validation.hit_rate), percent(validation.false_trigger_rate)
    figures = f"The model had {hits} hits and {false} false triggers"
    if validation.days:
        return f"{figures} on days that it had not seen, after tuning in."
    return f"{figures} in a same-day test. Another day may be worse."


def remedy_words(unfit: Validation) -> str:
    usual = "Check the electrodes over the motor area, record more trials, and train again."
    if not unfit.days:
        return usual
    return f"{usual} If one day is much worse than the others, find out why before you drop it."


def spare_words(detector: Detector) -> str:
    channels = detector.chain.channels
    alone = [name for name in channels if any(name in each for each in detector.spare)]
    if not alone:
        return "no electrode"
    needed = [name for name in channels if name not in alone]
    if len(needed) >= len(alone):
        words = f"only {' or '.join(alone)}"
    else:
        words = "any one electrode" + (f" but {' or '.join(needed)}" if needed else "")
    pairs = len({pair for each in detector.spare for pair in combinations(sorted(each), 2)})
    together = f"; {pairs} of the {math.comb(len(alone), 2)} pairs of those" if pairs else ""
    threes = ", and some threes" if any(len(each) > 2 for each in detector.spare) else ""
    return f"{words}{together}{threes}"
