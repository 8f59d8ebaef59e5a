"""Each kind of bad signal is named and never triggers; ordinary EEG is let through."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from volition.hw.simulation.patient import MONTAGE_16, Patient
from volition.hw.ticks import tick_end
from volition.models.data.filter_design import ChainSpec, design_chain
from volition.models.data.recording import simulate_recording
from volition.models.data.signal_baseline import with_baseline
from volition.runtime.core.decision import State
from volition.runtime.core.detector import Detector
from volition.runtime.core.step import Step
from volition.runtime.core.trigger import TriggerSettings
from volition.runtime.schema import pack, unpack
from volition.runtime.signal.quality import NEW_LIMITS, QualityLimits, at_levels

START_S, END_S, LENGTH_S = 4, 8, 13
ONE, SEVERAL = ("C4",), ("FC3", "C3", "C1", "CP3")


@functools.cache
def resting(rate_hz):
    return simulate_recording(Patient(day=1, skill=0), LENGTH_S, MONTAGE_16, rate_hz)


@functools.cache
def own_limits():
    """From another day, and at one rate whatever the source's."""
    return with_baseline(QualityLimits(), [simulate_recording(Patient(), 30)], MONTAGE_16)


@functools.cache
def chain(rate_hz):
    return design_chain(MONTAGE_16, rate_hz, ChainSpec(((8, 30),), 1.0))


def decide(samples_uv, rate_hz=250, limits=None, move=lambda tick: 0.0, chunk=None):
    trigger = TriggerSettings(smoothing=0.0, threshold=0.8, release=0.4, rest_ticks=3)
    detector = Detector(("rest", "move"), chain(rate_hz), limits or own_limits(), trigger)
    step = Step(detector, lambda _: np.array([1 - move(step.tick), move(step.tick)]), rate_hz)
    cuts = range(0, len(samples_uv), chunk or len(samples_uv))
    return [each for part in np.split(samples_uv, cuts) for each in step(part)]


def spoiled(fault, electrodes, rate_hz=250):
    samples_uv = resting(rate_hz).samples_uv.copy()
    during = slice(START_S * rate_hz, END_S * rate_hz)
    columns = [MONTAGE_16.index(name) for name in electrodes]
    offsets_uv = samples_uv[during, columns].mean(axis=0)
    time_s = np.arange(during.stop - during.start)[:, None] / rate_hz
    samples_uv[during, columns] = (
        fault(samples_uv[during, columns] - offsets_uv, time_s) + offsets_uv
    )
    return samples_uv


def hum(hz, peak_uv):
    return lambda uv, time_s: uv + peak_uv * np.sin(2 * np.pi * hz * time_s + 1)


def muscle(uv, time_s):
    rate_hz = 1 / time_s[1, 0]
    band = signal.butter(2, (20, min(150, 0.48 * rate_hz)), "bandpass", fs=rate_hz, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(0).normal(size=uv.shape), axis=0)
    return uv + 150 * noise / noise.std()


def fade(uv, time_s):
    return uv * np.maximum(1 - time_s / 2, 0.1)


def bridge(uv, _):
    return uv.mean(axis=1, keepdims=True) + np.random.default_rng(0).normal(0, 0.2, uv.shape)


# The fault, where it is put, its name, and how many of its ticks may pass before it is held.
FAULTS = {
    "flat": (lambda uv, _: 0 * uv, ONE, "flat", 0),
    "several flat": (lambda uv, _: 0 * uv, SEVERAL, "flat", 0),
    "low rail": (lambda uv, _: 0 * uv - 240_000, ONE, "railed", 0),
    "high rail": (lambda uv, _: 0 * uv + 240_000, SEVERAL, "railed", 0),
    "nan": (lambda uv, _: uv * np.nan, ONE, "not a number", 0),
    "infinite": (lambda uv, _: uv - np.inf, SEVERAL, "not a number", 0),
    "jumps": (lambda uv, time_s: uv + 5000 * (time_s % 0.04 < 0.02), ONE, "jumping", 0),
    "50 Hz": (hum(50, 500), ONE, "mains", 0),
    "60 Hz": (hum(60, 500), SEVERAL, "mains", 0),
    "muscle": (muscle, SEVERAL, "muscle", 0),
    "bridged": (bridge, ("C3", "C1"), "bridged", 4),
    "one fading": (fade, ONE, "fading", 24),
    "several fading": (fade, SEVERAL, "fading", 24),
    "all fading": (fade, MONTAGE_16, "fading", 28),
}


