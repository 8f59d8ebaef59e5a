"""A simulated patient: who they are, and the EEG that they give."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..electrodes import electrode_name, is_emg, only_eeg, position
from ..sources.base import Event
from ..stimulators.lease import Pulses
from .behaviour import LEAD_S, Timeline
from .cap import fit_cap
from .chance import stream
from .eeg import FREQUENCIES_HZ, Doubles, DrivenDrop, Noise, Spikes, peak, spectrum
from .everyday import Everyday, rhythms_left
from .muscle import SimulatedMuscle

MONTAGE_16 = (
    "Fz", "FC3", "FC1", "FCz", "FC2", "FC4", "C3", "C1",
    "Cz", "C2", "C4", "CP3", "CP1", "CPz", "CP2", "CP4",
)  # fmt: skip
RATES_HZ = (100, 2048)
FIRST_REFITTED_DAY = 2  # day 0 is the calibration, and day 1 a second sitting in the same cap

# Places are (right, forward) of Cz, as electrodes.position gives them.
_MOTOR_AREAS = ((-2.0, 0.0), (0.0, 0.0), (2.0, 0.0))
_BACKGROUND_AREAS = tuple((x, y) for x in (-4.5, -1.5, 1.5, 4.5) for y in (-4.5, -1.5, 1.5, 4.5))
_PINK = np.maximum(FREQUENCIES_HZ, 0.5) ** -0.65  # power falls as 1/f^1.3

_DROP = 0.65  # the share of the rhythms' amplitude that a usual attempt removes, at full skill
_SLOW_WAVE_UV = -15.0
_BLINK_UV, _BLINK_S, _BLINK_EVERY_S = 150.0, 0.3, (1.5, 8.0)
_MAINS_UV = (4.0, 12.0)
_AMPLIFIER_NOISE_UV = 0.5


@dataclass(frozen=True)
class Patient:
    seed: int = 0  # who: anatomy and rhythm frequencies
    day: int = 0  # the same person with fresh noise and timing, and later a refitted cap
    skill: float = 0.8  # at 0, attempts leave no trace in the EEG
    mains_hz: float = 50.0
    offset_mv: float = 50.0  # no electrode's DC offset is larger
    artefact: float = 1.0  # scales blinks, mains and stimulation spikes
    attempts: tuple[str, ...] = ("move",)
    refit: float | None = None  # how much the day differs, 1 being usual; None goes by `day`
    poor: tuple[str, ...] = ()  # noisy electrodes
    dead: tuple[str, ...] = ()  # flat ones
    muscle: float | None = None  # in a channel named EMG: from 1, strong as by default, to 0, none
    tone: float = 0.0  # the muscle's steady activity, as a share of a strong attempt

    @property
    def refitted(self) -> float:
        return float(self.day >= FIRST_REFITTED_DAY) if self.refit is None else self.refit

    def __post_init__(self) -> None:
        for key, low, high in (
            ("seed", 0, 2**64 - 1),
            ("day", 0, 2**64 - 1),
            ("skill", 0, 1),
            ("mains_hz", 45, 65),
            ("offset_mv", 0, 150),
            ("artefact", 0, 10),
            ("refit", 0, 3),
            ("muscle", 0, 1),
            ("tone", 0, 1),
        ):
            if (value := getattr(self, key)) is not None and not low <= value <= high:
                raise InputError(f"sim: {key} is {value}. Give {low} to {high}.")
        if not self.attempts or not all(self.attempts) or "rest" in self.attempts:
            raise InputError(
                f"sim: attempts is {'+'.join(self.attempts)!r}. "
                "Give one or more labels other than rest, as in attempts=left+right."
            )


def _labels(text: str) -> tuple[str, ...]:
    return tuple(label.strip() for label in text.split("+"))


def parse_patient(text: str, base: Patient) -> Patient:
    """`base` with the changes in text such as `seed=3,skill=0.5,attempts=left+right`."""
    keys = [field.name for field in dataclasses.fields(Patient)]
    changes: dict[str, Any] = {}
    for setting in filter(str.strip, text.split(",")):
        key, _, value = (part.strip() for part in setting.partition("="))
        if key not in keys:
            raise InputError(f"sim: no setting {key!r}. Give KEY=VALUE with {', '.join(keys)}.")
        if key in changes:
            raise InputError(f"sim: {key} is set twice. Give it once.")
        whole, listed = key in ("seed", "day"), key in ("attempts", "poor", "dead")
        try:
            changes[key] = _labels(value) if listed else (int if whole else float)(value)
        except ValueError:
            wanted = "a whole number" if whole else "a number"
            raise InputError(f"sim: {key} is {value!r}. Give {wanted}.") from None
    return dataclasses.replace(base, **changes)


class PatientTape:
    """Endless EEG that answers to stimulation. `felt` says what is flowing during a take."""

    def __init__(
        self,
        patient: Patient,
        channels: Sequence[str] = MONTAGE_16,
        rate_hz: float = 250.0,
        felt: Callable[[], Pulses | None] = lambda: None,
        cued: bool = False,
    ) -> None:
        if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
            raise InputError(
                f"sim: cannot give {rate_hz:g} Hz. Use {RATES_HZ[0]} to {RATES_HZ[1]} Hz."
            )
        if not (scalp := only_eeg(channels)):
            raise InputError("sim: has no channels. Name at least one electrode.")
        if absent := set(_keys(patient.poor + patient.dead)) - set(_keys(channels)):
            named = next(each for each in patient.poor + patient.dead if _keys([each])[0] in absent)
            raise InputError(f"sim: has no electrode {named!r}. Name one of {', '.join(channels)}.")
        self._dead = np.isin(_keys(channels), _keys(patient.dead))
        self.channels = tuple(channels)
        self.rate_hz = rate_hz
        self._patient = patient
        self._felt = felt
        self.timeline = Timeline(
            patient.attempts, stream(patient.seed, patient.day, "attempts"), cued
        )
        self._head = _Head(patient, scalp, rate_hz, self.timeline)
        self._muscles = {
            column: _muscle(patient, name, rate_hz, self.timeline)
            for column, name in enumerate(channels)
            if is_emg(name)
        }
        self._spikes = Spikes(rate_hz)
        self._drops = [DrivenDrop(rate_hz) for _ in _MOTOR_AREAS]
        self._ahead: Doubles = np.empty((0, len(_MOTOR_AREAS) + len(channels)))
        self._taken = 0

    def take(self, count: int) -> tuple[Floats, tuple[Event, ...]]:
        """The next (count, channels) microvolts, and the events that begin among them."""
        splits = [len(_MOTOR_AREAS), self._ahead.shape[1] - len(self._muscles)]
        rhythms_uv, samples_uv, voluntary_uv = np.hsplit(self._unstimulated(count), splits)
        pulses = self._felt()
        if pulses is not None and min(pulses.current_ma, pulses.frequency_hz) <= 0:
            pulses = None
        # Stimulator channel n is wired to the limb of the nth attempt label.
        limbs = self._patient.attempts
        driven = None if pulses is None else _motor_area(limbs[(pulses.channel - 1) % len(limbs)])
        # Area by area, since a matrix product may round differently for each size of chunk.
        for area, drop in enumerate(self._drops):
            rhythm_uv = rhythms_uv[:, area] * (1 - _DROP * drop.take(count, area == driven))
            samples_uv = samples_uv + rhythm_uv[:, None] * self._head.motor_gains[area]
        samples_uv += self._spikes.take(count, pulses)[:, None] * self._head.spike_gains
        for (column, muscle), own_uv in zip(self._muscles.items(), voluntary_uv.T, strict=True):
            emg_uv = muscle.take(self._taken, own_uv, pulses)
            samples_uv = np.insert(samples_uv, column, emg_uv, axis=1)
        samples_uv[:, self._dead] = 0.0
        self._taken += count
        events = self.timeline.events_before(self._taken / self.rate_hz)
        return samples_uv.astype(np.float32), events

    def _unstimulated(self, count: int) -> Doubles:
        """The head works in blocks of its own, so the size of a take cannot change a sample."""
        blocks, ready = [self._ahead], len(self._ahead)
        while ready < count:
            block = self._head.next_block()
            if self._muscles:
                times_s = (self._taken + ready + np.arange(len(block))) / self.rate_hz
                efforts = [each.voluntary_uv(times_s) for each in self._muscles.values()]
                block = np.column_stack((block, *efforts))
            blocks.append(block)
            ready += len(blocks[-1])
        joined = np.concatenate(blocks)
        self._ahead = joined[count:].copy()
        return joined[:count]


class _Head:
    """Sources in and around the head, and how strongly each reaches each electrode."""

    def __init__(
        self, patient: Patient, channels: Sequence[str], rate_hz: float, timeline: Timeline
    ) -> None:
        def today(*what: object) -> np.random.Generator:
            return stream(patient.seed, patient.day, *what)

        names = _keys(channels)
        cap = fit_cap(patient.seed, patient.day, patient.refitted, names, _keys(patient.poor))
        places = np.array([position(name) or (np.inf, np.inf) for name in names]) + cap.shift

        def reach(centre: Sequence[float], width: float) -> Doubles:
            """(channels,) gains, falling from 1 at the centre; 0 for a name that is no site."""
            gains: Doubles = np.exp(-0.5 * ((places - centre) ** 2).sum(axis=1) / width**2)
            return gains * cap.gains

        anatomy = stream(patient.seed, "anatomy")
        mu_hz, beta_hz, alpha_hz = anatomy.uniform((9.5, 18.0, 9.0), (12.0, 24.0, 11.0))
        self.motor_gains = [
            cap.rhythms * reach(anatomy.normal(area, 0.2).tolist(), 1.2) for area in _MOTOR_AREAS
        ]
        self._slow_wave_gains = reach((0.0, 0.0), 1.8)
        self._late_wave_gains = reach((0.0, 0.0), 1.0)
        self._blink_gains = patient.artefact * reach((0.0, 5.0), 2.2)
        self._own_gains = cap.gains * cap.poor
        self._everyday = Everyday(places, patient.artefact * cap.gains, today("everyday"))
        self._background_gains = cap.background * np.array(
            [reach((0.0, -4.0), 2.2), *(reach(area, 2.0) for area in _BACKGROUND_AREAS)]
        )

        low, high = (-1.0, _MAINS_UV[0], 0.4), (1.0, _MAINS_UV[1], 1.0)
        offsets, mains_uv, spikes = np.transpose(
            [today("contact", name).uniform(low, high) for name in names]
        )
        self._offsets_uv = 1000 * patient.offset_mv * offsets
        self._mains_uv = patient.artefact * mains_uv
        self.spike_gains = patient.artefact * spikes * np.isfinite(places[:, 0])

        rhythm = np.hypot(peak(mu_hz, 1.2, rms=8.0), peak(beta_hz, 3.0, rms=4.5))
        waxing = peak(0.0, 0.2, rms=0.2)  # of the rhythm's log amplitude
        shared = [rhythm] * len(_MOTOR_AREAS) + [waxing] * len(_MOTOR_AREAS)
        shared += [peak(alpha_hz, 1.0, rms=10.0)] + [spectrum(_PINK, 9.0)] * len(_BACKGROUND_AREAS)
        self._noise = Noise(
            [(amplitudes, today("source", index)) for index, amplitudes in enumerate(shared)]
            + [(spectrum(_PINK, 5.0), today("electrode", name)) for name in names],
            rate_hz,
        )
        self._splits = np.cumsum([len(_MOTOR_AREAS)] * 2 + [len(self._background_gains)])
        self._amplifiers = [today("amplifier", name) for name in names]
        self._blinks = today("blinks")
        self._blink_s = self._blinks.uniform(*_BLINK_EVERY_S)
        self._patient = patient
        self._timeline = timeline

    def next_block(self) -> Doubles:
        """(samples, motor areas + channels): each area's rhythm, then all else at the scalp."""
        times_s, noise = self._noise.next_block()
        rhythms_uv, waxing, background_uv, own_uv = np.hsplit(noise, self._splits)
        rhythms_uv = rhythms_uv * np.exp(waxing)
        own_uv = own_uv * self._own_gains
        scalp_uv = self._offsets_uv + own_uv + background_uv @ self._background_gains

        for attempt in self._timeline.attempts_near(times_s[0], times_s[-1]):
            effort = self._patient.skill * attempt.vigour
            since_s, after_s = times_s - attempt.onset_s, times_s - attempt.end_s
            held = _rise(since_s / 0.3) - _rise(after_s / 0.5)
            rhythms_uv[:, _motor_area(attempt.label)] *= 1 - _DROP * effort * held
            slow_wave = _rise(since_s / LEAD_S + 1) - _rise(since_s / 1.5)
            scalp_uv += np.outer(_SLOW_WAVE_UV * effort * slow_wave, self._slow_wave_gains)
            if attempt.brisk:  # the wave's late part, which is steep and close to the vertex
                late = _rise(since_s / 0.6 + 1) - _rise(since_s / 0.6)
                scalp_uv += np.outer(_SLOW_WAVE_UV * effort * late, self._late_wave_gains)

        rhythms_uv *= rhythms_left(self._timeline.activity, times_s)
        scalp_uv += self._everyday.scalp_uv(self._timeline.activity, times_s)
        scalp_uv += np.outer(self._blink_uv(times_s), self._blink_gains)
        scalp_uv += np.outer(
            np.sin(2 * np.pi * self._patient.mains_hz * times_s + 1), self._mains_uv
        )
        hiss = [amplifier.standard_normal(len(times_s)) for amplifier in self._amplifiers]
        return np.hstack([rhythms_uv, scalp_uv + _AMPLIFIER_NOISE_UV * np.transpose(hiss)])

    def _blink_uv(self, times_s: Doubles) -> Doubles:
        """Blinks keep their own time, so they say nothing of attempts."""
        if self._blink_s + _BLINK_S < times_s[0]:
            self._blink_s += self._blinks.uniform(*_BLINK_EVERY_S)
        progress = np.clip((times_s - self._blink_s) / _BLINK_S, 0, 1)
        blink_uv: Doubles = _BLINK_UV * np.sin(np.pi * progress) ** 2
        return blink_uv


def _muscle(patient: Patient, name: str, rate_hz: float, timeline: Timeline) -> SimulatedMuscle:
    return SimulatedMuscle(
        timeline,
        patient.attempts[0],
        rate_hz,
        stream(patient.seed, patient.day, "muscle", name.casefold()),
        strength=1.0 if patient.muscle is None else patient.muscle,
        tone=patient.tone,
        artefact=patient.artefact,
        mains_hz=patient.mains_hz,
    )


def _keys(channels: Sequence[str]) -> list[str]:
    return [electrode_name(channel).casefold() for channel in channels]


def _motor_area(label: str) -> int:
    """Which of _MOTOR_AREAS moves this limb: the opposite side, or the midline for the feet."""
    return {"left": 2, "feet": 1}.get(label, 0)


def _rise(progress: Doubles) -> Doubles:
    """A smooth step from 0 to 1, as `progress` goes from 0 to 1."""
    step: Doubles = np.sin(np.pi / 2 * np.clip(progress, 0, 1)) ** 2
    return step
