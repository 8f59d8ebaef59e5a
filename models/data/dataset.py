"""Recordings as a decoder sees them: put through the device's own window, tick by tick."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...hw.ticks import TICKS_PER_S
from ...runtime.signal.chain import Chain
from ...runtime.signal.quality import QualityLimits
from ...runtime.signal.window import Window
from .classes import Classes
from .labelled_trials import Trial, first_tick, judged_ticks, ticks_between
from .long_rest import trials_and_long_rest
from .playback import problem_warnings, recording_ticks
from .recording import Recording
from .signal_baseline import bridge_warnings, with_baseline

_MOST_LONG_REST = 1.5  # that is learned from, as a multiple of the time in rest trials


@dataclass(frozen=True, eq=False)
class Dataset:
    """Recordings laid end to end. Ticks count from 0 here, and trials share their time axis."""

    chain: Chain
    classes: Classes
    signal: Floats  # (bands, channels, samples), filtered
    ends: Ints  # (ticks,): where in `signal` each tick's window ends
    empty: Ints = field(kw_only=True)  # (ticks,): how many of its oldest samples are zero
    usable: Bools  # (ticks,): the window is clean, and is not held out
    learnable: Bools  # (ticks,): usable, and not dropped by cleaning
    trials: tuple[Trial, ...]
    starts: tuple[int, ...]  # each recording's first tick, and then the number of ticks
    warnings: tuple[str, ...] = ()
    cuts: tuple[int, ...] = ()  # for each pulse train, the first tick that it contaminates
    long_rest: tuple[Trial, ...] = ()  # its periods; see long_rest.py
    lead_in: slice | None = None  # ticks of long rest before the trials that are validated on

    @property
    def labelled(self) -> tuple[Trial, ...]:
        """What a decoder learns from, in order of time: the trials, and periods of long rest.

        Much long rest is thinned evenly, or it would outweigh the trials.
        """
        periods, cued_s = self.long_rest, _seconds([t for t in self.trials if t.label == 0])
        if 0 < _MOST_LONG_REST * cued_s < _seconds(periods):
            count = int(np.ceil(len(periods) * _MOST_LONG_REST * cued_s / _seconds(periods)))
            periods = tuple(periods[n * len(periods) // count] for n in range(count))
        return tuple(sorted((*self.trials, *periods), key=lambda each: each.start_s))

    def windows(self, ticks: Ints) -> Floats:
        """The (ticks, bands, channels, samples) windows that end at these ticks."""
        length = self.chain.window_samples
        views = np.lib.stride_tricks.sliding_window_view(self.signal, length, axis=-1)
        ends, empty = self.ends[ticks], self.empty[ticks]
        found = np.ascontiguousarray(np.moveaxis(views, 2, 0)[np.where(empty, 0, ends - length)])
        for row in np.flatnonzero(empty):
            end, first = ends[row], empty[row]
            found[row, ..., :first] = 0
            found[row, ..., first:] = self.signal[..., end - length + first : end]
        return found

    def batches(self, ticks: Ints, size: int = 128) -> Iterator[Floats]:
        for first in range(0, len(ticks), size):
            yield self.windows(ticks[first : first + size])

    def examples(self, skip_s: float, every: int = 1) -> tuple[Ints, Ints]:
        """The learnable ticks, and the class of each.

        The first `skip_s` of each trial is left out, since the window then still holds mostly what
        came before the trial.
        """
        labels = np.full(len(self.usable), -1)
        for trial in self.labelled:
            start_s = min(trial.start_s + skip_s, (trial.start_s + trial.end_s) / 2)
            labels[ticks_between(start_s, trial.end_s)] = trial.label
        ticks = np.flatnonzero(self.learnable & (labels >= 0))[::every]
        return ticks, labels[ticks]

    def spans(self, fold: slice) -> tuple[slice, ...]:
        """The ticks that are held out together: a fold's, and its share of the lead-in."""
        if (lead := self.lead_in) is None:
            return (fold,)
        cued = (lead.stop, len(self.usable))
        start, stop = np.interp((fold.start, fold.stop), cued, (lead.start, lead.stop)).astype(int)
        return slice(int(start), int(stop)), fold

    def without(self, held_out: slice) -> "Dataset":
        """Hide these `spans`, and every window that shares a sample with one of theirs."""
        span = self.chain.window_samples + self.chain.settle_samples
        reach = int(np.ceil(span / self.chain.rate_hz * TICKS_PER_S))
        usable = self.usable.copy()
        for ticks in self.spans(held_out):
            usable[max(0, ticks.start - reach) : ticks.stop + reach] = False
        return replace(
            self,
            usable=usable,
            learnable=self.learnable & usable,
            trials=_judgeable(self.trials, usable),
            long_rest=_judgeable(self.long_rest, usable),
        )

    def after(self, tick: int) -> "Dataset":
        """A copy with only the trials and long rest that start at or after this tick."""
        trials, long_rest = (
            tuple(each for each in own if each.start_s >= tick / TICKS_PER_S)
            for own in (self.trials, self.long_rest)
        )
        return replace(self, trials=trials, long_rest=long_rest)

    def trials_in(self, ticks: slice) -> tuple[Trial, ...]:
        """The trials that start within these ticks."""
        return tuple(each for each in self.trials if ticks.start <= first_tick(each) < ticks.stop)

    def trial_counts(self) -> dict[str, int]:
        counts = Counter(trial.label for trial in self.trials)
        return {name: counts[label] for label, name in enumerate(self.classes.names)}


