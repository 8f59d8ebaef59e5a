"""A session as an MNE `Raw`, in memory."""

from datetime import UTC, datetime

import mne
import numpy as np

from .contents import JOINT_CHANNEL, ExportContents


def mne_raw(contents: ExportContents, started_at: datetime | None) -> mne.io.RawArray:
    """EEG and EMG are in volts, and the joint's angle in degrees. Lost samples are NaN."""
    recording = contents.recording.as_inputs()
    names, kinds = list(recording.channels), contents.kinds
    values = recording.samples_uv.T.astype(np.float64) * 1e-6
    if contents.joint_deg is not None:
        names, kinds = [*names, JOINT_CHANNEL], [*kinds, "misc"]
        values = np.vstack([values, contents.joint_deg])
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(values, mne.create_info(names, recording.rate_hz, kinds))
        if started_at:
            raw.set_meas_date(started_at.astimezone(UTC))
        if events := contents.events():
            columns = zip(*((e.onset_s, e.duration_s, e.label) for e in events), strict=True)
            raw.set_annotations(mne.Annotations(*columns), emit_warning=False)
    return raw
