"""The dose's ranges, and the trains that deliver it. The numbers are spelled out on purpose."""

import math
from dataclasses import replace

import pytest

from volition.hw.stimulators.lease import Pulses
from volition.runtime.core.dose import Dose, Train, Trains, practice_dose

LEFT = Train(1, 20.0, 200, 40.0, duration_s=1.0, ramp_s=0.0, min_rest_s=2.0)
RIGHT = Train(2, 10.0, 150, 30.0, duration_s=0.5, ramp_s=0.15, min_rest_s=1.0)


def begun(name="left", most=3, left=LEFT, **gentler):
    """A train that starts at tick 100."""
    trains = Trains(Dose(most, {"left": left, "right": RIGHT}))
    assert trains.start(name, 100, **gentler) is True
    return trains


def currents_ma(trains, first=100):
    return [each.current_ma for tick in range(first, 400) if (each := trains.pulses(tick))]


@pytest.mark.parametrize(
    ("key", "low", "high"),
    [
        ("channel", 1, 8),
        ("current_ma", 0.5, 130),
        ("pulse_width_us", 20, 500),
        ("frequency_hz", 1, 100),
        ("duration_s", 0.1, 10),
        ("ramp_s", 0, 5),
        ("min_rest_s", 1, 600),
    ],
)
def test_no_train_exists_outside_the_ranges(key, low, high):
    long = replace(LEFT, duration_s=10.0)
    assert [getattr(replace(long, **{key: each}), key) for each in (low, high)] == [low, high]
    for value in (low - 0.01, high + 0.01, math.nan):
        with pytest.raises(ValueError, match=f"{key} is"):
            replace(long, **{key: value})


def test_a_ramp_may_fill_a_train_but_not_outlast_it():
    assert replace(LEFT, ramp_s=1.0).ramp_s == LEFT.duration_s
    with pytest.raises(ValueError, match="longer"):
        replace(LEFT, ramp_s=1.01)


def test_a_dose_has_1_to_500_trains_and_none_for_rest():
    assert [Dose(count, {}).trials_per_session for count in (1, 500)] == [1, 500]
    for count in (0, 501):
        with pytest.raises(ValueError, match="trials_per_session"):
            Dose(count, {})
    with pytest.raises(ValueError, match="rest never"):
        Dose(1, {"rest": LEFT})


def test_the_practice_dose_gives_each_attempt_a_channel():
    train = Train(1, 10.0, 150, 40.0, duration_s=2.0, ramp_s=0.3, min_rest_s=3.0)
    expected = Dose(100, {"left": train, "right": replace(train, channel=2)})
    assert practice_dose(("rest", "left", "right")) == expected


@pytest.mark.parametrize("dose", [None, Dose(1, {"left": LEFT})])
def test_what_is_not_prescribed_never_starts(dose):
    trains = Trains(dose)
    trains.end(0)
    assert (trains.ready(0), trains.start("right", 0)) == (True, False)
    assert (trains.started, trains.used_up, trains.pulses(0)) == (0, False, None)
    assert not any(trains.on(tick) or trains.taints(tick) for tick in range(-1, 20))


def test_a_train_ramps_up_to_its_own_settings_and_lasts_its_length():
    trains = begun("right")
    assert currents_ma(trains) == pytest.approx([2.5, 5, 7.5] + [10] * 7)
    assert trains.pulses(105) == Pulses(1, 2, 10.0, 150, 30.0)
    assert (trains.on(109), trains.on(110)) == (True, False)


@pytest.mark.parametrize(
    ("duration_s", "rest_s", "ticks", "rest_ticks"),
    [(1.0, 2.0, 20, 40), (0.549, 1.001, 10, 21), (0.7 - 0.4, 1.1 + 0.1, 6, 24)],
)
def test_a_train_is_rounded_down_and_its_rest_up(duration_s, rest_s, ticks, rest_ticks):
    """But not for the last digit of a float."""
    trains = begun(left=replace(LEFT, duration_s=duration_s, min_rest_s=rest_s))
    assert len(currents_ma(trains)) == ticks
    rested = 100 + ticks + rest_ticks
    assert not any(trains.start(name, rested - 1) for name in ("left", "right"))
    assert trains.start("right", rested)
    assert trains.pulses(rested).train == 2


def test_the_count_is_never_passed():
    trains = begun(most=2)
    assert not trains.used_up
    assert trains.start("left", 1000)
    assert (trains.used_up, trains.start("left", 2000), trains.started) == (True, False, 2)


def test_a_share_and_a_time_limit_can_only_make_a_train_gentler():
    assert currents_ma(begun(share=0.5, longest_s=0.25)) == [10] * 5
    assert currents_ma(begun(share=3.0, longest_s=9.0)) == [20] * 20
    trains = begun(share=0.5)
    trains.start("left", 200)
    assert currents_ma(trains, 200) == [20] * 20


def test_ending_cuts_a_train_short_and_never_lengthens_it():
    trains = begun()
    trains.end(105)
    trains.end(115)
    assert len(currents_ma(trains)) == 5
    assert (trains.ready(144), trains.ready(145)) == (False, True)


def test_the_eeg_is_distrusted_for_half_a_second_after_a_train():
    trains = begun()
    assert [tick for tick in range(100, 200) if trains.taints(tick)] == list(range(100, 131))


def test_weaker_acts_at_once_outlasts_the_train_and_stops_at_a_tenth():
    trains, strengths = begun(), []
    trains.weaken()
    assert trains.pulses(101).current_ma == pytest.approx(18)
    for _ in range(10):
        trains.weaken()
        strengths.append(trains.strength)
    assert strengths == [0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.1, 0.1]
    trains.start("left", 200)
    assert trains.pulses(200).current_ma == pytest.approx(2)


def test_a_session_can_open_at_the_strength_that_the_patient_left():
    trains = Trains(Dose(1, {"left": LEFT}), strength=0.7)
    trains.start("left", 100)
    assert currents_ma(trains) == pytest.approx([14] * 20)


def test_it_names_the_latest_train_and_when_the_muscle_will_have_rested():
    idle, busy = Trains(None), begun("right")
    assert [(each.name, each.rested_tick) for each in (idle, busy)] == [(None, 0), ("right", 130)]
