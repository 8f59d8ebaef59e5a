"""Self-paced ankle movements: trained on calibration.edf, scored on test.edf.

python -m benchmarks.dorsiflexion [eeg] [muscle]
"""

import sys
from dataclasses import replace

import numpy as np

from volition.exporters.model.bundle import build_bundle
from volition.models.data.classes import parse_classes
from volition.models.data.recording import Emg, Recording
from volition.models.evaluation.decode import bundle_outcomes, detect
from volition.models.evaluation.scores import score
from volition.models.evaluation.timer_control import TIMER
from volition.models.formats.read import read_recording
from volition.models.training.plan import Options
from volition.models.training.train import train
from volition.runtime.bundle.engine import load_decoder
from volition.runtime.bundle.format import Bundle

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
# The EMG's size, and whether the model is trained on it at that size or is the one before.
MUSCLE_ROWS = (
    (1.0, True),
    (0.5, False),
    (0.25, False),
    (0.25, True),
    (0.1, True),
    (0.05, True),
    (0.02, True),
)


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


def eeg_table(calibration: Recording, test: Recording) -> None:
    print(
        "| Decoder | Hits | False a minute of rest | Non-hits a minute of recording "
        "| Timing error |\n|---|---|---|---|---|"
    )
    for name, options in ROWS.items():
        print(f"| {name} | {row(options, calibration, test)} |", flush=True)


def with_emg(recording: Recording, samples_uv: np.ndarray) -> Recording:
    (muscle,) = recording.emg
    return replace(recording, emg=(Emg(muscle.name, muscle.rate_hz, samples_uv),))


def moved(recording: Recording) -> Recording:
    """The EMG comes 4 s late, so that the EEG has nothing to do with it."""
    return with_emg(recording, np.roll(recording.emg[0].samples_uv, round(4 * recording.rate_hz)))


def bursts(recording: Recording) -> np.ndarray:
    """A (samples,) mask of the muscle's bursts, found offline with no part of the detector."""
    samples_uv, span = recording.emg[0].samples_uv, round(0.4 * recording.rate_hz)
    steps_uv = np.abs(np.diff(samples_uv, prepend=samples_uv[0]))
    level_uv = np.convolve(steps_uv, np.ones(span) / span, "same")
    return level_uv > np.quantile(level_uv, 0.99) / 4


def weakened(recording: Recording, share: float) -> Recording:
    """The EMG at this share of its size, over its own resting noise and heartbeats at full size."""
    samples_uv, rate = recording.emg[0].samples_uv, round(recording.rate_hz)
    busy = np.convolve(bursts(recording), np.ones(3 * rate), "same") > 0
    quiet = np.flatnonzero(~busy)
    # Joined by their steps, so that the stretches of rest meet without a jump.
    joined_uv = np.cumsum(np.diff(samples_uv, prepend=samples_uv[0])[quiet])
    noise_uv = np.resize(np.concatenate((joined_uv, joined_uv[::-1])), len(samples_uv))
    return with_emg(recording, share * samples_uv + (1 - share**2) ** 0.5 * noise_uv)


def triggers_s(bundle: Bundle, recording: Recording) -> np.ndarray:
    decisions = detect(bundle.detector, load_decoder(bundle, bundle.decoder), recording)
    return np.array([each.time_s for each in decisions if each.trigger])


def verdict(bundle: Bundle) -> str:
    fit = "fit" if bundle.fit_for_therapy else "unfit"
    return f"{fit}, {bundle.validation.hit_rate:.0%} hits"


def muscle_table(calibration: Recording, test: Recording) -> None:
    markers_s = np.array([each.onset_s for each in test.events])
    starts_s = np.flatnonzero(np.diff(bursts(test).astype(int)) > 0) / test.rate_hz
    starts_s = starts_s[np.diff(starts_s, prepend=-np.inf) > 2]
    unmarked_s = starts_s[np.abs(starts_s[:, None] - markers_s).min(axis=1) > 1]
    print(
        f"| EMG | Validated as | Hits | On the {len(unmarked_s)} unmarked bursts | Other triggers "
        "| Timing error | Triggers with the EMG 4 s late |\n|---|---|---|---|---|---|---|"
    )
    for share, trained_so in MUSCLE_ROWS:
        if trained_so:
            trained = train([weakened(calibration, share)], CLASSES, Options("lda", emg="EMG TA"))
            bundle = build_bundle(trained, [])
        own = weakened(test, share)
        found_s = triggers_s(bundle, own)
        errors_s = (found_s - markers_s[:, None])[np.abs(found_s - markers_s[:, None]) <= 0.5]
        on_bursts = int((np.abs(found_s - unmarked_s[:, None]) <= 1).any(axis=1).sum())
        timing = "-"
        if len(errors_s) > 1:
            timing = f"{1000 * errors_s.mean():+.0f} ± {1000 * errors_s.std(ddof=1):.0f} ms"
        print(
            f"| {share:.0%}{'' if trained_so else ', trained at 100%'} "
            f"| {verdict(bundle)} | {len(errors_s)} of {len(markers_s)} "
            f"| {on_bursts} | {len(found_s) - len(errors_s) - on_bursts} | {timing} "
            f"| {len(triggers_s(bundle, moved(own)))} |",
            flush=True,
        )


def main() -> None:
    calibration, test = (
        read_recording(DATA / "dorsiflexion" / name) for name in ("calibration.edf", "test.edf")
    )
    tables = {"eeg": eeg_table, "muscle": muscle_table}
    for name in sys.argv[1:] or tables:
        tables[name](calibration, test)


if __name__ == "__main__":
    main()
