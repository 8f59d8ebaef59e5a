"""A recording, as figures and in words."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ...models.data.recording import Recording
from ..wording import bridged, clock, table


def recording_figures(recording: Recording) -> dict[str, Any]:
    return {
        "rate_hz": recording.rate_hz,
        "samples": len(recording.samples_uv),
        "duration_s": recording.duration_s,
        "channels": recording.channels,
        "other_channels": recording.other_channels,
        "std_uv": _std_uv(recording),
        "events": [asdict(event) for event in recording.events],
        "gaps_s": recording.gaps_s,
        "bridged_share": recording.bridged_share,
    }


def recording_text(recording: Recording, trials: Mapping[str, int] | None) -> str:
    labels = Counter(event.label for event in recording.events).most_common(20)
    spread = [value for value in _std_uv(recording) if value is not None]
    spread_text = f"{min(spread):.1f} to {max(spread):.1f} µV" if spread else ""
    rows = [
        ("EEG", f"{clock(recording.duration_s)} at {recording.rate_hz:g} Hz"),
        ("Channels", f"{len(recording.channels)}: {' '.join(recording.channels) or 'none'}"),
        ("Not EEG", ", ".join(recording.other_channels)),
        ("Spread", spread_text and f"{spread_text}, as unfiltered standard deviations"),
        ("Events", ", ".join(f"{label:.60} ({count})" for label, count in labels) or "none"),
        ("Gaps", str(len(recording.gaps_s) or "")),
        ("Bridged", bridged(recording.bridged_share) if recording.made_up else ""),
        ("Trials", ", ".join(f"{count} {name}" for name, count in (trials or {}).items())),
    ]
    return table([row for row in rows if row[1]])


def _std_uv(recording: Recording) -> list[float | None]:
    """For each channel; None for one that has no finite sample."""
    channels = (column[np.isfinite(column)] for column in recording.samples_uv.T)
    return [float(each.std(dtype=np.float64)) if len(each) else None for each in channels]
