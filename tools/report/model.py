"""A model's page, from its bundle alone: whether to use it, and what it rests on."""

import math
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from ...arrays import Floats
from ...models.evaluation.rest_rate import highest_per_minute
from ...models.evaluation.timer_control import TIMER
from ...models.evaluation.verdict import HIGHEST_P, LOWEST_ACCURACY
from ...runtime.bundle.format import (
    Bundle,
    ConfoundAnalysis,
    LongRest,
    Validation,
    parse_bundle,
    read_bundle_bytes,
)
from ...runtime.orders import signing
from ..describe.models_and_sessions import bundle_figures
from ..describe.orders import order_figures, order_text
from ..describe.validation import day_words, held_out_words, remedy_words, spare_words
from ..html import Content, Html, facts, note, page, section, table, tag
from . import model_plots
from .style import drawing

_ENOUGH_TRIALS = 30
# For each check: its title, and what to do when it warns.
_CHECKS = {
    "eyes": ("Eyes", "Ask the patient to keep their gaze still, and to blink between trials."),
    "muscle": ("Muscle", "Watch for clenching, frowning or straining, and ask for less effort."),
    "cue": ("The cue's timing", "Check that it also fires on attempts that have no cue."),
    "vision": ("Seeing the cue", "Train with --channels over the motor area only."),
}


@dataclass(frozen=True)
class ModelAdvice:
    level: str  # urgent, soon or fine
    verdict: str
    steps: list[str]  # why, and what to do next


@dataclass(frozen=True, eq=False)
class ModelReport:
    page: bytes
    bundle: Bundle
    signed: signing.Signed | None
    intervals: dict[str, list[float]]  # 95%, by the name of a validation figure
    advice: ModelAdvice

    def figures(self) -> dict[str, Any]:
        grounds = self.bundle.grounds
        return {
            "kind": "model",
            **bundle_figures(self.bundle),
            "intervals": self.intervals,
            "advice": asdict(self.advice),
            "order": order_figures(self.signed) if self.signed else None,
            "warnings": self.bundle.warnings,
            "grounds": _grounds_figures(grounds) if grounds else None,
        }


def model_report(path: Path) -> ModelReport:
    data = read_bundle_bytes(path)
    bundle = parse_bundle(data, str(path))
    signed = signing.verify(data, str(path)) if data.startswith(signing.MAGIC) else None
    intervals = _intervals(bundle.validation) if bundle.validation else {}
    level, verdict, steps = _advice(bundle, signed)
    with drawing():
        grounds = list(_grounds(bundle, intervals))
    content = [
        tag("h1", f"Model {path.name}"),
        tag(
            "div",
            tag("h2", verdict),
            tag("ul", (tag("li", s) for s in steps)),
            kind=f"advice {level}",
        ),
        facts(_validation(bundle.validation, intervals)) if bundle.validation else None,
        _prescription(signed) if signed else None,
        grounds,
        section("The model", facts(_about(bundle))),
    ]
    made = page(f"Model {path.name}", content)
    return ModelReport(made, bundle, signed, intervals, ModelAdvice(level, verdict, steps))


