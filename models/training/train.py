"""From one person's recordings to a validated model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...arrays import Floats
from ...errors import InputError
from ...hw.ticks import TICKS_PER_S
from ...runtime.bundle.format import Bundle, ConfoundAnalysis, PoorElectrode, Validation
from ...runtime.core.detector import Detector
from ...runtime.core.muscle import Muscle
from ..data.classes import Classes, parse_classes
from ..data.dataset import Dataset, build_dataset
from ..data.days import with_days
from ..data.labelled_trials import check_labels
from ..data.long_rest import as_rest, is_rest
from ..data.recording import Recording
from ..data.signal_baseline import noisy_electrodes, with_baseline
from ..decoders.recipe import EegSignal, TrainedDecoder
from ..evaluation.confounds import analyse_confounds
from ..evaluation.rest_rate import with_long_rest
from ..evaluation.timer_control import NEVER, TIMER, WHY_UNFIT, timer_outcomes
from ..evaluation.verdict import judge
from .across_days import validate_across_days
from .bad_electrodes import inherited_mixing, noisy_within, to_leave_out, without_noisy
from .common_level import at_common_level, unusable_days
from .cross_validation import FoldModels, fit_folds, held_out_outputs, lead_in, time_folds
from .decoder_choice import (
    AUTO,
    HEAD_START,
    Candidate,
    choose_decoder,
    quick_decoders,
    validate_plan,
)
from .faster_cleaning import CleaningReport, faster
from .muscle_gate import fit_muscle, muscle_channel
from .plan import Options, Plan, fingerprints, make_plan
from .preflight import FEWEST_TRIALS, check_trials
from .signal_choice import rival_signal, signal_reason, with_lengths
from .spare_electrodes import find_spare
from .training_day import training_day

SHORTEST_UNLABELLED_S, ADVISED_UNLABELLED_S = 30, 120
_NO_REST_FIGURE = (
    "the resting EEG gives no figure for false triggers: too little of it is clean, or the old "
    "model has learned from it already"
)


@dataclass(frozen=True, eq=False)
class Trained:
    """A trained decoder, with everything else that goes into its bundle."""

    decoder: str
    settings: dict[str, str]
    model: TrainedDecoder
    classes: Classes
    detector: Detector
    validation: Validation | None
    seen: tuple[str, ...]  # fingerprints
    warnings: tuple[str, ...]
    candidates: tuple[Candidate, ...] = ()  # what `auto` chose among
    cleaning: CleaningReport | None = None
    trigger_record: Floats | None = None  # see trigger_tuning.record
    people: tuple[str, ...] = ()  # that a prior has learned from
    grounds: ConfoundAnalysis | None = None
    bad_electrodes: tuple[PoorElectrode, ...] = ()
    signal: tuple[EegSignal, str] | None = None  # what it reads, and why
    unused: tuple[str, ...] = ()  # the names of recordings that were left out


def train(
    recordings: Sequence[Recording],
    classes: Classes,
    options: Options,
    prior: Bundle | None = None,
    rest: Sequence[Recording] = (),
) -> Trained:
    """Train and validate a decoder, starting from the `prior` bundle if there is one.

    Recordings that span days are validated across them. Those in `rest` are long, uncued rest.
    """
    rest = [as_rest(each, classes) for each in rest]
    if options.days is None:
        recordings = with_days([*recordings, *rest])
    else:
        recordings = [*with_days(recordings, options.days), *rest]
    if len(_cued_days(recordings, classes)) < 2:
        return train_once(recordings, classes, options, prior)
    plan = _plans(recordings, classes, options, prior)[0]
    prints = fingerprints(recordings, plan.chain.channels)
    seen = {each.day for each, mark in zip(recordings, prints, strict=True) if mark in plan.seen}
    # Cleaning rebuilds a day's dead electrode, so that the day is not lost.
    bad = {} if options.clean else unusable_days(recordings, plan.chain, plan.quality)
    kept = [each for each in recordings if each.day not in bad]
    warnings = [
        f"left out {day or 'the undated EEG'} as unusable: {why}" for day, why in bad.items()
    ]
    trained = train_once(kept, classes, options, prior)
    options = replace(options, channels=options.channels or plan.chain.channels)

    resting = [each for each in kept if is_rest(each, classes)]
    cued, days = [each for each in kept if each not in resting], _cued_days(kept, classes)

    def train_on(others: Sequence[Recording]) -> tuple[Detector, TrainedDecoder]:
        held_out = days - {each.day for each in others}
        also = [each for each in resting if each.day not in held_out]
        own = train_once([*others, *also], classes, options, prior)
        return own.detector, own.model

    validation = trained.validation
    if validation and trained.decoder != TIMER and len(days) > 1:
        across = validate_across_days(cued, classes, train_on, options.max_false_rate, seen)
        if across.validation:
            validation = with_long_rest(across.validation, validation.long_rest)
        warnings += across.warnings
    return replace(
        trained,
        validation=validation,
        warnings=(*warnings, *trained.warnings),
        unused=tuple(each.name for each in recordings if each.day in bad),
    )


def train_once(
    given: Sequence[Recording], classes: Classes, options: Options, prior: Bundle | None = None
) -> Trained:
    """Train on all of these, and validate over stretches of time."""
    check_labels(given, classes)
    emg = _emg(given, classes, options, prior)
    classes = with_lengths(classes, given)
    plans = _plans(given, classes, options, prior)
    plan = plans[0]
    prints = fingerprints(given, plan.chain.channels)
    recordings = at_common_level(given, plan.chain.channels, plan.quality)
    # Recordings that the prior has seen can be trained on again, but never validated on.
    known = [each for each, mark in zip(recordings, prints, strict=True) if mark in plan.seen]
    new = [each for each in recordings if each not in known]
    recordings = [*known, *sorted(new, key=lambda each: not is_rest(each, classes))]
    plans, datasets, cleaning = _prepare(recordings, classes, options, plans, prior)
    if not (prior or options.clean) and (bad := to_leave_out(recordings, plans[0], datasets[0])):
        names = {each.name for each in bad}
        sound = tuple(name for name in plan.chain.channels if name not in names)
        return _naming(bad, train_once(given, classes, replace(options, channels=sound)))
    for dataset in datasets:
        _check_trials(dataset, recordings)

    from_tick = datasets[0].starts[len(known)]
    datasets = [replace(each, lead_in=lead_in(datasets[0], from_tick)) for each in datasets]
    plan, dataset = plans[0], datasets[0]
    unseen = dataset.after(from_tick)
    validation: Validation | None
    candidates: tuple[Candidate, ...] = ()
    warnings: tuple[str, ...] = ()
    grounds = held_out = None
    models: FoldModels = ()
    if prior and min(unseen.trial_counts().values()) < FEWEST_TRIALS:
        validation, trigger = None, prior.detector.trigger
        warnings = (
            f"the old model has already learned from {', '.join(each.name for each in known)}, "
            "and too few other trials are left to validate on. Add a new recording",
        )
    elif len(plans) > 1:
        ahead = HEAD_START if prior or options.decoder != AUTO else 0.0
        choice = choose_decoder(plans, datasets, options, head_start=ahead, from_tick=from_tick)
        plan, dataset = plans[choice.index], datasets[choice.index]
        validation, trigger, candidates = choice.validation, choice.trigger, choice.candidates
        held_out, unseen, models = choice.held_out, dataset.after(from_tick), choice.models
        grounds = analyse_confounds(recordings, unseen, held_out, choice.trade)
    elif plan.decoder == TIMER:
        validation, trigger = _validate_timer(plan, dataset, unseen, options), NEVER
    else:
        folds = time_folds(unseen, plan.recipe.folds)
        models = fit_folds(dataset, plan.fit, folds)
        held_out = held_out_outputs(dataset, models)
        validation, trigger, trade = validate_plan(plan, unseen, held_out, folds, options)
        grounds = analyse_confounds(recordings, unseen, held_out, trade)
    detector = Detector(classes.names, plan.chain, plan.quality, trigger)
    day = training_day(detector, recordings, options.max_false_rate, unseen.trials, held_out)
    if validation and validation.long_rest:
        # A day's few rest trials are no ground to go under what long rest has called for.
        day = replace(day, bounds=replace(day.bounds, lowest_threshold=trigger.threshold))
    elif validation and any(is_rest(each, classes) for each in recordings):
        warnings += (_NO_REST_FIGURE,)
    detector = replace(detector, training_day=day)
    spare = find_spare(recordings, unseen, models, detector) if models else ()
    if emg and validation and held_out is not None:
        old = prior.detector.muscle if prior else None
        found = fit_muscle(
            emg, recordings, unseen, plan.quality, held_out, validation, options, old
        )
        detector, validation = replace(detector, muscle=found.muscle), found.validation
        warnings += found.warnings
    elif emg:
        detector = replace(detector, muscle=_old_muscle(prior, emg))
    doubts = grounds.warnings if grounds else ()
    trained = Trained(
        decoder=plan.decoder,
        settings=dict(plan.job.settings),
        model=plan.fit(dataset),
        classes=classes,
        detector=replace(detector, spare=spare),
        validation=validation,
        seen=tuple(dict.fromkeys(plan.seen + prints)),
        warnings=(*plan.warnings, *dataset.warnings, *warnings, *doubts),
        candidates=candidates,
        trigger_record=plan.trigger_record,
        signal=(plan.signal, signal_reason(plan, plans, classes, options)),
        cleaning=cleaning,
        grounds=grounds,
    )
    return _naming(noisy_within(given, plan), trained)


def recentre(recordings: Sequence[Recording], options: Options, prior: Bundle) -> Trained:
    """Adapt the prior to this person's unlabelled EEG. The result has not been validated."""
    classes = parse_classes(prior.class_spec)
    plan = make_plan(recordings, classes, options, prior)
    if plan.recipe.recentre is None or plan.job.prior is None:
        raise InputError(
            f"--unlabelled: this {plan.decoder} model cannot be re-centred. "
            "Name one from `volition pretrain`, or train on a cued recording."
        )
    move = plan.recipe.recentre
    bare = [replace(each, events=()) for each in recordings]
    (plan,), (dataset,), cleaning = _prepare(bare, classes, options, [plan], prior)
    warnings = plan.warnings + dataset.warnings + _check_length(dataset, recordings)
    detector = Detector(classes.names, plan.chain, plan.quality, prior.detector.trigger)
    detector = replace(detector, muscle=_old_muscle(prior, options.emg))
    day = training_day(detector, recordings, options.max_false_rate)
    trained = Trained(
        decoder=plan.decoder,
        settings=dict(plan.job.settings),
        model=move(dataset, plan.job),
        classes=classes,
        detector=replace(detector, training_day=day),
        validation=None,
        seen=plan.seen,
        warnings=warnings,
        trigger_record=prior.trigger_record,
        cleaning=cleaning,
    )
    return _naming(noisy_within(recordings, plan), trained)


