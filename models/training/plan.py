"""Settles what a training will be: decoder, settings and signal chain, from options or a prior."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...arrays import Floats
from ...errors import InputError
from ...runtime.bundle.format import Bundle
from ...runtime.core.trigger import TriggerSettings
from ...runtime.signal.chain import MOST_CHANNELS, Chain
from ...runtime.signal.quality import NEW_LIMITS, QualityLimits
from ..data.classes import Classes
from ..data.dataset import Dataset
from ..data.filter_design import design_chain, growing
from ..data.recording import Recording
from ..data.signal_baseline import without_baseline
from ..decoders import find_recipe
from ..decoders.recipe import EegSignal, Recipe, TrainedDecoder, TrainingJob
from ..evaluation.rest_rate import MAX_PER_MINUTE
from .preflight import check_rate
from .trigger_tuning import INSTANT_SMOOTHINGS, SMOOTHINGS, settings_grid


@dataclass(frozen=True)
class Options:
    """What the user asked for. None leaves the choice to the decoder, or to the prior."""

    decoder: str | None = None
    channels: tuple[str, ...] | None = None
    bands_hz: tuple[tuple[float, float], ...] | None = None
    window_s: float | None = None
    rate_hz: float | None = None  # at which the decoder works; None is the slowest recording's
    settings: Mapping[str, str] = field(default_factory=dict)
    signal: EegSignal | None = None
    max_false_rate: float = 0.1
    max_false_per_minute: float = MAX_PER_MINUTE  # in long rest
    seed: int = 0
    clean: str | None = None  # "faster"; applied by `train`, since it differs for each person
    days: tuple[str, ...] | None = None  # a name for each recording's day; None asks the files
    emg: str | None = None  # the muscle whose onset times the trigger


@dataclass(frozen=True, eq=False)
class Plan:
    decoder: str
    recipe: Recipe
    job: TrainingJob
    chain: Chain
    quality: QualityLimits  # without a baseline, until `train` measures the person's
    grid: Sequence[TriggerSettings]
    seen: tuple[str, ...] = ()  # fingerprints of what the prior has learned from
    warnings: tuple[str, ...] = ()
    inherited: bool = False  # from an old model
    trigger_record: Floats | None = None  # the old model's; see trigger_tuning.record

    @property
    def signal(self) -> EegSignal:
        return _signal_of(self.chain)

    def fit(self, dataset: Dataset) -> TrainedDecoder:
        return self.recipe.fit(dataset, self.job)


def make_plan(
    recordings: Sequence[Recording], classes: Classes, options: Options, prior: Bundle | None = None
) -> Plan:
    decoder = prior.decoder if prior else options.decoder or "lda"
    recipe = find_recipe(decoder)
    smoothings = recipe.smoothings or (INSTANT_SMOOTHINGS if classes.brief else SMOOTHINGS)
    grid = settings_grid(classes.names, smoothings, recipe.rejection)
    settings = _settings(decoder, recipe, {**(prior.settings if prior else {}), **options.settings})
    hop_samples = recipe.hop_samples(settings)
    if prior is None:
        signal = recipe.signal(classes, options.signal)
        signal = replace(
            signal,
            bands_hz=options.bands_hz or signal.bands_hz,
            window_s=options.window_s or signal.window_s,
        )
        # Use the lowest rate, since resampling can drop detail but cannot add it.
        slowest = min(recordings, key=lambda each: each.rate_hz)
        check_rate(slowest)
        rate_hz = options.rate_hz or slowest.rate_hz
        chain = design_chain(_channels(recordings[0], options.channels), rate_hz, signal)
        chain = _with_hop(chain, hop_samples)
        plan = Plan(decoder, recipe, TrainingJob(options.seed, settings), chain, NEW_LIMITS, grid)
        if options.signal not in (None, plan.signal):
            raise InputError(
                f"--signal {options.signal}: {decoder} with these bands reads only the "
                f"{plan.signal}. Leave it out, or use lda."
            )
        return plan

    _check_against(prior, recordings[0], classes, options)
    chain = _with_hop(growing(prior.detector.chain, recipe.signal(classes).least_s), hop_samples)
    quality = without_baseline(prior.detector.quality)
    job = TrainingJob(options.seed, settings, prior.weights or None)
    plan = Plan(decoder, recipe, job, chain, quality, grid, inherited=True)
    plan = replace(plan, trigger_record=prior.trigger_record)
    if prior.weights:
        return replace(plan, seen=prior.seen)
    note = f"a {decoder} model carries over only its channels and settings"
    return replace(plan, warnings=(note,))


def fingerprints(recordings: Sequence[Recording], channels: Sequence[str]) -> tuple[str, ...]:
    names: dict[str, str] = {}
    for recording in recordings:
        if (fingerprint := recording.fingerprint(channels)) in names:
            raise InputError(
                f"{recording.name}: holds the same EEG as {names[fingerprint]}, so the model would "
                "be validated on what it was trained on. Name each recording once."
            )
        names[fingerprint] = recording.name
    return tuple(names)


def _signal_of(chain: Chain) -> EegSignal:
    """A network may read the rhythms beside the slow wave. A wide band is read for its power."""
    slow = any(band.low_hz < 1 and band.high_hz <= 15 for band in chain.bands)
    return EegSignal.SLOW_WAVE if slow else EegSignal.RHYTHMS


def _with_hop(chain: Chain, hop_samples: int) -> Chain:
    """A window shorter than the hop is left for the decoder to refuse, in its own words."""
    return replace(chain, hop_samples=min(hop_samples, chain.window_samples))


def _settings(decoder: str, recipe: Recipe, given: Mapping[str, str]) -> dict[str, str]:
    for key, value in given.items():
        if value not in recipe.settings.get(key, ()):
            known = "; ".join(f"{k}={'|'.join(choices)}" for k, choices in recipe.settings.items())
            raise InputError(f"--set {key}={value}: {decoder} takes {known or 'no settings'}.")
    return {key: given.get(key, choices[0]) for key, choices in recipe.settings.items()}


def _channels(recording: Recording, wanted: Sequence[str] | None) -> tuple[str, ...]:
    channels = recording.with_channels(wanted or recording.channels).channels
    if repeated := [name for name, count in Counter(channels).items() if count > 1]:
        raise InputError(f"--channels names {', '.join(repeated)} more than once. Name each once.")
    if len(channels) > MOST_CHANNELS:
        raise InputError(
            f"{recording.name}: has {len(channels)} channels, and a model takes at most "
            f"{MOST_CHANNELS}. Choose some with --channels."
        )
    return channels


def _check_against(prior: Bundle, recording: Recording, classes: Classes, options: Options) -> None:
    """An option may repeat what the old model fixes, but not change it."""
    chain = prior.detector.chain
    channels = options.channels and sorted(_channels(recording, options.channels))
    bands_hz = tuple((band.low_hz, band.high_hz) for band in chain.bands)
    window_s = chain.window_samples / chain.rate_hz
    for what, same, old in (
        ("decoder", options.decoder in (None, prior.decoder), prior.decoder),
        ("classes", classes.names == prior.detector.classes, ",".join(prior.detector.classes)),
        ("channels", channels in (None, sorted(chain.channels)), ",".join(chain.channels)),
        (
            "bands",
            options.bands_hz in (None, bands_hz),
            ",".join(f"{a:g}-{b:g}" for a, b in bands_hz),
        ),
        ("signal", options.signal in (None, _signal_of(chain)), _signal_of(chain)),
        ("window", abs((options.window_s or window_s) - window_s) < 0.01, f"{window_s:g} s"),
    ):
        if not same:
            raise InputError(
                f"--from: the old model fixes the {what}: {old}. Use the same, or train afresh."
            )
