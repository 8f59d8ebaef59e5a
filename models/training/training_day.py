"""What a bundle keeps of its training, so that a device can tune in on another day."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...runtime.core.detector import Detector
from ...runtime.core.operating_point import Heard, usual_output
from ...runtime.core.tuning import TrainingDay, TuningBounds
from ...runtime.signal.alignment import cap_pattern
from ...runtime.signal.spectrum import WAVES
from ..data.labelled_trials import Trial, judged_ticks
from ..data.recording import Recording
from ..data.signal_baseline import spectra

_CAP_GAIN = 4.0
_THRESHOLD_ODDS = 1.0  # how far under the validated threshold a day's may be, in log odds
_OFFSET_SPREADS, _MOST_OFFSET = 1.5, 12.0


def training_day(
    detector: Detector,
    recordings: Sequence[Recording],
    false_rate: float,
    trials: Sequence[Trial] = (),
    held_out: Floats | None = None,
) -> TrainingDay:
    """`held_out` is the (ticks, classes) output for the `trials`, NaN where there is none."""
    channels, classes = detector.chain.channels, detector.classes
    spans_uv = [
        rows_uv[:WAVES]
        for each in recordings
        for rows_uv in spectra(each.with_channels(channels), detector.quality)
    ]
    output = None
    if held_out is not None:
        outputs = [held_out[judged_ticks(each)] for each in trials]
        heard = [
            Heard(classes[trial.label], own[np.isfinite(own).all(axis=1)])
            for trial, own in zip(trials, outputs, strict=True)
        ]
        output = usual_output(heard, classes)
    threshold = detector.trigger.threshold
    bounds = TuningBounds(
        cap_gain=_CAP_GAIN,
        lowest_threshold=threshold / (threshold + (1 - threshold) * math.exp(_THRESHOLD_ODDS)),
        most_offset=min(_OFFSET_SPREADS * output.spread, _MOST_OFFSET) if output else 0.0,
        false_rate=false_rate,
    )
    return TrainingDay(cap_pattern(np.array(spans_uv)), output, bounds)
