"""A trained model as a bundle, checked against the trained model before it is handed over."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import FaultError, InputError
from ...hw.simulation.patient import Patient, PatientTape
from ...models.training.train import Trained
from ...runtime.bundle.engine import load_decoder, self_test_window
from ...runtime.bundle.format import Bundle, SelfTest
from .onnx import onnx_bytes, streaming_graphs
from .tflite import check_tflite, tflite_bytes

_CANDIDATES = 12


def build_bundle(trained: Trained, file_names: Sequence[str], *, tflite: bool = False) -> Bundle:
    if tflite:
        check_tflite(trained.decoder)
    bundle = Bundle(
        decoder=trained.decoder,
        class_spec=trained.classes.spec,
        detector=trained.detector,
        onnx=onnx_bytes(trained.model, trained.detector),
        self_test=_self_test(trained),
        validation=trained.validation,
        trained_on=tuple(Path(name).name for name in file_names),
        seen=trained.seen,
        settings=trained.settings,
        weights=trained.model.weights(),
        trigger_record=trained.trigger_record,
        tflite=tflite_bytes(trained.model, trained.detector) if tflite else None,
        streaming=streaming_graphs(trained.model, trained.detector),
        grounds=trained.grounds,
        bad_electrodes=trained.bad_electrodes,
    )
    try:
        load_decoder(bundle, "the exported model", streaming=False)
        if bundle.streaming:
            load_decoder(bundle, "the exported streaming model")
        if tflite:
            load_decoder(bundle, "the exported TFLite model", "tflite")
    except InputError as error:
        raise FaultError(str(error)) from None
    return bundle


def _self_test(trained: Trained) -> SelfTest:
    """Make the self-test from simulated EEG, so that a bundle holds none of the patient's own.

    Of several amplitudes, the one that leaves the decoder least sure is kept: an output of 0 or 1
    would stay the same under almost any error.
    """
    chain = trained.detector.chain
    tape = PatientTape(Patient(), chain.channels, chain.rate_hz)
    # A window that grows is left half grown, so that its empty part is tested too.
    samples = (chain.warm_up_samples + chain.settle_samples + chain.window_samples) // 2
    candidates = [
        tape.take(samples)[0] * np.float32(gain) for gain in np.geomspace(0.2, 5, _CANDIDATES)
    ]
    windows = np.array([self_test_window(trained.detector, each) for each in candidates])
    probabilities = trained.model.predict(windows)
    best = int(probabilities.max(axis=1).argmin())
    return SelfTest(candidates[best], probabilities[best].astype(np.float32))
