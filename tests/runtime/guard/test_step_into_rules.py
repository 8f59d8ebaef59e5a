"""The step and the guard share no check, and must agree whatever happens."""

import math
from dataclasses import astuple
from itertools import groupby, pairwise

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st
from rigs.fault_rig import detector

from volition.hw.ticks import tick_end
from volition.runtime.core.decision import Notice
from volition.runtime.core.dose import Dose, Train
from volition.runtime.core.step import Step
from volition.runtime.guard.rules import Limit, Rules

TRAINS = st.builds(
    Train,
    st.integers(1, 8),
    st.floats(0.5, 130),
    st.integers(20, 500),
    st.floats(1, 100),
    st.floats(0.3, 1.5),
    st.floats(0, 0.3),
    st.floats(1, 3),
)
SAMPLES = [math.nan, math.inf, 0.0, 187500.0]
TROUBLE = st.sampled_from([None] * 8 + [Notice.GAP, Notice.LATE, Notice.BEHIND, "score", *SAMPLES])
STRETCHES = st.lists(st.tuples(st.integers(1, 40), TROUBLE), min_size=4, max_size=12)
EAGER = [(300, None)]


def play(train, most_trains, scores, stretches):
    """(tick, what the step asked for, what the guard let flow). Trouble opens its stretch."""
    rng, flowed, score = np.random.default_rng(0), [], 0.0
    dose = Dose(most_trains, {"move": train})
    step = Step(detector(), lambda _: np.array([1 - score, score]), 250, dose)
    rules, stopped = Rules([Limit(*astuple(train))], most_trains), False
    for trouble in (each for ticks, first in stretches for each in [first] + [None] * ticks):
        score = math.nan if trouble == "score" else scores[step.tick % len(scores)]
        ticks = int(rng.integers(2, 8)) if trouble is Notice.BEHIND else 1
        samples = tick_end(step.tick + ticks, 250) - tick_end(step.tick, 250)
        eeg_uv = rng.normal(0, 10, (samples, 2)).astype(np.float32)
        if isinstance(trouble, float):
            eeg_uv[:, 0] = trouble
        asked = step(eeg_uv, [trouble] if isinstance(trouble, Notice) else [])[-1].pulses
        stopped |= trouble is Notice.STOP
        assert not (asked and (stopped or trouble is Notice.GAP))
        rules.ask(asked, now_s := step.tick / 20, now_s)  # a guard's fault fails the test
        if asked:
            flowed.append((step.tick, asked, rules.allowed(now_s)))
    return [list(own) for _, own in groupby(flowed, lambda each: each[1].train)]


@settings(max_examples=60)
@example(Train(1, 10, 150, 40, 0.5, 0.2, 3), 2, [1], EAGER, None)
@given(
    TRAINS,
    st.integers(1, 4),
    st.lists(st.floats(0, 1), max_size=4),
    STRETCHES,
    st.none() | st.integers(2, 12),
)
def test_the_step_never_exceeds_a_limit_or_provokes_the_guard(train, most, scores, script, stop):
    if stop is not None:
        script = [*script[:stop], (60, Notice.STOP)]
    trains = play(train, most, [0, 0, 0, *scores, 1], script)
    assert len(trains) == most if script is EAGER else len(trains) <= most
    for own in trains:
        first = own[0][0]
        assert (own[-1][0] + 1 - first) / 20 <= train.duration_s + 1e-6
        for tick, asked, given_ in own:
            share = min(1, (tick - first + 1) / (20 * train.ramp_s + 1))
            assert 0 < asked.current_ma <= train.current_ma * share + 1e-9
            assert astuple(asked)[3:] == (train.pulse_width_us, train.frequency_hz)
            assert asked.channel == train.channel
            assert given_ is None or given_.current_ma <= asked.current_ma
    for a, b in pairwise(trains):
        assert (b[0][0] - a[-1][0] - 1) / 20 >= train.min_rest_s - 1e-6
