"""What a biomarker gives: values, or the reason why it has none."""

from dataclasses import dataclass

MIN_TRIALS = 5
NO_MOTOR_SITE = "needs an electrode at or beside Cz, C3 or C4"


@dataclass(frozen=True)
class MeasuredValue:
    """One row of the tidy table."""

    measure: str  # as in `erd` or `tree_diameter`
    value: float
    unit: str = ""
    condition: str = ""  # a class, or `rest`
    site: str = ""  # an electrode, a pair, or a hemisphere
    band: str = ""
    count: int = 0  # of the trials or epochs behind it


@dataclass(frozen=True)
class Omission:
    measure: str
    reason: str


Finding = MeasuredValue | Omission


def too_few(clean: int, trials: int, needed: int = MIN_TRIALS) -> str:
    return f"needs {needed} clean trials, and has {clean} of {trials}"
