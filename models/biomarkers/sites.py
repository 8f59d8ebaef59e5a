"""Which electrodes stand for which part of the brain, and which side is which.

`affected_side` is always the side of the weak limb. The affected hemisphere is the opposite one.
"""

from collections.abc import Callable, Sequence

from ...hw.electrodes import position

OPPOSITE = {"left": "right", "right": "left"}

Hemispheres = dict[str, list[int]]  # the columns for `left` and `right`; empty without a pair


def hemispheres(
    channels: Sequence[str], within: Callable[[float, float], bool] = lambda *_: True
) -> Hemispheres:
    """Only electrodes with a mirror image count, so that like is compared with like.

    `within` takes the steps out from the midline and the steps forward of Cz.
    """
    columns = {at: column for column, name in enumerate(channels) if (at := position(name))}
    pairs = [(x, y) for x, y in columns if x > 0 and (-x, y) in columns and within(x, y)]
    if not pairs:
        return {}
    return {
        "left": [columns[-x, y] for x, y in pairs],
        "right": [columns[x, y] for x, y in pairs],
    }


def hand_areas(channels: Sequence[str]) -> Hemispheres:
    """FC3, C3 and CP3 against FC4, C4 and CP4, or failing those their neighbours."""
    over = hemispheres(channels, lambda out, forward: out == 2 and abs(forward) <= 1)
    return over or hemispheres(channels, lambda out, forward: out <= 3 and abs(forward) <= 1)


def lost_hand_areas(channels: Sequence[str], live: Sequence[str]) -> list[str]:
    """The dead electrodes over the hand areas, if they leave no whole pair there.

    Their neighbours must not stand in: the figure would pass for that of the hand areas.
    """
    pairs = [
        (channels[a], channels[b]) for a, b in zip(*hand_areas(channels).values(), strict=True)
    ]
    if any(left in live and right in live for left, right in pairs):
        return []
    return [name for pair in pairs for name in pair if name not in live]


def motor_sites(channels: Sequence[str]) -> list[int]:
    """The columns of Cz, C3 and C4, in that order, or of a neighbour for one that is missing."""
    places = {column: at for column, name in enumerate(channels) if (at := position(name))}
    found = []
    for right in (0, -2, 2):
        near = [
            (abs(x - right) + abs(y), column)
            for column, (x, y) in places.items()
            if (x * right > 0 or x == right) and abs(x - right) + abs(y) <= 1
        ]
        found += [min(near)[1]] if near else []
    return found


def one_side(affected_side: str | None) -> str | None:
    """The side if it is left or right. A prescription may say `both`, which gives None."""
    return affected_side if affected_side in OPPOSITE else None


def moving_side(name: str, affected_side: str | None) -> str | None:
    """A class called left or right names the moving hand. Any other is the weak limb's attempt."""
    return name.casefold() if name.casefold() in OPPOSITE else one_side(affected_side)


def hemisphere_name(hemisphere: str, affected_side: str | None) -> str:
    if one_side(affected_side) is None:
        return f"{hemisphere} hemisphere"
    return (
        f"{hemisphere} hemisphere ({'unaffected' if hemisphere == affected_side else 'affected'})"
    )
