from dataclasses import replace
from types import SimpleNamespace

import pytest

from volition.hw.stimulators.lease import LEASE_S, Pulses, SimStimulator

PULSES = Pulses(train=1, channel=1, current_ma=18, pulse_width_us=150, frequency_hz=40)


@pytest.fixture
def clock():
    return SimpleNamespace(now_s=0.0)


@pytest.fixture
def stimulator(clock):
    return SimStimulator(lambda: clock.now_s)


def test_output_lasts_only_while_the_lease_is_renewed(clock, stimulator):
    assert stimulator.output() is None
    for _ in range(10):
        stimulator.renew(PULSES)
        clock.now_s += 0.9 * LEASE_S
        assert stimulator.output() == PULSES
    clock.now_s += 0.2 * LEASE_S
    assert stimulator.output() is None


def test_a_lapsed_train_stays_off_but_the_next_may_start(clock, stimulator):
    stimulator.renew(PULSES)
    clock.now_s += LEASE_S
    for _ in range(2):
        stimulator.renew(PULSES)
        assert stimulator.output() is None
    stimulator.renew(replace(PULSES, train=2))
    assert stimulator.output().train == 2


@pytest.mark.parametrize("stop", [SimStimulator.off, SimStimulator.close])
def test_stopping_does_not_wait_for_the_lease(stimulator, stop):
    stimulator.renew(PULSES)
    stop(stimulator)
    assert stimulator.output() is None
