"""Bundles, scores and sessions, as figures and in words."""

from dataclasses import asdict, fields
from typing import Any

from ...models.evaluation.scores import Score
from ...runtime.bundle.format import Bundle, LongRest, Validation
from ...runtime.core.dose import weaker
from ...runtime.core.tuning import Tuning
from ...runtime.log.format import Header
from ...runtime.log.tally import BUDGET_MS, Tally
from ..wording import amount, bridged, clock, percent, table
from .faults import OUTPUT_ON_REMEDY, what_went_wrong
from .tuning import tuning_rows
from .validation import day_words, held_out_words, remedy_words, spare_words

ANSWERS = ("none", "a little", "strong")  # on pain and on tiredness, by the number that is logged
SKIN_ANSWERS = ("fine", "sore", "sore")


def bundle_figures(bundle: Bundle) -> dict[str, Any]:
    chain = bundle.detector.chain
    validation = dict.fromkeys(field.name for field in fields(Validation))
    return {
        "decoder": bundle.decoder,
        "settings": bundle.settings,
        "classes": bundle.detector.classes,
        "class_spec": bundle.class_spec,
        "channels": chain.channels,
        "rate_hz": chain.rate_hz,
        "accepted_rates_hz": chain.rates_hz,
        "bands_hz": [(band.low_hz, band.high_hz) for band in chain.bands],
        "window_s": chain.window_samples / chain.rate_hz,
        "trigger": asdict(bundle.detector.trigger),
        "muscle": asdict(bundle.detector.muscle) if bundle.detector.muscle else None,
        "trained_on": bundle.trained_on,
        "bad_electrodes": [asdict(each) for each in bundle.bad_electrodes],
        **(asdict(bundle.validation) if bundle.validation else validation),
        "fit_for_therapy": bundle.fit_for_therapy,
        "validated_across_days": bool(bundle.validation and bundle.validation.days),
        "spare": bundle.detector.spare,
    }


def bundle_text(bundle: Bundle) -> str:
    chain, validation = bundle.detector.chain, bundle.validation
    bands = ", ".join(f"{band.low_hz:g}-{band.high_hz:g}" for band in chain.bands)
    window_s = chain.window_samples / chain.rate_hz
    rows = [
        ("Decoder", f"{bundle.decoder}, on the last {window_s:.2g} s at {bands} Hz"),
        ("Channels", f"{' '.join(chain.channels)} at {chain.rate_hz:g} Hz"),
        ("Classes", bundle.class_spec),
    ]
    if muscle := bundle.detector.muscle:
        onset = f"a rise of {muscle.rise_uv:.3g} µV, from {muscle.floor_uv:.3g} µV at rest"
        rows.append(("Muscle", f"{muscle.channel} times the trigger by {onset}"))
    rows += [("Bad electrode", each.finding) for each in bundle.bad_electrodes]
    if validation is None:
        return f"{table(rows)}\nNot fit for therapy: it has not been validated on this person."
    trials = ", ".join(f"{count} {name}" for name, count in validation.trials.items())
    rows += [
        ("Validated on", f"{trials} trials, {held_out_words(validation)}"),
        ("Trial accuracy", f"{validation.balanced_accuracy:.0%} (p = {validation.p_value:.2g})"),
        *_trigger_rows(validation),
        ("In long rest", long_rest_text(validation.long_rest)),
        *((f"  {day.name}", day_words(day)) for day in validation.days),
        ("Can spare", spare_words(bundle.detector)),
    ]
    if validation.fit_for_therapy:
        return f"{table(rows)}\n{_fit_verdict(bundle)}"
    reasons = "".join(f"\n  - {reason}" for reason in validation.reasons)
    return f"{table(rows)}\nNot fit for therapy:{reasons}\n{remedy_words(validation)}"


def long_rest_text(found: LongRest | None) -> str:
    if found is None:
        return "false triggers not measured: train with a resting recording, given by --rest"
    return (
        f"{found.false_triggers_per_minute:.1f} false triggers a minute: {found.false_triggers} in "
        f"{found.minutes:.1f} minutes held out; the limit is {found.limit_per_minute:g}"
    )


def _fit_verdict(bundle: Bundle) -> str:
    """Confounds are repeated beside the verdict, since warnings are easily missed."""
    doubts = [each for each in bundle.grounds.checks if each.suspect] if bundle.grounds else []
    if not doubts:
        return "Fit for therapy."
    names = " and ".join(each.name for each in doubts)
    warns = "check warns" if len(doubts) == 1 else "checks warn"
    findings = "".join(f"\n  - {each.finding}" for each in doubts)
    return (
        f"Fit for therapy, but the {names} {warns}:{findings}\n"
        "Look at its page from `volition report` before you prescribe it."
    )


def score_text(score: Score, time_held_back: float | None, tuning: Tuning | None) -> str:
    return table(
        [
            ("Trials", f"{score.attempts} attempts, {score.rest_periods} rest periods"),
            ("Trial accuracy", percent(score.balanced_accuracy)),
            *_trigger_rows(score),
            ("Time held back", percent(time_held_back)),
            *tuning_rows(tuning),
        ]
    )


