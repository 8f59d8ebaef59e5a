"""Self-paced ankle movements: trained on calibration.edf, scored on test.edf, EEG only.

python -m benchmarks.dorsiflexion
"""

from volition.exporters.model.bundle import build_bundle
from volition.models.data.classes import parse_classes
from volition.models.data.recording import Recording
from volition.models.evaluation.decode import bundle_outcomes, detect
from volition.models.evaluation.scores import score
from volition.models.evaluation.timer_control import TIMER
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options
from volition.models.training.train import train
from volition.runtime.bundle.engine import load_decoder

from .physionet import DATA

CLASSES = parse_classes("move=onset@-0.5:0.5,rest=*")
THREE_A_MINUTE = 0.2  # as a share of 4 s rest periods
ROWS = {
    "`lstm`": Options("lstm", max_false_rate=THREE_A_MINUTE),
    "`lstm`, default false rate": Options("lstm"),
    "`lstm`, `labels=peak`": Options(
        "lstm", settings={"labels": "peak"}, max_false_rate=THREE_A_MINUTE
    ),
    "`lda`": Options("lda", max_false_rate=THREE_A_MINUTE),
    "`threshold`": Options("threshold", max_false_rate=THREE_A_MINUTE),
    "`timer`": Options(TIMER),
}


def row(options: Options, calibration: Recording, test: Recording) -> str:
    bundle = build_bundle(train([calibration], CLASSES, options), [])
    results = bundle_outcomes(bundle, test, CLASSES)
    if options.decoder == TIMER:  # it is told of every movement and every rest period
        triggers = sum(len(each.triggers_s) for each in results)
    else:
        decoder = load_decoder(bundle, bundle.decoder)
        triggers = sum(bool(each.trigger) for each in detect(bundle.detector, decoder, test))
    found = score(results)
    # The time just outside a movement's second is no rest, yet a trigger there is no hit either.
    others = (triggers - found.hits) / (test.duration_s / 60)
    timing = "-"
    if found.timing_error_s is not None and found.timing_sd_s is not None:
        timing = f"{1000 * found.timing_error_s:+.0f} ± {1000 * found.timing_sd_s:.0f} ms"
    false = found.false_triggers_per_minute
    return f"{found.hits} of {found.attempts} | {false:.1f} | {others:.1f} | {timing}"


def main() -> None:
    calibration, test = (
        read_recording(DATA / "dorsiflexion" / name) for name in ("calibration.edf", "test.edf")
    )
    print(
        "| Decoder | Hits | False a minute of rest | Non-hits a minute of recording "
        "| Timing error |\n|---|---|---|---|---|"
    )
    for name, options in ROWS.items():
        print(f"| {name} | {row(options, calibration, test)} |", flush=True)


if __name__ == "__main__":
    main()