def _emg(
    recordings: Sequence[Recording], classes: Classes, options: Options, prior: Bundle | None
) -> str | None:
    """The muscle's channel. An old model's muscle carries over, as its electrodes do."""
    old = prior and prior.detector.muscle
    wanted = old.channel if old and options.emg is None else options.emg
    return None if wanted is None else muscle_channel(recordings, classes, wanted)


def _old_muscle(prior: Bundle | None, wanted: str | None) -> Muscle | None:
    """For a model with no held-out output to set a new gate by."""
    old = prior.detector.muscle if prior else None
    if wanted is not None and (old is None or old.channel.casefold() != wanted.casefold()):
        raise InputError(
            "--emg: the gate is set on a decoder's output in cued trials that it has not seen. "
            "Add such a recording, without --unlabelled or --decoder timer."
        )
    return old


def _naming(bad: tuple[PoorElectrode, ...], trained: Trained) -> Trained:
    warnings = [f"{each.finding}. Refit, and record again" for each in bad]
    return replace(
        trained,
        bad_electrodes=bad + trained.bad_electrodes,
        warnings=(*warnings, *trained.warnings),
    )


def _plans(
    recordings: Sequence[Recording], classes: Classes, options: Options, prior: Bundle | None
) -> list[Plan]:
    """Those to choose among. The first is the favourite."""
    names: Sequence[str | None] = [options.decoder]
    if options.decoder == AUTO:
        if options.settings:
            raise InputError(
                "--set belongs to one decoder. Name it with --decoder, in place of auto."
            )
        names = quick_decoders(
            options.signal is EegSignal.SLOW_WAVE if options.signal else classes.brief
        )
    plans = []
    if prior:
        if options.decoder != AUTO:
            return [make_plan(recordings, classes, options, prior)]
        plans = [make_plan(recordings, classes, replace(options, decoder=None), prior)]
        options = replace(options, channels=plans[0].chain.channels)
    afresh = [make_plan(recordings, classes, replace(options, decoder=name)) for name in names]
    if other := rival_signal(afresh[0], classes, options):
        rival = replace(options, decoder=afresh[0].decoder, signal=other)
        afresh.append(make_plan(recordings, classes, rival))
    return plans + afresh