def _trigger_rows(figures: Score | Validation) -> list[tuple[str, str]]:
    hits, latency = "not measured: there was no attempt", "not measured: there was no hit"
    if figures.hit_rate is not None:
        hits = f"{figures.hit_rate:.0%} of attempts"
    if figures.median_latency_s is not None:
        latency = f"{figures.median_latency_s:.1f} s from the start of an attempt, median"
    false = "not measured: there was no rest"
    if figures.false_trigger_rate is not None:
        per_minute = amount(figures.false_triggers_per_minute, "a minute")
        false = f"in {figures.false_trigger_rate:.0%} of rest periods, {per_minute}"
    return [
        ("Hits", hits),
        ("False triggers", false),
        ("Latency", latency),
    ]


def tally_text(tally: Tally) -> str:
    figures = tally.figures()
    latency = ", ".join(f"{k} {amount(ms, 'ms', 2)}" for k, ms in figures["latency_ms"].items())
    rows = [
        ("Length", f"{clock(figures['duration_s'])} ({tally.ticks:,} ticks)"),
        ("Stimulations", str(tally.stimulations)),
        ("Sample to command", latency),
        ("Missed deadlines", f"{tally.missed_deadlines} (the budget is {BUDGET_MS:g} ms)"),
    ]
    rows[2:2] = _trial_rows(figures["trial_results"]) + _skill_rows(tally)
    rows[1:1] = _opening_rows(tally)
    if figures["time_held_back"] is not None:  # also at 0, so that every session has the same rows
        rows.append(("Time held back", percent(figures["time_held_back"])))
    if figures["cue_delay_ms"]["p50"] is not None:
        rows.append(
            (
                "Cue to screen",
                "p50 {p50:.0f} ms, max {max:.0f} ms".format(**figures["cue_delay_ms"]),
            )
        )
    if problems := figures["problems_s"]:
        worst = sorted(problems, key=problems.get, reverse=True)[:6]
        rows.append(("Bad signal", ", ".join(f"{name} {problems[name]:.1f} s" for name in worst)))
    if tally.made_up:
        rows.append(("Bridged", bridged(figures["bridged_share"])))
    fault = what_went_wrong(tally.stop_reason, tally.fault)
    ending = str(tally.fault or tally.stop_reason.replace("_", " "))
    rows.append(("Ended by", ending if fault or not tally.fault else f"{ending} (not a fault)"))
    if fault and fault.output_may_be_on:
        rows.insert(0, ("Output", f"MAY HAVE STAYED ON. {OUTPUT_ON_REMEDY}"))
    if said := _answers(tally.answers):
        rows.append(("Patient said", said))
    return table(rows)


def strength_left(header: Header, weakened: int) -> float:
    """The share of the prescribed current at a session's end, after so many taps of Weaker."""
    strength = header.therapy.strength
    for _ in range(weakened):
        strength = weaker(strength)
    return strength


def _answers(answers: dict[str, int]) -> str:
    questions = {"pain": ANSWERS, "skin": SKIN_ANSWERS, "tired": ANSWERS}
    return "; ".join(
        f"{question}: {words[answers[question]]}"
        for question, words in questions.items()
        if answers.get(question) in range(len(words))
    )


def _opening_rows(tally: Tally) -> list[tuple[str, str]]:
    if tally.opening.under_way and not tally.opening.tuning:
        return [("Tuned in", "no: it ended before the opening was over")]
    instead = [("Instead", "a calibration was recorded; train a new model on this log")]
    return tuning_rows(tally.opening.tuning) + instead * tally.opening.model_failed


def _skill_rows(tally: Tally) -> list[tuple[str, str]]:
    rows = []
    if found := tally.readings.figures():
        words = "{mean:.2f}, against {baseline:.2f} at rest; above it {share_above:.0%} of the time"
        rows.append(("Connectivity", words.format(**found) + " (chance gives about half)"))
    elif tally.readings.last:
        clean_s = tally.readings.baseline_s
        rows.append(("Connectivity", f"no feedback: only {clean_s} s of clean baseline"))
    if tally.tracing:
        words = "area {area:.4f} in {time_s:.1f} s; their product is {area_time:.3f}"
        rows.append(("Tracing", words.format(**tally.tracing.figures())))
    return rows


def _trial_rows(found: dict[str, Any]) -> list[tuple[str, str]]:
    if not found["attempts"] + found["rest_trials"]:
        return [("Trials", str(found["done"]))] if found["done"] else []
    results = ", ".join(f"{found[key]} {key}" for key in ("hit", "early", "miss", "helped"))
    rows = [
        ("Attempts", f"{found['attempts']}: {results}; {found['bad_signal']} more had bad signal"),
        ("Rest trials", f"{found['rest_fired']} of {found['rest_trials']} fired"),
    ]
    verdict = {
        True: "attempts fired clearly more often than rest trials",
        False: "attempts did not fire clearly more often than rest trials",
        None: "too few trials to tell attempts from chance",
    }
    return [*rows, ("Verdict", verdict[found["above_chance"]])]
