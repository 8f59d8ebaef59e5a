"""Sham in the core, and the rules that hold however eager a decoder or a script is."""

from dataclasses import replace

import numpy as np
import pytest

from volition.runtime.core.decision import Notice, State
from volition.runtime.core.protocols import PROTOCOLS
from volition.runtime.core.sham import Blind, Script, Turn
from volition.runtime.core.step import Step, Therapy
from volition.runtime.core.trials import Phase, Result, ticks
from volition.runtime.core.trigger import TriggerSettings

QUICK = replace(PROTOCOLS["wrist-erd"], attempts=8, act_s=3.0, feedback_s=0.5, break_s=0.0)
SCRIPT = Script((Turn(20), Turn(None), Turn(-5), Turn(47)), (Turn(None), Turn(30)), -1.0, 3.0, 0.9)


def build(rig, protocol, script=None, *, move=lambda: 0.0, waits=False, sides=("move",), **trigger):
    settings = {"smoothing": 0.8, "threshold": 0.8, "release": 0.4, "rest_ticks": 3} | trigger
    detector = replace(rig.detector, classes=("rest", *sides), trigger=TriggerSettings(**settings))
    trains = {
        name: replace(rig.dose.trains["move"], channel=n) for n, name in enumerate(sides, start=1)
    }
    dose = replace(rig.dose, trials_per_session=8, trains=trains)

    def decode(_window):
        share = move()
        return np.array([1 - share, share, *[0.0] * (len(sides) - 1)])

    therapy = Therapy(protocol, 0, waits)
    return Step(detector, decode, 200, dose, therapy, script and Blind(script, control=True))


@pytest.mark.parametrize("trigger", [{}, {"smoothing": 0.0}, {"smoothing": 0.93, "rejection": 0.6}])
def test_trials_end_as_the_donors_did(rig, trigger):
    ends = [d.ended for d in build(rig, QUICK, SCRIPT, **trigger)(rig.eeg(1900)) if d.ended]
    for label, turns in (("move", SCRIPT.attempts * 2), ("rest", SCRIPT.rests)):
        found = [end.trigger_s and ticks(end.trigger_s) for end in ends if end.label == label]
        assert found == [turn.tick for turn in turns]


@pytest.mark.parametrize("protocol", [QUICK, PROTOCOLS["self-paced"]])
def test_nothing_depends_on_the_eeg_or_on_what_the_decoder_says(rig, protocol):
    rng, calls = np.random.default_rng(1), []
    still = build(rig, protocol, SCRIPT, move=lambda: calls.append(1) or 0.0)(rig.eeg(700))
    assert still == build(rig, protocol, SCRIPT, move=rng.random)(2 * rig.eeg(700))
    assert any(each.pulses for each in still)
    assert len(calls) == sum(bool(each.probabilities) for each in still)


def test_the_donors_wrong_side_is_a_miss(rig):
    script = replace(SCRIPT, attempts=(Turn(20, side=1), Turn(20)), rests=(Turn(None),))
    decisions = build(rig, QUICK, script, sides=("left", "right"))(rig.eeg(1200))
    ends = [each for each in decisions if each.ended and each.ended.label != "rest"][:4]
    assert [each.ended.result for each in ends] == [Result.MISS, Result.HIT] * 2
    for each in ends:
        channel = {"left": 1, "right": 2}[each.ended.label]
        hit = each.ended.result is Result.HIT
        assert (each.pulses and each.pulses.channel) == (channel if hit else None)


@pytest.mark.parametrize("sham", [True, False])
@pytest.mark.parametrize("name", ["self-paced", "wrist-erd", "ankle-mrcp"])
def test_every_limit_holds_under_random_trouble(rig, name, sham):
    rng = np.random.default_rng(2)
    eager = replace(SCRIPT, attempts=(Turn(1),), rests=(Turn(1),))
    protocol = replace(PROTOCOLS[name], relax_s=1.0, rests_per_attempt=1.0, break_s=1.0, help=True)
    step = build(rig, protocol, eager if sham else None, move=lambda: float(step.tick % 50 > 30))
    odds = {Notice.PAUSE: 0.002, Notice.START: 0.05, Notice.TEST: 0.1, Notice.GAP: 0.002}
    last_on, trains = -999, 0
    for _ in range(3500):
        notices = [notice for notice, chance in odds.items() if rng.random() < chance]
        behind, broken = rng.random(2) < 0.003
        samples_uv = rig.eeg(3 if behind else 1) * (np.nan if broken else 1)
        decisions = step(samples_uv, [*notices, *[Notice.BEHIND] * int(behind)])
        assert not any(each.pulses for each in decisions[:-1])
        if (found := decisions[-1]).pulses:
            assert not broken
            assert not {Notice.GAP, Notice.PAUSE} & set(notices)
            assert found.cue.label == "move" or found.cue.phase is Phase.FREE
            if found.pulses.train != trains:
                assert found.tick - last_on > ticks(2.0)
            last_on, trains = found.tick, found.pulses.train
    assert 4 <= trains <= 8


@pytest.mark.parametrize(("name", "stimulates"), [("rest", False), ("self-paced", True)])
def test_a_resting_recording_has_no_test_train(rig, name, stimulates):
    step = build(rig, PROTOCOLS[name], waits=True)
    step(rig.eeg(30))
    assert bool(step(rig.eeg(), [Notice.TEST])[0].pulses) == stimulates


def test_the_start_ends_a_test_train(rig):
    step = build(rig, QUICK, waits=True)
    step(rig.eeg(30))
    assert step(rig.eeg(), [Notice.TEST])[0].pulses
    assert not step(rig.eeg(), [Notice.START])[0].pulses


@pytest.mark.parametrize(("hidden", "result"), [(1, Result.HELPED), (20, Result.BAD_SIGNAL)])
def test_help_does_not_come_long_after_the_attempt(rig, monkeypatch, hidden, result):
    step = build(rig, replace(QUICK, help=True))
    while (cue := step(rig.eeg())[0].cue).phase is not Phase.ACT or cue.label == "rest":
        pass
    step(rig.eeg(cue.until_tick - step.tick - 1))
    with monkeypatch.context() as doubt:  # a suspicion, which leaves the window filled
        doubt.setattr(step.window.check, "problems", lambda *_, **__: {"C3": "noisy"})
        assert {each.state for each in step(rig.eeg(hidden))} == {State.BAD_SIGNAL}
    (found,) = step(rig.eeg())
    assert (found.ended.result, bool(found.pulses)) == (result, result is Result.HELPED)
