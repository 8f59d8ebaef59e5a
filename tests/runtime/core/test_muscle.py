"""The EEG opens the gate and the muscle's onset times the trigger; neither fires alone."""

from dataclasses import replace

import numpy as np
import pytest

from volition.hw.simulation.eeg import Spikes
from volition.hw.simulation.patient import Patient, PatientTape
from volition.hw.stimulators.lease import Pulses
from volition.hw.ticks import tick_end
from volition.runtime.core.decision import State
from volition.runtime.core.detector import without_model
from volition.runtime.core.dose import practice_dose
from volition.runtime.core.muscle import Muscle
from volition.runtime.core.protocols import PROTOCOLS
from volition.runtime.core.sham import Blind, Script, Turn
from volition.runtime.core.step import Step, Therapy
from volition.runtime.core.trials import Result
from volition.runtime.core.trigger import TriggerSettings
from volition.runtime.core.tuning import TuneIn
from volition.runtime.signal.quality import NEW_LIMITS, for_timing

CAP = ("C3", "Cz", "C4")
MUSCLE = Muscle("EMG", 2.0, 20.0, 800.0, gate=0.3, smoothing=0.5, wait_ticks=20)
STRICT = TriggerSettings(0.5, 0.8, 0.3, 4)
DOSE = practice_dose(("rest", "move"))
CUED = replace(PROTOCOLS["wrist-erd"], attempts=3, act_s=3.0, feedback_s=0.5, help=True)
TUNES = Therapy(tune_in=TuneIn(12))
OPEN_FROM_S = 3  # so that the person is first seen at rest


class Rig:
    """Real filters and checks, with a decoder that says what the test tells it to."""

    def __init__(self, rate_hz, seconds=30):
        self.rate_hz = rate_hz
        self.times_s = np.arange(seconds * rate_hz) / rate_hz
        self.eeg_uv = PatientTape(Patient(artefact=0), CAP, rate_hz).take(len(self.times_s))[0]
        self.noise = np.random.default_rng(0).standard_normal(len(self.times_s))

    def during(self, start_s, end_s=np.inf):
        return (start_s <= self.times_s) & (self.times_s < end_s)

    def emg(self, rms_uv=0.0):
        return 3000 + np.hypot(2, rms_uv) * self.noise

    def bursts(self, *starts_s, rms_uv=100):
        return self.emg(rms_uv * sum(self.during(each, each + 1.5) for each in starts_s))

    def step(self, attempt=lambda time_s: 0.9 * (time_s > OPEN_FROM_S), muscle=MUSCLE, **options):
        limits = NEW_LIMITS if options.get("therapy") == TUNES else for_timing(NEW_LIMITS, CAP)
        detector = without_model(CAP, self.rate_hz, ("move",), limits)

        def decode(_window):
            share = attempt(step.tick / 20)
            return np.array([1 - share, share])

        step = Step(
            replace(detector, trigger=STRICT, muscle=muscle), decode, self.rate_hz, **options
        )
        return step

    def inputs(self, emg_uv):
        return np.column_stack((self.eeg_uv, emg_uv))

    def triggers_s(self, emg_uv, **options):
        return [each.time_s for each in self.step(**options)(self.inputs(emg_uv)) if each.trigger]


@pytest.fixture(scope="module", params=[125, 250])
def rig(request):
    return Rig(request.param)


def in_turns(time_s):
    """The gate is shut for one second in every four, so it can always arm again."""
    return 0.9 * (time_s % 4 > 1)


def test_the_onset_times_the_trigger_through_a_gate_that_alone_would_not_fire(rig):
    found_s = rig.triggers_s(rig.bursts(6, 14, 22), attempt=lambda t: 0.5 * (4 < t % 8 < 7.5))
    assert np.subtract(found_s, (6, 14, 22)) == pytest.approx([0.25] * 3, abs=0.11)


def test_neither_fires_alone(rig):
    assert not rig.triggers_s(rig.emg(), attempt=in_turns)
    assert not rig.triggers_s(rig.bursts(6, 14, 22), attempt=lambda time_s: 0.2)


@pytest.mark.parametrize(
    ("open_s", "fires"), [((8, 9), 0), ((9, 10), 1), ((10.8, 13), 1), ((11.5, 13), 0)]
)
def test_gate_and_onset_must_come_close_together(rig, open_s, fires):
    emg_uv = rig.emg(100 * rig.during(10))
    assert len(rig.triggers_s(emg_uv, attempt=lambda t: open_s[0] < t < open_s[1])) == fires


def test_the_eeg_must_return_to_rest(rig):
    assert len(rig.triggers_s(rig.bursts(6, 14, 22))) == 1


@pytest.mark.parametrize("kind", ["steady", "sets in slowly", "waxes and wanes", "clonus"])
def test_tone_does_not_trigger(rig, kind):
    rms_uv = {
        "steady": 100,
        "sets in slowly": np.interp(rig.times_s, (6, 12), (0, 100)),
        "waxes and wanes": 60 + 20 * np.sin(rig.times_s),
        "clonus": 150 * (np.sin(2 * np.pi * 6 * rig.times_s) > 0),
    }[kind]
    assert not rig.triggers_s(rig.emg(rms_uv), attempt=in_turns)


def test_an_attempt_on_top_of_tone_triggers(rig):
    assert len(rig.triggers_s(rig.emg(20 + 100 * rig.during(10, 12)))) == 1


