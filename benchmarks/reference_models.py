"""Makes the full-size models that `volition bench` times, from the simulated patient.

python -m benchmarks.reference_models [lda] [gru] [lstm] [mcl-swt]

Each is fitted once and never validated, so none can be prescribed.
"""

import sys
from dataclasses import replace
from pathlib import Path

from volition.exporters.model.bundle import build_bundle
from volition.hw.simulation.patient import MONTAGE_16, Patient
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.recording import simulate_recording
from volition.models.data.signal_baseline import with_baseline
from volition.models.decoders import lstm, mcl_swt
from volition.models.training.plan import Options, fingerprints, make_plan
from volition.models.training.train import Trained
from volition.runtime.bundle.format import bundle_bytes
from volition.runtime.core.detector import Detector
from volition.runtime.core.trigger import TriggerSettings

FOLDER = Path(__file__).parents[1] / "tools" / "reference"
CLASSES = parse_classes("rest,move")
CALIBRATION_S = 300
TRIGGER = TriggerSettings(smoothing=0.7, threshold=0.8, release=0.45, rest_ticks=4)
OPTIONS = {
    "lda": Options("lda", MONTAGE_16),
    "gru": Options("gru", MONTAGE_16),
    "lstm": Options("lstm", MONTAGE_16),
    "mcl-swt": Options("mcl-swt", ("C3", "Cz", "C4"), window_s=4.48, settings={"tokens": "all"}),
}
BRIEF = {
    "lstm": replace(lstm.TRAINER, steps=150),
    "mcl-swt": replace(mcl_swt.TRAINER, steps=100, batch=8),
}


def fit_reference(name: str) -> Trained:
    # Another day than the one that the `sim` source plays.
    recordings = [simulate_recording(Patient(day=1), CALIBRATION_S)]
    plan = make_plan(recordings, CLASSES, OPTIONS[name])
    quality = with_baseline(plan.quality, recordings, plan.chain.channels)
    dataset = build_dataset(recordings, CLASSES, plan.chain, quality)
    model = BRIEF.get(name, plan.recipe).fit(dataset, plan.job)
    detector = Detector(CLASSES.names, plan.chain, quality, TRIGGER)
    seen = fingerprints(recordings, plan.chain.channels)
    return Trained(name, dict(plan.job.settings), model, CLASSES, detector, None, seen, ())


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    for name in sys.argv[1:] or OPTIONS:
        bundle = build_bundle(fit_reference(name), ["the simulated patient"], tflite=True)
        data = bundle_bytes(replace(bundle, weights={}))
        (FOLDER / f"{name}.vol").write_bytes(data)
        print(f"{name}.vol: {len(data):,} bytes", flush=True)


if __name__ == "__main__":
    main()
