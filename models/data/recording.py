"""EEG with its events, whatever file it came from."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...hw.electrodes import emg_name, is_emg, pick
from ...hw.simulation.patient import MONTAGE_16, Patient, PatientTape
from ...hw.sources.base import Event


@dataclass(frozen=True, eq=False)
class Emg:
    """A muscle's signal. It is kept apart from the EEG, so that no decoder can read it."""

    name: str
    rate_hz: float  # may differ from the EEG's, but both start at the same moment
    samples_uv: Floats  # (samples,), float32, unfiltered

    def at_rate(self, rate_hz: float, count: int) -> Floats:
        """(count,) samples, each the mean of those since the last, as an amplifier would give.

        Beyond the signal's end they are NaN.
        """
        ends = (np.arange(count) * (self.rate_hz / rate_hz) + 1e-6).astype(int) + 1
        ends = ends[ends <= len(self.samples_uv)]
        found_uv = np.full(count, np.nan, np.float32)
        if len(ends):
            starts = np.minimum(np.concatenate(([0], ends[:-1])), ends - 1)
            sums_uv = np.add.reduceat(self.samples_uv[: ends[-1]].astype(float), starts)
            found_uv[: len(ends)] = sums_uv / (ends - starts)
        return found_uv


@dataclass(frozen=True, eq=False)
class Recording:
    name: str  # for messages: the path as the user gave it
    rate_hz: float
    channels: tuple[str, ...]  # EEG only, in their usual spelling
    samples_uv: Floats  # (samples, channels), float32, unfiltered
    events: tuple[Event, ...] = ()  # in order of onset
    gaps_s: tuple[float, ...] = ()  # where samples are missing; time here counts only those kept
    stimulated_s: tuple[tuple[float, float], ...] = ()  # start and end of each train
    other_channels: tuple[str, ...] = ()  # in the file, but not EEG
    classes: str | None = None  # a session knows which of its events are which class
    warnings: tuple[str, ...] = ()
    emg: tuple[Emg, ...] = ()
    made_up: int = 0  # how many of the samples bridge short gaps
    resting_s: tuple[tuple[float, float], ...] = ()  # start and end of each long, uncued rest
    recorded_on: date | None = None  # if the file says
    day: str | None = None  # a name for it, once `days.with_days` has told several apart
    opening_s: tuple[float, float] | None = None  # start and end of a session tuning in

    @property
    def bridged_share(self) -> float:
        return self.made_up / max(1, len(self.samples_uv))

    @property
    def duration_s(self) -> float:
        return len(self.samples_uv) / self.rate_hz

    def __repr__(self) -> str:
        eeg = f"{len(self.channels)} channels at {self.rate_hz:g} Hz, {self.duration_s:.1f} s"
        labels = Counter(event.label for event in self.events).most_common(8)
        events = ", ".join(f"{label} ({count})" for label, count in labels) or "no events"
        return f"<Recording | {self.name} | {eeg} | {events}>"

    def check_has_eeg(self) -> None:
        if not self.channels:
            raise InputError(
                f"{self.name}: {'; '.join(('has no usable EEG channel', *self.warnings))}. "
                f"Found: {', '.join(self.other_channels)}. Export the EEG in uV, or say what a "
                "channel is with --unit, or with --electrodes OLD=NEW."
            )

    def with_channels(self, channels: Sequence[str]) -> "Recording":
        columns = pick(channels, self.channels, self.name)
        return replace(
            self,
            channels=tuple(self.channels[column] for column in columns),
            samples_uv=self.samples_uv[:, columns],
        )

    def excerpt(self, start_s: float, end_s: float) -> "Recording":
        """That stretch, with its times counted from its start. Events may overhang it."""

        def cut(samples_uv: Floats, rate_hz: float) -> Floats:
            return samples_uv[round(start_s * rate_hz) : round(end_s * rate_hz)]

        def clipped(spans_s: Sequence[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
            inside = ((max(first, start_s), min(last, end_s)) for first, last in spans_s)
            return tuple((a - start_s, b - start_s) for a, b in inside if a < b)

        return replace(
            self,
            samples_uv=cut(self.samples_uv, self.rate_hz),
            events=tuple(
                replace(each, onset_s=each.onset_s - start_s)
                for each in self.events
                if each.onset_s < end_s and start_s <= each.onset_s + each.duration_s
            ),
            gaps_s=tuple(gap_s - start_s for gap_s in self.gaps_s if start_s <= gap_s < end_s),
            stimulated_s=clipped(self.stimulated_s),
            resting_s=clipped(self.resting_s),
            emg=tuple(replace(e, samples_uv=cut(e.samples_uv, e.rate_hz)) for e in self.emg),
            opening_s=None,
        )

    def muscle(self, wanted: str) -> str:
        """The name under which `as_inputs` gives this muscle. `TA` will do for `EMG TA`."""
        names = [emg_name(each.name) for each in self.emg]
        for name in names:
            if name.casefold() == emg_name(wanted).casefold() and wanted.strip():
                return name
        raise InputError(
            f"{self.name}: has no EMG channel {wanted!r}. Found: {', '.join(names) or 'none'}. "
            "A muscle's channel has EMG in its name: record with such an input in --electrodes, "
            "or rename a file's channel with --electrodes OLD=EMG."
        )

    def as_inputs(self) -> "Recording":
        """With each muscle as one more channel after the EEG, as a board gives it."""
        if not self.emg:
            return self
        muscles_uv = [each.at_rate(self.rate_hz, len(self.samples_uv)) for each in self.emg]
        return replace(
            self,
            channels=(*self.channels, *(emg_name(each.name) for each in self.emg)),
            samples_uv=np.column_stack((self.samples_uv, *muscles_uv)),
            emg=(),
        )

    def muscles_apart(self, names: Sequence[str]) -> "Recording":
        """The reverse of `as_inputs`, for the channels of these names."""
        if not names:
            return self
        columns = dict(zip(self.channels, self.samples_uv.T, strict=True))
        return replace(
            self.with_channels([name for name in self.channels if name not in names]),
            emg=tuple(Emg(name, self.rate_hz, columns[name].copy()) for name in names),
            other_channels=(*self.other_channels, *names),
        )

    def fingerprint(self, channels: Sequence[str]) -> str:
        """A hash of the samples on these channels, which recognises a file that was renamed."""
        return hashlib.sha256(self.with_channels(channels).samples_uv.tobytes()).hexdigest()[:16]


def simulate_recording(
    patient: Patient, duration_s: float, channels: Sequence[str] = MONTAGE_16, rate_hz: float = 250
) -> Recording:
    """A calibration recording of the simulated patient, for tests and benchmarks."""
    samples_uv, events = PatientTape(patient, channels, rate_hz).take(round(duration_s * rate_hz))
    found = Recording("the simulated patient", float(rate_hz), tuple(channels), samples_uv, events)
    return found.muscles_apart([name for name in channels if is_emg(name)])