def build_dataset(
    recordings: Sequence[Recording], classes: Classes, chain: Chain, limits: QualityLimits
) -> Dataset:
    """Filter one person's recordings, and find their trials.

    If `limits` has no signal baseline, it is measured from these recordings.
    """
    for recording in recordings:
        chain.check_rate(recording.rate_hz, recording.name)
    limits = with_baseline(limits, recordings, chain.channels)
    blocks = [np.empty((*chain.window_shape[:2], 0), np.float32)]
    clean: list[bool] = []
    held_back: list[int] = []
    empty: list[int] = []
    trials: list[Trial] = []
    long_rest: list[Trial] = []
    starts = [0]
    cuts: list[int] = []
    warnings = bridge_warnings(limits)
    for recording in recordings:
        shift_s = len(clean) / TICKS_PER_S
        cuts += [len(clean) + round(at_s * TICKS_PER_S) for at_s, _ in recording.stimulated_s]
        own_trials, own_rest = trials_and_long_rest(recording, classes)
        trials += _shifted(own_trials, shift_s)
        long_rest += _shifted(own_rest, shift_s)
        window = Window(chain, limits, recording.rate_hz)
        problems: Counter[tuple[str, str]] = Counter()
        for raw_uv, gap, stimulated in recording_ticks(recording.with_channels(chain.channels)):
            window.advance(raw_uv, gap=gap, stimulated=stimulated)
            blocks.append(window.newest.astype(np.float32))
            clean.append(window.clean)
            held_back.append(window.held_back)
            empty.append(window.empty_samples)
            problems.update(window.problems.items())
        starts.append(len(clean))
        warnings += problem_warnings(recording.name, problems)

    usable = np.array(clean, bool)
    kept = _judgeable(trials, usable)
    if len(kept) < len(trials):
        warnings.append(
            f"{len(trials) - len(kept)} of {len(trials)} trials have no clean signal, "
            "and are left out"
        )
    if cuts:
        warnings.append(
            f"{len(cuts)} trains cut the EEG short. The hit rate assumes that the model's output "
            "held for 1 s more, so it may be too high"
        )
    ends = np.cumsum([block.shape[-1] for block in blocks])[1:] - np.array(held_back, int)
    return Dataset(
        chain,
        classes,
        np.concatenate(blocks, -1),
        ends,
        usable,
        usable,
        kept,
        tuple(starts),
        tuple(warnings),
        tuple(cuts),
        _judgeable(long_rest, usable),
        empty=np.array(empty, int),
    )


def _shifted(trials: Sequence[Trial], by_s: float) -> list[Trial]:
    return [Trial(t.start_s + by_s, t.end_s + by_s, t.label, t.event_s + by_s) for t in trials]


def _seconds(trials: Sequence[Trial]) -> float:
    return sum(each.end_s - each.start_s for each in trials)


def _judgeable(trials: Sequence[Trial], usable: Bools) -> tuple[Trial, ...]:
    return tuple(trial for trial in trials if usable[judged_ticks(trial)].any())