def _advice(bundle: Bundle, signed: signing.Signed | None) -> tuple[str, str, list[str]]:
    """The level, verdict and steps of a `ModelAdvice`."""
    found, grounds = bundle.validation, bundle.grounds
    if found is None:
        why = "It has not been validated on this person, so nothing shows that it works."
        how = "Record cued trials, and give them to volition train with --from and this file."
        return "urgent", "Not fit for therapy", [why, how]
    suspects = [check for check in grounds.checks if check.suspect] if grounds else []
    doubts = [f"{_sentence(c.finding)} {_CHECKS.get(c.name, ('', ''))[1]}" for c in suspects]
    bad = [_sentence(each.finding) for each in bundle.bad_electrodes]
    if not found.fit_for_therapy:
        how = remedy_words(found)
        if bundle.decoder == TIMER:
            how = "Train with another decoder."
        return "urgent", "Not fit for therapy", [*map(_sentence, found.reasons), *doubts, *bad, how]
    if doubts:
        how = (
            "Stimulation that follows anything but the attempt is not this therapy. Watch a new "
            "calibration, train again, and compare before you use this model."
        )
        return "soon", "Passes validation, but may not be reading the attempt", [*doubts, *bad, how]
    steps = ["On trials that it had not seen, it fired clearly more in attempts than at rest."]
    if (fewest := min(found.trials.values(), default=0)) < _ENOUGH_TRIALS:
        steps.append(f"A class has only {fewest} trials; {_ENOUGH_TRIALS} give steadier figures.")
    if bad and not (signed and signed.order.lapses_s <= time.time()):
        how = "It can be prescribed. With that put right, a new calibration may give a better one."
        return "soon", "Fit for therapy, but the cap fitted badly", [*steps, *bad, how]
    if signed is None:
        return "fine", "Fit for therapy", [*steps, "Next, sign a dose with volition prescribe."]
    if signed.order.lapses_s <= time.time():
        return (
            "soon",
            "Fit for therapy, but its prescription has lapsed",
            [*steps, *bad, "Prescribe again."],
        )
    return (
        "fine",
        "Fit for therapy",
        [*steps, "If the device lacks it, send it with volition push."],
    )


def _intervals(found: Validation) -> dict[str, list[float]]:
    counts = [count for count in found.trials.values() if count > 0]
    rests = found.trials.get("rest", 0)
    # The effective number of trials behind a mean of the classes' accuracies.
    effective = len(counts) ** 2 / sum(1 / count for count in counts) if counts else 0
    return {
        name: _wilson(share, trials)
        for name, share, trials in (
            ("hit_rate", found.hit_rate, sum(counts) - rests),
            ("false_trigger_rate", found.false_trigger_rate, rests),
            ("balanced_accuracy", found.balanced_accuracy, effective),
        )
        if share is not None and 0 <= share <= 1 and trials > 0
    }


def _wilson(share: float, trials: float) -> list[float]:
    """The 95% interval. SciPy's takes only whole counts."""
    weight = stats.norm.ppf(0.975) ** 2 / trials
    centre, reach = share + weight / 2, math.sqrt(weight * (share * (1 - share) + weight / 4))
    low, high = (float((centre + sign * reach) / (1 + weight)) for sign in (-1, 1))
    return [max(0.0, min(low, share)), min(1.0, max(high, share))]


def _validation(found: Validation, intervals: dict[str, list[float]]) -> list[tuple[str, Content]]:
    def share(name: str, of: str) -> Content:
        if name not in intervals:
            return "Not measured: there were no such trials."
        low, high = intervals[name]
        words = f"{of} (95% interval {100 * low:.0f} to {high:.0%})."
        return [tag("b", f"{getattr(found, name):.0%}"), words]

    rests = found.trials.get("rest", 0)
    per_minute, latency_s = found.false_triggers_per_minute, found.median_latency_s
    often = "" if per_minute is None else f" That is {per_minute:.1f} a minute of such rest."
    luck = (
        f" Chance is {1 / max(1, len(found.trials)):.0%}, and p = {found.p_value:.2g}. "
        f"Therapy needs {LOWEST_ACCURACY:.0%}, and p of {HIGHEST_P:g} or less."
    )
    latency = "Not measured: there was no hit."
    if latency_s is not None:
        latency = f"{latency_s:.1f} s from the start of an attempt, median."
    return [
        ("Hits", share("hit_rate", f" of {sum(found.trials.values()) - rests} attempts")),
        ("False triggers", [share("false_trigger_rate", f" of {rests} rest periods"), often]),
        ("In long rest", _long_rest(found.long_rest)),
        ("Time to trigger", latency),
        ("Trial accuracy", [share("balanced_accuracy", ""), luck]),
        ("Measured on", f"Trials {held_out_words(found)}."),
        *((f"On {day.name}", f"{day_words(day)}.") for day in found.days),
    ]


