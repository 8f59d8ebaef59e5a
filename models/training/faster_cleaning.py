"""FASTER cleaning (Nolan et al. 2010): channels, epochs and components beyond 3 deviations.

It uses no labels. All that it does to the signal is one matrix, which the device applies too.
"""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal, stats
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from ...arrays import Bools, Floats, Ints
from ...errors import InputError
from ...hw.electrodes import position
from ...hw.ticks import TICKS_PER_S
from ...runtime.signal.chain import Chain
from ...runtime.signal.quality import QualityLimits
from ..data.classes import Classes
from ..data.dataset import Dataset, build_dataset
from ..data.filter_design import ChainSpec, design_chain
from ..data.playback import count_problems
from ..data.recording import Recording
from ..data.signal_baseline import NOISY, noisy_electrodes, with_baseline

MOST_DEVIATIONS = 3.0
FEWEST_COMPARED = 11  # among ten values, none can lie over 3 deviations from their mean
DEAD_SHARE = 0.2  # of ticks that fail the quality check
MOST_INTERPOLATED = 0.25  # of the channels
_VIEW = ChainSpec(((1, 40),), window_s=1.0)  # its windows are the epochs
_FEWEST_EPOCHS = 30
_MOST_ICA_SAMPLES = 20_000
_NEIGHBOURS = 4


@dataclass(frozen=True)
class CleaningReport:
    interpolated: dict[str, str]  # each electrode, with why
    epochs: int
    epochs_dropped: int
    components: int
    components_removed: tuple[str, ...]  # why, for each

    def text(self) -> str:
        electrodes = ", ".join(f"{name} ({why})" for name, why in self.interpolated.items())
        why = f" ({'; '.join(self.components_removed)})" if self.components_removed else ""
        return (
            f"FASTER interpolated {electrodes or 'no electrode'}, left {self.epochs_dropped} of "
            f"{self.epochs} one-second epochs out of learning, and removed "
            f"{len(self.components_removed)} of {self.components} components{why}."
        )


@dataclass(frozen=True, eq=False)
class Cleaning:
    mixing: Floats  # (channels, channels); an interpolated electrode's column is zero
    dropped: Ints  # the last tick of each dropped epoch
    report: CleaningReport
    warnings: tuple[str, ...]

    def drop_epochs(self, dataset: Dataset) -> Dataset:
        """Drop bad epochs from learning only.

        The device can drop none, so validation keeps them.
        """
        reach = int(np.ceil(dataset.chain.window_samples / dataset.chain.rate_hz * TICKS_PER_S))
        learnable = dataset.learnable.copy()
        for last in self.dropped:
            learnable[max(0, last - TICKS_PER_S + 1) : last + reach] = False
        return replace(dataset, learnable=learnable)


def faster(
    recordings: Sequence[Recording],
    classes: Classes,
    chain: Chain,
    limits: QualityLimits,
    seed: int,
) -> Cleaning:
    """Work out the cleaning. It fits only datasets of these recordings, in this order."""
    channels, where = chain.channels, ", ".join(each.name for each in recordings)
    limits = with_baseline(limits, recordings, channels)
    bad = dead_electrodes(recordings, channels, limits)
    view = design_chain(channels, chain.rate_hz, _VIEW)
    view = replace(view, mixing=interpolation(channels, bad, where))
    dataset = build_dataset(recordings, classes, view, limits)
    ticks = np.flatnonzero(dataset.usable)[::TICKS_PER_S]
    if len(ticks) < _FEWEST_EPOCHS:
        raise InputError(
            f"{where}: {len(ticks)} s of clean EEG is too little for FASTER, which needs "
            f"{_FEWEST_EPOCHS}. Record more, or leave out --clean."
        )
    epochs = dataset.windows(ticks)[:, 0].astype(np.float64)  # (epochs, channels, samples)

    live = [index for index, name in enumerate(channels) if name not in bad]
    for index, why in _outliers(_channel_measures(epochs[:, live])).items():
        bad[channels[live[index]]] = why
    for name in noisy_electrodes(limits):  # among few channels, none is an outlier by deviations
        if position(name) and len(bad) + 1 <= max(1, MOST_INTERPOLATED * len(channels)):
            bad.setdefault(name, NOISY)
    good = [index for index, name in enumerate(channels) if name not in bad]
    rebuilding = interpolation(channels, bad, where)

    dropped = list(_outliers(_epoch_measures(epochs[:, good])))
    kept = np.delete(epochs[:, good], dropped, axis=0)
    projection, components, removed = _without_components(kept, chain.rate_hz, seed)
    mixing = np.zeros_like(rebuilding)
    mixing[:, good] = rebuilding[:, good] @ projection
    few = (
        f"FASTER needs {FEWEST_COMPARED} working channels to find an outlying channel or "
        f"component, and has {len(live)}"
    )
    report = CleaningReport(bad, len(ticks), len(dropped), components, removed)
    return Cleaning(mixing, ticks[dropped], report, (few,) if len(live) < FEWEST_COMPARED else ())


