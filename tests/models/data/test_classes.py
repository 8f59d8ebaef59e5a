from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volition.errors import InputError
from volition.hw.sources.base import Event
from volition.models.data.classes import Marker, parse_classes
from volition.models.data.labelled_trials import Trial, check_labels, find_trials
from volition.models.data.recording import Recording


def recording(*events, duration_s=60, **fields):
    samples = np.zeros((duration_s * 100, 1), np.float32)
    return Recording("a.edf", 100.0, ("Cz",), samples, tuple(Event(*e) for e in events), **fields)


def trials(spec, *events, **fields):
    return find_trials(recording(*events, **fields), parse_classes(spec))


@pytest.mark.parametrize(
    ("spec", "names", "brief"),
    [
        ("rest=T0,move=T1+T2", ("rest", "move"), False),
        (" right = T2 , REST = T0 , left = T1 ", ("rest", "right", "left"), False),
        ("right=T2,Left=T1", ("right", "Left"), False),
        ("move,rest", ("rest", "move"), False),
        ("rest=*,move=onset@-0.5:0.5", ("rest", "move"), True),
        ("rest=T0,onset@-1:0", ("rest", "onset"), True),
        ("rest=T0@0:4.1,move=T1@0:4.1", ("rest", "move"), False),
        ("rest=T0@0:2,move=T1", ("rest", "move"), False),
        ("rest=*,左手=a,हिलाना=b,foot-2_l=c", ("rest", "左手", "हिलाना", "foot-2_l"), False),
    ],
)
def test_rest_comes_first_and_the_others_as_typed(spec, names, brief):
    classes = parse_classes(spec)
    assert (classes.names, classes.brief, classes.spec) == (names, brief, spec)


def test_each_label_has_its_own_times():
    classes = parse_classes("rest=*, move = left hand @ -0.5 : +0.5 + b@+1:2 + c")
    assert classes.markers == (
        (),
        (Marker("left hand", (-0.5, 0.5)), Marker("b", (1, 2)), Marker("c")),
    )


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("", "cannot name a class"),
        ("rest=T0,move=T1,", "cannot name a class"),
        ("rest=T0,2nd=T1", "cannot name a class"),
        ("rest=T0,left hand=T1", "cannot name a class"),
        ("rest=T0", "from 2 to 8 classes, not 1"),
        (",".join("abcdefghi"), "from 2 to 8 classes, not 9"),
        ("rest=T0,Rest=T1", "class 'rest' is given more than once"),
        ("rest=T0,move=T1+T0", "label 'T0' is given more than once"),
        ("rest=T0,trigger=T1", "is a column"),
        ("rest=T0,time_s=T1", "is a column"),
        ("rest=T0,move=T1+", "empty label"),
        ("rest=T0,move=*", "only by itself"),
        ("rest=*+T0,move=T1", "only by itself"),
        ("rest=*,move=a@1", "@START:END"),
        ("rest=*,move=a@1:0", "start before it ends"),
        ("rest=*,move=a@nan:1", "start before it ends"),
        ("rest=*,move=a@-500:500", "within 60 seconds"),
    ],
)
def test_a_bad_spec_is_refused_with_its_cause(spec, cause):
    with pytest.raises(InputError, match=cause):
        parse_classes(spec)


def test_explicit_events_stay_whole_and_come_in_time_order():
    found = trials("move=a+b,rest=r", (20, 4, "b"), (0, 20, " r "), (30, 4, "a"), (31, 1, "other"))
    assert found == [Trial(0, 20, 0, 0), Trial(20, 24, 1, 20), Trial(30, 34, 1, 30)]


def test_an_event_written_twice_is_one_trial():
    assert trials("rest,move", (5, 4, "move"), (5, 4, "move")) == [Trial(5, 9, 1, 5)]


def test_trials_are_clipped_and_dropped_when_under_half_is_left():
    found = trials("rest,move=a@-1:1", (0.5, 0, "a"), (60.5, 0, "a"), (90, 4, "rest"))
    assert found == [Trial(0, 1.5, 1, 0.5)]


def test_an_instant_event_shows_the_remedy():
    with pytest.raises(InputError, match=r"a\.edf.*move=onset@-0\.5:0\.5"):
        trials("rest=*,move=onset", (5, 0, "onset"))


def test_classes_may_overlap_by_rounding_and_no_more():
    assert len(trials("rest,move", (0, 4.2, "rest"), (4.1, 4, "move"))) == 2
    with pytest.raises(InputError, match=r"rest at 0\.00 s and move at 10\.00 s overlap by 4\.00"):
        trials("rest,move", (0, 30, "rest"), (1, 2, "rest"), (10, 4, "move"))


def test_any_time_is_cut_into_equal_periods_and_slivers_are_dropped():
    found = trials("rest=*,move", (11, 2, "move"), (17.5, 1.5, "move"), duration_s=22)
    rests = [(trial.start_s, trial.end_s) for trial in found if trial.label == 0]
    assert rests == [(0, 4.5), (4.5, 9), (21, 22)]


@given(st.lists(st.floats(-5, 65), max_size=8), st.lists(st.floats(0, 58), max_size=3))
def test_any_time_keeps_clear_of_attempts_and_trains(onsets_s, trains_s):
    trains = tuple((start, start + 2) for start in trains_s)
    found = trials("rest=*,move=a@-1:1", *((at, 0, "a") for at in onsets_s), stimulated_s=trains)
    rests = [trial for trial in found if trial.label == 0]
    assert all(a.start_s <= b.start_s for a, b in pairwise(found))
    assert all(a.end_s <= b.start_s for a, b in pairwise(rests))
    for rest in rests:
        assert 0 <= rest.start_s < rest.end_s <= 60
        assert 1 <= rest.end_s - rest.start_s <= 6
        for start, end in [*trains, *((at - 1, at + 1) for at in onsets_s)]:
            assert max(start - rest.end_s, rest.start_s - end) >= 2 - 1e-9


def test_a_label_need_only_be_in_one_recording():
    recordings = [recording((0, 4, "T0"), (8, 4, "T0")), recording((4, 4, "T1 "))]
    check_labels(recordings, parse_classes("rest=T0,move=T1"))
    with pytest.raises(InputError, match=r"labelled 'T2'\. Found: 'T0' \(2\), 'T1' \(1\)"):
        check_labels(recordings, parse_classes("rest=T0,move=T1+T2"))
    with pytest.raises(InputError, match="did you mean 'T1'"):
        check_labels(recordings, parse_classes("rest=T0,move=t1"))
    with pytest.raises(InputError, match="Found: no events"):
        check_labels([recording()], parse_classes("rest=*,move=T1"))
