"""The quality check on raw samples.

It comes before the filters, which would turn a dead electrode into a quiet rhythm, and a quiet
rhythm is what an attempt looks like. A problem is either suspect, which holds back one tick, or
sure, which also restarts the filters.

It runs on every tick, so each test first asks whether any electrode fails, and only then which. The
processor's caches go cold between ticks, so using few kinds of numpy call is faster. That is why
every product uses `dot`, and why `_any` and `_all` replace numpy's reductions.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Bools, Floats
from ...hw.ticks import TICKS_PER_S
from ..schema import added, require
from .spectrum import BANDS_HZ, MU, MUSCLE, WAVES, analysis

FLAT_TAIL_S = 0.03  # flat for this long is suspect, and for a whole tick is sure
SURE_MUSCLE = 1.5  # times the suspect level
SURE_FADING = 0.8
SURE_BRIDGED_TICKS = 5  # close neighbours can agree for one span by chance
# Bounds on a baseline: the lowest usual level in any band, and the highest in the muscle band.
LEAST_USUAL_UV, MOST_USUAL_MUSCLE_UV = 0.5, 12.0
# For small or filtered EEG the lowest level is this share of the cap's. A cap whose strongest band
# is under the second figure gives nothing but the amplifier's own noise.
_LEAST_SHARE, _LEAST_CAP_UV = 1 / 3, 0.15
_SMALL_UV = 2.0  # in a cap whose strongest band is under this, the limit for flat shrinks in step
# A filter has emptied the outer bands if they are under these shares of their neighbours. Only mu
# and beta are then left to judge by, and attempts lower those, so the fading limits are widened.
_EMPTIED_LOW, _EMPTIED_HIGH = 0.5, 0.33
_FILTERED_WIDENING = 1.4  # in log gain
# An attempt lowers mu and beta, but a failing contact lowers every band, so mu weighs least.
_FADING_WEIGHTS = np.array([0.2, 0.1, 0.3, 0.4])
_FADING_KEEP = 0.8  # from one tick to the next
_LOG_GAINS = (-1.5, 0.3)  # clipped, so that a blink cannot hide a loss, nor one loss another
_FOLLOW_TICKS = (2 * TICKS_PER_S, 60 * TICKS_PER_S)  # to learn the usual levels, and to forget them
_NOISE_S = (5, 30)  # to learn how much of the training day's noise has gone, and to forget it
_NOISE_SLACK = 0.15  # in log gain: clean EEG strays about this far by itself


@dataclass(frozen=True)
class QualityLimits:
    """The check's limits. They are in the bundle, so a session replays with those it ran with."""

    railed_uv: float = 180_000.0  # a Cyton's full scale is 187,500
    jump_uv: float = 1_500.0  # between two samples
    flat_uv: float = 0.1  # peak to peak
    mains_uv: float = 150.0  # RMS, as are all that follow
    muscle_uv: float = 12.0  # muscle is over this,
    muscle_ratio: float = 4.0  # and over this many times the usual level
    fading_one: float = 0.7  # an electrode's gain, as a share of the whole cap's
    fading_all: float = 0.64  # the whole cap's gain
    bridged_uv: float = 0.7  # a bridged pair differs by less than this,
    bridged_ratio: float = 0.04  # and by less than this share of its signal
    # The person's baseline, from training. Without one, the check learns levels from the stream.
    usual_uv: dict[str, tuple[float, ...]] = field(default_factory=dict)  # in each of BANDS_HZ
    bridged_pairs: tuple[tuple[str, ...], ...] = ()  # the model learned with these, so they pass
    # Allow for EEG that is small, filtered, or less noisy than in training. See `NEW_LIMITS`.
    relative: bool = added(False)
    same_day: bool = added(False)  # the levels are from tuning in, so no loss is forgiven

    def __post_init__(self) -> None:
        numbers = [each for each in vars(self).values() if type(each) is not bool]
        numbers = [each for each in numbers if isinstance(each, int | float)]
        numbers += [level for levels in self.usual_uv.values() for level in levels]
        require(all(0 < each < math.inf for each in numbers), "a quality limit is not positive")
        require(max(self.fading_one, self.fading_all) < 1, "a fading limit is not under 1")
        require(
            all(len(levels) == len(BANDS_HZ) for levels in self.usual_uv.values()),
            f"an electrode needs {len(BANDS_HZ)} usual levels",
        )
        require(all(len(pair) == 2 for pair in self.bridged_pairs), "a pair is not two electrodes")


# What everything new starts from. The class's own defaults are what older files ran with.
NEW_LIMITS = QualityLimits(relative=True)


