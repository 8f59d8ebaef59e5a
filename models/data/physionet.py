"""PhysioNet's EEG Motor Movement/Imagery Dataset as a cohort, fetched through MNE where missing.

Schalk et al. 2004, doi:10.13026/C28G6P. Each of 109 people has 14 runs, at 160 Hz.
"""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError, require_extra
from ...progress import progress
from .cohort import matches

CLASSES = "rest=T0,move=T1+T2"
CHANNELS = tuple(
    """
    FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C3 C1 Cz C2 C4 C6 CP5 CP3 CP1 CPz CP2 CP4 CP6 Fp1 Fpz Fp2 AF7
    AF3 AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FT8 T7 T8 T9 T10 TP7 TP8 P7 P5 P3 P1 Pz P2 P4
    P6 P8 PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz
    """.split()  # noqa: SIM905
)
# Studies of the set leave these out, for another sampling rate or for wrong or missing cues.
FAULTY = (38, 88, 89, 92, 100, 104, 106)
PEOPLE = tuple(person for person in range(1, 110) if person not in FAULTY)
RESTING_RUNS = (1, 2)  # eyes open, and closed
RESTING_FILES = tuple(f"*R{run:02}.edf" for run in RESTING_RUNS)
FIST_RUNS = (3, 7, 11)  # the left or the right one, really moved
_CUED_RUNS = range(3, 15)
_RELEASE = "files/eegmmidb/1.0.0"
_MNE_FOLDER = f"MNE-eegbci-data/{_RELEASE}"
_MOST_FAILURES = 2  # people in a row, after which the network is taken to be down


@dataclass(frozen=True)
class PhysioNet:
    """Where the set is kept, and how much of it is wanted."""

    folder: Path
    people: int | None = None  # None for all
    match: Sequence[str] = ()  # patterns of the cued runs; with none, FIST_RUNS
    offline: bool = False
    mirror: str | None = None  # an address to use in place of PhysioNet's


def gather(wanted: PhysioNet, warnings: list[str], *, resting: bool) -> dict[str, list[Path]]:
    """Each person's files, once the missing ones are downloaded. With `resting`, runs 1 and 2 too.

    Those whose files are here already are taken first. Someone with no cued run is left out.
    """
    folder, address = wanted.folder.expanduser(), _address(wanted.mirror)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: not a folder. Name one in which to keep PhysioNet's files.")
    cued = {person: _cued_runs(person, wanted.match) for person in PEOPLE}
    rests = RESTING_RUNS if resting else ()
    runs = {person: (*own, *rests) for person, own in cued.items() if own}
    if not runs:
        raise InputError(
            f"--match {' '.join(wanted.match)}: fits none of PhysioNet's cued runs, which are "
            'named S001R03.edf to S109R14.edf. Try --match "*R03.edf".'
        )

    def missing(person: int) -> list[int]:
        return [run for run in runs[person] if not _find(folder, person, run)]

    def lack(person: int) -> tuple[int, int]:
        absent = missing(person)
        return len(set(absent) - set(RESTING_RUNS)), len(absent)

    chosen = sorted(sorted(runs, key=lack)[: wanted.people])
    if not wanted.offline and (needed := {each: own for each in chosen if (own := missing(each))}):
        warnings += _download(folder, needed, address)
    files = {
        f"S{person:03}": [path for run in runs[person] if (path := _find(folder, person, run))]
        for person in chosen
        if any(_find(folder, person, run) for run in cued[person])
    }
    if len(files) < 2:
        remedy = "Leave out --offline" if wanted.offline else "Check the network, and run it again"
        raise InputError(
            f"{folder}: holds the runs of {len(files)} of PhysioNet's people, and a prior needs at "
            f"least 2. {remedy}."
        )
    if len(files) < len(chosen) and (wanted.people or not wanted.offline):
        warnings.append(f"going on with {len(files)} of the {len(chosen)} people wanted")
    return files


def _cued_runs(person: int, patterns: Sequence[str]) -> tuple[int, ...]:
    if not patterns:
        return FIST_RUNS
    return tuple(run for run in _CUED_RUNS if matches(_name(person, run), patterns))


def _name(person: int, run: int) -> Path:
    return Path(f"S{person:03}", f"S{person:03}R{run:02}.edf")


def _find(folder: Path, person: int, run: int) -> Path | None:
    """A whole file, whether MNE fetched it or it was unpacked here by hand."""
    places = (folder / within / _name(person, run) for within in (_MNE_FOLDER, _RELEASE, ""))
    return next(filter(_is_whole, places), None)


def _is_whole(path: Path) -> bool:
    """Whether an EDF file is as long as its header says."""
    try:
        with path.open("rb") as file:
            head = file.read(256)
            records, signals = int(head[236:244]), int(head[252:256])
            file.seek(256 + 216 * signals)
            samples = sum(int(file.read(8)) for _ in range(signals))
        return records > 0 and path.stat().st_size >= 256 * (1 + signals) + 2 * records * samples
    except (OSError, ValueError):
        return False


def _address(mirror: str | None) -> str | None:
    """MNE takes only an address that ends as PhysioNet's own does."""
    if mirror is None:
        return None
    if not re.fullmatch(r"https?://[^\s/]\S*", mirror):
        raise InputError(f"the mirror {mirror!r} is not an address that starts with https://.")
    return f"{mirror.rstrip('/').removesuffix('/' + _RELEASE)}/{_RELEASE}/"


def _download(folder: Path, runs: dict[int, list[int]], address: str | None) -> list[str]:
    """Fetch each person's runs, and return warnings. MNE keeps a file only if its checksum fits."""
    if not os.access(next(filter(Path.exists, (folder, *folder.absolute().parents))), os.W_OK):
        return [f"{folder} cannot be written to, so nothing is downloaded"]
    require_extra("train", "mne")
    import pooch  # MNE downloads with it
    from mne.datasets import eegbci

    pooch.get_logger().setLevel(logging.WARNING)
    where = {"base_url": address} if address else {}
    warnings, failures = [], 0
    for person, own in progress(runs.items(), "Downloading"):
        try:
            # Forced, since MNE would take half a file for the whole. Its settings are left alone.
            eegbci.load_data(
                person, own, path=folder, force_update=True, update_path=False, verbose="error",
                **where,
            )  # fmt: skip
            failures = 0
        except (OSError, ValueError) as problem:
            warnings.append(f"S{person:03} could not be downloaded: {_cause(problem)}")
            if (failures := failures + 1) == _MOST_FAILURES:
                return [*warnings, "stopped downloading. Run the same command later to resume"]
    return warnings


def _cause(problem: OSError | ValueError) -> str:
    if not isinstance(problem, OSError):
        return "a file did not match its checksum"
    if (answer := getattr(problem, "response", None)) is not None:
        return f"the server answered {answer.status_code}"
    return problem.strerror or "the server did not answer"
