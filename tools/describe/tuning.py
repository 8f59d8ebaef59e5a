"""What tuning in found, in words that a therapist can use."""

import statistics

from ...runtime.core.tuning import Fit, Tuning

# The least `Tuning.moved` for each of these words. The same fit gives about 0.1.
_MOVES = ((0.0, "as in training"), (0.2, "a little moved"), (0.35, "clearly moved"))
_ODD_GAIN = 1.5  # an electrode this much stronger or weaker than the others is named
_MOST_NAMED = 4
FITS = {
    Fit.UNTESTED: "not tested",
    Fit.HOLDS: "passed",
    Fit.FAILS: "failed",
}
MODEL_FAILED = "no better than chance, and clearly worse than when it was validated"


def cap_words(tuning: Tuning) -> str:
    return next(words for least, words in reversed(_MOVES) if tuning.moved >= least or not least)


def cap_has_moved(tuning: Tuning) -> bool:
    return tuning.moved >= _MOVES[-1][0]


def level_words(tuning: Tuning) -> str:
    """The cap's median level against training's, and the electrodes that stand apart from it."""
    gains = {name: gain for name, gain in tuning.gains.items() if name not in tuning.left_out}
    if not gains:
        return "-"
    middle = statistics.median(gains.values())
    odd = [k for k, gain in gains.items() if not middle / _ODD_GAIN <= gain <= middle * _ODD_GAIN]
    named = [f"{name} {gains[name]:.0%}" for name in odd[:_MOST_NAMED]]
    more = [f"{len(odd) - _MOST_NAMED} more"] * (len(odd) > _MOST_NAMED)
    return f"{middle:.0%}" + (f" ({', '.join(named + more)})" if odd else "")


def tuning_rows(tuning: Tuning | None) -> list[tuple[str, str]]:
    if tuning is None:
        return []
    found = f"cap {cap_words(tuning)}; levels {level_words(tuning)} of training's"
    rows = [("Tuned in", f"{found}; threshold {tuning.threshold:.2f}")]
    if tuning.left_out:
        rows.append(("Left out", ", ".join(tuning.left_out)))
    if tuning.fit is not Fit.UNTESTED:
        why = f": {MODEL_FAILED}" if tuning.fit is Fit.FAILS else ""
        rows.append(("Model's test", FITS[tuning.fit] + why))
    return rows
