"""Writes a recording as other programs would. Each writer takes a recording and a bare path."""

import struct
import warnings
from dataclasses import replace

import edfio
import numpy as np

from volition.hw.sources.base import Event
from volition.models.data.recording import Recording

CYTON = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
UNIX_S = 1_700_000_000.0
UV_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)


def noise(seconds=8, channels=CYTON, rate_hz=250.0):
    """With cues `1` and `2` in turn, one a second, each half a second long."""
    samples_uv = np.random.default_rng(0).normal(0, 20, (round(seconds * rate_hz), len(channels)))
    events = tuple(Event(float(second), 0.5, str(1 + second % 2)) for second in range(1, seconds))
    return Recording("noise", rate_hz, tuple(channels), samples_uv.astype(np.float32), events)


def instants(recording):
    return replace(recording, events=tuple(replace(e, duration_s=0.0) for e in recording.events))


def sample_of(recording, time_s):
    return round(time_s * recording.rate_hz)


def labels(recording, blank=""):
    """One for each sample."""
    column = [blank] * len(recording.samples_uv)
    for event in recording.events:
        first = sample_of(recording, event.onset_s)
        for at in range(
            first, max(first + 1, sample_of(recording, event.onset_s + event.duration_s))
        ):
            column[at : at + 1] = [event.label][: len(column) - at]
    return column


def codes(recording):
    return np.array(labels(recording, "0"), float)


def save_rows(path, rows, separator=",", head=""):
    path.write_text(head + "".join(separator.join(map(str, r)) + "\n" for r in rows), "utf-8")
    return path


def plain_csv(recording, path):
    rows = zip(recording.samples_uv, labels(recording), strict=True)
    cells = (
        (f"{at / recording.rate_hz:.6f}", *(f"{uv:.3f}" for uv in row), label)
        for at, (row, label) in enumerate(rows)
    )
    return save_rows(path.with_suffix(".csv"), [("time", *recording.channels, "label"), *cells])


