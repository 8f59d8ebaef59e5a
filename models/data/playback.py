"""A recording, cut into the ticks that a device would have seen."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from ...arrays import Bools, Floats
from ...hw.ticks import TICKS_PER_S, tick_end
from ...runtime.core.dose import AFTER_EFFECT_TICKS
from ...runtime.signal.quality import QualityCheck, QualityLimits
from .recording import Recording


def marked_samples(recording: Recording) -> tuple[Bools, Bools]:
    """Two (samples,) masks: the samples that follow a gap, and those that stimulation affects."""
    rate_hz, samples = recording.rate_hz, len(recording.samples_uv)
    gaps = np.zeros(samples + 1, bool)
    gaps[[min(samples, round(gap_s * rate_hz)) for gap_s in recording.gaps_s]] = True
    stimulated = np.zeros(samples, bool)
    for start_s, end_s in recording.stimulated_s:
        end_s += AFTER_EFFECT_TICKS / TICKS_PER_S
        stimulated[round(start_s * rate_hz) : int(end_s * rate_hz)] = True
    return gaps[:samples], stimulated


def recording_ticks(recording: Recording) -> Iterator[tuple[Floats, bool, bool]]:
    """Yield each tick's (samples, channels), whether it has a gap, and whether it is stimulated."""
    rate_hz, samples = recording.rate_hz, len(recording.samples_uv)
    gaps, stimulated = marked_samples(recording)
    tick, start = 1, 0
    while (end := tick_end(tick, rate_hz)) <= samples:
        span = slice(start, end)
        yield recording.samples_uv[span], bool(gaps[span].any()), bool(stimulated[span].any())
        tick, start = tick + 1, end


def count_problems(recording: Recording, limits: QualityLimits) -> Counter[tuple[str, str]]:
    """Count the ticks on which each (electrode, problem) failed the quality check."""
    check = QualityCheck(limits, recording.channels, recording.rate_hz)
    problems: Counter[tuple[str, str]] = Counter()
    for raw_uv, gap, stimulated in recording_ticks(recording):
        problems.update(check.problems(raw_uv, expect_jumps=gap or stimulated).items())
    return problems


def problem_warnings(name: str, ticks: Counter[tuple[str, str]]) -> list[str]:
    """Turn the counts from `count_problems` into warnings. Under a second is not reported."""
    electrodes = defaultdict(list)
    for (electrode, problem), count in ticks.items():
        if count >= TICKS_PER_S:
            electrodes[problem].append(f"{electrode} ({count / TICKS_PER_S:.0f} s)")
    return [
        f"{name}: {problem}: {', '.join(which)}. Those stretches cannot be used"
        for problem, which in electrodes.items()
    ]
