"""What every export of a session holds, whatever its format."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Bools, Floats
from ...hw.sources.base import Event
from ...hw.ticks import TICKS_PER_S
from ...models.data.recording import Recording
from ...models.evaluation.session_review import Review, TrainRow
from ...models.formats.contents import BAD_SIGNAL_LABEL, GAP_LABEL, STIMULATION_LABEL
from ...runtime.choices import MAINS_HZ
from ...runtime.core.trials import Result

JOINT_CHANNEL = "AUX joint_deg"  # `AUX` tells a reader that it is not EEG
NO_JOINT_LABEL = "joint_unknown"
OPENING_LABEL = "tuning_in"

# For finding the mains frequency
_PIECE_S = 2
_FEWEST_PIECES, _MOST_PIECES = 5, 100
_CLEAR = 3.0  # the peak must be this many times its surroundings, and the other's peak


@dataclass(frozen=True, eq=False)
class ExportContents:
    recording: Recording  # with triggers, doses and bad signal among its events
    joint_deg: Floats | None  # (samples,), NaN where it was not measured

    @property
    def kinds(self) -> list[str]:
        """MNE's type for each channel of `recording.as_inputs()`."""
        return ["eeg"] * len(self.recording.channels) + ["emg"] * len(self.recording.emg)

    def events(self) -> list[Event]:
        return sorted((*self.recording.events, *marks(self.recording)), key=lambda e: e.onset_s)


def contents(found: Review, recording: Recording) -> ExportContents:
    """Gather what to export.

    Cues keep their labels, so the session's classes fit the export too.
    """
    events = list(recording.events)
    events += [
        Event(each.go_s, each.end_s - each.go_s, f"unscored_cue/{each.label}")
        for each in found.trials
        if (found.cued or each.practice)
        and (each.result is Result.BAD_SIGNAL or each.end_s <= each.go_s)
    ]
    if found.opening_s:
        start_s, end_s = found.opening_s
        events.append(Event(start_s, round(end_s - start_s, 9), OPENING_LABEL))
    events += [Event(time_s, 0.0, f"trigger/{name}") for time_s, name in found.triggers]
    events += [train_event(each) for each in found.trains]
    joint_deg = None
    if trace := found.trace:
        events += _stretches(trace.bad_signal > 0, TICKS_PER_S, BAD_SIGNAL_LABEL)
        if np.isfinite(trace.joint_deg).any():
            events += _stretches(np.isnan(trace.joint_deg), TICKS_PER_S, NO_JOINT_LABEL)
            ticks = np.arange(len(recording.samples_uv)) * TICKS_PER_S // recording.rate_hz
            joint_deg = trace.joint_deg.take(ticks.astype(int), mode="clip")
    # A gap is read back as a moment, so a long run of lost samples needs one in each tick.
    lost = np.flatnonzero(_lost(recording))
    _, firsts = np.unique(lost * TICKS_PER_S // recording.rate_hz, return_index=True)
    gaps_s = sorted({*recording.gaps_s, *(lost[firsts] / recording.rate_hz).tolist()})
    events.sort(key=lambda event: event.onset_s)
    return ExportContents(replace(recording, events=tuple(events), gaps_s=tuple(gaps_s)), joint_deg)


def train_event(train: TrainRow) -> Event:
    dose = "gate"
    if train.peak_ma is not None:
        dose = f"{train.peak_ma:g}mA/{train.pulse_width_us}us/{train.frequency_hz:g}Hz"
    label = f"{'test_' * train.test}stimulation/ch{train.channel}/{dose}"
    return Event(train.start_s, round(train.end_s - train.start_s, 9), label)


def marks(recording: Recording) -> list[Event]:
    """Gaps and trains, under labels that MNE leaves out and `models.formats` reads back."""
    gaps = {
        at_s: Event(at_s, max(0.0, min(1 / TICKS_PER_S, recording.duration_s - at_s)), GAP_LABEL)
        for at_s in recording.gaps_s
    }
    for lost in _stretches(_lost(recording), recording.rate_hz, GAP_LABEL):
        gaps[lost.onset_s] = max(lost, gaps.get(lost.onset_s, lost), key=lambda e: e.duration_s)
    return [
        *gaps.values(),
        *(Event(at, round(end - at, 9), STIMULATION_LABEL) for at, end in recording.stimulated_s),
    ]


def measure_mains_hz(recording: Recording) -> int | None:
    """The mains frequency that clearly stands out in the recording, or None.

    Medians keep stimulation and artefacts out of the estimate.
    """
    length = round(_PIECE_S * recording.rate_hz)
    count = len(recording.samples_uv) // length
    if count < _FEWEST_PIECES or recording.rate_hz <= 2 * max(MAINS_HZ):
        return None
    pieces = recording.samples_uv[: count * length].reshape(count, length, -1)
    pieces = np.nan_to_num(pieces[:: -(-count // _MOST_PIECES)], posinf=0, neginf=0).astype(float)
    pieces = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(length)[:, None]
    power = np.median(np.abs(np.fft.rfft(pieces, axis=1)) ** 2, axis=0).mean(axis=1)
    rises = {}
    for mains_hz in MAINS_HZ:
        away_hz = np.abs(np.fft.rfftfreq(length, 1 / recording.rate_hz) - mains_hz)
        beside = np.median(power[(away_hz >= 2) & (away_hz <= 4)])
        rises[mains_hz] = power[away_hz.argmin()] / beside if beside > 0 else 0.0
    other, best = sorted(rises, key=lambda mains_hz: rises[mains_hz])
    return best if rises[best] > _CLEAR * max(1.0, rises[other]) else None


def _lost(recording: Recording) -> Bools:
    return np.asarray(~np.isfinite(recording.samples_uv).all(axis=1))


def _stretches(flags: Bools, per_s: float, label: str) -> list[Event]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [Event(first / per_s, (end - first) / per_s, label) for first, end in edges]
