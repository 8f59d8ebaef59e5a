"""The protocols, through the step, with a decoder that does as it is told."""

from collections import Counter
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import fisher_exact

from volition.hw.simulation.patient import Patient, PatientTape
from volition.runtime.core.decision import Notice
from volition.runtime.core.detector import Detector, without_model
from volition.runtime.core.dose import practice_dose
from volition.runtime.core.protocols import PROTOCOLS, Activity, Interlude, adjusted, calibration
from volition.runtime.core.step import Step, Therapy
from volition.runtime.core.trials import Phase, Result
from volition.runtime.core.trigger import TriggerSettings
from volition.runtime.log.tally import Scoreboard, luck

EEG_UV = PatientTape(Patient(skill=0, artefact=0), ("C3", "C4"), 100).take(3000)[0]


def play(protocol, says, *, attempts=6, notices=None, railed=(), most_ticks=4000, **therapy):
    """`says(cue, tick)` gives the class that the decoder is sure of, and perhaps how sure."""
    protocol = replace(protocol, attempts=attempts)
    plain = without_model(("C3", "C4"), 100, protocol.sides, None)
    quality = replace(plain.quality, fading_one=0.01, fading_all=0.01, muscle_uv=1e3)
    detector = Detector(plain.classes, plain.chain, quality, TriggerSettings(0, 0.6, 0.4, 1))
    decisions = []

    def decoder(_):
        said = says(decisions[-1].cue, step.tick) or "rest"
        name, share = said if isinstance(said, tuple) else (said, 1.0)
        sure = np.eye(len(plain.classes))
        return share * sure[plain.classes.index(name)] + (1 - share) * sure[0]

    dose = replace(practice_dose(detector.classes), trials_per_session=attempts) if says else None
    step = Step(detector, says and decoder, 100, dose, Therapy(protocol, 1, **therapy))
    while not step.finished and step.tick < most_ticks:
        samples_uv = EEG_UV[5 * (step.tick % 600) :][:5].copy()
        if step.tick + 1 in railed:
            samples_uv[:, 0] = 187_500
        decisions += step(samples_uv, (notices or {}).get(step.tick + 1, ()))
    return decisions


def at(phase, after_s, name=None):
    """Fires this long into the phase, in every trial."""

    def says(cue, tick):
        if cue.phase is phase and tick - cue.since_tick >= 20 * after_s:
            return name or "move"
        return None

    return says


def ends(decisions):
    return [each.ended for each in decisions if each.ended]


def trains(decisions):
    flowing = [each for each in decisions if each.pulses]
    return [list(own) for _, own in groupby(flowing, lambda each: each.pulses.train)]


@pytest.mark.parametrize(
    ("name", "says", "result", "stimulated"),
    [
        ("wrist-erd", at(Phase.ACT, 1), Result.HIT, 6),
        ("wrist-erd", at(Phase.PREPARE, 0.5), Result.EARLY, 6),
        ("wrist-erd", at(Phase.RELAX, 1), Result.MISS, 0),
        ("ankle-mrcp", at(Phase.PREPARE, 1.0), Result.MISS, 0),  # before it is armed
        ("ankle-mrcp", at(Phase.PREPARE, 2.0), Result.EARLY, 6),
        ("ankle-mrcp", at(Phase.PREPARE, 2.7), Result.HIT, 6),
        ("ankle-mrcp", at(Phase.ACT, 0.4), Result.HIT, 6),
        ("ankle-mrcp", at(Phase.ACT, 0.7), Result.MISS, 0),
    ],
)
def test_rest_trials_are_armed_like_attempts_and_never_stimulated(name, says, result, stimulated):
    decisions = play(PROTOCOLS[name], says)
    assert sorted(each.label for each in ends(decisions)) == ["move"] * 6 + ["rest"] * 2
    assert {each.result for each in ends(decisions)} == {result}
    assert len(trains(decisions)) == stimulated
    assert all(each.cue.label == "move" for each in decisions if each.pulses)
    assert decisions[-1].cue.phase is Phase.DONE


def test_a_timer_scores_every_attempt_and_is_shown_up_by_rest_trials():
    board = Scoreboard()
    for ended in ends(play(PROTOCOLS["wrist-erd"], at(Phase.ACT, 0.2), attempts=16)):
        board.add(ended)
    assert (board.score, board.best_streak, board.figures()["above_chance"]) == (16, 16, False)


