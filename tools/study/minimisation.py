"""Assigns patients to groups by minimisation, with a random element."""

import random
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

GROUPS = ("real", "sham")
_BETTER_GROUP = 0.85  # the chance of the group that balances better; under 1, for concealment


@dataclass(frozen=True)
class Participant:
    patient: str
    age: float
    sex: str
    stroke_type: str
    score: float
    group: str | None = None


@dataclass(frozen=True)
class GroupBalance:
    patients: int
    mean_age: float | None
    mean_score: float | None
    sex: dict[str, int]
    stroke_type: dict[str, int]


def allocate(people: Sequence[Participant], seed: int) -> list[Participant]:
    """Those with a group keep it. The others are placed in order, to balance those before."""
    placed = [each for each in people if each.group]
    for person in (each for each in people if not each.group):
        lean = _lean(person, placed)
        real_share = 0.5 if abs(lean) < 1e-9 else _BETTER_GROUP if lean < 0 else 1 - _BETTER_GROUP
        draw = random.Random(f"{seed} {person.patient}").random()
        placed.append(replace(person, group=GROUPS[draw >= real_share]))
    return placed


def _lean(person: Participant, placed: Sequence[Participant]) -> float:
    """How much more the real group holds of people like this one than the sham group does.

    Joining the other group lowers the sum of squared differences between the groups: in size, in
    the count of each category, and in the totals of standardised age and score.
    """
    likeness = [
        1.0 + (each.sex == person.sex) + (each.stroke_type == person.stroke_type) for each in placed
    ]
    for measure in ("age", "score"):
        values = [getattr(each, measure) for each in (*placed, person)]
        mean = statistics.fmean(values)
        if variance := statistics.fmean((each - mean) ** 2 for each in values):
            for n, value in enumerate(values[:-1]):
                likeness[n] += (value - mean) * (values[-1] - mean) / variance
    pairs = zip(likeness, placed, strict=True)
    return sum(like if each.group == "real" else -like for like, each in pairs)


def balance(people: Sequence[Participant]) -> dict[str, GroupBalance]:
    sexes, strokes = sorted({p.sex for p in people}), sorted({p.stroke_type for p in people})
    found = {}
    for group in GROUPS:
        members = [each for each in people if each.group == group]
        found[group] = GroupBalance(
            patients=len(members),
            mean_age=statistics.fmean(p.age for p in members) if members else None,
            mean_score=statistics.fmean(p.score for p in members) if members else None,
            sex={sex: sum(p.sex == sex for p in members) for sex in sexes},
            stroke_type={kind: sum(p.stroke_type == kind for p in members) for kind in strokes},
        )
    return found
