"""Designs the signal chain, whose coefficients then travel to the device."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from ...arrays import Floats
from ...errors import InputError
from ...runtime.choices import MAINS_HZ
from ...runtime.signal.chain import Band, Chain, Resampler, resampling_ratio

BOARD_RATES_HZ = (125, 128, 160, 200, 250, 256, 500, 512, 1000, 1024)
NOTCH_WIDTH_HZ = 4.0
SETTLE_S = 0.5
_RESAMPLER_REACH = 10  # samples of the slower rate on each side; this is also its delay


@dataclass(frozen=True)
class ChainSpec:
    """The bands and the window that a decoder asks for."""

    bands_hz: tuple[tuple[float, float], ...]  # a band from 0 is a low-pass
    window_s: float
    order: int = 2
    standardise_s: float | None = None  # the time constant of a running standardisation
    least_s: float | None = None  # for a decoder that can work from part of its window


def design_chain(channels: Sequence[str], rate_hz: float, wanted: ChainSpec) -> Chain:
    """Design Butterworth bands. Their order is low, since a higher one delays every decision."""
    others_hz = [each for each in BOARD_RATES_HZ if each != rate_hz and rate_hz % 1 == 0]
    chain = Chain(
        channels=tuple(channels),
        rate_hz=float(rate_hz),
        bands=tuple(_band(*band_hz, rate_hz, wanted.order) for band_hz in wanted.bands_hz),
        window_samples=round(wanted.window_s * rate_hz),
        settle_samples=round(SETTLE_S * rate_hz),
        resamplers=tuple(_resampler(source_hz, rate_hz) for source_hz in others_hz),
        standardise_s=wanted.standardise_s,
    )
    return growing(chain, wanted.least_s)


def growing(chain: Chain, least_s: float | None) -> Chain:
    """The chain with a window that is decoded once it holds `least_s`, or with None, only whole."""
    least = least_s and min(round(least_s * chain.rate_hz), chain.window_samples)
    return replace(chain, least_samples=int(least) if least else None)


def _band(low_hz: float, high_hz: float, rate_hz: float, order: int) -> Band:
    high_hz = min(high_hz, 0.45 * rate_hz)
    if low_hz >= high_hz:
        raise InputError(f"at {rate_hz:g} Hz, a band must start below {high_hz:g} Hz.")
    edges_hz, kind = ((low_hz, high_hz), "bandpass") if low_hz else (high_hz, "lowpass")
    sections = [signal.butter(order, edges_hz, kind, fs=rate_hz, output="sos")]
    sections += [_notch(mains_hz, rate_hz) for mains_hz in MAINS_HZ]  # to work on either grid
    return Band(float(low_hz), float(high_hz), np.vstack(sections))


def _notch(mains_hz: float, rate_hz: float) -> Floats:
    seen_hz = min(mains_hz, rate_hz - mains_hz, 0.499 * rate_hz)  # aliased, at a low rate
    return np.concatenate(signal.iirnotch(seen_hz, seen_hz / NOTCH_WIDTH_HZ, fs=rate_hz))


def _resampler(source_hz: int, rate_hz: float) -> Resampler:
    up, down = resampling_ratio(source_hz, rate_hz)
    taps = -(-2 * _RESAMPLER_REACH * max(up, down) // up)
    kernel = signal.firwin(taps * up, 0.9 / max(up, down), window=("kaiser", 6.0))
    phases = kernel.reshape(taps, up).T
    # Each phase must pass a constant unchanged, or an electrode's drift would become a tone.
    return Resampler(source_hz, phases / phases.sum(axis=1, keepdims=True))