def _cued_days(recordings: Sequence[Recording], classes: Classes) -> set[str]:
    return {each.day for each in recordings if each.day and not is_rest(each, classes)}


def _prepare(
    recordings: Sequence[Recording],
    classes: Classes,
    options: Options,
    plans: Sequence[Plan],
    prior: Bundle | None,
) -> tuple[list[Plan], list[Dataset], CleaningReport | None]:
    """Add the baseline and the cleaning to each plan, and build its dataset.

    The plans must share their channels.
    """
    if options.clean not in (None, "faster"):
        raise InputError(f"--clean {options.clean}: the only cleaning is faster.")
    cleaning, first = None, plans[0]
    for recording in recordings:
        first.chain.check_rate(recording.rate_hz, recording.name)
    quality = with_baseline(first.quality, recordings, first.chain.channels)
    mixing = inherited_mixing(prior) if prior else None
    notes: tuple[str, ...] = ()
    if options.clean:
        cleaning = faster(recordings, classes, first.chain, quality, options.seed)
        mixing, notes = cleaning.mixing, cleaning.warnings
    elif mixing is not None:
        notes = ("the old model's cleaning is kept. Give --clean faster to redo it on this EEG",)
    if prior and not options.clean:
        mixing = without_noisy(first.chain, mixing, list(noisy_electrodes(quality)))
    plans = [
        replace(
            plan,
            chain=replace(plan.chain, mixing=mixing),
            quality=quality,
            warnings=plan.warnings + notes,
        )
        for plan in plans
    ]
    datasets = [build_dataset(recordings, classes, plan.chain, plan.quality) for plan in plans]
    if cleaning is None:
        return plans, datasets, None
    return plans, [cleaning.drop_epochs(each) for each in datasets], cleaning.report


