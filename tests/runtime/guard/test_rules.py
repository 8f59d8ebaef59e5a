"""The guard's rules, against a loop that asks for anything at all."""

import math
from dataclasses import replace
from itertools import groupby, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from volition.errors import FaultError, FaultKind
from volition.hw.stimulators.lease import LEASE_S, Pulses
from volition.runtime.guard.rules import Limit, Rules

LIMIT = Limit(2, 20.0, 200, 40.0, duration_s=0.5, ramp_s=0.2, min_rest_s=1.0)
STEP_S = 0.01


def good(train=1, **changes):
    values = {"channel": 2, "current_ma": 20.0, "pulse_width_us": 200, "frequency_hz": 40.0}
    return Pulses(train, **values | changes)


def flow(script, most_trains=3):
    """Plays (pulses, seconds, seconds between leases, age of each lease). Gives what flowed every
    10 ms with the time that the last lease for it was sent, and the fault if one ended it."""
    rules, step, flowed, sent_s = Rules([LIMIT], most_trains), 0, [], -math.inf
    try:
        for pulses, seconds, every_s, age_s in script:
            for own in range(round(seconds / STEP_S)):
                now_s = (step := step + 1) * STEP_S
                if own % round(every_s / STEP_S) == 0:
                    rules.ask(pulses, now_s - age_s, now_s)
                    sent_s = min(now_s, now_s - age_s) if pulses else -math.inf
                if allowed := rules.allowed(now_s):
                    flowed.append((now_s, allowed, sent_s))
    except FaultError as fault:
        return flowed, str(fault)
    return flowed, None


def mostly(usual, *odd):
    return st.sampled_from([usual] * 12 + list(odd))


ANY_PULSES = st.builds(
    Pulses,
    st.integers(0, 6),
    mostly(2, 1, 0),
    mostly(20.0, 5.0, 20.1, -1.0, math.nan, math.inf),
    mostly(200, 201, 0),
    mostly(40.0, 41.0, 0.0, math.nan),
)
ANY_STRETCH = st.tuples(
    st.none() | ANY_PULSES,
    st.sampled_from([0.01, 0.1, 0.4, 0.8, 1.0, 1.5]),
    mostly(0.05, 0.01, 0.14, 0.2, 2.0),
    mostly(0.0, 0.1, 5.0, -5.0),
)


@settings(max_examples=500)
@given(st.lists(ANY_STRETCH, max_size=14))
def test_no_sequence_of_requests_exceeds_a_limit(script):
    flowed, _ = flow(script)
    trains = [list(own) for _, own in groupby(flowed, lambda each: each[1].train)]
    assert len(trains) <= 3
    for now_s, pulses, sent_s in flowed:
        assert pulses.channel == 2
        assert 0 <= pulses.current_ma <= 20
        assert 0 < pulses.pulse_width_us <= 200
        assert 0 < pulses.frequency_hz <= 40
        assert now_s - sent_s <= LEASE_S + 1e-9
    for train in trains:
        assert train[-1][0] - train[0][0] <= LIMIT.duration_s + 1e-9
        assert train[0][1].current_ma <= 5
        assert all(b[0] - a[0] < 1.5 * STEP_S for a, b in pairwise(train))  # it never comes back
    assert all(b[0][0] - a[-1][0] >= LIMIT.min_rest_s for a, b in pairwise(trains))


def test_a_proper_train_ramps_up_and_is_cut_at_its_length():
    flowed, fault = flow([(good(), 0.9, 0.05, 0)])
    assert fault is None
    assert len(flowed) == pytest.approx(50, abs=1)
    assert [flowed[n][1].current_ma for n in (0, 10, 25)] == pytest.approx([4, 12, 20])


@pytest.mark.parametrize("in_mid_train", [False, True])
@pytest.mark.parametrize(
    "changes",
    [
        {"channel": 1},
        {"current_ma": 20.5},
        {"current_ma": -1},
        {"current_ma": math.nan},
        {"pulse_width_us": 201},
        {"pulse_width_us": 0},
        {"frequency_hz": 40.5},
        {"frequency_hz": 0},
    ],
)
def test_too_much_is_refused_and_not_clipped(changes, in_mid_train):
    flowed, fault = flow([(good(), 0.1 * in_mid_train, 0.05, 0), (good(**changes), 0.1, 0.05, 0)])
    assert "over its limits" in fault
    assert len(flowed) == 10 * in_mid_train


@pytest.mark.parametrize(("pause_s", "fault"), [(0.5, "rested"), (0.9, None)])
def test_a_little_haste_is_waited_out_and_more_is_a_fault(pause_s, fault):
    flowed, found = flow(
        [(good(), 0.2, 0.05, 0), (None, pause_s, 0.05, 0), (good(2), 0.3, 0.05, 0)]
    )
    assert fault in found if fault else found is None
    second_s = [now_s for now_s, pulses, _ in flowed if pulses.train == 2]
    assert second_s[:1] == ([] if fault else [pytest.approx(1.21, abs=0.011)])


