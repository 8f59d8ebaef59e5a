"""A folder of people, one sub-folder each."""

from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path

from ...errors import InputError

USUAL_FILES = ("*.edf", "*.bdf", "*.gdf", "*.vhdr", "*.set", "*.fif", "*.xdf", "*.session")
# These are never recordings, whatever --match says. They are tables about a recording, or data
# files that its header names.
_COMPANIONS = (
    "*_events.csv", "*_events.tsv", "*_channels.tsv", "*_eeg.json", "*.vmrk", "*.eeg", "*.fdt",
)  # fmt: skip


def find_cohort(folder: Path, patterns: Sequence[str]) -> dict[str, list[Path]]:
    """Find each person's matching files, in order of name. Someone with none is left out."""
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder. Name one with a sub-folder for each person.")
    patterns = patterns or USUAL_FILES
    people = [each for each in sorted(folder.iterdir()) if each.is_dir() and _shown(each, folder)]
    files = {
        person.name: [
            path
            for path in sorted(person.rglob("*"))
            if path.is_file() and _shown(path, folder)
            if matches(path, patterns) and not matches(path, _COMPANIONS)
        ]
        for person in people
    }
    cohort = {name: paths for name, paths in files.items() if paths}
    if not cohort:
        raise InputError(
            f"{folder}: none of its {len(people)} sub-folders has a file like "
            f"{' or '.join(patterns)}. Give each person a sub-folder, and check --match: "
            'text files are taken only if named, as in --match "*.csv".'
        )
    return cohort


def matches(path: Path, patterns: Sequence[str]) -> bool:
    """Whether a pattern fits the file's name or the end of its path, in any letter case."""
    whole = f"/{path.as_posix()}".casefold()
    return any(
        fnmatch(whole, f"*/{each}") if "/" in each else fnmatch(path.name.casefold(), each)
        for each in map(str.casefold, patterns)
    )


def _shown(path: Path, folder: Path) -> bool:
    """macOS leaves a hidden `._name.edf` beside each file on a USB stick."""
    return not any(part.startswith(".") for part in path.relative_to(folder).parts)
