"""Mirror trials: left and right swapped by name, in electrodes and in classes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...hw.electrodes import position
from ...runtime.core.trigger import REST

_SIDE = re.compile("left|right")
_OTHER = {"left": "right", "right": "left"}


@dataclass(frozen=True)
class Mirror:
    """For each electrode and each class, the index of its opposite."""

    channels: tuple[int, ...]
    classes: tuple[int, ...]


def find_mirror(channels: Sequence[str], classes: Sequence[str]) -> Mirror | None:
    """Return None if mirroring would change no electrode, or its classes would be unknown."""
    electrodes, opposites = _opposite_electrodes(channels), _opposite_classes(classes)
    if opposites is None or electrodes == tuple(range(len(channels))):
        return None
    return Mirror(electrodes, opposites)


def _opposite_electrodes(channels: Sequence[str]) -> tuple[int, ...]:
    """The index of each electrode's mirror image, or its own if it has none."""
    places = [position(name) for name in channels]
    index = {place: i for i, place in enumerate(places) if place and places.count(place) == 1}
    return tuple(
        index.get((-place[0], place[1]), i) if place and place in index else i
        for i, place in enumerate(places)
    )


def _opposite_classes(classes: Sequence[str]) -> tuple[int, ...] | None:
    names = [name.casefold() for name in classes]
    attempts = [name for name in names if name != REST]
    if len(attempts) > 1 and not any(_SIDE.search(name) for name in attempts):
        return None  # they may be sides under other names, which mirroring would make equal
    swapped = [_SIDE.sub(lambda side: _OTHER[side[0]], name) for name in names]
    return tuple(map(names.index, swapped)) if set(swapped) == set(names) else None