@pytest.mark.parametrize("table", [(9, 10, 1, 5), (3, 10, 2, 4), (0, 5, 0, 2), (40, 50, 2, 13)])
def test_luck_is_fishers_test(table):
    hits, attempts, fired, rests = table
    expected = fisher_exact([[hits, attempts - hits], [fired, rests - fired]], "greater").pvalue
    assert luck(*table) == pytest.approx(expected)


def test_help_is_logged_as_help_and_never_given_at_rest():
    decisions = play(adjusted("ankle-mrcp", {"help": True}), lambda *_: None)
    assert {(e.label, e.result) for e in ends(decisions)} == {("move", "helped"), ("rest", "miss")}
    assert [train[0].tick - train[0].cue.since_tick for train in trains(decisions)] == [10] * 6


def test_only_the_side_that_was_asked_for_is_stimulated_and_by_confidence():
    decisions = play(PROTOCOLS["left-right"], at(Phase.ACT, 1, ("right", 0.7)))
    found = {(e.label, e.result) for e in ends(decisions) if e.label != "rest"}
    assert found == {("left", "miss"), ("right", "hit")}
    assert [(t[-1].pulses.channel, t[-1].pulses.current_ma) for t in trains(decisions)] == [
        (2, 7)
    ] * 3


def test_blocks_have_breaks_between_them():
    decisions = play(adjusted("wrist-erd", {"block_attempts": 2, "break_s": 4}), at(Phase.ACT, 1))
    phases = [(phase, len(list(own))) for phase, own in groupby(d.cue.phase for d in decisions)]
    assert [length for phase, length in phases if phase is Phase.BREAK] == [80, 80]


def test_a_pause_ends_the_train_and_gives_an_unfinished_trial_again():
    says, protocol = at(Phase.ACT, 1), PROTOCOLS["wrist-erd"]
    first = trains(play(protocol, says))[0][0].tick
    for tick in (first - 5, first + 5):
        decisions = play(protocol, says, notices={tick: [Notice.PAUSE], tick + 200: [Notice.START]})
        assert not any(each.pulses or each.trigger for each in decisions[tick - 1 : tick + 200])
        assert len(trains(decisions)) == 6


def test_bad_signal_ends_a_trial_and_the_next_waits_for_it_to_clear():
    says, protocol = at(Phase.ACT, 1), PROTOCOLS["wrist-erd"]
    first = next(each.tick for each in play(protocol, says) if each.ended)
    decisions = play(protocol, says, railed=range(first - 5, first + 400))
    assert [each.result for each in ends(decisions)] == [Result.BAD_SIGNAL] + [Result.HIT] * 7
    assert not any(each.cue.phase is Phase.PREPARE for each in decisions[first : first + 400])


