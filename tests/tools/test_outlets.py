import numpy as np
from lsl_namespace import confined_pylsl, isolated

from volition.hw.sources.base import Event
from volition.hw.stimulators.lease import Pulses
from volition.runtime.core.decision import Decision, State
from volition.runtime.log.format import Entry
from volition.runtime.session.lsl_out import Outlets

NOTHING = np.empty((0, 1), np.float32)


def listen(name):
    pylsl = confined_pylsl()
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=20)[0])
    inlet.open_stream(10)
    return inlet


@isolated
def test_markers_and_decisions_tell_what_went_to_the_stimulator():
    confined_pylsl()
    outlets = Outlets("ward", ("rest", "move"))
    markers, decisions = listen("ward-markers"), listen("ward-decisions")
    labels = decisions.info(10).get_channel_labels()
    assert labels == ["p_rest", "p_move", "state", "trigger", "current_ma"]
    pulses = Pulses(1, 1, 8.0, 150, 40.0)
    fired = Decision(2, State.STIMULATING, (0.25, 0.75), None, "move", pulses)
    late = Decision(3, State.STIMULATING, pulses=pulses)
    first = (Decision(1, State.WARMING_UP), fired)
    outlets.send(Entry(NOTHING, (), (Event(0, 4, "move"),), first, 1.0, stimulated=True))
    outlets.send(Entry(NOTHING))
    outlets.send(Entry(NOTHING, decisions=(late,), latency_ms=70.0))
    outlets.send(Entry(NOTHING, stop_reason="duration"))

    expected = ["event:move", "trigger:move", "train:on", "train:off", "stop:duration"]
    assert [markers.pull_sample(10)[0][0] for _ in expected] == expected
    rows, stamps_s = decisions.pull_chunk(10, 3)
    np.testing.assert_equal(
        rows, [[np.nan, np.nan, 0, -1, 0], [0.25, 0.75, 5, 1, 8], [np.nan, np.nan, 5, -1, 0]]
    )
    np.testing.assert_allclose(stamps_s[1] - stamps_s[0], 0.05, atol=1e-6)
    outlets.close()
    outlets.close()
