"""Handles what MNE's reader of GDF does not: odd units, tags, missing values and cut files."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...arrays import Floats
from .contents import CUT
from .file_hints import unit_key

NEW_RUN = "32766"  # the code of the event that marks where two runs were joined
_BLOCK = 256  # bytes of header for the file, and as many again for each signal
_UNIT_CODES = {4256: "v", 4274: "mv", 4275: "uv", 4276: "nv"}
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}


def stated_units(path: Path) -> list[str]:
    header, count, old = _header(path)
    size = 8 if old else 6
    first = _BLOCK + 96 * count
    texts = (header[at : at + size] for at in range(first, first + size * count, size))
    units = [unit_key(text.decode("latin-1").strip("\0")) for text in texts]
    if old:
        return units
    codes = np.frombuffer(header, "<u2", count, _BLOCK + 102 * count).tolist()
    return [_UNIT_CODES.get(code, unit) for code, unit in zip(codes, units, strict=True)]


def blank_missing(values: Floats) -> None:
    """Set missing (channels, samples) to NaN. GDF stores them as each channel's minimum."""
    least = values.min(axis=1, initial=np.inf)
    missing = np.ones(values.shape[1], bool)
    for channel, floor in zip(values, least, strict=True):
        missing &= channel == floor
    if np.count_nonzero(least < 0) > 1 and 1 < missing.sum() < len(missing):
        values[:, missing] = np.nan


@contextlib.contextmanager
def whole_records(path: Path, notes: list[str]) -> Iterator[Path]:
    """Yield the file, or a temporary copy that ends at a whole record and has no optional tags."""
    header, count, old = _header(path)
    start = int.from_bytes(header[184:186], "little") * _BLOCK
    start = int.from_bytes(header[184:192], "little") if old else start
    samples, types = np.frombuffer(header, "<u4", 2 * count, _BLOCK + 216 * count).reshape(2, -1)
    record_bytes = sum(int(n) * _TYPE_BYTES[kind] for n, kind in zip(samples, types, strict=True))
    records = (path.stat().st_size - start) // record_bytes
    whole = 0 <= int.from_bytes(header[236:244], "little", signed=True) <= records
    if whole and start == len(header):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "whole.gdf")
        with path.open("rb") as source, copy.open("wb") as file:
            file.write(header)
            source.seek(start)
            shutil.copyfileobj(source, file)
            file.seek(184)
            file.write(
                len(header).to_bytes(8, "little") if old else (count + 1).to_bytes(2, "little")
            )
            if not whole:
                notes += [CUT, "GDF keeps its events at the end, so they are lost. Give --events"]
                file.seek(236)
                file.write(records.to_bytes(8, "little"))
                file.seek(len(header) + records * record_bytes)
                file.write(bytes(8))  # where the table of events was to go
                file.truncate()
        yield copy


def _header(path: Path) -> tuple[bytes, int, bool]:
    """The header, how many signals it has, and whether it is of version 1."""
    with path.open("rb") as file:
        fixed = file.read(_BLOCK)
        count = int.from_bytes(fixed[252:254], "little")
        return fixed + file.read(_BLOCK * count), count, fixed[4:8] < b"1.90"
