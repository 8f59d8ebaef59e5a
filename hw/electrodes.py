"""Electrode names: their usual spelling, their place on the head, and matching by name."""

import re
from collections.abc import Sequence

from ..errors import InputError

# Rows of the 10-10 system, in steps of 10% from the vertex towards the nose.
_ROWS = {
    "N": 5, "Fp": 4, "AF": 3, "F": 2, "FC": 1, "FT": 1, "C": 0, "T": 0,
    "CP": -1, "TP": -1, "P": -2, "PO": -3, "O": -4, "I": -5,
}  # fmt: skip
_SPELLING = {row.upper(): row for row in _ROWS}
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}  # the older 10-20 names
_SITE = re.compile(rf"({'|'.join(_SPELLING)})(Z|10|[1-9])")
_PREFIX = re.compile(r"^EEG[\s:_-]+(?=[A-Z])", re.IGNORECASE)
_REFERENCE = re.compile(r"\s*[-:]\s*(REF|LE|AVG|AR|CAR|A[12]|M[12]|A1A2)$", re.IGNORECASE)


def electrode_name(label: str) -> str:
    """`Fc3.` is FC3 and `EEG C3-REF` is C3. A label that names no site only loses its padding."""
    bare = label.strip(" .\t\0")
    site = _SITE.fullmatch(_REFERENCE.sub("", _PREFIX.sub("", bare)).strip(" .").upper())
    if site is None:
        return bare
    name = _SPELLING[site[1]] + site[2].lower()
    return _RENAMED.get(name, name)


def is_emg(name: str) -> bool:
    """Whether the channel is a muscle's. It is if it has EMG in its name."""
    return "EMG" in name.upper()


def emg_name(label: str) -> str:
    """The name of a channel that is known to be a muscle's, so that `is_emg` knows it too."""
    name = electrode_name(label)
    return name if is_emg(name) else f"EMG {name}".strip()


def only_eeg(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for name in names if not is_emg(name))


def position(name: str) -> tuple[float, float] | None:
    """(right, forward) of Cz on a flat map, in 10% steps; None for a name that is no site."""
    site = _SITE.fullmatch(electrode_name(name).upper())
    if site is None:
        return None
    number = 0 if site[2] == "Z" else int(site[2])
    return float((number + 1) // 2 * (-1 if number % 2 else 1)), float(_ROWS[_SPELLING[site[1]]])


def pick(wanted: Sequence[str], found: Sequence[str], where: str) -> list[int]:
    """The index in `found` of each wanted channel, whatever its case or padding."""
    keys = [electrode_name(name).casefold() for name in found]
    wanted_keys = [electrode_name(name).casefold() for name in wanted]
    for problem, remedy, names in (
        (
            "has no channel",
            "Use a source with these electrodes, or train with --channels that it has",
            [name for name, key in zip(wanted, wanted_keys, strict=True) if key not in keys],
        ),
        (
            "has more than one channel",
            "Give each channel its own name, or train with other --channels",
            [name for name, key in zip(wanted, wanted_keys, strict=True) if keys.count(key) > 1],
        ),
    ):
        if names and all(map(is_emg, names)) and not set(keys) >= set(wanted_keys):
            remedy = "The model needs that muscle's lead: name its input so in --electrodes"
        if names:
            raise InputError(
                f"{where}: {problem} {', '.join(dict.fromkeys(names))}. "
                f"Found: {', '.join(found) or 'none'}. {remedy}."
            )
    return [keys.index(key) for key in wanted_keys]
