"""Which EEG may be measured, and pieces cut from it.

Pieces are cut from the raw samples, and only then filtered or transformed. So nothing from a train,
however large, can reach a clean stretch.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.signal import periodogram

from ...arrays import Bools, Floats, Ints
from ...runtime.core.trigger import REST
from ...runtime.signal.chain import LOWEST_RATE_HZ
from ...runtime.signal.quality import QualityLimits
from ...runtime.signal.spectrum import SPAN_S, WAVES, analysis
from ..data.classes import Classes
from ..data.labelled_trials import Trial, find_trials
from ..data.recording import Recording

WASH_OUT_S = 1.0
MARGIN_S = 0.05  # before a train, and on both sides of a gap
BLOCK_S = SPAN_S  # the signal is judged in blocks of this length
MAX_SWING_UV = 500.0  # peak to peak within a block
# An electrode that has lost contact is seldom flat: it still gives the amplifier's own noise.
FAINT_SHARE, FAINT_UV = (
    0.2,
    0.12,
)  # RMS at 4-44 Hz: as a share of the cap's background, and outright
DEAD_SHARE = 0.5  # of the unstimulated blocks

# A cache of each recording's bad blocks, since a dozen measures ask about the same samples.
_judged: WeakKeyDictionary[Recording, Bools] = WeakKeyDictionary()


def clean_samples(recording: Recording) -> Bools:
    """(samples,): false in trains and their wash-out, at gaps, and where any electrode is bad.

    Give it the recording from `without_dead`, or one dead electrode costs every sample.
    """
    bad = _bad_blocks(recording).any(axis=1)
    spoiled = np.repeat(bad, _block_samples(recording))[: len(recording.samples_uv)]
    return _undisturbed(recording) & ~spoiled


def without_dead(recording: Recording) -> tuple[Recording, tuple[str, ...]]:
    """Drops and names the electrodes that are bad for most of the time, or that share a name."""
    bad, size = _bad_blocks(recording), _block_samples(recording)
    undisturbed = _undisturbed(recording)
    bad_between = bad[np.logical_and.reduceat(undisturbed, np.arange(len(bad)) * size)]
    names = recording.channels
    dead = bad_between.sum(axis=0) > DEAD_SHARE * len(bad_between)
    dead |= np.array([names.count(name) > 1 for name in names], bool)
    if not dead.any():
        return recording, ()
    live = replace(
        recording,
        channels=tuple(names[column] for column in np.flatnonzero(~dead)),
        samples_uv=recording.samples_uv[:, ~dead],
    )
    _judged[live] = bad[:, ~dead]
    return live, tuple(dict.fromkeys(names[column] for column in np.flatnonzero(dead)))


def class_starts(
    recording: Recording, classes: Classes, name: str, start_s: float, end_s: float
) -> tuple[Ints, int]:
    """Find this span around each cue.

    Returns the first sample of each that is wholly clean, and the span's length.
    """
    length, clean = samples_in(recording, end_s - start_s), clean_samples(recording)
    cues_s = [trial.event_s for trial in trials_of(recording, classes, name)]
    starts = [round((cue_s + start_s) * recording.rate_hz) for cue_s in cues_s]
    whole = [at for at in starts if at >= 0 and clean[at : at + length].sum() == length]
    return np.array(whole, int), length


def trials_of(recording: Recording, classes: Classes, name: str) -> list[Trial]:
    return [each for each in find_trials(recording, classes) if classes.names[each.label] == name]


def attempt_names(classes: Classes | None) -> list[str]:
    return [name for name in classes.names if name != REST] if classes else []


def resting_spans(recording: Recording, classes: Classes | None) -> list[tuple[float, float]]:
    if classes is None:
        return [(0.0, recording.duration_s)]
    return [(each.start_s, each.end_s) for each in trials_of(recording, classes, REST)]


def tiles(
    recording: Recording, spans_s: Iterable[tuple[float, float]], length: int, step: int
) -> tuple[Ints, Ints]:
    """The starts of windows that fill the clean parts of these spans, and each one's span."""
    clean = clean_samples(recording)
    found: list[tuple[int, int]] = []
    for index, span_s in enumerate(spans_s):
        first, last = (max(0, round(time_s * recording.rate_hz)) for time_s in span_s)
        for start, end in first + stretches(clean[first:last]):
            found += [(at, index) for at in range(start, end - length + 1, step)]
    starts, owners = np.array(found, int).reshape(-1, 2).T
    return starts, owners