def board_rows(recording):
    """(samples, columns) as BrainFlow has them for a Cyton, with a Daisy if there are 16."""
    count, channels = recording.samples_uv.shape
    rows = np.zeros((count, channels + 16))
    rows[:, 0] = np.arange(count) * (channels // 8) % 256
    rows[:, 1 : channels + 1] = recording.samples_uv
    rows[:, channels + 1 : channels + 4] = 0.4
    rows[:, -2] = UNIX_S + (np.arange(count) // 4 * 4 + 3) / recording.rate_hz  # in lumps
    rows[:, -1] = codes(recording)
    return rows


def brainflow_csv(recording, path, rows=None):
    from brainflow.data_filter import DataFilter

    rows = board_rows(recording) if rows is None else rows
    with warnings.catch_warnings(action="ignore"):
        DataFilter.write_file(np.ascontiguousarray(rows.T), str(path.with_suffix(".csv")), "w")
    return path.with_suffix(".csv")


def gui_text(recording, path, rows=None, rate_hz=None):
    """As version 6 writes it."""
    count = len(recording.channels)
    headings = ["Sample Index", *(f"EXG Channel {n}" for n in range(count)), *["Other"] * 13]
    head = (
        f"%OpenBCI Raw EXG Data\n%Number of channels = {count}\n"
        f"%Sample Rate = {rate_hz or recording.rate_hz:g} Hz\n%Board = OpenBCI_GUI$BoardCyton\n"
        f"{', '.join(headings)}, Timestamp, Marker Channel, Timestamp (Formatted)\n"
    )
    rows = board_rows(recording) if rows is None else rows
    cells = ([*row, "2023-11-14 22:13:20.000"] for row in rows.round(4).tolist())
    return save_rows(path.with_suffix(".txt"), cells, ", ", head)


def sd_card(recording, path):
    counts = np.round(recording.samples_uv / UV_PER_COUNT).astype(int) & 0xFFFFFF
    rows = (
        [f"{at % 256:02X}", *(f"{count:06X}" for count in row), *["0E60"] * 3 * (at % 10 == 0)]
        for at, row in enumerate(counts)
    )
    return save_rows(path.with_suffix(".TXT"), rows, head="%STOP AT\n00010C2B\n")


def bdf_with_status(recording, path):
    limits = (-(2**23), 2**23 - 1)
    status = codes(recording) + 0x1C0000  # the amplifier's own bits
    signals = [
        edfio.BdfSignal(
            column.astype(float), recording.rate_hz, label=name, physical_dimension="uV"
        )
        for name, column in zip(recording.channels, recording.samples_uv.T, strict=True)
    ]
    signals.append(
        edfio.BdfSignal(status, recording.rate_hz, label="Status", physical_range=limits)
    )
    edfio.Bdf(signals).write(path.with_suffix(".bdf"))
    return path.with_suffix(".bdf")


def mne_raw(recording, first_sample=0):
    import mne

    info = mne.create_info(list(recording.channels), recording.rate_hz, "eeg")
    raw = mne.io.RawArray(recording.samples_uv.T * 1e-6, info, first_sample, verbose="error")
    cues = [(event.onset_s, event.duration_s, event.label) for event in recording.events]
    return raw.set_annotations(mne.Annotations(*zip(*cues, strict=True)), verbose="error")


def fif(recording, path):
    """Cropped from a longer one, so that its first sample is not number 0."""
    mne_raw(recording, 1234).save(path.with_suffix(".fif"), overwrite=True, verbose="error")
    return path.with_suffix(".fif")


def eeglab(recording, path):
    mne_raw(recording).export(path.with_suffix(".set"), overwrite=True, verbose="error")
    return path.with_suffix(".set")


def brainvision(recording, path, unit="mV", per_uv=1e-3):
    files = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.name}.eeg\n"
    channels = "".join(f"Ch{n}={c},,1,{unit}\n" for n, c in enumerate(recording.channels, 1))
    path.with_suffix(".vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{files}"
        f"MarkerFile={path.name}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={len(recording.channels)}\nSamplingInterval={1e6 / recording.rate_hz}\n"
        f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n{channels}",
        "utf-8",
    )
    marks = [f"New Segment,,{sample_of(recording, at_s) + 1},1" for at_s in (0, *recording.gaps_s)]
    marks += [
        f"Stimulus,S{e.label:>3},{sample_of(recording, e.onset_s) + 1},"
        f"{max(1, sample_of(recording, e.duration_s))}"
        for e in recording.events
    ]
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{files}[Marker Infos]\n"
        + "".join(f"Mk{n}={mark},0\n" for n, mark in enumerate(marks, 1))
    )
    (recording.samples_uv * per_uv).astype("<f4").tofile(path.with_suffix(".eeg"))
    return path.with_suffix(".vhdr")


def gdf(recording, path, unit="uV", per_uv=1):
    """Version 1.25, in records of a second."""
    count, rate = len(recording.channels), int(recording.rate_hz)
    records = (recording.samples_uv * 50).round().astype("<i2").reshape(-1, rate, count)
    head = b"GDF 1.25" + b"X X".ljust(160) + b"2020010100000000"
    head += struct.pack("<q44xqIII", 256 * (count + 1), len(records), 1, 1, count)
    head += b"".join(name.encode().ljust(16) for name in recording.channels)
    reach = 30_000 / 50 * per_uv
    for field in (
        b" " * 80, unit.encode("latin-1").ljust(8), struct.pack("<d", -reach),
        struct.pack("<d", reach), struct.pack("<q", -30_000), struct.pack("<q", 30_000), b" " * 80,
        struct.pack("<I", rate), struct.pack("<I", 3), b" " * 32,
    ):  # fmt: skip
        head += field * count
    events = recording.events
    table = b"\3" + rate.to_bytes(3, "little") + struct.pack("<I", len(events))
    for values, kind in (
        ([sample_of(recording, event.onset_s) + 1 for event in events], "<u4"),
        ([int(event.label) for event in events], "<u2"),
        ([0] * len(events), "<u2"),
        ([sample_of(recording, event.duration_s) for event in events], "<u4"),
    ):
        table += np.array(values, kind).tobytes()
    path.with_suffix(".gdf").write_bytes(head + records.transpose(0, 2, 1).tobytes() + table)
    return path.with_suffix(".gdf")


