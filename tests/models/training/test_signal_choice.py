"""The signal follows the attempts' length and validation, not how the cues were written."""

from dataclasses import replace

import pytest

from volition.errors import InputError
from volition.models.data.classes import parse_classes
from volition.models.decoders.recipe import EegSignal
from volition.models.formats.file_hints import Facts
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options, make_plan
from volition.models.training.signal_choice import with_lengths
from volition.models.training.train import train

CAP = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")


@pytest.fixture(scope="module")
def cued(data):
    """Runs whose cues are given as instants."""
    return [
        read_recording(
            data / f"eegmmidb/S042/S042R{run}.edf", Facts(events=data / f"faults/instants{run}.csv")
        )
        for run in ("03", "07")
    ]


def spanning(span):
    return parse_classes(f"rest=T0@{span},move=T1@{span}+T2@{span}")


def test_long_spans_after_instants_are_held_attempts(cued):
    trained = train(cued, spanning("0:4.1"), Options(channels=CAP))
    assert trained.signal == (EegSignal.RHYTHMS, "since attempts last 4.1 s")
    assert trained.validation.balanced_accuracy >= 0.9


def test_validation_overrules_the_length(cued):
    trained = train(cued, spanning("2:3.5"), Options(channels=CAP))
    assert [each.signal for each in trained.candidates] == [EegSignal.SLOW_WAVE, EegSignal.RHYTHMS]
    assert trained.signal[0] is EegSignal.RHYTHMS
    assert "validated better" in trained.signal[1]


def test_short_events_are_brief_attempts_and_the_signal_can_be_named(data):
    marked = read_recording(data / "dorsiflexion/calibration.edf")
    events = [replace(each, onset_s=each.onset_s - 0.5, duration_s=1.0) for each in marked.events]
    recordings = [replace(marked, events=tuple(events))]
    classes = with_lengths(parse_classes("rest=*,move=onset"), recordings)
    assert make_plan(recordings, classes, Options()).signal is EegSignal.SLOW_WAVE
    assert (
        make_plan(recordings, classes, Options(signal=EegSignal.RHYTHMS)).signal
        is EegSignal.RHYTHMS
    )
    with pytest.raises(InputError, match="reads only the slow-wave"):
        make_plan(recordings, classes, Options("timer", signal=EegSignal.RHYTHMS))
    # Triggers cut a session's attempts short, which says nothing of the movement.
    stimulated = [replace(recordings[0], stimulated_s=((5.0, 6.0),))]
    assert not with_lengths(parse_classes("rest=*,move=onset"), stimulated).brief
