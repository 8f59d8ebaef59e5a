import os

import pytest

from volition.runtime.bundle.format import read_bundle
from volition.runtime.bundle.onnx_calls import open_session


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="counts threads as Linux does")
def test_field_fault_15_a_model_starts_no_threads_that_could_spin(sim_bundle):
    model = read_bundle(sim_bundle).onnx
    sessions = [open_session(model)]  # importing the library may start one of its own
    before = set(os.listdir("/proc/self/task"))
    sessions += [open_session(model) for _ in range(3)]
    assert set(os.listdir("/proc/self/task")) <= before
