"""Which recordings were made on the same day, and so in the same fitting of the cap."""

import re
from collections.abc import Sequence
from dataclasses import replace

from ...errors import InputError
from .recording import Recording

_IN_A_NAME = re.compile(r"(?<![a-z])(?:day[ _-]?(\d{1,4})(?!\d)|ses-([a-z0-9]+))", re.IGNORECASE)


def with_days(
    recordings: Sequence[Recording], told: Sequence[str] | None = None
) -> list[Recording]:
    """The same recordings, each with a name for its day if that is known."""
    days = _days_of(recordings, told)
    return [replace(each, day=day) for each, day in zip(recordings, days, strict=True)]


def by_day(recordings: Sequence[Recording]) -> dict[str | None, list[Recording]]:
    grouped: dict[str | None, list[Recording]] = {}
    for recording in recordings:
        grouped.setdefault(recording.day, []).append(recording)
    return grouped


def _days_of(recordings: Sequence[Recording], told: Sequence[str] | None) -> list[str | None]:
    """What the user has `told` comes first, then the files' own dates, then their names. Dates that
    are all the same say nothing, since many files are given a stock date to hide the real one.
    """
    if told is not None:
        if len(told) != len(recordings):
            raise InputError(
                f"--days names {len(told)} day(s) for {len(recordings)} recording(s). "
                "Give one for each, in their order, as in --days mon,mon,tue."
            )
        return list(told)
    dated = [str(each.recorded_on) if each.recorded_on else None for each in recordings]
    named = [_day_in(each.name) for each in recordings]
    for days in (dated, named):
        if len(set(days) - {None}) > 1:
            return days
    return [None] * len(recordings)


def _day_in(path: str) -> str | None:
    """The last `day3` or BIDS `ses-03`, so that a file's own name outranks its folder's."""
    found = _IN_A_NAME.findall(path)
    if not found:
        return None
    number, label = found[-1]
    return f"day {int(number)}" if number else f"ses-{label}"