@pytest.mark.parametrize("rate_hz", [100, 125, 250, 1000])
@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_is_named_and_never_triggers(kind, rate_hz):
    fault, electrodes, name, unseen_ticks = FAULTS[kind]
    held_from = 20 * START_S + unseen_ticks

    def move(tick):  # the worst decoder: fooled by any window that holds some of the fault
        return float(held_from < tick <= 20 * END_S + 20 or tick == 20 * LENGTH_S)

    decisions = decide(spoiled(fault, electrodes, rate_hz), rate_hz, move=move)
    assert decisions[20 * START_S - 1].state is State.ARMED
    assert decisions[20 * END_S - 2].problems == dict.fromkeys(electrodes, name)
    assert not any(each.probabilities for each in decisions[held_from : 20 * END_S + 20])
    assert [each.tick for each in decisions if each.trigger] == [20 * LENGTH_S]


@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_is_named_with_no_model(kind):
    fault, electrodes, name, _ = FAULTS[kind]
    decisions = decide(spoiled(fault, electrodes), limits=QualityLimits())
    assert decisions[20 * END_S - 2].problems == dict.fromkeys(electrodes, name)
    assert decisions[-1].state is State.ARMED


def test_a_dead_electrode_does_not_hide_the_others_problems():
    samples_uv = spoiled(muscle, ("C3",))
    samples_uv[:, 0] = np.nan
    assert decide(samples_uv)[20 * END_S - 2].problems == {"Fz": "not a number", "C3": "muscle"}


def test_an_electrode_that_goes_flat_within_a_tick_holds_that_tick():
    samples_uv = resting(250).samples_uv.copy()
    start = tick_end(100, 250) + 4
    samples_uv[start:, 6] = samples_uv[start, 6]
    decision = decide(samples_uv, move=lambda tick: float(tick > 100))[100]
    assert (decision.problems, decision.trigger) == ({"C3": "flat"}, None)


def test_a_cap_that_is_faint_from_the_start_is_never_decoded():
    assert not any(each.probabilities for each in decide(0.3 * resting(250).samples_uv))


@pytest.mark.parametrize("kind", ["all fading", "muscle", "bridged"])
def test_chunking_changes_nothing(kind):
    samples_uv = spoiled(*FAULTS[kind][:2])
    assert decide(samples_uv, chunk=7) == decide(samples_uv)


ORDINARY = {
    "50 Hz": hum(50.1, 60),
    "60 Hz": hum(59.9, 60),
    "alpha": hum(10, 60),
    "drift": lambda uv, time_s: uv + 500 * time_s,
    "blinks": lambda uv, time_s: uv + 400 * np.sin(np.pi * np.minimum(time_s % 1 / 0.3, 1)) ** 2,
}


@pytest.mark.parametrize("rate_hz", [125, 250, 1000])
@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_eeg_is_not_held_back(kind, rate_hz):
    samples_uv = resting(rate_hz).samples_uv
    samples_uv = ORDINARY[kind](samples_uv, np.arange(len(samples_uv))[:, None] / rate_hz)
    assert np.mean([bool(each.probabilities) for each in decide(samples_uv, rate_hz)[30:]]) > 0.98


def test_the_strongest_attempts_are_not_fading():
    samples_uv = simulate_recording(Patient(day=2, skill=1, refit=0), 60).samples_uv
    assert np.mean([bool(each.probabilities) for each in decide(samples_uv)[30:]]) > 0.99


def decoded_share(decisions):
    return np.mean([bool(each.probabilities) for each in decisions])


def shrunk(samples_uv, gain, band_hz=None):
    samples_uv = gain * (samples_uv - samples_uv[0]).astype(float)
    if band_hz is None:
        return samples_uv
    return signal.sosfilt(
        signal.butter(5, band_hz, "bandpass", fs=250, output="sos"), samples_uv, 0
    )


@functools.cache
def shrunk_limits(gain, band_hz=None):
    recording = simulate_recording(Patient(), 30)
    recording = replace(recording, samples_uv=shrunk(recording.samples_uv, gain, band_hz))
    return with_baseline(NEW_LIMITS, [recording], MONTAGE_16)