def test_before_the_start_there_are_only_a_few_gentle_test_trains():
    notices = {tick: [Notice.TEST] for tick in range(40, 900, 10)}
    decisions = play(
        PROTOCOLS["self-paced"],
        lambda _, tick: "move" * (tick // 10 % 2),
        notices=notices,
        waits=True,
        most_ticks=900,
    )
    assert [(len(t), t[-1].pulses.current_ma) for t in trains(decisions)] == [(20, 5)] * 3


@given(
    st.dictionaries(st.integers(1, 500), st.lists(st.sampled_from(Notice), max_size=2), max_size=30)
)
def test_no_wish_of_the_patient_raises_the_strength(notices):
    decisions = play(PROTOCOLS["wrist-erd"], at(Phase.ACT, 0.1), notices=notices, most_ticks=500)
    weaker = 0
    for each in decisions:
        weaker += notices.get(each.tick, []).count(Notice.WEAKER)
        if each.pulses:
            assert each.pulses.current_ma <= max(1, 10 - weaker) + 1e-9
            assert each.cue.label == "move"


@pytest.mark.parametrize("name", ["ankle-mrcp", "left-right", "self-paced", "wrist-erd"])
def test_a_calibration_is_balanced_and_shows_each_cue_when_its_label_says(name):
    protocol = calibration(name, 6)
    first = next(each.tick for each in play(protocol, None) if each.cue.phase is Phase.ACT)
    decisions = play(protocol, None, railed=range(first - 5, first + 5))
    labels = [each.label for each in ends(decisions)]
    assert {labels.count(label) for label in ("rest", *protocol.sides)} == {
        6 // len(protocol.sides)
    }
    shown = {each.cue.since_tick for each in decisions if each.cue.phase is Phase.ACT}
    assert {round(20 * e.go_s) for e in ends(decisions) if e.result is Result.DONE} <= shown


def test_long_rests_come_in_turn_and_one_that_is_paused_is_given_again():
    rests = (Interlude(Activity.TALK, 1, 4.0), Interlude(Activity.STILL, 3, 2.0))
    protocol = replace(calibration("wrist-erd", 6), interludes=rests)
    begins = next(each.tick for each in play(protocol, None) if each.cue.activity)
    notices = {begins + 20: [Notice.PAUSE], begins + 30: [Notice.START]}
    decisions = play(protocol, None, notices=notices)
    shown = [
        (cue.activity, cue.attempts_left, len(list(ticks)))
        for cue, ticks in groupby(each.cue for each in decisions)
        if cue.phase is Phase.LONG_REST
    ]
    assert shown == [("talk", 5, 20), ("talk", 5, 80), ("still", 3, 40)]
    assert len(ends(decisions)) == 12


def test_long_rests_scale_with_the_attempts_and_leave_out_a_hand_that_is_exercised():
    def seconds(*asked):
        return sum(each.lasts_s for each in calibration(*asked).interludes)

    assert seconds("wrist-erd", 19) == seconds("rest") == 0
    assert 0 < seconds("wrist-erd", 20) < seconds("wrist-erd") == seconds("wrist-erd", 200) == 170
    assert Activity.GOOD_HAND not in {
        each.activity for each in calibration("left-right").interludes
    }


def test_the_rest_protocol_lasts_two_minutes_and_never_stimulates():
    decisions = play(PROTOCOLS["rest"], lambda _, tick: "move" * (tick // 10 % 2))
    assert len(decisions) == pytest.approx(2400, abs=25)
    assert not trains(decisions)


@pytest.mark.parametrize(
    ("hits", "rests", "verdict"), [(4, 2, None), (1, 2, False), (5, 4, True), (3, 5, False)]
)
def test_too_few_rest_trials_give_no_verdict_against_a_good_session(hits, rests, verdict):
    board = Scoreboard(Counter(hit=hits, miss=5 - hits), Counter(miss=rests))
    assert board.figures()["above_chance"] is verdict


def test_a_spoiled_trial_is_given_again_but_not_for_ever():
    protocol, says = PROTOCOLS["wrist-erd"], at(Phase.ACT, 1)
    first = next(each.tick for each in play(protocol, says) if each.cue.phase is Phase.ACT)
    spent, repeated = (
        ends(play(protocol, says, railed=[first + 2], counts_given=each)) for each in (False, True)
    )
    assert spent[0].result is repeated[0].result is Result.BAD_SIGNAL
    assert [each.label for each in repeated[1:]] == [each.label for each in spent]

    def spoils_every(nth):
        gone = set()

        def says(cue, tick):
            if cue.phase is Phase.PREPARE:
                gone.add(cue.since_tick)
                return ("move", np.nan) if len(gone) % nth else "move"
            return None

        found = ends(play(protocol, says, most_ticks=9000, counts_given=True))
        return sum(each.result is Result.BAD_SIGNAL for each in found)

    assert (spoils_every(1000), spoils_every(5)) == (5, 10)


def test_a_test_train_takes_an_attempts_place_and_the_last_trial_is_shown_to_its_end():
    notices = {30: [Notice.TEST], 140: [Notice.TEST], 250: [Notice.START]}
    therapy = {"waits": True, "counts_given": True, "most_tests": 1, "strength": 0.8}
    decisions = play(PROTOCOLS["wrist-erd"], at(Phase.ACT, 1), notices=notices, **therapy)
    assert [own[-1].pulses.current_ma for own in trains(decisions)] == [4.0] + [8.0] * 5
    assert decisions[250].cue.attempts_left == 5
    assert decisions[-1].cue.phase is not Phase.FEEDBACK is decisions[-2].cue.phase
