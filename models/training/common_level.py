"""Makes several days fit to be trained on together: none unusable, and none louder than another."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...hw.electrodes import pick
from ...hw.ticks import TICKS_PER_S
from ...runtime.signal.alignment import gains_of
from ...runtime.signal.chain import Chain
from ...runtime.signal.quality import QualityLimits
from ..data.days import by_day
from ..data.playback import count_problems
from ..data.recording import Recording
from ..data.signal_baseline import with_baseline

UNUSABLE_SHARE = 0.5  # of a day, for any one electrode
_LARGEST_GAIN = 10.0


def unusable_days(
    recordings: Sequence[Recording], chain: Chain, limits: QualityLimits
) -> dict[str | None, str]:
    """Each such day, with what was wrong. A day is judged by its own levels.

    If most days are so, the fault is an electrode's and not theirs, and none is named.
    """
    feeds = np.ones(len(chain.channels)) if chain.mixing is None else chain.mixing.any(axis=0)
    channels = [chain.channels[n] for n in np.flatnonzero(feeds).tolist()]
    found, grouped = {}, by_day(recordings)
    for day, own in grouped.items():
        own_limits = with_baseline(limits, own, channels)
        problems = sum(
            (count_problems(each.with_channels(channels), own_limits) for each in own),
            Counter[tuple[str, str]](),
        )
        ticks = Counter[str]()
        for (name, _), count in problems.items():
            ticks[name] += count
        most = UNUSABLE_SHARE * TICKS_PER_S * sum(each.duration_s for each in own)
        causes = dict(cause for cause, _ in reversed(problems.most_common()))
        if bad := [f"{name} {causes[name]}" for name in channels if ticks[name] > most]:
            found[day] = ", ".join(bad)
    return found if 2 * len(found) <= len(grouped) else {}


def at_common_level(
    recordings: Sequence[Recording], channels: Sequence[str], limits: QualityLimits
) -> list[Recording]:
    """Scale each electrode of each day to its median level over the days.

    Gains are measured as a device measures them when it tunes in. Electrodes are not mixed, so
    the signal checks still see each one's faults.
    """
    grouped = by_day(recordings)
    if len(grouped) < 2:
        return list(recordings)
    levels_uv = {}
    for day, own in grouped.items():
        usual_uv = with_baseline(limits, own, channels).usual_uv
        levels_uv[day] = np.transpose([usual_uv[name] for name in channels])
    common_uv = np.exp(np.median(np.log(list(levels_uv.values())), axis=0))
    return [
        _divided(each, channels, gains_of(levels_uv[each.day], common_uv)) for each in recordings
    ]


def _divided(recording: Recording, channels: Sequence[str], gains: Floats) -> Recording:
    """About each electrode's offset, which would otherwise be scaled past the amplifier's range."""
    columns = pick(channels, recording.channels, recording.name)
    samples_uv = recording.samples_uv.copy()
    for column, gain in zip(columns, gains.clip(1 / _LARGEST_GAIN, _LARGEST_GAIN), strict=True):
        own_uv = samples_uv[:, column]
        if (finite := np.isfinite(own_uv)).any():
            offset_uv = np.median(own_uv[finite])
            samples_uv[:, column] = offset_uv + (own_uv - offset_uv) / gain
    return replace(recording, samples_uv=samples_uv)
