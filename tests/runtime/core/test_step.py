import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from volition.hw.simulation.patient import Patient, PatientTape
from volition.hw.ticks import tick_end
from volition.runtime.bundle.engine import load_decoder
from volition.runtime.bundle.format import read_bundle
from volition.runtime.core.decision import Notice, State
from volition.runtime.core.dose import Trains, practice_dose
from volition.runtime.core.step import Step
from volition.runtime.core.trigger import Trigger
from volition.runtime.signal.quality import QualityCheck

WARM_UP_TICKS = 20  # the rig's settling time and window


@pytest.fixture(scope="module")
def new_step(sim_bundle):
    """Makes a step with the trained model, for a source's rate."""
    bundle = read_bundle(sim_bundle)
    decoder, detector = load_decoder(bundle, "sim.vol"), bundle.detector
    return lambda rate_hz: Step(detector, decoder, rate_hz, practice_dose(detector.classes))


@pytest.fixture(scope="module", params=[250, 125, 512])
def recording(request, new_step):
    """20 s on offsets of up to 50 mV, with a railed moment, and its decisions."""
    rate_hz = request.param
    samples_uv, _ = PatientTape(Patient(day=1, skill=1), rate_hz=rate_hz).take(20 * rate_hz)
    samples_uv[18 * rate_hz, 3] = -187_500
    decisions = new_step(rate_hz)(samples_uv)
    assert {State.ARMED, State.STIMULATING, State.BAD_SIGNAL} <= {d.state for d in decisions}
    return rate_hz, samples_uv, decisions


@settings(max_examples=6)
@given(st.lists(st.integers(0, 300), max_size=6))
def test_any_chunking_gives_the_same_decisions(new_step, recording, sizes):
    rate_hz, samples_uv, expected = recording
    cuts = np.cumsum(np.resize([0, 1, 12, 13, 125, *sizes], len(samples_uv)))
    step = new_step(rate_hz)
    chunks = np.split(samples_uv, cuts[cuts < len(samples_uv)])
    assert [decision for chunk in chunks for decision in step(chunk)] == expected


@settings(max_examples=6)
@given(st.integers(1, 340), st.sampled_from([5.0, 1e6, math.nan]))
def test_later_samples_change_no_earlier_decision(new_step, recording, tick, change_uv):
    rate_hz, samples_uv, expected = recording
    changed_uv = samples_uv.copy()
    changed_uv[tick_end(tick, rate_hz) :: 7] += change_uv
    found = new_step(rate_hz)(changed_uv)
    assert found[:tick] == expected[:tick]
    assert found != expected


def test_an_offset_of_50_mv_changes_nothing(new_step):
    samples_uv, _ = PatientTape(Patient(day=1, skill=1, offset_mv=0)).take(5000)
    plain, offset = (new_step(250)(samples_uv + each_uv) for each_uv in (0, 50_000))
    assert any(each.trigger for each in plain)
    for a, b in zip(plain, offset, strict=True):
        assert (a.state, a.trigger) == (b.state, b.trigger)
        assert (a.probabilities or ()) == pytest.approx(b.probabilities or (), abs=0.01)


def closed_loop_triggers(step, *, feels=True):
    """The ticks that trigger for a patient who tries once in 30 s of rest, and feels each train."""
    pulses = None
    tape = PatientTape(Patient(day=1, skill=0), felt=lambda: pulses if feels else None)
    trying = PatientTape(Patient(day=1, skill=1))  # the same noise, with attempts in it
    triggers = []
    for tick in range(1, 601):
        count = tick_end(tick, 250) - tick_end(tick - 1, 250)
        resting_uv, trying_uv = tape.take(count)[0], trying.take(count)[0]
        (decision,) = step(resting_uv if triggers else trying_uv)
        pulses = decision.pulses
        triggers += [tick] * bool(decision.trigger)
    return triggers


def test_stimulation_does_not_trigger_itself(new_step):
    assert len(closed_loop_triggers(new_step(250))) == 1


def test_control_it_would_without_the_hold_off_and_the_return_to_rest(new_step, monkeypatch):
    monkeypatch.setattr(Trains, "taints", lambda *_: False)
    monkeypatch.setattr(Trains, "ready", lambda self, tick: not self.on(tick))
    monkeypatch.setattr(Trigger, "rested", True)
    # Spikes that nobody expects would be held back as muscle.
    monkeypatch.setattr(QualityCheck, "problems", lambda *_, **__: {})
    assert len(closed_loop_triggers(new_step(250))) > 5
    # Evidence is frozen in a train, so some is left at its end. That alone soon dies out.
    assert len(closed_loop_triggers(new_step(250), feels=False)) <= 2


def spoil_c4(value_uv, ticks=1):
    def spoil(rig):
        samples_uv = rig.eeg(ticks)
        samples_uv[:, 1] = value_uv
        return rig.step(samples_uv)[-1:]

    return spoil


