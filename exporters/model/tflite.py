"""A trained model as TFLite, through litert-torch."""

import contextlib
import io
import logging
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from ...errors import FaultError, InputError, require_extra
from ...models.decoders import DECODERS
from ...models.decoders.recipe import TrainedDecoder
from ...runtime.bundle.engine import no_native_messages
from ...runtime.core.detector import Detector

CONVERTIBLE = ("lda", *(name for name, extra in DECODERS.items() if extra == "deep"))


def check_tflite(decoder: str) -> None:
    """Refuse a decoder that cannot be converted. It is quick, so call it before training."""
    if decoder not in CONVERTIBLE:
        raise InputError(
            f"--tflite: {decoder} has no TFLite form. Leave --tflite out, since ONNX runs every "
            f"decoder, or choose from {', '.join(CONVERTIBLE)}."
        )
    require_extra("tflite-export", "torch", "litert_torch", "ai_edge_litert")


def tflite_bytes(model: TrainedDecoder, detector: Detector) -> bytes:
    """One input (1, bands, channels, samples) and one output (1, classes), as in the ONNX."""
    import torch

    from .tflite_modules import as_module

    module = as_module(model).eval()
    with _quiet(), tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "decoder.tflite"
        try:
            import litert_torch

            window = torch.zeros(1, *detector.chain.window_shape)
            litert_torch.convert(module, (window,)).export(str(path))
        except Exception as error:  # the converter's errors have no common base
            raise FaultError(
                f"--tflite: the conversion failed ({' '.join(str(error).split())[:200]}). "
                "Install the 'tflite-export' extra again, or leave --tflite out."
            ) from None
        return path.read_bytes()


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """The converter reports its progress on standard output, which belongs to --json."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with (
            no_native_messages(),
            warnings.catch_warnings(action="ignore"),
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            yield
    finally:
        logging.disable(before)