def _long_rest(found: LongRest | None) -> Content:
    if found is None:
        return (
            "Not measured. Long rest is harder than the rest between cues, so expect more false "
            "triggers there. Record some, and train with --rest."
        )
    return [
        tag("b", f"{found.false_triggers_per_minute:.1f}"),
        f" false triggers a minute: {found.false_triggers} in {found.minutes:.1f} minutes held out "
        f"(it could be up to {highest_per_minute(found):.1f} a minute). The trigger was set for at "
        f"most {found.limit_per_minute:g}.",
    ]


def _prescription(signed: signing.Signed) -> Html:
    lines = order_text(signed.order).replace("\n    ", " ").splitlines()
    words = f"Signed with key {signed.key}. Whether that key is trusted is for the device to say."
    return section("Prescription", (tag("p", line.strip()) for line in lines), note(words))


def _grounds(bundle: Bundle, intervals: dict[str, list[float]]) -> Iterator[Html]:
    if (grounds := bundle.grounds) is None:
        why = "This file does not hold them. Train again to get them."
        if bundle.validation is None:
            why = "They come from a validation on one person, and this model has had none."
        elif bundle.decoder == TIMER:
            why = "A timer does not read the EEG."
        missing = (
            "Missing: the trade between hits and false triggers, the scalp pattern, and the checks "
            f"for eyes, muscle and the cue. {why}"
        )
        yield section("What it rests on", tag("p", missing, kind="banner"))
        return
    yield section("Hits against false triggers", model_plots.trade(bundle, grounds, intervals))
    results: dict[bool | None, Content] = {
        True: tag("b", "Warning", kind="soon"),
        False: "No sign",
        None: "Not checked",
    }
    rows = [
        (_CHECKS.get(c.name, (c.name,))[0], results[c.suspect], _sentence(c.finding))
        for c in grounds.checks
    ]
    yield section(
        "What it rests on",
        table(("Could it be", "Result", "Finding"), rows),
        note(
            "No sign does not clear a model: the checks can miss a cause, above all with "
            "electrodes only over the motor area. Watch the patient's eyes and jaw in calibration."
        ),
        model_plots.patterns(bundle, grounds),
        model_plots.responses(bundle, grounds),
    )


def _about(bundle: Bundle) -> list[tuple[str, str]]:
    chain = bundle.detector.chain
    bands = ", ".join(f"{band.low_hz:g}-{band.high_hz:g}" for band in chain.bands)
    window_s, muscle = chain.window_samples / chain.rate_hz, bundle.detector.muscle
    return [
        ("Decoder", f"{bundle.decoder}, on the last {window_s:.2g} s at {bands} Hz"),
        ("Electrodes", f"{' '.join(chain.channels)}, at {chain.rate_hz:g} Hz"),
        *(
            [("Muscle", f"{muscle.channel} times the trigger. Curves are of the EEG alone")]
            if muscle
            else []
        ),
        ("Can spare", _sentence(spare_words(bundle.detector))),
        ("Classes", bundle.class_spec),
        ("Trained on", ", ".join(bundle.trained_on) or "Not recorded"),
        ("Written by", f"Volition {bundle.software}"),
    ]


def _grounds_figures(grounds: ConfoundAnalysis) -> dict[str, Any]:
    def plain(values: Floats) -> Any:
        return np.where(np.isfinite(values), values.astype(float).round(4), np.array(None)).tolist()

    columns = ("threshold", "hit_rate", "false_trigger_rate")
    return {
        "checks": [asdict(check) for check in grounds.checks],
        "trade": dict(zip(columns, plain(grounds.trade.T), strict=True)),
        "patterns": {name: plain(each) for name, each in grounds.patterns.items()},
        "times_s": plain(grounds.times_s),
        "responses": plain(grounds.responses),
    }


def _sentence(words: str) -> str:
    return f"{words[:1].upper()}{words[1:]}."
