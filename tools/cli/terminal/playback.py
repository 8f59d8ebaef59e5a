"""Opens a recording to stand in for a board."""

from pathlib import Path

from ....hw.sources.player import RecordedTape
from ....models.formats.file_hints import Facts
from ....runtime.session.request import Playback
from ..console import warn


def open_playback(path: Path, facts: Facts | None = None) -> Playback:
    from ....models.formats.read import read_recording  # a device at home never loads the readers

    recording = read_recording(path, facts).as_inputs()
    warnings = list(recording.warnings)
    if recording.stimulated_s:
        warnings.append(
            "its trains play as ordinary EEG, so their artefact may trigger. "
            "Train on this file, not on the new session"
        )
    warn(f"{recording.name}: {warning}" for warning in warnings)
    tape = RecordedTape(
        recording.samples_uv, recording.channels, recording.rate_hz, recording.events
    )
    return Playback(tape, recording.name, recording.gaps_s, recording.classes)