def dead_electrodes(
    recordings: Sequence[Recording], channels: tuple[str, ...], limits: QualityLimits
) -> dict[str, str]:
    """The electrodes that fail the quality check for much of any recording, with the cause."""
    dead: dict[str, str] = {}
    for recording in recordings:
        problems = count_problems(recording.with_channels(channels), limits)
        ticks: Counter[str] = Counter()
        for (name, _), count in problems.items():
            ticks[name] += count
        for (name, problem), _ in problems.most_common():
            if ticks[name] > DEAD_SHARE * recording.duration_s * TICKS_PER_S:
                dead.setdefault(name, problem)
    return dead


def interpolation(channels: Sequence[str], bad: dict[str, str], where: str) -> Floats:
    """The matrix that rebuilds each bad electrode from its nearest good ones.

    They are weighted by inverse square distance.
    """
    if len(bad) > max(1, MOST_INTERPOLATED * len(channels)) or len(bad) == len(channels):
        raise InputError(
            f"{where}: {len(bad)} of {len(channels)} electrodes are bad ({', '.join(bad)}), too "
            "many to interpolate. Refit the cap and record again, or leave them out of --channels."
        )
    matrix = np.eye(len(channels))
    sites = {n: at for n, name in enumerate(channels) if name not in bad and (at := position(name))}
    for name in bad:
        if (site := position(name)) is None or not sites:
            raise InputError(
                f"{where}: {name} is bad ({bad[name]}), and cannot be interpolated without 10-10 "
                "names for it and its neighbours. Leave it out of --channels."
            )
        squares = np.square(np.array(list(sites.values())) - site).sum(axis=1)
        near: Bools = squares <= np.sort(squares)[:_NEIGHBOURS][-1]
        weights = near / np.maximum(squares, 0.25)
        matrix[channels.index(name)] = 0
        matrix[channels.index(name), list(sites)] = weights / weights.sum()
    return matrix


def _outliers(measures: dict[str, Floats]) -> dict[int, str]:
    """The index of each outlier on any measure, with the names of those measures."""
    found: dict[int, list[str]] = {}
    for name, values in measures.items():
        far = np.abs(values - values.mean()) > MOST_DEVIATIONS * values.std() + 1e-12
        for index in np.flatnonzero(far).tolist():
            found.setdefault(index, []).append(name)
    return {index: ", ".join(found[index]) for index in sorted(found)}


def _channel_measures(epochs: Floats) -> dict[str, Floats]:
    joined = np.hstack(list(epochs))
    return {
        "variance": joined.var(axis=1),
        "correlation": np.atleast_2d(np.corrcoef(joined)).mean(axis=1),
        "Hurst exponent": _hurst(epochs),
    }


def _epoch_measures(epochs: Floats) -> dict[str, Floats]:
    levels = epochs.mean(axis=2)
    return {
        "range": np.ptp(epochs, axis=2).mean(axis=1),
        "variance": epochs.var(axis=2).mean(axis=1),
        "deviation": np.abs(levels - levels.mean(axis=0)).mean(axis=1),
    }


def _without_components(
    epochs: Floats, rate_hz: float, seed: int
) -> tuple[Floats, int, tuple[str, ...]]:
    """The matrix that removes outlying components, how many were compared, and why each went."""
    samples = np.hstack(list(epochs)).T
    samples = samples[:: -(-len(samples) // _MOST_ICA_SAMPLES)]
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(samples.T)))
    rank = int((variances > 1e-8 * variances[-1]).sum())  # bridged electrodes lower it
    count = min(rank, int(np.sqrt(len(samples) / 25)))  # unmixing needs about 25 samples a weight
    identity = np.eye(epochs.shape[1])
    if count < FEWEST_COMPARED:
        return identity, count, ()
    with warnings.catch_warnings():
        # Near-Gaussian components never settle, but artefacts are far from Gaussian and do.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica = FastICA(count, max_iter=100, tol=1e-3, random_state=seed).fit(samples)
    sources = ica.components_ @ epochs
    hz, power = signal.periodogram(sources, rate_hz, "hann")
    log_power = np.log(power.mean(axis=0)[:, (hz >= 8) & (hz <= 40)])
    removed = _outliers(
        {
            "kurtosis": stats.kurtosis(np.hstack(list(sources)), axis=1),
            "spectral slope": np.diff(log_power).mean(axis=1),
            "Hurst exponent": _hurst(sources),
            "median gradient": np.median(np.abs(np.diff(sources)), axis=(0, 2)),
        }
    )
    which = list(removed)
    return identity - ica.mixing_[:, which] @ ica.components_[which], count, (*removed.values(),)


def _hurst(epochs: Floats) -> Floats:
    """Each channel's Hurst exponent, from how second differences grow when their step doubles."""
    fine, coarse = (np.square(np.diff(epochs[..., ::n], 2)).mean(axis=(0, 2)) for n in (1, 2))
    return np.asarray(0.5 * np.log2(coarse / fine))
