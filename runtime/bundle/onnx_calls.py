"""ONNX Runtime, opened safely and called cheaply."""

import os
from typing import Any

from ...arrays import Floats, Ints


def open_session(model: bytes) -> Any:
    # A tensor names an outside file under this key. Protobuf keeps a string whole, so no way of
    # encoding the model can hide it, and the device needs no ONNX parser to look.
    if b"location" in model:
        raise ValueError("it refers to data outside the bundle")
    # Its telemetry starts on import, before any switch in its API could be reached.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # a pool spins when idle
    options.log_severity_level = 4  # errors come as exceptions
    options.add_session_config_entry("session.load_model_format", "ONNX")  # as checked above
    return onnxruntime.InferenceSession(
        model, options, providers=["CPUExecutionProvider"], enable_fallback=0
    )


class Bound:
    """A graph that reads and writes arrays in place, so that a call converts nothing."""

    def __init__(self, session: Any, output: str, result: Floats) -> None:
        self._session, self._binding = session, session.io_binding()
        self._arrays: dict[str, Floats | Ints] = {output: result}  # it holds only their addresses
        self._binding.bind_output(output, "cpu", 0, result.dtype, result.shape, result.ctypes.data)

    def give(self, name: str, values: Floats | Ints) -> None:
        """Each later run reads what these contiguous `values` then hold."""
        self._arrays[name] = values
        self._binding.bind_cpu_input(name, values)

    def run(self) -> None:
        self._session.run_with_iobinding(self._binding)
