"""A session as one EEGLAB `.set` file, whose 32-bit floats lose nothing."""

import tempfile
from pathlib import Path

import numpy as np
from eeglabio.raw import export_set

from ...arrays import Floats
from ...errors import InputError
from ...files import MIB
from .contents import JOINT_CHANNEL, ExportContents

# It replaces the header's free text, which would give the date, and marks the file as an export.
SIGNATURE = b"MATLAB 5.0 MAT-file, exported by Volition".ljust(116)
_LARGEST_MIB = 2000  # MATLAB's limit for one variable is 2 GiB


def eeglab_bytes(contents: ExportContents) -> bytes:
    names, kinds, volts = signals(contents)
    events = contents.events()
    annotations = [
        [event.label for event in events],
        np.array([event.onset_s for event in events]),
        np.array([event.duration_s for event in events]),
    ]
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "volition.set")
        export_set(
            str(draft),
            volts,
            contents.recording.rate_hz,
            names,
            annotations=annotations if events else None,
            ch_types=[kind.upper() for kind in kinds],
        )
        del volts
        with draft.open("r+b") as file:
            file.write(SIGNATURE)
        return draft.read_bytes()


def signals(contents: ExportContents) -> tuple[list[str], list[str], Floats]:
    """Names, MNE's types, and (channels, samples) in volts.

    Writers multiply every channel by a million, so the joint's is scaled like the others.
    """
    recording = contents.recording.as_inputs()
    names, rows = list(recording.channels), list(recording.samples_uv.T)
    kinds = contents.kinds
    if contents.joint_deg is not None:
        names, kinds, rows = [*names, JOINT_CHANNEL], [*kinds, "misc"], [*rows, contents.joint_deg]
    if (size_mib := 4 * len(rows) * len(recording.samples_uv) / MIB) > _LARGEST_MIB:
        raise InputError(
            f"{recording.name}: {size_mib:,.0f} MiB of samples is over the limit of "
            f"{_LARGEST_MIB:,} MiB for an EEGLAB file. Use --to edf."
        )
    volts = np.array(rows, np.float64)
    volts *= 1e-6
    return names, kinds, volts
