"""What a biomarker gives: values, or the reason why it has none."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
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


Finding = Measure | Omission
