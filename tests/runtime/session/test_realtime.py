import gc
import json
import os
import subprocess
import sys
import tracemalloc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volition.hw.simulation.patient import Patient, PatientTape
from volition.models.data.filter_design import ChainSpec, design_chain
from volition.runtime.bundle.engine import load_decoder
from volition.runtime.bundle.format import bundle_bytes, read_bundle
from volition.runtime.core.step import Step
from volition.runtime.device import model_probe
from volition.runtime.log.format import Entry
from volition.runtime.log.tally import Spread, Tally
from volition.runtime.session.realtime import collect_garbage, realtime
from volition.runtime.signal.quality import QualityLimits
from volition.runtime.signal.window import Window


class Knot:
    def __init__(self):
        self.itself = self


def test_garbage_is_collected_only_on_request_and_as_usual_afterwards():
    with realtime(priority=False):
        first = weakref.ref(Knot())
        for _ in range(5000):
            Knot()
        assert first() is not None
        collect_garbage()
        assert first() is None
    assert gc.isenabled()
    assert not gc.get_freeze_count()


SCHEDULING = """
import json, os, threading
from volition.runtime.session.realtime import realtime
def fifo(): return os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO
def locked(): return int(open("/proc/self/status").read().split("VmLck:")[1].split()[0]) > 0
with realtime() as granted:
    seen = {"granted": [granted.priority, granted.locked_memory], "during": [fifo(), locked()]}
    thread = threading.Thread(target=lambda: seen.update(thread=fifo()))
    thread.start(), thread.join()
print(json.dumps(seen | {"after": [fifo(), locked()]}))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux grants these")
@pytest.mark.parametrize("privileged", [True, False])
def test_what_is_said_to_be_granted_is_in_force_and_is_given_back(privileged):
    drop = ["setpriv", "--bounding-set=-sys_nice,-ipc_lock"] if os.geteuid() == 0 else []
    limited = ["prlimit", "--rtprio=0", "--memlock=65536", *drop]
    command = [*([] if privileged else limited), sys.executable, "-c", SCHEDULING]
    seen = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert seen["granted"] == seen["during"]
    assert privileged or seen["granted"] == [False, False]
    assert seen["after"] == [False, False]
    assert not seen["thread"]


@given(st.lists(st.floats(0, 1e5), min_size=1))
def test_a_spread_gives_numpys_percentiles_to_three_figures(times_ms):
    spread = Spread()
    for time_ms in times_ms:
        spread.add(time_ms)
    expected = np.percentile(times_ms, (50, 99, 100), method="inverted_cdf")
    assert list(spread.figures().values()) == pytest.approx(expected, rel=0.006, abs=0.001)


def test_the_step_and_its_tally_hold_no_more_after_three_times_as_long(sim_bundle):
    bundle = read_bundle(sim_bundle)
    step, tally = Step(bundle.detector, load_decoder(bundle, "m.vol"), 250), Tally()
    samples_uv = PatientTape(Patient(day=1), bundle.detector.chain.channels, 250).take(10_000)[0]
    held = []
    tracemalloc.start()
    try:
        for _ in range(4):
            for piece in samples_uv.reshape(-1, 25, 16):
                tally.add(Entry(piece, decisions=tuple(step(piece)), latency_ms=step.tick % 7))
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] - held[1] < 1600  # a byte a tick


@given(st.lists(st.integers(1, 30), min_size=8, max_size=30), st.integers(2, 12))
def test_a_hopping_window_is_the_plain_one_as_it_was_at_the_last_whole_hop(counts, hop):
    chain = design_chain(("C3", "C4"), 250, ChainSpec(((8, 13), (13, 30)), window_s=0.2))
    samples_uv = np.random.default_rng(0).normal(0, 10, (sum(counts), 2))
    hopping = Window(replace(chain, hop_samples=hop), QualityLimits(), 250)
    for piece in np.split(samples_uv, np.cumsum(counts)[:-1]):
        hopping.push(piece)
    plain = Window(chain, QualityLimits(), 250)
    for sample in samples_uv[: len(samples_uv) // hop * hop]:
        plain.push(sample[None])
    assert hopping.held_back == len(samples_uv) % hop
    np.testing.assert_allclose(hopping.signal, plain.signal, atol=1e-5)


def test_a_model_of_someone_with_far_larger_eeg_can_still_be_timed(sim_bundle, volition, tmp_path):
    bundle = read_bundle(sim_bundle)
    limits = bundle.detector.quality
    large = {name: tuple(5 * uv for uv in levels) for name, levels in limits.usual_uv.items()}
    detector = replace(bundle.detector, quality=replace(limits, usual_uv=large))
    data = bundle_bytes(replace(bundle, detector=detector))
    assert model_probe._time_ticks(data) > 0
    (tmp_path / "m.vol").write_bytes(data)
    done = volition("bench", tmp_path / "m.vol", "--duration", 2.5, "--json", check=False)
    assert json.loads(done.stdout)["results"][0]["problems_s"] == {}
