"""What a model rests on, and whether that may be the eyes, a muscle or the cue.

These are signs, not proof: something that merely goes with each attempt also goes with the output.
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from ..arrays import Bools, Floats
from ..hw.electrodes import position
from ..hw.ticks import TICKS_PER_S
from ..runtime.bundle.format import Check, Grounds
from ..runtime.core.trigger import REST
from .dataset import Dataset
from .evidence import SLOW, Evidence, gather
from .recording import Recording
from .scoring import ticks_between

FOLLOWS = 0.3  # a rank correlation with the output
STANDS_OUT = 1.25  # times the same at the motor electrodes
EARLY_S = 0.35  # rhythms have barely begun to fall by then
_EARLY_SHARE, _EARLY_RISE = 0.5, 0.15  # of the output's whole rise; and in probability
_HIGHEST_P = 0.01
_BEFORE_S, _AFTER_S = 2, 4
_FEWEST_TRIALS = 5


def find_grounds(
    recordings: Sequence[Recording], dataset: Dataset, held_out: Floats, trade: Floats
) -> Grounds:
    """`held_out` is (ticks, classes), NaN where there was no output."""
    evidence = gather(recordings, dataset, held_out)
    places = np.array([position(name) or (np.nan, np.nan) for name in evidence.channels])
    places[~evidence.features_uv["mu"].any(axis=0)] = np.nan
    right, forward = places.T
    motor = (np.abs(forward) <= 1) & (np.abs(right) <= 2)

    offsets = np.arange(-_BEFORE_S * TICKS_PER_S, _AFTER_S * TICKS_PER_S + 1)
    times_s = offsets / TICKS_PER_S
    events = [ticks_between(trial.event_s, trial.end_s).start for trial in dataset.trials]
    ticks = np.array(events)[:, None] + offsets
    courses = held_out[ticks.clip(0, len(held_out) - 1)]  # (trials, times, classes)
    courses[(ticks < 0) | (ticks >= len(held_out))] = np.nan
    any_attempt = courses[..., evidence.attempts].sum(axis=-1)
    responses = [_mean(any_attempt[evidence.labels == n]) for n in range(held_out.shape[1])]

    checks = (
        _eyes(evidence, forward >= 2, motor),
        _muscle(evidence, np.hypot(right, forward) >= 2),
        _cue(dataset, courses, times_s),
        _vision(evidence, forward <= -3, motor),
    )
    patterns = {name: each.astype(np.float32) for name, each in evidence.patterns.items()}
    return Grounds(trade, patterns, times_s, np.array(responses, np.float32), checks)


def _eyes(evidence: Evidence, frontal: Bools, motor: Bools) -> Check:
    """The slow wave before a movement is largest near the vertex; that from the eyes, in front."""
    if not frontal.any():
        return Check("eyes", None, "it has no frontal electrode, such as Fz or Fp1")
    centred = evidence.outputs - evidence.outputs.mean(axis=0)
    for feature in ("delta", SLOW):
        sizes = np.abs(centred.T @ evidence.features_uv[feature])
        in_front = sizes > STANDS_OUT * sizes[:, motor].max(axis=1, keepdims=True, initial=0)
        strength = np.abs(evidence.patterns[feature]) * (frontal & in_front)
        if site := _followed(evidence, feature, strength):
            words = f"its output follows slow activity that is largest in front, at {site}"
            return Check("eyes", True, f"the model may rest on blinks or eye movements: {words}")
    return Check("eyes", False, f"looked at {_names(evidence, frontal)}")


def _muscle(evidence: Evidence, rim: Bools) -> Check:
    """Only a rise counts: an attempt lowers the brain's own power up to about 40 Hz."""
    if not rim.any():
        return Check("muscle", None, "it has no electrode known to lie away from the vertex")
    if site := _followed(evidence, "high", evidence.patterns["high"] * rim):
        words = f"its output rises with fast activity (32-46 Hz) at {site}"
        return Check("muscle", True, f"the model may rest on jaw, face or neck muscle: {words}")
    return Check("muscle", False, f"looked at {_names(evidence, rim)}")


def _vision(evidence: Evidence, occipital: Bools, motor: Bools) -> Check:
    if not occipital.any():
        return Check("vision", None, "it has no electrode at the back, such as Oz or POz")
    sizes = {name: np.nan_to_num(np.abs(each)) for name, each in evidence.patterns.items()}
    at_motor = np.hstack([each[:, motor] for each in sizes.values()])
    floor = STANDS_OUT * at_motor.max(axis=1, keepdims=True, initial=0)
    for feature, size in sizes.items():
        if site := _followed(evidence, feature, size * (occipital & (size > floor))):
            words = f"its output follows the back of the head, at {site}, more than the motor area"
            return Check("vision", True, f"the model may rest on seeing the cue: {words}")
    return Check("vision", False, f"looked at {_names(evidence, occipital)}")


def _cue(dataset: Dataset, courses: Floats, times_s: Floats) -> Check:
    """`courses` is (trials, times, classes)."""
    names, trials = dataset.classes.names, dataset.trials
    if all(each.start_s < each.event_s for each in trials if names[each.label] != REST):
        return Check("cue", None, "its attempts start before their markers, so those are no cues")
    zero, early = np.searchsorted(times_s, (0, EARLY_S - 1e-6))
    checked = False
    for label, name in enumerate(names):
        own = courses[[each.label == label for each in trials], :, label]
        rises = own - own[:, zero, None]
        rises = rises[np.isfinite(rises[:, early])]
        if name == REST or len(rises) < _FEWEST_TRIALS:
            continue
        checked, rise = True, _mean(rises)
        whole = np.nanmax(rise[zero:])
        if rise[early] < max(_EARLY_RISE, _EARLY_SHARE * whole):
            continue
        if stats.wilcoxon(rises[:, early], alternative="greater").pvalue <= _HIGHEST_P:
            words = (
                f"{rise[early] / whole:.0%} of its rise for {name} comes within {EARLY_S:g} s of "
                "the cue, which is too soon for an attempt"
            )
            return Check("cue", True, f"the model may rest on the response to the cue: {words}")
    if not checked:
        return Check("cue", None, "too few attempts have clean signal at their cue")
    return Check("cue", False, f"no clear answer within {EARLY_S:g} s of the cue")


def _followed(evidence: Evidence, feature: str, strength: Floats) -> str | None:
    """The electrode that the output follows most, if its feature also tells the classes apart.

    What disturbs the output in every class alike is noise, and earns the model nothing.
    `strength` is (attempt classes, channels).
    """
    strength = np.nan_to_num(strength)
    counts = np.bincount(evidence.trials, minlength=len(evidence.labels))
    labels = evidence.labels[counts > 0]
    for row, label in enumerate(evidence.attempts):
        column = int(strength[row].argmax())
        if strength[row, column] < FOLLOWS or (labels == label).all() or label not in labels:
            continue
        sums = np.bincount(evidence.trials, evidence.features_uv[feature][:, column], len(counts))
        means = sums[counts > 0] / counts[counts > 0]
        if stats.mannwhitneyu(means[labels == label], means[labels != label]).pvalue <= _HIGHEST_P:
            return (
                f"{evidence.channels[column]} (r = {evidence.patterns[feature][row, column]:.2f})"
            )
    return None


def _names(evidence: Evidence, which: Bools) -> str:
    names = [evidence.channels[column] for column in np.flatnonzero(which)]
    return ", ".join(names) if len(names) <= 10 else f"{len(names)} electrodes"


def _mean(courses: Floats) -> Floats:
    """Over trials, of the values that there are."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(courses, axis=0) / np.isfinite(courses).sum(axis=0))
