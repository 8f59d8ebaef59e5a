"""Handles the BrainVision files that MNE cannot: those that were renamed or cut short."""

import contextlib
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError
from ...files import MIB, decode_text, read_limited

_PARTS = {"DataFile": ".eeg", "MarkerFile": ".vmrk"}


def beside(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this suffix, in small letters or capitals."""
    return next((p for p in map(path.with_suffix, (suffix, suffix.upper())) if p.is_file()), None)


@contextlib.contextmanager
def true_header(path: Path, notes: list[str]) -> Iterator[Path]:
    """Yield the header, or a corrected temporary copy if the files that it names were renamed."""
    text = _text(path)
    stated = {key: _setting(text, key) for key in _PARTS}
    parts = {key: path.parent / name for key, name in stated.items() if name}
    renamed = False
    for key, named in parts.items():
        own = beside(path, _PARTS[key])
        if own and not named.is_file():
            notes.append(f"it names {named.name}, which is missing, so {own.name} is read")
            parts[key], renamed = own, True
        elif own and own.stem != named.stem and not own.samefile(named):
            doubt = f"its {key} is {named.name}, yet there is also {own.name}"
            if key == "DataFile":  # as when a renamed copy lies beside another day's recording
                raise InputError(f"{path}: {doubt}. Correct that line, or move one of them away.")
            notes.append(f"{doubt}, which is not read")
    if not renamed and path.suffix == ".vhdr":
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        if (markers := parts.get("MarkerFile")) and markers.is_file():  # MNE needs lower case
            parts["MarkerFile"] = shutil.copyfile(markers, Path(folder, "true.vmrk"))
        settings = {key: str(part.absolute()) for key, part in parts.items()}
        for key, value in (settings | {"Codepage": "UTF-8"}).items():
            text = text.replace(f"{key}={_setting(text, key)}", f"{key}={value}", 1)
        (copy := Path(folder, "true.vhdr")).write_text(text, "utf-8")
        yield copy


def check_whole(path: Path, samples: int) -> None:
    """Refuse a cut file that is stored channel by channel, since its channels would be mixed up."""
    text = _text(path)
    promised = _setting(text, "DataPoints")
    if _setting(text, "DataOrientation") == "VECTORIZED" and promised not in ("", str(samples)):
        raise InputError(
            f"{path}: its samples were cut short, and as they are stored channel by channel, "
            "some channels are lost. Copy or export it again."
        )


def _text(path: Path) -> str:
    return decode_text(read_limited(path, 16 * MIB, "a BrainVision header"))


def _setting(text: str, key: str) -> str:
    found = re.search(rf"^{key}=(.*)", text, re.MULTILINE)
    return found[1].strip() if found else ""
