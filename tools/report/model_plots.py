"""What a model rests on, in pictures. Call these inside `style.drawing()`."""

import itertools

import numpy as np

from ...models.evaluation.confounds import EARLY_S, SLOW
from ...runtime.bundle.format import Bundle, ConfoundAnalysis
from ...runtime.core.trigger import REST
from ..html import Html, note, picture
from .eeg_scalp import placed, scalp_maps, unplaced_words
from .style import BLUE, GREEN, GREY, ORANGE, PALE, RED, new_figure

_MAPS = {"mu": "mu 8-13 Hz", "beta": "beta 13-30 Hz", SLOW: "slow wave"}
# Drawn when a check warns, to show where.
_SUSPECT_MAPS = {"eyes": {"delta": "blinks 1-4 Hz"}, "muscle": {"high": "muscle 32-46 Hz"}}


def trade(bundle: Bundle, grounds: ConfoundAnalysis, intervals: dict[str, list[float]]) -> Html:
    thresholds, hits, falses = grounds.trade.T * [[1], [100], [100]]
    if not len(thresholds) or not np.isfinite(grounds.trade).all():
        return note("With no rest class there are no false triggers to set against the hits.")
    threshold = bundle.detector.trigger.threshold
    at = int(np.abs(thresholds - threshold).argmin())
    figure = new_figure(3.1)
    curve, levels = figure.subplots(1, 2, sharey=True)
    curve.plot((0, 100), (0, 100), ":", color=GREY, label="Chance, if trials are equally long")
    curve.plot(falses, hits, ".-", color=BLUE, markersize=3, label="Each threshold")
    curve.plot(falses[at], hits[at], "o", color=ORANGE, markersize=9, label="Chosen", zorder=4)
    found = bundle.validation
    if found and {"hit_rate", "false_trigger_rate"} <= intervals.keys():
        x, y = 100 * (found.false_trigger_rate or 0), 100 * (found.hit_rate or 0)
        curve.plot(100 * np.array(intervals["false_trigger_rate"]), (y, y), "k", linewidth=0.8)
        curve.plot((x, x), 100 * np.array(intervals["hit_rate"]), "k", linewidth=0.8)
        curve.plot(x, y, "k+", label="To expect, with 95% intervals", zorder=5)
    curve.set(xlabel="Rest periods that fire, %", ylabel="Attempts that fire, %")
    curve.set(xlim=(-3, 100), ylim=(-3, 103))
    curve.legend(loc="lower right", fontsize=8)
    levels.plot(thresholds, hits, color=BLUE, label="Attempts")
    levels.plot(thresholds, falses, "--", color=RED, label="Rest periods")
    levels.axvline(threshold, color=ORANGE, label=f"Chosen: {threshold:.2f}")
    levels.set(xlabel="Threshold", ylabel="Share that fires, %")
    levels.tick_params(labelleft=True)
    levels.legend(fontsize=8)
    caption = (
        "The nearer the top left corner, the better. Expect the black cross: it shows the figures "
        "above. The orange dot was picked as the best on these same trials, and so flatters. "
        "The lines can turn back, since after an early trigger the model must return to rest "
        "before it fires again. To move the choice, train with another --max-false-rate."
    )
    if found and found.days:
        caption += " The lines are same-day figures; the cross is from days that were held out."
    return picture(figure, "The trade", caption)


def patterns(bundle: Bundle, grounds: ConfoundAnalysis) -> Html:
    channels = bundle.detector.chain.channels
    titles = dict(_MAPS)
    for check in grounds.checks:
        titles |= _SUSPECT_MAPS.get(check.name, {}) if check.suspect else {}
    maps = [
        (f"{name}: {title}", grounds.patterns[feature][row])
        for row, name in enumerate(bundle.detector.attempts)
        for feature, title in titles.items()
        if feature in grounds.patterns
    ]
    if not maps or not placed(channels):
        return note("There is no scalp pattern, as no electrode's name gives its place.")
    figure = scalp_maps(maps, channels, (-0.8, 0.8), "Correlation with the output")
    caption = (
        "What the EEG does at each electrode as the model grows sure of an attempt. Look for blue "
        "(fading rhythms, or a negative slow wave) near C3 or C4 for a hand, or Cz for a foot. "
        "Strong colour only at the front, the rim or the back is suspect. These are rank "
        "correlations with held-out output, not the decoder's weights; a dotted disc is unused."
    )
    return picture(figure, "Scalp pattern", caption + unplaced_words(channels))


def responses(bundle: Bundle, grounds: ConfoundAnalysis) -> Html:
    names = bundle.detector.classes
    if REST not in names:
        return Html()  # with no rest class, the attempts always sum to 1
    cued = any(check.name == "cue" and check.suspect is not None for check in grounds.checks)
    figure = new_figure(2.4)
    axes = figure.subplots()
    axes.axvline(0, color=GREY, linewidth=0.6)
    colours = itertools.cycle((BLUE, ORANGE, GREEN, RED))
    for name, response in zip(names, grounds.responses, strict=True):
        colour, dashes = (GREY, "--") if name == REST else (next(colours), "-")
        axes.plot(grounds.times_s, 100 * response, dashes, color=colour, label=f"{name} trials")
    start = "cue" if cued else "marker"
    axes.set(xlabel=f"Seconds from the {start}", ylabel="Sure of an attempt, %", ylim=(0, 100))
    figure.legend(loc="outside right upper")
    caption = "The mean held-out output. Before a self-paced movement it may rightly rise early."
    if cued:
        axes.axvspan(0, EARLY_S, color=PALE, linewidth=0, zorder=0)
        caption = (
            "The mean held-out output. In attempts it should climb after the shaded strip and stay "
            "up. A jump within the strip is too soon for an attempt, and points to the cue. "
            "Where rest follows straight on from an attempt, its line starts high and should fall."
        )
    return picture(figure, "When it answers", caption)