@pytest.mark.parametrize("kind", ["heartbeats", "pops", "some mains"])
def test_what_is_brief_does_not_trigger_even_a_weak_muscle(rig, kind):
    added_uv = {
        "heartbeats": 400 * np.exp(-0.5 * ((rig.times_s % 0.9 - 0.4) / 0.008) ** 2),
        "pops": 300 * (rig.times_s % 4.2 > 2.1),
        "some mains": 150 * np.sin(2 * np.pi * 50.1 * rig.times_s) * (rig.times_s % 8 > 6),
    }[kind]
    weak = replace(MUSCLE, rise_uv=4.0)
    assert not rig.triggers_s(rig.emg() + added_uv, attempt=in_turns, muscle=weak)
    assert rig.triggers_s(rig.bursts(10, rms_uv=20) + added_uv, muscle=weak)


@pytest.mark.parametrize("fault", ["not a number", "railed", "flat", "mains", "60 Hz", "loose"])
def test_a_bad_lead_holds_and_is_named_and_its_return_is_no_onset(rig, fault):
    bad_uv = {
        "not a number": np.nan,
        "railed": -187_500,
        "flat": 3000,
        "mains": rig.emg() + 2000 * np.sin(2 * np.pi * 50 * rig.times_s),
        "60 Hz": rig.emg() + 2000 * np.sin(2 * np.pi * 60 * rig.times_s),
        "loose": rig.emg() + np.repeat(3000 * rig.noise, 10)[: len(rig.noise)],
    }[fault]
    emg_uv = np.where(rig.during(6, 14), bad_uv, rig.bursts(22))
    decisions = rig.step(in_turns)(rig.inputs(emg_uv))
    for each in decisions[130:280]:
        assert each.state is State.BAD_SIGNAL
        assert each.problems == {"EMG": fault.replace("60 Hz", "mains")}
    assert [round(each.time_s) for each in decisions if each.trigger] == [22]


@pytest.mark.parametrize("fades_s", [0.2, 1.0, 30.0])
def test_a_train_and_the_contraction_that_it_evokes_do_not_trigger(rig, fades_s):
    step = rig.step(in_turns, dose=DOSE)
    spikes, inputs_uv = Spikes(rig.rate_hz), rig.inputs(rig.emg(100 * rig.during(6, 7)))
    pulses: Pulses | None = None
    decisions, driven_s = [], -np.inf
    for tick in range(600):
        span = slice(tick_end(tick, rig.rate_hz), tick_end(tick + 1, rig.rate_hz))
        driven_s = tick / 20 if pulses else driven_s
        evoked_uv = 400 * np.exp((driven_s - tick / 20) / fades_s) * rig.noise[span]
        inputs_uv[span, -1] += evoked_uv + 500 * spikes.take(len(evoked_uv), pulses)
        decisions += step(inputs_uv[span].clip(-187_500, 187_500))
        pulses = decisions[-1].pulses
    assert [round(each.time_s) for each in decisions if each.trigger] == [6]
    assert sum(bool(each.pulses) for each in decisions) == 20 * DOSE.trains["move"].duration_s
    assert not any(each.problems for each in decisions)
    assert any(each.state is State.ARMED for each in decisions[300:])


@pytest.mark.parametrize("chunk", [1, 17])
def test_chunks_change_nothing(rig, chunk):
    inputs_uv = rig.inputs(np.where(rig.during(8, 9), np.nan, rig.bursts(6)))[: 10 * rig.rate_hz]
    step = rig.step()
    cut = [d for at in range(0, len(inputs_uv), chunk) for d in step(inputs_uv[at : at + chunk])]
    assert cut == rig.step()(inputs_uv)


def test_help_comes_without_an_onset_but_not_without_the_lead(rig):
    def results(emg_uv):
        step = rig.step(lambda time_s: 0.0, dose=DOSE, therapy=Therapy(CUED))
        decisions = step(rig.inputs(emg_uv))
        return {d.ended.result for d in decisions if d.ended}, any(d.pulses for d in decisions)

    found, stimulated = results(rig.emg())
    assert Result.HELPED in found
    assert stimulated
    assert results(np.where(rig.times_s % 5 < 4.5, rig.emg(), 0)) == ({Result.BAD_SIGNAL}, False)


def test_tuning_in_takes_the_floor_from_the_days_rest(rig):
    tense = replace(MUSCLE, floor_uv=60.0)  # as it was in training
    emg_uv = rig.bursts(22, rms_uv=60)
    assert not rig.triggers_s(emg_uv, attempt=in_turns, muscle=tense)
    step = rig.step(lambda t: 0.01 + 0.9 * (t > 21), tense, therapy=TUNES)
    decisions = step(rig.inputs(emg_uv))
    assert 1 < step.tuning.muscle_floor_uv < 2
    assert [round(each.time_s) for each in decisions if each.trigger] == [22]


def test_sham_ignores_the_muscle_and_both_groups_look_alike(rig):
    script = Script((Turn(100),), (), -1.0, 3.0, 0.9)

    def session(emg_uv, *, control):
        return rig.step(in_turns, dose=DOSE, blind=Blind(script, control))(rig.inputs(emg_uv))

    sham, real = (session(rig.bursts(6, 22), control=each) for each in (True, False))
    assert sham == session(rig.emg(), control=True)
    assert [round(each.time_s) for each in real if each.trigger] == [6, 22]
    assert any(each.trigger for each in sham)
    for each in (*sham, *real):
        if each.state is State.ARMED or each.trigger:
            assert (each.evidence[1] >= STRICT.threshold) == bool(each.trigger)
    assert session(0 * rig.emg(), control=True) == session(0 * rig.emg(), control=False)
