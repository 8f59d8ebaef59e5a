"""Checks whether eye movement, muscle or the response to the cue may explain a model's output.

The checks compare plain features of the raw EEG with the model's held-out output, so they work for
any decoder. They give signs, not proof: anything that merely goes with each attempt also goes with
the output.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, stats

from ...arrays import Bools, Floats, Ints
from ...hw.electrodes import pick, position
from ...hw.ticks import TICKS_PER_S
from ...runtime.bundle.format import Check, ConfoundAnalysis
from ...runtime.core.trigger import REST
from ..data.dataset import Dataset
from ..data.labelled_trials import ticks_between
from ..data.recording import Recording

BANDS_HZ = {"delta": (1, 4), "mu": (8, 13), "beta": (13, 30), "high": (32, 46)}
SLOW = "slow"  # how far the voltage moved across the window
FEATURES = (*BANDS_HZ, SLOW)
_WINDOW_S = 1.0
_STEP_TICKS = 5
_MOST_WINDOWS = 2000
_BATCH = 200

FOLLOWS = 0.3  # the rank correlation from which the output counts as following a feature
STANDS_OUT = 1.25  # how many times stronger than at the motor electrodes an effect must be
EARLY_S = 0.35  # rhythms have barely begun to fall by then
_EARLY_SHARE, _EARLY_RISE = 0.5, 0.15  # of the output's whole rise; and in probability
_HIGHEST_P = 0.01
_BEFORE_S, _AFTER_S = 2, 4
_FEWEST_TRIALS = 5


@dataclass(frozen=True, eq=False)
class WindowFeatures:
    """The clean windows that end within a trial. An electrode that the model ignores is zero."""

    channels: tuple[str, ...]
    features_uv: Mapping[str, Floats]  # (windows, channels): a band's amplitude, or the slow wave
    outputs: Floats  # (windows, attempt classes)
    attempts: Ints  # (attempt classes,): the label of each
    trials: Ints  # (windows,): the trial that each lies in
    labels: Ints  # (trials,)
    patterns: Mapping[str, Floats]  # (attempt classes, channels): rank correlation with output


def analyse_confounds(
    recordings: Sequence[Recording], dataset: Dataset, held_out: Floats, trade: Floats
) -> ConfoundAnalysis:
    """Run the four checks.

    `held_out` is (ticks, classes), NaN where there was no output. `trade` is the table from
    `trigger_tuning.trade`, which is stored with the result.
    """
    windows = measure_windows(recordings, dataset, held_out)
    places = np.array([position(name) or (np.nan, np.nan) for name in windows.channels])
    places[~windows.features_uv["mu"].any(axis=0)] = np.nan
    right, forward = places.T
    motor = (np.abs(forward) <= 1) & (np.abs(right) <= 2)

    offsets = np.arange(-_BEFORE_S * TICKS_PER_S, _AFTER_S * TICKS_PER_S + 1)
    times_s = offsets / TICKS_PER_S
    events = [ticks_between(trial.event_s, trial.end_s).start for trial in dataset.trials]
    ticks = np.array(events)[:, None] + offsets
    courses = held_out[ticks.clip(0, len(held_out) - 1)]  # (trials, times, classes)
    courses[(ticks < 0) | (ticks >= len(held_out))] = np.nan
    any_attempt = courses[..., windows.attempts].sum(axis=-1)
    responses = [_mean(any_attempt[windows.labels == n]) for n in range(held_out.shape[1])]

    checks = (
        _eyes(windows, forward >= 2, motor),
        _muscle(windows, np.hypot(right, forward) >= 2),
        _cue(dataset, courses, times_s),
        _vision(windows, forward <= -3, motor),
    )
    patterns = {name: each.astype(np.float32) for name, each in windows.patterns.items()}
    return ConfoundAnalysis(trade, patterns, times_s, np.array(responses, np.float32), checks)


# Measuring


def measure_windows(
    recordings: Sequence[Recording], dataset: Dataset, held_out: Floats
) -> WindowFeatures:
    """Measure the raw EEG's features, and correlate them with the (ticks, classes) output."""
    owners = np.full(len(held_out), -1)
    for index, trial in enumerate(dataset.trials):
        owners[ticks_between(trial.start_s, trial.end_s)] = index
    ticks = np.flatnonzero((owners >= 0) & np.isfinite(held_out).all(axis=1))
    ticks = ticks[:: max(_STEP_TICKS, -(-len(ticks) // _MOST_WINDOWS))]

    chain = dataset.chain
    # Look no further back than the quality check did, so that no stimulation gets in.
    window_s = min(_WINDOW_S, chain.warm_up_samples / chain.rate_hz)
    found = np.zeros((len(FEATURES), len(ticks), len(chain.channels)))
    for recording, first, stop in zip(recordings, dataset.starts, dataset.starts[1:], strict=False):
        own = np.flatnonzero((first <= ticks) & (ticks < stop))
        columns = pick(chain.channels, recording.channels, recording.name)
        for start in range(0, len(own), _BATCH):
            rows = own[start : start + _BATCH]
            found[:, rows] = _features(recording, columns, ticks[rows] - first, window_s)
    if chain.mixing is not None:
        found[..., ~chain.mixing.any(axis=0)] = 0

    attempts = np.flatnonzero(np.array(dataset.classes.names) != REST)
    outputs = held_out[ticks][:, attempts]
    features_uv = dict(zip(FEATURES, found, strict=True))
    ranks = _ranks(outputs)
    patterns = {name: ranks.T @ _ranks(values) for name, values in features_uv.items()}
    labels = np.array([trial.label for trial in dataset.trials])
    return WindowFeatures(
        chain.channels, features_uv, outputs, attempts, owners[ticks], labels, patterns
    )


def _features(recording: Recording, columns: list[int], ticks: Ints, window_s: float) -> Floats:
    """The (features, ticks, channels) values of the windows that end at these ticks."""
    length = int(window_s * recording.rate_hz)
    ends = ((ticks + 1) * recording.rate_hz // TICKS_PER_S).astype(int)
    views = np.lib.stride_tricks.sliding_window_view(recording.samples_uv, length, axis=0)
    windows = views[np.clip(ends - length, 0, len(views) - 1)[:, None], columns]
    windows[~np.isfinite(windows)] = 0  # only an ignored electrode can hold these
    windows -= windows.mean(axis=-1, keepdims=True)
    quarter = length // 4
    slow_uv = windows[..., -quarter:].mean(axis=-1) - windows[..., :quarter].mean(axis=-1)
    taper = np.hanning(length)
    power = np.abs(fft.rfft(windows * taper.astype(np.float32))) ** 2
    scale = 2 / (length * (taper**2).sum())
    hz = fft.rfftfreq(length, 1 / recording.rate_hz)
    bands_uv = [
        np.sqrt(scale * power[..., (low <= hz) & (hz < high)].sum(axis=-1))
        for low, high in BANDS_HZ.values()
    ]
    return np.array([*bands_uv, slow_uv])


def _ranks(values: Floats) -> Floats:
    """Ranks, centred and of unit length down each column. A constant column gives NaN."""
    ranks = stats.rankdata(values, axis=0) - (len(values) + 1) / 2
    with np.errstate(invalid="ignore"):
        return np.asarray(ranks / np.linalg.norm(ranks, axis=0))


# The four checks


def _eyes(windows: WindowFeatures, frontal: Bools, motor: Bools) -> Check:
    """Slow waves from the eyes are largest in front; those before a movement, near the vertex."""
    if not frontal.any():
        return Check("eyes", None, "it has no frontal electrode, such as Fz or Fp1")
    centred = windows.outputs - windows.outputs.mean(axis=0)
    for feature in ("delta", SLOW):
        sizes = np.abs(centred.T @ windows.features_uv[feature])
        in_front = sizes > STANDS_OUT * sizes[:, motor].max(axis=1, keepdims=True, initial=0)
        strength = np.abs(windows.patterns[feature]) * (frontal & in_front)
        if site := _followed(windows, feature, strength):
            words = f"its output follows slow activity that is largest in front, at {site}"
            return Check("eyes", True, f"the model may rest on blinks or eye movements: {words}")
    return Check("eyes", False, f"looked at {_names(windows, frontal)}")


def _muscle(windows: WindowFeatures, rim: Bools) -> Check:
    """Only a rise in fast activity counts, since an attempt lowers the brain's up to 40 Hz."""
    if not rim.any():
        return Check("muscle", None, "it has no electrode known to lie away from the vertex")
    if site := _followed(windows, "high", windows.patterns["high"] * rim):
        words = f"its output rises with fast activity (32-46 Hz) at {site}"
        return Check("muscle", True, f"the model may rest on jaw, face or neck muscle: {words}")
    return Check("muscle", False, f"looked at {_names(windows, rim)}")


def _vision(windows: WindowFeatures, occipital: Bools, motor: Bools) -> Check:
    if not occipital.any():
        return Check("vision", None, "it has no electrode at the back, such as Oz or POz")
    sizes = {name: np.nan_to_num(np.abs(each)) for name, each in windows.patterns.items()}
    at_motor = np.hstack([each[:, motor] for each in sizes.values()])
    floor = STANDS_OUT * at_motor.max(axis=1, keepdims=True, initial=0)
    for feature, size in sizes.items():
        if site := _followed(windows, feature, size * (occipital & (size > floor))):
            words = f"its output follows the back of the head, at {site}, more than the motor area"
            return Check("vision", True, f"the model may rest on seeing the cue: {words}")
    return Check("vision", False, f"looked at {_names(windows, occipital)}")


def _cue(dataset: Dataset, courses: Floats, times_s: Floats) -> Check:
    """Check whether the output rises too soon after the cue to be an attempt.

    `courses` is the (trials, times, classes) output around each cue.
    """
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


def _followed(windows: WindowFeatures, feature: str, strength: Floats) -> str | None:
    """The electrode that the output follows most, if its feature also tells the classes apart.

    What disturbs the output in every class alike is noise, and earns the model nothing.
    `strength` is (attempt classes, channels).
    """
    strength = np.nan_to_num(strength)
    counts = np.bincount(windows.trials, minlength=len(windows.labels))
    labels = windows.labels[counts > 0]
    for row, label in enumerate(windows.attempts):
        column = int(strength[row].argmax())
        if strength[row, column] < FOLLOWS or (labels == label).all() or label not in labels:
            continue
        sums = np.bincount(windows.trials, windows.features_uv[feature][:, column], len(counts))
        means = sums[counts > 0] / counts[counts > 0]
        if stats.mannwhitneyu(means[labels == label], means[labels != label]).pvalue <= _HIGHEST_P:
            return f"{windows.channels[column]} (r = {windows.patterns[feature][row, column]:.2f})"
    return None


def _names(windows: WindowFeatures, which: Bools) -> str:
    names = [windows.channels[column] for column in np.flatnonzero(which)]
    return ", ".join(names) if len(names) <= 10 else f"{len(names)} electrodes"


def _mean(courses: Floats) -> Floats:
    """The mean over trials, ignoring NaN."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(courses, axis=0) / np.isfinite(courses).sum(axis=0))