SPOILERS = {
    "railed": (spoil_c4(-187_500), {"C4": "railed"}),
    "nan": (spoil_c4(math.nan), {"C4": "not a number"}),
    "infinite": (spoil_c4(math.inf), {"C4": "not a number"}),
    "gap": (lambda rig: rig.step(rig.eeg(), [Notice.GAP]), {"stream": "gap"}),
    "stall": (lambda rig: rig.step(rig.eeg(3), [Notice.BEHIND]), {}),
    "stop": (lambda rig: rig.step(rig.eeg(), [Notice.STOP]), {}),
}
IN_A_TRAIN = SPOILERS | {
    "flat": (spoil_c4(3.0, ticks=3), {"C4": "flat"}),
    "late": (lambda rig: rig.step(rig.eeg(), [Notice.LATE]), {}),
}
WHEN_ARMED = SPOILERS | {
    "jump": (lambda rig: rig.step(rig.eeg() + np.array([0, 5000])), {"C4": "jumping"}),
    "score": (lambda rig: rig.feed(1, math.nan), {"decoder": "not a number"}),
}


@pytest.mark.parametrize(("spoil", "problems"), IN_A_TRAIN.values(), ids=IN_A_TRAIN)
def test_trouble_ends_a_train_for_good(rig, spoil, problems):
    rig.feed(30, 0.0)
    assert all(each.pulses for each in rig.feed(5, 1.0))
    decisions = spoil(rig)
    assert decisions[-1].problems == problems
    assert not any(each.pulses for each in decisions + rig.feed(100, 1.0))


@pytest.mark.parametrize(("spoil", "problems"), WHEN_ARMED.values(), ids=WHEN_ARMED)
def test_trouble_never_starts_a_train(rig, spoil, problems):
    assert rig.feed(30, 0.0)[-1].state is State.ARMED
    rig.move = 1.0
    decisions, after = spoil(rig), rig.feed(100, 1.0)
    assert decisions[-1].problems == problems
    assert not any(each.pulses or each.trigger for each in decisions + after)
    if problems:
        assert not any(each.probabilities for each in after[: WARM_UP_TICKS - 1])
    rig.feed(3, 0.0)
    assert bool(rig.feed(1, 1.0)[0].pulses) == (decisions[-1].state is not State.STOPPED)


def test_a_trains_own_spikes_are_not_bad_signal_and_are_never_decoded(rig):
    rig.feed(30, 0.0)
    rig.feed(1, 1.0)
    spiky_uv, decoded = rig.eeg(30), rig.decoded
    spiky_uv[:-10:5] += 5000
    decisions = rig.step(spiky_uv) + rig.feed(WARM_UP_TICKS - 1, 1.0)
    assert sum(bool(each.pulses) for each in decisions) == 19
    assert not any(each.problems for each in decisions)
    assert rig.decoded == decoded


def test_after_a_stall_only_the_newest_window_is_decoded(rig):
    rig.feed(30, 0.0)
    decoded = rig.decoded
    decisions = rig.feed(10, 0.0, [Notice.BEHIND])
    assert [each.state for each in decisions[:-1]] == [State.SKIPPED] * 9
    assert rig.decoded == decoded + 1


def check_dose(decisions):
    """The rig's dose: 3 trains of 20 ticks and 10 mA, 40 ticks apart. Gives their lengths."""
    on = [each for each in decisions if each.pulses]
    trains = [list(run) for _, run in itertools.groupby(on, lambda each: each.pulses.train)]
    assert len(trains) <= 3
    for train in trains:
        assert train[0].trigger == "move"
        assert train[-1].tick - train[0].tick < 20
        currents_ma = [each.pulses.current_ma for each in train]
        assert currents_ma == sorted(currents_ma)
        assert currents_ma[0] == pytest.approx(2)
        assert currents_ma[-1] <= 10
    for before, after in itertools.pairwise(trains):
        assert after[0].tick - before[-1].tick > 40
    return [len(train) for train in trains]


def test_an_eager_patient_gets_exactly_the_dose(rig):
    decisions = [each for _ in range(150) for each in rig.feed(3, 0.0) + rig.feed(1, 1.0)]
    assert check_dose(decisions) == [20, 20, 20]
    assert rig.step.dose_reached


@given(
    st.lists(
        st.tuples(
            st.integers(1, 40),
            st.sampled_from([0.0, 0.6, 1.0, math.nan]),
            st.sets(st.sampled_from([Notice.GAP, Notice.BEHIND, Notice.LATE]), max_size=1),
        ),
        max_size=12,
    )
)
def test_trains_keep_to_the_dose_whatever_happens(new_rig, script):
    rig = new_rig()
    decisions = rig.feed(30, 0.0) + rig.feed(1, 1.0)
    for happening in script:
        decisions += rig.feed(*happening) + rig.feed(3, 0.0) + rig.feed(1, 1.0)
    assert check_dose(decisions)