def least_levels(levels_uv: Floats) -> Floats:
    """The (bands, 1) lowest levels of a live electrode, in a cap with these (bands, channels).

    A dead electrode's usual level is raised to them, so that it is found to be fading.
    """
    cap_uv = _cap_levels(levels_uv)[:, None]
    if cap_uv.max() < _LEAST_CAP_UV:
        return np.full_like(cap_uv, LEAST_USUAL_UV)
    return np.asarray(np.clip(_LEAST_SHARE * cap_uv, 1e-4, LEAST_USUAL_UV))


def overall_levels(levels_uv: Floats) -> Floats:
    """(channels,) from (bands, channels), weighted as for fading."""
    return np.asarray(np.exp(_FADING_WEIGHTS.dot(np.log(levels_uv))))


def _cap_levels(levels_uv: Floats) -> Floats:
    """Each band's upper quartile, which is a live electrode's even when most are dead."""
    return np.sort(levels_uv)[:, 3 * levels_uv.shape[1] // 4]


def _noise_gone(log_usual: Floats, log_lately: Floats) -> Floats:
    """How much of each electrode's loss is only noise that has gone, as a (channels,) log gain.

    Takes the logs of (bands, channels) levels. A failing contact takes mu down with the other
    bands, and ends up under the other electrodes. So a loss is forgiven as far as mu has not shared
    it, or as far as it leaves the electrode in line with the rest.
    """
    gains = log_lately - log_usual
    own, usual = _FADING_WEIGHTS.dot(gains), _FADING_WEIGHTS.dot(log_usual)
    beside_mu = np.minimum(gains[MU], 0) - own
    middle = len(own) // 2
    cap = min(np.sort(own)[middle], _LOG_GAINS[1])
    stood_out = np.maximum(usual - np.sort(usual)[(len(own) - 1) // 2], 0)
    beside_cap = np.minimum(cap - own, stood_out + max(cap, 0))
    gone = np.maximum(beside_mu, beside_cap)
    # None of it up to the slack, and all of it from twice that.
    return np.asarray(np.maximum(np.minimum(2 * (gone - _NOISE_SLACK), gone), 0))


def at_levels(limits: QualityLimits, usual_uv: dict[str, tuple[float, ...]]) -> QualityLimits:
    """The limits for another day's levels. In smaller EEG, neighbours also differ by less."""
    shared = [name for name in usual_uv if name in limits.usual_uv]
    gains = [np.divide(usual_uv[name], limits.usual_uv[name]) for name in shared]
    gain = min(float(np.median(gains)), 1) if gains else 1
    return replace(limits, usual_uv=usual_uv, bridged_uv=gain * limits.bridged_uv, same_day=True)


def for_timing(limits: QualityLimits, channels: tuple[str, ...]) -> QualityLimits:
    """Limits for benchmarks. They cost as much to check, but simulated EEG always passes them."""
    quietest = (LEAST_USUAL_UV,) * len(BANDS_HZ)
    return replace(
        limits, usual_uv=dict.fromkeys(channels, quietest), muscle_uv=1e3, bridged_uv=1e-3
    )


def _any(mask: Bools) -> bool:
    return 1 in mask.tobytes()


def _all(mask: Bools) -> bool:
    return 0 not in mask.tobytes()


def bridges(waves_uv: Floats, limits: QualityLimits, slack: float = 1.0) -> Bools:
    """A (channels, channels) mask of pairs whose (WAVES, channels) signals are the same.

    The diagonal is included.
    """
    products = waves_uv.T.dot(waves_uv)
    own = products.diagonal()
    both = own + own[:, None]
    allowed = np.minimum(
        both * (slack * limits.bridged_ratio) ** 2, (slack * limits.bridged_uv) ** 2
    )
    return np.asarray(both - 2 * products < allowed)


class QualityCheck:
    def __init__(self, limits: QualityLimits, channels: tuple[str, ...], rate_hz: float) -> None:
        self.sure = False  # whether the last tick's problems are more than suspicions
        self._limits = limits
        self._channels = channels
        self._weights, self._sums = analysis(rate_hz)
        self._tail = max(4, round(FLAT_TAIL_S * rate_hz))
        self._tail_mean = np.full(self._tail - 1, 1 / (self._tail - 1))  # of its steps
        self._recent_uv: Floats = np.zeros((self._weights.shape[1], len(channels)))
        self._samples = 0
        # The sample count from which each electrode's recent samples are fit for a spectrum.
        self._sound_from = np.full(len(channels), len(self._recent_uv))
        self._all_sound_from = len(self._recent_uv)
        self._levels = _Levels(limits, channels)
        self._watched = ~np.eye(len(channels), dtype=bool)
        for pair in limits.bridged_pairs:
            among = np.isin(channels, pair)
            self._watched[np.ix_(among, among)] = False
        self._bridged_ticks = 0
        self._found: dict[str, str] = {}

    def problems(self, raw_uv: Floats, *, expect_jumps: bool) -> dict[str, str]:
        """Each bad electrode in one tick's (samples, channels), with what is wrong.

        `expect_jumps` is for a gap or a train, which leave only the checks for a dead electrode.
        """
        self.sure, self._found = False, {}
        count = len(raw_uv)
        self._samples += count
        recent_uv = self._recent_uv
        recent_uv[:-count] = recent_uv[count:]
        recent_uv[-count:] = raw_uv
        # If an electrode has two problems, the one found first is reported.
        self._check_samples(recent_uv, count, expect_jumps)
        if expect_jumps:
            self._spoil(slice(None))
        else:
            self._check_spectrum(recent_uv)
        return self._found

    def _check_samples(self, recent_uv: Floats, count: int, expect_jumps: bool) -> None:
        limits, tick_uv = self._limits, recent_uv[-count:]
        if not _all(np.abs(tick_uv) < limits.railed_uv):
            finite = np.isfinite(tick_uv)
            self._broken("not a number", np.asarray(~finite.all(axis=0)))
            tick_uv[~finite] = 0
            self._broken("railed", np.abs(tick_uv).max(axis=0) >= limits.railed_uv)

        joined_uv = recent_uv[-min(count + 1, self._samples) :]
        steps_uv = np.abs(joined_uv[1:] - joined_uv[:-1])
        suspect, flat_uv = None, self._levels.flat_uv
        # A range is never under the mean step, so only a small one needs a closer look.
        if _any(self._tail_mean.dot(steps_uv[1 - self._tail :]) < 2 * flat_uv):
            suspect = np.ptp(recent_uv[-self._tail :], axis=0) < flat_uv
            self._broken("flat", np.ptp(tick_uv, axis=0) < flat_uv)
        if not expect_jumps and _any(jumps := limits.jump_uv < steps_uv):
            self._broken("jumping", np.asarray(jumps.any(axis=0)))
        if suspect is not None:
            self._name("flat", suspect, sure=False)

    def _check_spectrum(self, recent_uv: Floats) -> None:
        limits, levels = self._limits, self._levels
        rows_uv = self._weights.dot(recent_uv)
        sound: Bools | None = None  # None stands for all
        if self._samples < self._all_sound_from:
            sound = self._samples >= self._sound_from
            rows_uv *= sound
        squares = self._sums.dot(rows_uv * rows_uv)  # (bands + 1, channels)

        if _any(mains := squares[-1] > limits.mains_uv**2):
            self._name("mains", mains, sure=True)
        if _any(muscle := squares[MUSCLE] > levels.muscle_limit):
            sure = _any(squares[MUSCLE] > levels.muscle_limit * SURE_MUSCLE**2)
            self._name("muscle", muscle, sure=sure)
        if (fading := levels.fading(squares[:-1], sound)) is not None:
            self._name("fading", fading, sure=levels.faded)
        pairs = bridges(rows_uv[:WAVES], limits) & self._watched
        self._bridged_ticks = self._bridged_ticks + 1 if _any(pairs) else 0
        if self._bridged_ticks:
            self._name(
                "bridged",
                np.asarray(pairs.any(axis=0)),
                sure=self._bridged_ticks >= SURE_BRIDGED_TICKS,
            )

    def _name(self, problem: str, which: Bools, *, sure: bool) -> None:
        for column in which.nonzero()[0]:
            self._found.setdefault(self._channels[column], problem)
            self.sure |= bool(sure)

    def _broken(self, problem: str, which: Bools) -> None:
        self._name(problem, which, sure=True)
        if which.any():
            self._spoil(which)

    def _spoil(self, which: Bools | slice) -> None:
        self._sound_from[which] = self._all_sound_from = self._samples + len(self._recent_uv)


class _Levels:
    """Each electrode's usual levels, and how far it has lately sunk under them."""

    def __init__(self, limits: QualityLimits, channels: tuple[str, ...]) -> None:
        self.faded = False  # fading is sure; this stays set until no electrode is even suspect
        self._limits = limits
        self._log_gains: Floats = np.zeros(len(channels))
        self.flat_uv = limits.flat_uv
        self._log_one: float
        self._log_all: float
        self._following = not limits.usual_uv.keys() >= set(channels)
        self._ticks = np.zeros(len(channels))
        unknown = (MOST_USUAL_MUSCLE_UV,) * len(BANDS_HZ)
        usual_uv = [unknown if self._following else limits.usual_uv[name] for name in channels]
        self._log_usual: Floats = 2 * np.log(usual_uv).T  # of mean squares, (bands, channels)
        self._log_least: Floats | float = 2 * math.log(LEAST_USUAL_UV)
        self._log_level: Floats  # what is expected of each electrode, over all bands
        self._seen_ticks = 0
        self._second: Floats = np.zeros_like(self._log_usual)  # the sum of this second's logs
        self._lately: Floats = np.zeros_like(self._log_usual)  # their slow mean
        self._fit_to_cap()
        self._settle()

    def fading(self, squares: Floats, sound: Bools | None) -> Bools | None:
        """Take (bands, channels) mean squares. Gives the fading electrodes, if there are any."""
        logs = np.log(squares + 1e-12)
        if self._following:
            sound = self._follow(logs, sound)
        elif sound is None and self._limits.relative and not self._limits.same_day:
            self._allow_for_less_noise(logs)
        now = (_FADING_WEIGHTS.dot(logs) - self._log_level) * 0.5
        change = np.minimum(np.maximum(now, _LOG_GAINS[0]), _LOG_GAINS[1]) - self._log_gains
        gains = self._log_gains
        gains += (1 - _FADING_KEEP) * (change if sound is None else change * sound)

        each = gains.tolist()
        cap = sum(each) / len(each)
        limit = cap + self._log_one
        margin = min(min(each) - limit, cap - self._log_all)
        if margin >= 0:
            self.faded = False
            return None
        self.faded |= margin < math.log(SURE_FADING)
        found = gains < (max(limit, self._log_all) if cap < self._log_all else limit)
        return found if sound is None else found & sound

    def _allow_for_less_noise(self, logs: Floats) -> None:
        """Once a second, expect less of each electrode that has been cleaner than in training."""
        self._second += logs
        self._seen_ticks += 1
        seconds, within = divmod(self._seen_ticks, TICKS_PER_S)
        if within:
            return
        self._lately += (self._second / TICKS_PER_S - self._lately) / min(seconds, _NOISE_S[1])
        self._second[:] = 0
        if seconds >= _NOISE_S[0]:
            log_usual = np.maximum(self._log_usual, self._log_least)
            gone = _noise_gone(log_usual / 2, self._lately / 2)
            self._log_level = _FADING_WEIGHTS.dot(log_usual) - 2 * gone

    def _fit_to_cap(self) -> None:
        """Set the limits that depend on how large the cap's signal is, and how it is filtered."""
        limits, widen = self._limits, 1.0
        if limits.relative:
            levels_uv = np.exp(self._log_usual / 2)
            self._log_least = 2 * np.log(least_levels(levels_uv))
            cap_uv = _cap_levels(levels_uv).tolist()
            self.flat_uv = limits.flat_uv * min(max(*cap_uv, _LEAST_CAP_UV) / _SMALL_UV, 1)
            low, mu, beta, high = cap_uv
            if low < _EMPTIED_LOW * mu and high < _EMPTIED_HIGH * beta:
                widen = _FILTERED_WIDENING
        self._log_one = widen * math.log(limits.fading_one)
        # The mean of few electrodes wanders further.
        self._log_all = widen * math.log(limits.fading_all * (1 - 0.2 / len(self._log_gains)))

    def _follow(self, logs: Floats, sound: Bools | None) -> Bools:
        """Update the usual levels from the stream.

        Returns the electrodes that are sound, and whose levels are known by now.
        """
        # Skip bursts of muscle. If one became the usual level, the calm after it would look like
        # fading.
        weights = logs[MUSCLE] < np.log(self.muscle_limit)
        if sound is not None:
            weights &= sound
        self._ticks += weights
        memory = np.minimum(np.maximum(self._ticks, 1), _FOLLOW_TICKS[1])
        self._log_usual += (logs - self._log_usual) * (weights / memory)
        self._fit_to_cap()
        self._settle()
        known = self._ticks >= _FOLLOW_TICKS[0]
        self.muscle_limit[~known] = (self._limits.muscle_ratio * MOST_USUAL_MUSCLE_UV) ** 2
        return np.asarray(known & weights)

    def _settle(self) -> None:
        limits = self._limits
        log_usual = np.maximum(self._log_usual, self._log_least)
        self._log_level = _FADING_WEIGHTS @ log_usual
        muscle = np.minimum(np.exp(log_usual[MUSCLE]), MOST_USUAL_MUSCLE_UV**2)
        self.muscle_limit: Floats = np.maximum(muscle * limits.muscle_ratio**2, limits.muscle_uv**2)