def stretches(flags: Bools) -> Ints:
    """(stretches, 2): where each unbroken run of true values starts and stops."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def evenly(count: int, most: int) -> Ints:
    """Up to `most` indices below `count`, evenly spaced."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def cut(samples_uv: Floats, starts: Sequence[int] | Ints, length: int) -> Floats:
    """(epochs, channels, length) from (samples, channels), each less its mean."""
    epochs = np.empty((len(starts), samples_uv.shape[1], length))
    for epoch, start in zip(epochs, starts, strict=True):
        epoch[:] = samples_uv[start : start + length].T
    epochs -= epochs.mean(axis=-1, keepdims=True)
    return epochs


def samples_in(recording: Recording, length_s: float) -> int:
    return max(1, round(length_s * recording.rate_hz))


def _block_samples(recording: Recording) -> int:
    return max(2, samples_in(recording, BLOCK_S))


def _undisturbed(recording: Recording) -> Bools:
    found = np.full(len(recording.samples_uv), bool(recording.channels))
    spans_s = [(start_s, end_s + WASH_OUT_S) for start_s, end_s in recording.stimulated_s]
    for start_s, end_s in spans_s + [(at_s, at_s + MARGIN_S) for at_s in recording.gaps_s]:
        first = int(np.floor((start_s - MARGIN_S) * recording.rate_hz))
        found[max(0, first) : max(0, int(np.ceil(end_s * recording.rate_hz)))] = False
    return found


def _bad_blocks(recording: Recording) -> Bools:
    """(blocks, channels): not a number, railed, flat, faint, or swinging further than EEG does."""
    if recording not in _judged:
        samples_uv, size, limits = recording.samples_uv, _block_samples(recording), QualityLimits()
        high = np.full(samples_uv[::size].shape, -np.inf, samples_uv.dtype)
        low = -high
        # A train's artefact must not disqualify the clean samples that share its block.
        counted = _undisturbed(recording)[:, None]
        # Each block also takes the next one's first sample, so that no step falls between two.
        for offset in range(size + 1):
            row, where = samples_uv[offset::size], counted[offset::size]
            np.maximum(high[: len(row)], row, out=high[: len(row)], where=where)
            np.minimum(low[: len(row)], row, out=low[: len(row)], where=where)
        with np.errstate(invalid="ignore", over="ignore"):
            swing = high - low
        sound = (limits.flat_uv <= swing) & (swing <= MAX_SWING_UV)
        sound &= ~_faint_blocks(recording)
        _judged[recording] = ~(sound & (np.maximum(high, -low) < limits.railed_uv))
    return _judged[recording]


def _faint_blocks(recording: Recording) -> Bools:
    """(blocks, channels): too small to be EEG. A disturbed block follows the one before it."""
    size, samples_uv = _block_samples(recording), recording.samples_uv
    firsts = np.arange(0, len(samples_uv), size)
    calm = np.isin(firsts, _calm_starts(recording, size))
    if recording.rate_hz < LOWEST_RATE_HZ or not calm.any():
        return np.zeros(samples_uv[::size].shape, bool)
    waves = analysis(recording.rate_hz)[0][:WAVES]
    with np.errstate(invalid="ignore", over="ignore"):
        levels_uv = [
            np.linalg.norm(waves @ samples_uv[at : at + size], axis=0) for at in firsts[calm]
        ]
        least_uv = max(FAINT_SHARE * _background_uv(recording), FAINT_UV)
    return np.asarray(np.less(levels_uv, least_uv)[np.maximum(np.cumsum(calm) - 1, 0)])


def _background_uv(recording: Recording) -> float:
    """The cap's usual RMS over 40 Hz, without its rhythms, which may be large at a few sites."""
    second = samples_in(recording, 1.0)
    starts = _calm_starts(recording, second)
    if not len(starts):
        return 0.0
    pieces = cut(recording.samples_uv, starts[evenly(len(starts), 60)], second)
    freqs_hz, density = periodogram(pieces, recording.rate_hz, "hann")
    usual = np.median(np.nan_to_num(density[..., (freqs_hz >= 8) & (freqs_hz <= 30)]), axis=(0, 2))
    # The upper quartile is a live electrode's, even when most are dead.
    return float(np.sqrt(40 * np.quantile(usual, 0.75, method="lower")))


def _calm_starts(recording: Recording, length: int) -> Ints:
    """Those multiples of `length` from which so many samples are undisturbed."""
    calm = _undisturbed(recording)
    pieces = calm[: len(calm) // length * length].reshape(-1, length)
    return length * np.flatnonzero(pieces.all(axis=1))