@pytest.mark.parametrize(("gain", "band_hz"), [(0.05, None), (1, (8, 30)), (0.1, (8, 30))])
def test_small_or_filtered_eeg_is_decoded(gain, band_hz):
    samples_uv = shrunk(simulate_recording(Patient(day=1), 40).samples_uv, gain, band_hz)
    for limits in (shrunk_limits(gain, band_hz), NEW_LIMITS):
        assert decoded_share(decide(samples_uv, limits=limits)[40:]) > 0.95


def test_older_limits_keep_their_fixed_floor():
    stored = pack(QualityLimits())
    assert b"relative" not in stored
    decisions = decide(shrunk(resting(250).samples_uv, 0.05), limits=unpack(QualityLimits, stored))
    assert not decoded_share(decisions[100:])


@pytest.mark.parametrize("kind", ["flat", "bridged", "one fading", "all fading"])
def test_a_fault_in_small_eeg_is_caught_as_soon(kind):
    fault, electrodes, name, unseen_ticks = FAULTS[kind]
    decisions = decide(shrunk(spoiled(fault, electrodes), 0.05), limits=shrunk_limits(0.05))
    assert decisions[20 * START_S - 1].probabilities
    assert decisions[20 * END_S - 2].problems == dict.fromkeys(electrodes, name)
    assert not decoded_share(decisions[20 * START_S + unseen_ticks : 20 * END_S + 20])


def louder(names, gains):
    """Limits from a training in which these electrodes' four bands were so many times louder."""
    usual_uv = own_limits().usual_uv
    changed = {name: tuple(np.multiply(usual_uv[name], gains)) for name in names}
    return replace(own_limits(), usual_uv=usual_uv | changed)


@pytest.mark.parametrize(("names", "gains"), [(ONE, 1.7), (SEVERAL, 5), (MONTAGE_16, (1, 1, 2, 4))])
def test_a_cap_that_is_cleaner_than_in_training_is_decoded_until_it_fades(names, gains):
    samples_uv = shrunk(simulate_recording(Patient(day=1), 40).samples_uv, 1)
    samples_uv[30 * 250 :, MONTAGE_16.index(names[0])] *= 0.3
    decisions = decide(samples_uv, limits=louder(names, gains))
    assert decoded_share(decisions[20 * 8 : 20 * 30]) > 0.9
    assert not decoded_share(decisions[20 * 31 :])


@pytest.mark.parametrize("electrodes", [ONE, SEVERAL, MONTAGE_16])
def test_a_fade_over_minutes_is_never_taken_for_less_noise(electrodes):
    samples_uv = shrunk(simulate_recording(Patient(day=1, skill=0), 150).samples_uv, 1)
    gains = np.interp(np.arange(len(samples_uv)) / 250, (0, 100), (1, 0.4))
    samples_uv[:, np.isin(MONTAGE_16, electrodes)] *= gains[:, None]
    assert not decoded_share(decide(samples_uv)[20 * 100 :])


def test_a_smaller_day_has_no_more_bridges():
    near_uv = spoiled(lambda uv, _: bridge(4 * uv, _) + 0.04 * uv, ("C3", "C1"))
    limits = replace(own_limits(), bridged_uv=0.2)
    smaller = {name: tuple(0.25 * np.array(uv)) for name, uv in limits.usual_uv.items()}

    def bridged(gain, limits):
        return sum("bridged" in e.problems.values() for e in decide(gain * near_uv, limits=limits))

    as_trained = bridged(1, limits)
    assert bridged(0.25, at_levels(limits, smaller)) == as_trained
    assert bridged(0.25, replace(limits, usual_uv=smaller)) > as_trained


def test_only_the_recorded_pair_may_be_bridged():
    limits = replace(own_limits(), bridged_pairs=(("C3", "C1"),))
    assert unpack(QualityLimits, pack(limits)) == limits
    for pair, named in ((("C3", "C1"), set()), (("C3", "FC3"), {"C3", "FC3"})):
        decision = decide(spoiled(bridge, pair), limits=limits)[20 * END_S - 2]
        assert decision.problems.keys() == named


@pytest.mark.parametrize(
    "wrong",
    [
        {"mains_uv": np.nan},
        {"fading_all": 1.0},
        {"usual_uv": {"C3": (1.0,)}},
        {"usual_uv": {"C3": (1.0, 1.0, 1.0, 0.0)}},
        {"bridged_pairs": (("C3",),)},
    ],
)
def test_senseless_limits_are_refused(wrong):
    with pytest.raises(ValueError, match=r"limit|levels|pair"):
        QualityLimits(**wrong)