def test_a_train_past_the_dose_is_a_fault():
    script = [each for n in (1, 2) for each in ((good(n), 0.1, 0.05, 0), (None, 1.2, 0.05, 0))]
    assert flow(script, most_trains=2)[1] is None
    assert "past the dose" in flow(script, most_trains=1)[1]


def test_silence_in_a_train_latches_and_silence_at_rest_does_not():
    flowed, fault = flow([(good(), 2, 5, 0)])
    assert len(flowed) == pytest.approx(15, abs=1)
    assert "fell silent" in fault
    assert flow([(None, 3, 5, 0), (good(), 0.1, 0.05, 0)])[1] is None


@pytest.mark.parametrize("age_s", [0.2, math.nan, -math.inf])
def test_a_lease_that_is_stale_or_undated_gives_nothing(age_s):
    assert flow([(None, 0.5, 0.05, 0), (good(), 0.3, 0.05, age_s)])[0] == []


def test_a_lease_dated_ahead_lasts_no_longer():
    assert len(flow([(good(), 0.4, 5, -5)])[0]) == pytest.approx(15, abs=1)


def test_a_train_that_lapsed_while_the_guard_stalled_is_not_renewed():
    rules = Rules([LIMIT], 3)
    rules.ask(good(), 0.0, 0.0)
    rules.ask(good(), 0.3, 0.3)
    assert rules.allowed(0.3) is None


# The edges. These times are exact in binary, so that "at" and "just after" can be told apart.
TINY_S = 2**-20
WIDE = replace(LIMIT, duration_s=0.125, ramp_s=0.0)


def begun(limit=WIDE, at_s=0.0):
    rules = Rules([limit], 3)
    rules.ask(good(), at_s, at_s)
    return rules


def test_nothing_is_leased_or_allowed_before_the_first_lease():
    rules = Rules([LIMIT], 3)
    assert (rules.leased(0.0), rules.allowed(1e6), rules.trains) == (False, None, 0)


def test_a_lease_and_a_train_are_over_at_their_last_instant():
    assert begun(LIMIT).allowed(LEASE_S - TINY_S)
    assert not begun(LIMIT).allowed(LEASE_S)
    assert begun().allowed(0.125 - TINY_S)
    assert not begun().allowed(0.125)


def test_a_lease_for_nothing_ends_a_train_at_once_and_for_good():
    rules = begun()
    rules.ask(None, 0.0, 0.0)
    assert rules.leased(0.1)
    assert rules.allowed(0.0) is None
    rules.ask(good(), 0.01, 0.01)
    assert rules.allowed(0.01) is None


@pytest.mark.parametrize("sent_s", [math.nan, math.inf])
def test_an_undated_lease_has_already_run_out(sent_s):
    rules = Rules([LIMIT], 3)
    rules.ask(good(), sent_s, 0.5)
    assert rules.allowed(0.5) is None


def test_silence_is_a_fault_only_past_a_second_and_blames_no_device():
    assert begun().allowed(LEASE_S + 1) is None
    with pytest.raises(FaultError) as raised:
        begun().allowed(LEASE_S + 1 + TINY_S)
    assert raised.value.fault.kind is FaultKind.OTHER


def test_a_train_may_be_asked_for_a_quarter_second_early_and_no_more():
    def second_train(at_s):
        rules = begun()
        rules.ask(None, 0.0, 0.0)
        rules.ask(good(2), at_s, at_s)
        return rules

    assert second_train(0.75).allowed(0.75) is None
    assert second_train(1.0).allowed(1.0) == good(2)
    with pytest.raises(FaultError, match="rested"):
        second_train(0.75 - TINY_S)


def test_a_new_train_cannot_follow_straight_on_from_the_last():
    with pytest.raises(FaultError, match="rested"):
        begun().ask(good(2), 0.05, 0.05)


def test_a_train_withdrawn_while_it_waits_does_not_shorten_the_rest():
    rules = Rules([replace(WIDE, min_rest_s=5.0), replace(WIDE, channel=3, min_rest_s=0.0)], 3)
    rules.ask(good(), 0.0, 0.0)
    rules.ask(None, 0.0, 0.0)
    for train in (2, 3):
        rules.ask(good(train, channel=3), 4.875, 4.875)
        assert rules.allowed(4.875) is None
    assert rules.allowed(5.0) == good(3, channel=3)


def test_a_renewal_may_weaken_a_train_but_not_move_it_to_another_channel():
    rules = Rules([WIDE, replace(WIDE, channel=3)], 3)
    rules.ask(good(), 0.0, 0.0)
    least = good(current_ma=0.0, pulse_width_us=1, frequency_hz=0.5)
    rules.ask(least, 0.05, 0.05)
    assert rules.allowed(0.05) == least
    with pytest.raises(FaultError, match="channel 3"):
        rules.ask(good(channel=3), 0.1, 0.1)


def test_a_lease_for_an_earlier_train_does_not_change_the_present_one():
    rules = Rules([WIDE], 3)
    rules.ask(gentle := good(2, current_ma=5.0), 0.0, 0.0)
    rules.ask(good(1), 0.05, 0.05)
    assert (rules.allowed(0.05), rules.trains) == (gentle, 1)