def gdf_2(recording, path):
    """Version 2.51, in records of a sample, with a block of optional tags, as BioSig writes it."""
    old, count = gdf(recording, path).read_bytes(), len(recording.channels)
    rate, events = int(recording.rate_hz), len(recording.events)
    counts = (recording.samples_uv * 50).round().astype("<i2")
    head = b"GDF 2.51".ljust(184, b"\0")
    head += struct.pack("<H50xqIIH2x", count + 2, len(counts), 1, rate, count)
    head += old[256 : 256 + 96 * count]
    for kind, value in (
        ("6s", b""), ("H", 4275), ("d", -600), ("d", 600), ("d", -30_000), ("d", 30_000),
        ("80s", b""), ("I", 1), ("I", 3), ("32s", b""),
    ):  # fmt: skip
        head += struct.pack(f"<{kind}", value) * count
    tags = b"\3\7\0\0BioSig".ljust(256, b"\0")
    table = b"\3" + events.to_bytes(3, "little") + struct.pack("<f", rate) + old[-12 * events :]
    path.with_suffix(".gdf").write_bytes(head + tags + counts.tobytes() + table)
    return path.with_suffix(".gdf")


def _chunk(tag, body):
    return struct.pack("<BIH", 4, len(body) + 2, tag) + body


def xdf_stream(number, name, kind, rate_hz, stamps_s, rows, channels=(), offset_s=0.0):
    """Its chunks. `stamps_s` are the recorder's; the stream's own clock is `offset_s` behind."""
    worded = not channels
    described = "".join(
        f"<channel><label>{label}</label><unit>microvolts</unit><type>{own}</type></channel>"
        for label, own in channels
    )
    about = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate_hz}</nominal_srate>"
        f"<channel_count>{len(channels) or 1}</channel_count><channel_format>"
        f"{'string' if worded else 'float32'}</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    )
    own = struct.pack("<I", number)
    chunks = [_chunk(2, own + about.encode())]
    chunks += [_chunk(4, own + struct.pack("<dd", at - offset_s, offset_s)) for at in (0, 5, 10)]
    samples = [
        struct.pack("<Bd", 8, stamp_s - offset_s)
        + (bytes((1, len(row))) + row.encode() if worded else row.astype("<f4").tobytes())
        for stamp_s, row in zip(stamps_s, rows, strict=True)
    ]
    for first in range(0, len(samples), 125):
        some = samples[first : first + 125]
        chunks.append(_chunk(3, own + struct.pack("<BI", 4, len(some)) + b"".join(some)))
    return b"".join(chunks) + _chunk(6, own + b"<info><sample_count>0</sample_count></info>")


def xdf(recording, path, stamps_s=None, more=b""):
    """The markers come from another computer, whose clock is 77 s behind."""
    if stamps_s is None:
        stamps_s = 500 + np.arange(len(recording.samples_uv)) / recording.rate_hz
    cues_s = [500 + event.onset_s for event in recording.events]
    channels = [(name, "EOG" if name == "Fp1" else "EEG") for name in recording.channels]
    path.with_suffix(".xdf").write_bytes(
        b"XDF:"
        + _chunk(1, b"<info><version>1.0</version></info>")
        + xdf_stream(1, "cues", "Markers", 0, cues_s, [e.label for e in recording.events], (), 77)
        + more
        + xdf_stream(2, "cap", "EEG", recording.rate_hz, stamps_s, recording.samples_uv, channels)
    )
    return path.with_suffix(".xdf")
