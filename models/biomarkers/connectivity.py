"""Resting connectivity between every pair of electrodes (Riahi 2023). A research measure."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np
from scipy.signal import detrend, fftconvolve

from ...arrays import Floats
from ...hw.electrodes import position
from ...runtime.core.trigger import REST
from ..data.classes import Classes
from ..data.recording import Recording
from . import epochs
from .coupling import MEASURES, POINTS, Waves, coupling, pairs
from .findings import Finding, MeasuredValue, Omission
from .sites import one_side

BANDS = ("1-4 Hz", "4-8 Hz", "8-15 Hz", "15-30 Hz", "30-45 Hz")
FREQUENCIES_HZ = (1.5, 2.5, 3.5, 5.0, 6.0, 7.0, 9.0, 11.0, 13.0, 18.0, 22.0, 26.0, 33.0, 37.0, 41.0)
CYCLES = np.linspace(4, 8, len(FREQUENCIES_HZ))
THESIS_PAIRS = (("F7", "F3"), ("Fp2", "F7"), ("F8", "C4"), ("FC2", "Cz"))
FEWEST_CHANNELS = 8  # for a surface Laplacian
MOST_CHANNELS = 96
FEWEST_EPOCHS = 10
MOST_EPOCHS = 120  # the two minutes of the `rest` protocol
LOWEST_RATE_HZ = 100.0
HIGHEST_RATE_HZ = 5000.0
_PIECE_S = 3.0  # an epoch, with a second on each side for the wavelets to reach into
_BATCH = 8


class UnmeasurableError(ValueError):
    """The recording cannot support the measure. The message says why."""


@dataclass(frozen=True, eq=False)
class RestingConnectivity:
    channels: tuple[str, ...]
    count: int  # of epochs
    mean: Floats  # (MEASURES, FREQUENCIES_HZ, pairs), over the epochs
    maximum: Floats  # likewise


def findings(
    recording: Recording, classes: Classes | None, affected_side: str | None
) -> list[Finding]:
    try:
        found = resting_connectivity(aligned(recording, affected_side), classes)
    except UnmeasurableError as problem:
        return [Omission("resting_connectivity", str(problem))]
    by_band = found.mean.reshape(len(MEASURES), len(BANDS), -1).mean(axis=-1)
    rows: list[Finding] = [
        MeasuredValue(f"resting_{name}", float(value), "", REST, "all pairs", band, found.count)
        for name, values in zip(MEASURES, by_band, strict=True)
        for band, value in zip(BANDS, values, strict=True)
    ]
    if one_side(affected_side) is None:
        return [*rows, Omission("resting_pli", "single pairs need one affected side to be named")]
    index = {frozenset(pair): at for at, pair in enumerate(pair_names(found.channels))}
    where = MEASURES.index("pli"), FREQUENCIES_HZ.index(11.0)
    absent = []
    for pair in THESIS_PAIRS:
        site = "-".join(map(mirrored, pair) if affected_side == "left" else pair)  # as worn
        if (at := index.get(frozenset(pair))) is None:
            absent.append(site)
            continue
        for name, values in (("resting_pli", found.mean), ("resting_pli_max", found.maximum)):
            rows.append(
                MeasuredValue(name, float(values[where][at]), "", REST, site, "11 Hz", found.count)
            )
    if absent:
        rows.append(Omission("resting_pli", f"no working electrodes for {', '.join(absent)}"))
    return rows


def aligned(recording: Recording, affected_side: str | None) -> Recording:
    """Keep the working 10-10 electrodes, mirrored so that the affected hemisphere is the left."""
    recording, _ = epochs.without_dead(recording)
    placed = [name for name in recording.channels if name in _sites()]
    if len(placed) < len(recording.channels):
        recording = recording.with_channels(placed)
    if affected_side == "left":  # a weak left limb is the right hemisphere's
        return replace(recording, channels=tuple(map(mirrored, placed)))
    return recording


def mirrored(name: str) -> str:
    """C3 for C4, and Cz for Cz."""
    row = name.rstrip("0123456789")
    if row == name:
        return name
    number = int(name[len(row) :])
    return f"{row}{number + 1 if number % 2 else number - 1}"


def pair_names(channels: Sequence[str]) -> list[tuple[str, str]]:
    return [(channels[a], channels[b]) for a, b in zip(*pairs(len(channels)), strict=True)]


def resting_connectivity(recording: Recording, classes: Classes | None) -> RestingConnectivity:
    """Measure a recording that came from `aligned`. Raises UnmeasurableError."""
    channels, rate_hz = recording.channels, recording.rate_hz
    if not FEWEST_CHANNELS <= len(channels) <= MOST_CHANNELS:
        raise UnmeasurableError(
            f"it needs {FEWEST_CHANNELS} to {MOST_CHANNELS} working electrodes with 10-10 names, "
            f"and has {len(channels)}"
        )
    if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        raise UnmeasurableError(
            f"it needs a rate of {LOWEST_RATE_HZ:g} to {HIGHEST_RATE_HZ:g} Hz, and has {rate_hz:g}"
        )
    length, step = epochs.samples_in(recording, _PIECE_S), epochs.samples_in(recording, 1.0)
    starts, _ = epochs.tiles(recording, epochs.resting_spans(recording, classes), length, step)
    if len(starts) < FEWEST_EPOCHS:
        raise UnmeasurableError(
            f"it needs {FEWEST_EPOCHS} clean seconds of rest, each with another on both sides, "
            f"and has {len(starts)}"
        )
    starts = starts[epochs.evenly(len(starts), MOST_EPOCHS)]
    total, maximum = np.zeros((2, len(MEASURES), len(FREQUENCIES_HZ), len(pair_names(channels))))
    for at in range(0, len(starts), _BATCH):
        pieces = _surface_laplacian(channels) @ epochs.cut(
            recording.samples_uv, starts[at:][:_BATCH], length
        )
        if np.abs(pieces).max() < 1e-3:
            raise UnmeasurableError("every electrode carries the same signal: they may be bridged")
        for waves in wavelet_waves(pieces, rate_hz):
            values = coupling(waves)
            total += values
            np.maximum(maximum, values, out=maximum)
    return RestingConnectivity(channels, len(starts), total / len(starts), maximum)


def wavelet_waves(pieces: Floats, rate_hz: float) -> Waves:
    """(epochs, FREQUENCIES_HZ, channels, POINTS) for the middle of 3 s (epochs, channels, n)."""
    rows = detrend(pieces).reshape(-1, pieces.shape[-1]).astype(np.float32)
    waves = (rows @ _kernels(rate_hz, pieces.shape[-1]).view(np.float32)).view(np.complex64)
    return np.ascontiguousarray(waves.reshape(*pieces.shape[:2], -1, POINTS).swapaxes(1, 2))


@functools.lru_cache(maxsize=4)
def _surface_laplacian(channels: tuple[str, ...]) -> Floats:
    """(channels, channels): MNE's spherical-spline surface Laplacian, on a unit sphere."""
    info = mne.create_info(list(channels), 1.0, "eeg")
    for channel in info["chs"]:
        channel["loc"][:3] = _sites()[channel["ch_name"]]
    identity = mne.EvokedArray(np.eye(len(channels)), info, verbose="error")
    density = mne.preprocessing.compute_current_source_density(
        identity, sphere=(0, 0, 0, 1), verbose="error"
    )
    return np.asarray(density.data)


@functools.cache
def _sites() -> dict[str, Floats]:
    """On a sphere, whose two halves are alike, so that flipping sides changes nothing else."""
    places = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    return {name: place for name, place in places.items() if position(name)}


@functools.lru_cache(maxsize=2)
def _kernels(rate_hz: float, length: int) -> Waves:
    """(length, FREQUENCIES_HZ * POINTS): the 1-45 Hz filter and each wavelet, as one product."""
    # The upper edge is steep, or the last wavelet would measure the mains at 50 Hz.
    band = mne.filter.create_filter(
        None, rate_hz, 1.0, 45.0, l_trans_bandwidth=1.0, h_trans_bandwidth=4.0, verbose="error"
    )
    times = np.round((1 + np.arange(POINTS) / POINTS) * rate_hz).astype(int)
    lags = times - np.arange(length)[:, None]
    columns = []
    for wavelet in mne.time_frequency.morlet(rate_hz, FREQUENCIES_HZ, CYCLES, zero_mean=True):
        kernel = np.pad(fftconvolve(wavelet, band), length)
        columns.append(kernel[len(kernel) // 2 + lags].astype(np.complex64))
    return np.concatenate(columns, axis=1)
