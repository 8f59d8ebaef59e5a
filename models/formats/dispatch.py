"""Tells a file's format from its content, and hands it to that format's reader."""

import os
import re
from itertools import islice
from pathlib import Path

from ...errors import InputError
from ...files import MIB, check_length, decode_text, open_input
from .brainvision import beside
from .contents import MAX_FILE_MIB, Contents
from .delimited import lines
from .edf import BYTES_PER_SAMPLE, read_edf
from .facts import Facts
from .layout import HEAD_LINES, find_layout
from .mne_files import read_with_mne
from .openbci import is_brainflow, is_gui, read_brainflow, read_gui
from .plain_csv import read_plain
from .sd_card import is_sd_card, read_sd_card
from .xdf import read_xdf

_THROUGH_MNE = {b"GDF ": "GDF", b"MATLAB ": "EEGLAB", b"\0\0\0\x64\0\0\0\x1f": "FIF"}
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}
_PACKED = {
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf"): "is compressed. Unpack it first",
    (b"PK\3\4", b"\xd0\xcf\x11\xe0"): "is an archive or a workbook. Unpack it, or save it as CSV",
    (b"version https://git-lfs",): "is only a Git LFS pointer. Fetch the file itself",
}


def header_of(path: Path) -> Path:
    """Any one of a BrainVision or EEGLAB recording's files stands for the whole."""
    suffix = _HEADERS.get(path.suffix.casefold())
    return (beside(path, suffix) if suffix else None) or path


def read_contents(path: Path, facts: Facts) -> Contents:
    with open_input(path) as file:
        check_length(path, os.fstat(file.fileno()).st_size, MAX_FILE_MIB * MIB, "a recording")
        start = file.read(256)
    if not start:
        raise InputError(f"{path}: is empty. Copy or record it again.")
    if start[:8] in BYTES_PER_SAMPLE:
        return read_edf(path)
    if start.startswith(b"XDF:"):
        return read_xdf(path, facts)
    if re.match(r"Brain ?Vision.*Header File", decode_text(start)):
        return read_with_mne(path, "BrainVision")
    for magic, kind in _THROUGH_MNE.items():
        if start.startswith(magic):
            if kind == "EEGLAB" and path.suffix.casefold() == ".mat":
                raise InputError(f"{path}: is MATLAB's, with no set layout. Save it from EEGLAB.")
            return read_with_mne(path, kind)
    if start.startswith(b"\x1f\x8b") and path.name.endswith(".fif.gz"):
        return read_with_mne(path, "FIF")
    for magics, problem in _PACKED.items():
        if start.startswith(magics):
            raise InputError(f"{path}: {problem}.")
    if (header := _HEADERS.get(path.suffix.casefold())) and path.suffix.casefold() != ".dat":
        raise InputError(
            f"{path}: its header, {path.stem}{header}, is missing. Keep them together."
        )
    return _read_text(path, facts)


def _read_text(path: Path, facts: Facts) -> Contents:
    head = list(islice(lines(path), HEAD_LINES))
    if is_sd_card(head):
        return read_sd_card(path, facts)
    layout = find_layout(path, head)
    if is_gui(layout):
        return read_gui(path, layout, facts)
    every_column_named = len(facts.electrodes) == layout.width
    if (is_brainflow(layout) or (facts.board and layout.unnamed)) and not every_column_named:
        return read_brainflow(path, layout, facts)
    return read_plain(path, layout, facts)
