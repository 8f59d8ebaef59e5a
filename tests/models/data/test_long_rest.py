"""Long rest is learned from, and is never counted as trials."""

from dataclasses import replace

import numpy as np
import pytest

from volition.errors import InputError
from volition.hw.simulation.patient import Patient
from volition.hw.sources.base import Event
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.filter_design import ChainSpec, design_chain
from volition.models.data.long_rest import as_rest, is_rest
from volition.models.data.recording import simulate_recording
from volition.runtime.signal.quality import NEW_LIMITS

CHANNELS = ("C3", "Cz", "C4")
MOVE = parse_classes("rest,move")
CHAIN = design_chain(CHANNELS, 125, ChainSpec(((8, 30),), 1.0))
CUED = simulate_recording(Patient(), 60, CHANNELS, 125)


def idle(seconds):
    return replace(simulate_recording(Patient(day=1, skill=0), seconds, CHANNELS, 125), events=())


@pytest.mark.parametrize("spec", ["rest,move", "rest=*,move", "rest@0:2,move@-0.5:0.5"])
def test_long_rest_adds_examples_of_rest_and_no_trials(spec):
    classes = parse_classes(spec)
    plain = build_dataset([CUED], classes, CHAIN, NEW_LIMITS)
    both = build_dataset([CUED, as_rest(idle(20), classes)], classes, CHAIN, NEW_LIMITS)
    assert both.trials == plain.trials
    assert [(each.start_s, each.end_s) for each in both.long_rest] == [
        (start, start + 4) for start in range(60, 80, 4)
    ]
    ticks, labels = both.examples(skip_s=1.0)
    assert set(labels[ticks >= both.starts[1]]) == {0}


def test_much_rest_does_not_outweigh_the_trials_and_held_out_rest_is_not_learned():
    dataset = build_dataset([CUED, as_rest(idle(200), MOVE)], MOVE, CHAIN, NEW_LIMITS)
    ticks, labels = dataset.examples(skip_s=0)
    long = ticks >= dataset.starts[1]
    assert 1 < long.sum() / (labels[~long] == 0).sum() < 2
    assert ticks.max() > len(dataset.usable) * 0.9
    ticks, _ = dataset.without(slice(2000, 3000)).examples(skip_s=0)
    assert not np.isin(ticks, range(2000, 3000)).any()


def test_one_long_rest_event_is_long_rest_but_not_among_attempts():
    assert is_rest(replace(idle(30), events=(Event(0, 30, "rest"),)), MOVE)
    blocks = (Event(0, 25, "rest"), Event(25, 5, "move"))
    assert not is_rest(replace(idle(30), events=blocks), MOVE)


def test_what_cannot_be_rest_is_refused():
    with pytest.raises(InputError, match=r"attempt\(s\), so it is not a resting recording"):
        as_rest(CUED, MOVE)
    with pytest.raises(InputError, match="needs a rest class"):
        as_rest(idle(5), parse_classes("left,right"))