def _validate_timer(plan: Plan, dataset: Dataset, unseen: Dataset, options: Options) -> Validation:
    names, results = dataset.classes.names, []
    for fold in time_folds(unseen, plan.recipe.folds):
        weights = plan.fit(dataset.without(fold)).weights()
        results += timer_outcomes(weights, names, unseen.trials_in(fold), names)
    found = judge(results, unseen.trial_counts(), options.max_false_rate)
    return replace(found, fit_for_therapy=False, reasons=(WHY_UNFIT, *found.reasons))


def _check_trials(dataset: Dataset, recordings: Sequence[Recording]) -> None:
    try:
        check_trials(dataset.trial_counts(), ", ".join(each.name for each in recordings))
    except InputError as refusal:  # often a dead electrode is the cause, so say what was seen
        raise InputError(" ".join([str(refusal), *(f"{w}." for w in dataset.warnings)])) from None


def _check_length(dataset: Dataset, recordings: Sequence[Recording]) -> tuple[str, ...]:
    clean_s = dataset.usable.sum() / TICKS_PER_S
    found = f"{', '.join(each.name for each in recordings)}: {clean_s:.0f} s of clean EEG"
    if clean_s < SHORTEST_UNLABELLED_S:
        raise InputError(f"{found} is too little. Record {ADVISED_UNLABELLED_S} s.")
    enough = clean_s >= 0.9 * ADVISED_UNLABELLED_S
    return () if enough else (f"{found}; {ADVISED_UNLABELLED_S} s would be steadier",)
