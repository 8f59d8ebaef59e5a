"""A session's EEG in pictures, each with what to look for. Call these inside `style.drawing()`."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.ticker import FuncFormatter, NullFormatter
from scipy.signal import periodogram

from ...models.biomarkers.epochs import cut, resting_spans, samples_in, tiles
from ...models.biomarkers.erd import Erd, TimeFrequency
from ...models.biomarkers.mrcp import SPAN_S, Mrcp
from ...models.biomarkers.rhythms import ALPHA, BANDS_HZ, EPOCH_S, resting_powers
from ...models.biomarkers.sites import OPPOSITE, motor_sites
from ...models.data.classes import Classes
from ...models.data.recording import Recording
from ..html import Html, note, picture
from .eeg_scalp import placed, scalp_maps, unplaced_words
from .style import BLUE, GREEN, GREY, ORANGE, PALE, new_figure

_LINES = ((BLUE, "-"), (ORANGE, "--"), (GREEN, ":"))
_CHANGE = "Power change from rest, %"
_STEADY_TRIALS = 20


def mrcp(waves: Mapping[str, Mrcp]) -> Html:
    figure = new_figure(2.5)
    axes = figure.subplots()
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.axvline(0, color=GREY, linewidth=0.6)
    for (name, wave), (colour, dashes) in zip(waves.items(), _LINES, strict=False):
        low, high = wave.mean_uv - 2 * wave.sem_uv, wave.mean_uv + 2 * wave.sem_uv
        axes.fill_between(wave.times_s, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.plot(wave.times_s, wave.mean_uv, dashes, color=colour, label=f"{name} at {wave.site}")
    axes.set(xlim=SPAN_S, xlabel="Seconds from the cue", ylabel="µV")
    axes.legend(loc="lower left")
    caption = (
        "Look for a slow dip near the cue, as the brain prepares the movement. It is clear only "
        "if the shaded band (two standard errors) falls below zero. A line stops where under half "
        f"of the trials are still clean. {_trials({n: w.trials for n, w in waves.items()})}"
    )
    return picture(figure, "Movement potential (MRCP)", caption)


def time_frequency(maps: Mapping[str, TimeFrequency]) -> Html:
    figure = new_figure(2.6)
    row = figure.subplots(1, len(maps), sharey=True, squeeze=False)[0]
    for axes, (name, each) in zip(row, maps.items(), strict=True):
        mesh = axes.pcolormesh(
            each.times_s,
            each.freqs_hz,
            each.change_percent,
            cmap="RdBu_r",
            vmin=-100,
            vmax=100,
            rasterized=True,
        )
        axes.axvline(0, color="black", linewidth=0.6)
        axes.set(title=f"{name} at {each.site}", xlabel="Seconds from the cue", facecolor="0.72")
    row[0].set_ylabel("Hz")
    figure.colorbar(mesh, ax=list(row), label=_CHANGE, extend="max")
    caption = (
        "Look for blue after the cue at 8-12 Hz (mu) and 13-30 Hz (beta): these rhythms fade when "
        "the motor area works. Scattered patches are noise, and grey has too little clean EEG. "
        f"{_trials({name: each.trials for name, each in maps.items()})}"
    )
    return picture(figure, "Rhythms over time", caption)


def power_changes(changes: Mapping[tuple[str, str], Erd], side: str | None) -> Html | None:
    """`changes` are by class and band."""
    channels = next((each.channels for each in changes.values()), ())
    if not placed(channels):
        return None
    maps = [(f"{name}: {band}", erd.change_percent) for (name, band), erd in changes.items()]
    figure = scalp_maps(maps, channels, (-80, 80), _CHANGE)
    affected = f" The affected hemisphere is the {OPPOSITE[side]}." if side else ""
    caption = (
        "Look for the deepest blue opposite the moving hand (C3 for the right, C4 for the left), "
        f"or near Cz for a foot.{affected} Each disc is an electrode, seen from above. "
        f"{_trials({name: erd.trials for (name, _), erd in changes.items()})}"
    )
    return picture(figure, "Where the rhythms fade", caption + unplaced_words(channels))


def resting(live: Recording, classes: Classes | None) -> Iterator[Html]:
    powers, epochs = resting_powers(live, classes)
    if not powers:
        yield note("There is too little clean rest for a spectrum.")
        return
    behind = f"From {epochs} clean stretches of {EPOCH_S:g} s."
    yield _spectrum(live, classes, behind)
    if placed(live.channels):
        alpha_uv = np.sqrt(powers[ALPHA])
        limits = (0, float(alpha_uv.max()))
        figure = scalp_maps([(ALPHA, alpha_uv)], live.channels, limits, "µV, RMS", "Blues")
        caption = (
            "Alpha is usually strongest at the back and about equal on both sides. One disc unlike "
            f"its neighbours suggests poor contact. {behind}{unplaced_words(live.channels)}"
        )
        yield picture(figure, "Resting alpha", caption)


def _spectrum(live: Recording, classes: Classes | None, behind: str) -> Html:
    length = samples_in(live, EPOCH_S)
    starts, _ = tiles(live, resting_spans(live, classes), length, length)
    figure = new_figure(2.6)
    axes = figure.subplots()
    axes.axvspan(*BANDS_HZ[ALPHA], color=PALE, linewidth=0)
    columns = motor_sites(live.channels) or range(len(live.channels))
    for column, (colour, dashes) in zip(columns, _LINES, strict=False):
        epochs = cut(live.samples_uv[:, [column]], starts, length)[:, 0]
        hz, density = periodogram(epochs, live.rate_hz, "hann")
        shown = (hz >= 1) & (hz <= 45)
        mean = np.maximum(density.mean(axis=0)[shown], 1e-6)
        axes.semilogy(hz[shown], mean, dashes, color=colour, label=live.channels[column])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(
        NullFormatter()
    )  # the default labels need mathtext, which is off
    axes.set(xlim=(1, 45), xlabel="Hz", ylabel="µV² per Hz")
    axes.legend(axes.lines, [str(line.get_label()) for line in axes.lines])
    caption = (
        "Look for a bump in the shaded alpha band. More power below 8 Hz on one side is common "
        f"over a stroke; a curve that stays high above 30 Hz suggests tense muscles. {behind}"
    )
    return picture(figure, "Resting spectrum", caption)


def _trials(counts: Mapping[str, int]) -> str:
    words = f"From {', '.join(f'{count} {name}' for name, count in counts.items())} trials"
    return words + (
        ", which is few: expect noise." if min(counts.values()) < _STEADY_TRIALS else "."
    )
