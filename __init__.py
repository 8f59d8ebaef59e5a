"""Volition: brain-triggered muscle stimulation for rehabilitation at home.

The names in `__all__` are the whole public Python surface; docs/reference/python.md describes them.
Each is imported when it is first used, so that `import volition` is instant and loads no numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import FaultError, InputError, VolitionError, VolitionWarning

__version__ = "0.1.0"
__all__ = [
    "Decoding",
    "Evaluation",
    "FaultError",
    "InputError",
    "RecordedSession",
    "Recording",
    "TrainedModel",
    "VolitionError",
    "VolitionWarning",
    "__version__",
    "load_model",
    "open_session",
    "read_recording",
    "train",
]

if TYPE_CHECKING:
    from .models.data.recording import Recording
    from .tools.api import (
        RecordedSession,
        TrainedModel,
        load_model,
        open_session,
        read_recording,
        train,
    )
    from .tools.operations.decode import Decoding, Evaluation
else:  # hidden from type checkers, which would otherwise accept any name

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'volition' has no attribute {name!r}")
        return getattr(import_module(".tools.api", __name__), name)

    def __dir__():
        return __all__
