"""Tuning in, on made-up EEG in which an attempt stills one rhythm, and a decoder that reads it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from volition.errors import InputError
from volition.hw.sources.base import Event
from volition.models.data.classes import parse_classes
from volition.models.data.filter_design import ChainSpec, design_chain
from volition.models.data.labelled_trials import find_trials
from volition.models.data.recording import Recording
from volition.models.data.signal_baseline import with_baseline
from volition.models.evaluation.decode import detect, evaluate
from volition.models.evaluation.scores import score
from volition.models.evaluation.tune_in import tune_in
from volition.models.training.training_day import training_day
from volition.runtime.core.decision import Notice, State, StopReason
from volition.runtime.core.detector import Detector
from volition.runtime.core.dose import practice_dose
from volition.runtime.core.drift import Drift
from volition.runtime.core.operating_point import Heard, judge_fit, operating_point, scores
from volition.runtime.core.protocols import PROTOCOLS, Mode
from volition.runtime.core.sham import Blind, Script, Turn
from volition.runtime.core.step import Step, Therapy
from volition.runtime.core.trials import Phase, Result, ticks
from volition.runtime.core.trigger import TriggerSettings
from volition.runtime.core.tuning import Fit, TuneIn
from volition.runtime.log.replay import _Agreeing
from volition.runtime.signal.quality import NEW_LIMITS

RATE_HZ, TICK = 100, 5
CAP = ("C3", "Cz", "C4", "FC3", "CP3", "Pz")
CLASSES = parse_classes("rest,move")
SPREAD = np.eye(6) + 0.25  # from sources to electrodes
GAINS = np.array([0.8, 1.3, 0.75, 1.1, 0.9, 1.25])
QUICK = replace(PROTOCOLS["wrist-erd"], name="quick", attempts=6, relax_s=2.0, act_s=3.0)


def sources_uv(samples, seed):
    """The background, and the rhythm over the hand, each as (samples, channels)."""
    noise = np.random.default_rng(seed).normal(0, 10, (samples, 7))
    rhythm = sosfilt(butter(4, (8, 15), "bandpass", fs=RATE_HZ, output="sos"), noise[:, 6])
    return noise[:, :6] @ SPREAD, 4 * np.outer(rhythm, SPREAD[0])


def eeg(trying, seed, skill=0.9):
    """(samples, channels) for a (samples,) mask."""
    background_uv, rhythm_uv = sources_uv(len(trying), seed)
    return (background_uv + rhythm_uv * (1 - skill * trying[:, None])).astype(np.float32)


def rest(seconds, seed=1):
    return Recording("rest", RATE_HZ, CAP, eeg(np.zeros(seconds * RATE_HZ, bool), seed))


def trials(count, seed=2, skill=0.9):
    trying = np.arange(count * 4 * RATE_HZ) // (4 * RATE_HZ) % 2 == 1
    events = tuple(Event(4.0 * n, 4.0, CLASSES.names[n % 2]) for n in range(count))
    return Recording("trials", RATE_HZ, CAP, eeg(trying, seed, skill), events)


def times(recording, gains):
    return replace(recording, samples_uv=(recording.samples_uv * gains).astype(np.float32))


def decoder(window, unmixing=np.linalg.inv(SPREAD)[:, 0]):  # noqa: B008
    move = 1 / (1 + ((unmixing @ window[0]).std() / 8.5) ** 10)
    return np.array([1 - move, move])


def calibrated(decode=decoder, **spec):
    chain, calibration = (
        design_chain(CAP, RATE_HZ, ChainSpec(((8, 30),), 1.0, **spec)),
        trials(30, 0),
    )
    quality = with_baseline(NEW_LIMITS, [calibration], CAP)
    plain = Detector(CLASSES.names, chain, quality, TriggerSettings(0.8, 0.7, 0.3, 4))
    output = [each.probabilities or (np.nan,) * 2 for each in detect(plain, decode, calibration)]
    day = training_day(
        plain, [calibration], 0.1, find_trials(calibration, CLASSES), np.array(output)
    )
    return replace(plain, training_day=day, spare=(("Cz", "Pz"),))


@pytest.fixture(scope="module")
def model():
    return calibrated()


def tuned_decisions(model, opening, recording, decode=decoder):
    return list(detect(model, decode, recording, tuned=tune_in(model, decode, opening, CLASSES)))


def tuned_score(model, opening, recording):
    tuned = tune_in(model, decoder, opening, CLASSES)
    return score(evaluate(model, decoder, recording, CLASSES, tuned=tuned))


def fired(decisions):
    return [each.tick for each in decisions if each.trigger]


def steady(model):
    """So few samples a tick make the check for fading suspect one now and then, by chance."""
    return replace(model, quality=replace(model.quality, fading_one=0.5, fading_all=0.5))


def session(model, tune=TuneIn(20), protocol=QUICK, decode=decoder, **others):  # noqa: B008
    therapy = Therapy(protocol, tune_in=tune, waits=others.pop("waits", False))
    return Step(model, decode, RATE_HZ, practice_dose(model.classes), therapy, **others)


def play(step, skill=0.9, most_ticks=30_000):
    """A patient who follows the cues, until the session ends."""
    decisions = []
    background_uv, rhythm_uv = (
        each.reshape(-1, TICK, 6) for each in sources_uv(most_ticks * TICK, 7)
    )
    while not step.finished and step.tick < most_ticks:
        cue = decisions[-1].cue if decisions else None
        trying = bool(cue and cue.phase is Phase.ACT and cue.label == "move")
        decisions += step(
            (background_uv[step.tick] + (1 - skill * trying) * rhythm_uv[step.tick]) * GAINS
        )
    return decisions


@pytest.mark.parametrize("gains", [0.4, 2 * GAINS])
@pytest.mark.parametrize("opening", [rest(30), trials(20, 3)], ids=["rest", "trials"])
def test_gains_alone_change_no_decision(model, opening, gains):
    same = fired(tuned_decisions(model, opening, trials(10)))
    assert len(same) == 5
    assert fired(tuned_decisions(model, times(opening, gains), times(trials(10), gains))) == same


def test_a_shifted_cap_is_undone_and_measured(model):
    shift = np.eye(6) * 2 / 3 + np.roll(np.eye(6), 1, axis=0) / 3
    opening, test = (replace(r, samples_uv=r.samples_uv @ shift) for r in (rest(30), trials(20)))
    found = tuned_score(model, opening, test)
    assert found.hit_rate >= 0.9
    assert found.false_periods <= 1
    moved = [tune_in(model, decoder, r, CLASSES).tuning.moved for r in (rest(30), opening)]
    assert moved[1] > 2 * moved[0]


def test_a_running_standardisation_goes_on_from_the_opening():
    def decode(window):
        move = 1 / (1 + (window[0, 0].std() / 0.85) ** 16)
        return np.array([1 - move, move])

    model = calibrated(decode, standardise_s=30.0)
    # It opens with an attempt, which a fresh scale would take for the usual level.
    test = replace(trials(6), samples_uv=trials(6).samples_uv[4 * RATE_HZ :])
    decisions = tuned_decisions(model, times(trials(20, 3), GAINS), times(test, GAINS), decode)
    assert np.mean([each.probabilities[1] for each in decisions[40:80]]) > 0.7


def test_a_bundle_with_no_training_day_takes_gains_and_never_lowers_its_threshold(model):
    old = replace(model, training_day=None, spare=())
    found = tuned_score(old, times(rest(30), 0.5 * GAINS), times(trials(20), 0.5 * GAINS))
    assert found.hit_rate >= 0.9
    assert found.false_periods == 0
    assert tune_in(old, decoder, trials(20), CLASSES).tuning.threshold == old.trigger.threshold


@pytest.mark.parametrize("opening", [rest(29), trials(8)], ids=["rest", "trials"])
def test_too_short_a_file_is_refused(model, opening):
    with pytest.raises(InputError, match="30 s or more of rest, or 20 or more trials"):
        tune_in(model, decoder, opening, CLASSES)


@pytest.mark.parametrize(
    ("gains", "problem"), [(0.2, "too weak"), (np.array([5, 1, 1, 1, 1, 1]), "too strong")]
)
def test_a_gain_out_of_bounds_is_named_and_held(model, gains, problem):
    tuned = tune_in(model, decoder, times(rest(30), gains), CLASSES)
    assert tuned.tuning is None
    assert f"C3 {problem}" in tuned.warnings[0]
    decisions = list(detect(model, decoder, times(trials(4), gains), tuned=tuned))
    assert {each.state for each in decisions} == {State.BAD_SIGNAL}

    step = session(model)
    assert problem in step(times(rest(40), gains).samples_uv)[-1].problems.values()
    assert step.tuning is None
    step(rest(30).samples_uv)  # refitted
    assert step.tuning.gains["C3"] == pytest.approx(1, abs=0.3)


def broken(samples_uv, fault, column, from_s):
    samples_uv = samples_uv.copy()
    noise_uv = np.random.default_rng(9).normal(0, 0.5, len(samples_uv))
    own = {"dead": 0 * noise_uv, "noise only": noise_uv, "railed": noise_uv + 187_000}
    own |= {"bridged": samples_uv[:, 1], "not a number": np.nan * noise_uv}
    samples_uv[from_s * RATE_HZ :, column] = own[fault][from_s * RATE_HZ :]
    return samples_uv


@pytest.mark.parametrize("fault", ["dead", "noise only", "railed", "bridged", "not a number"])
@pytest.mark.parametrize("from_s", [0, 15])
@pytest.mark.parametrize("electrode", ["C3", "Pz"])
def test_a_bad_electrode_causes_no_trigger(model, fault, from_s, electrode):
    step = session(model, TuneIn(10), PROTOCOLS["self-paced"])
    decisions = step(broken(rest(26).samples_uv, fault, CAP.index(electrode), from_s))
    assert not fired(decisions)
    if electrode == "Pz":
        assert "Pz" in step.tuning.left_out
        assert decisions[-1].state is State.ARMED
    else:
        assert decisions[-1].state is State.BAD_SIGNAL


def test_it_holds_and_then_goes_on_without_a_spare_electrode(model):
    test = replace(trials(20), samples_uv=broken(trials(20).samples_uv, "dead", 5, 8))
    decisions = tuned_decisions(model, rest(30), test)
    [later] = [each for each in decisions if each.tuning]
    assert later.tuning.left_out == ("Pz",)
    assert "Pz" not in later.tuning.gains
    assert not any(each.probabilities for each in decisions[ticks(8) : later.tick])
    assert [tick // ticks(4) for tick in fired(decisions[later.tick :])] == list(range(5, 20, 2))


@pytest.mark.parametrize("over_s", [2, 60])
@pytest.mark.parametrize("columns", [[0], slice(None)], ids=["one", "all"])
def test_a_fade_is_never_absorbed_and_fires_no_more_than_without_tuning(model, over_s, columns):
    # On the calibration itself, so that the luck of a short opening does not decide the count.
    tuned = tune_in(model, decoder, trials(30, 0), CLASSES)
    later = rest(over_s + 20, 5)
    time_s = np.arange(len(later.samples_uv))[:, None] / RATE_HZ
    later.samples_uv[:, columns] *= np.maximum(1 - time_s / over_s, 0.3)
    decisions = list(detect(model, decoder, later, tuned=tuned))
    assert len(fired(decisions)) <= len(fired(detect(model, decoder, later)))
    assert not any(each.probabilities for each in decisions[-ticks(10) :])
    assert not any(each.tuning for each in decisions)


def test_a_rest_that_was_larger_than_all_that_follows_locks_nobody_out(model):
    test = trials(20)
    test.samples_uv[-20 * RATE_HZ :] *= 0.55  # a second drop is a fade
    decisions = tuned_decisions(model, times(rest(30), 2), test)
    [again] = [each for each in decisions if each.tuning]
    assert again.tuning.gains["Cz"] == pytest.approx(1, abs=0.15)
    assert [tick // ticks(4) for tick in fired(decisions)][:6] == list(range(3, 15, 2))
    assert not any(each.probabilities for each in decisions[-ticks(15) :])


@pytest.mark.parametrize("tense_uv", [0, 6])
def test_trying_all_through_the_rest_cannot_make_it_fire_at_rest(model, tense_uv):
    trying_uv = eeg(np.ones(60 * RATE_HZ, bool), 4)
    trying_uv += np.diff(np.random.default_rng(0).normal(0, tense_uv, (6001, 6)), axis=0) / 2
    tuned = tune_in(model, decoder, replace(rest(60), samples_uv=trying_uv), CLASSES)
    assert tuned.tuning.threshold >= model.trigger.threshold
    assert not fired(detect(model, decoder, rest(60, 6), tuned=tuned))


def test_with_no_signal_attempts_score_no_better_than_rests(model):
    tuned = tune_in(model, decoder, trials(20, 3, skill=0), CLASSES)
    found = score(evaluate(model, decoder, trials(40, skill=0), CLASSES, tuned=tuned))
    assert max(found.hit_rate, found.false_trigger_rate) <= 0.15
    assert tuned.tuning.fit is Fit.FAILS
    assert "Train again" in tuned.warnings[0]


def heard(label, move):
    return Heard(label, np.column_stack((1 - np.asarray(move), move)))


def test_the_threshold_follows_the_rest_trials_down_to_the_bundles_bound(model):
    bounds = model.training_day.bounds
    calm = [heard("rest", [1e-8] * 12)] * 100
    strong = operating_point(calm + [heard("move", [0.99] * 12)] * 9, model)
    assert strong.threshold == model.trigger.threshold
    deep = operating_point(calm + [heard("move", [0.01] * 12)] * 9, model)
    assert deep.threshold == bounds.lowest_threshold < model.trigger.threshold
    assert deep.offsets[1] == pytest.approx(bounds.most_offset, abs=1e-4)
    restless = operating_point([heard("rest", [0.05] * 7 + [0.999] * 5)] * 20, model)
    assert restless.threshold > model.trigger.threshold
    assert operating_point([heard(None, [1e-8] * 300)], model).threshold == model.trigger.threshold


def test_a_model_with_no_rest_class_is_centred_between_its_sides(model):
    sides = replace(model, classes=("left", "right"), training_day=None)
    found = operating_point([heard("left", [0.6] * 9), heard("right", [0.9] * 9)] * 10, sides)
    left, right = scores(np.array([[0.4, 0.6], [0.1, 0.9]]) * np.exp(found.offsets))
    assert left.argmax() == 0
    assert right.argmax() == 1
    assert found.fit is Fit.HOLDS


def test_the_test_seldom_stops_a_good_model_and_mostly_stops_a_dead_one():
    rng = np.random.default_rng(0)

    def stopped(distance):
        drawn = rng.normal(size=(300, 2, 10, 1, 1)) + np.array([0, distance])[:, None, None, None]
        groups = [dict(enumerate(map(list, each))) for each in drawn * [-1, 1]]
        return np.mean([judge_fit(each, 0.9) is Fit.FAILS for each in groups])

    assert stopped(1.81) < 0.04
    assert stopped(0) > 0.85


def drifted(model, move, seconds, **how):
    drift = Drift(model)
    for tick in range(1, ticks(seconds)):
        fires = how.get("fires_every", 0) and tick % how["fires_every"] == 0
        shifted = drift.shifted((1 - move, move))
        drift.note(tick, shifted, resting=how.get("resting", True), fired=bool(fires))
    return drift.drifts[1] / model.training_day.output.spread


def test_drift_is_slow_bounded_and_learned_from_rest_alone(model):
    assert drifted(model, 0.99, 70) == pytest.approx(-0.25)
    assert drifted(model, 0.05, 70) == 0  # as long rest usually is
    assert drifted(model, 0.9999, 900) == pytest.approx(-2)
    assert drifted(model, 1e-9, 900) == pytest.approx(0.5)
    assert drifted(model, 0.99, 60, resting=False) == 0
    assert drifted(model, 0.99, 60, fires_every=ticks(3.9)) == 0


def test_a_session_stimulates_only_after_its_opening(model):
    step = session(steady(model), TuneIn(10, 12))
    decisions = play(step)
    [found] = [each for each in decisions if each.tuning]
    opening, therapy = decisions[: found.tick], decisions[found.tick :]
    assert not any(each.pulses or each.trigger or each.evidence for each in opening)
    ends = [each.ended for each in opening if each.ended]
    assert sorted(each.label for each in ends) == ["move"] * 6 + ["rest"] * 6
    assert {each.result for each in ends} == {Result.DONE}
    left = [each.cue.tuning_left for each in decisions]
    assert left[0] == 12
    assert all(0 <= a - b <= 1 for a, b in pairwise(left))
    assert not left[-1]
    assert found.tuning.fit is Fit.HOLDS
    assert list(found.tuning.gains.values()) == pytest.approx(GAINS, rel=0.2)
    assert sum(bool(each.ended and each.ended.result is Result.HIT) for each in therapy) == 6


def test_a_model_that_fails_records_a_calibration_in_place_of_therapy(model):
    step = session(model, TuneIn(10, 20))
    decisions = play(step, skill=0)
    [found] = [each for each in decisions if each.tuning]
    assert found.tuning.fit is Fit.FAILS
    assert found.cue.phase is Phase.BREAK
    assert (step.mode, step.finished) == (Mode.CALIBRATION, StopReason.COMPLETED)
    assert not any(each.pulses for each in decisions)
    assert sum(bool(each.ended) for each in decisions[found.tick :]) == 12


def test_the_rest_counts_only_sound_signal_after_start_and_outside_a_pause(model):
    step, samples_uv = session(model, waits=True), rest(10).samples_uv
    step(samples_uv * 0.45)
    assert not step.tuning_in
    assert not step.window.problems
    step(rest(70).samples_uv)
    step(samples_uv, [Notice.START])
    step(samples_uv, [Notice.PAUSE])
    step(broken(samples_uv, "railed", 0, 0), [Notice.START])
    assert step.tuning_in
    decisions = step(rest(12).samples_uv)
    assert [each.cue.phase for each in decisions].count(Phase.TUNING) == pytest.approx(205, abs=8)
    assert step.tuning
    assert not step.tuning_in


def test_no_tick_decodes_more_than_twice_however_the_samples_are_cut(model):
    samples_uv, calls = broken(rest(45).samples_uv, "dead", 5, 30), []

    def counted(window):
        calls.append(step.tick)
        return decoder(window)

    step = session(model, decode=counted)
    whole = step(samples_uv)
    assert np.bincount(calls).max() == 2
    step = session(model)
    assert [each for part in np.array_split(samples_uv, 777) for each in step(part)] == whole


def test_a_replay_is_exact_though_the_decoder_differs_in_its_last_digits(model):
    samples_uv = broken(np.vstack((rest(25).samples_uv, trials(12).samples_uv)), "dead", 5, 45)

    def run(decode, **others):
        return session(model, protocol=PROTOCOLS["self-paced"], decode=decode, **others)(samples_uv)

    def elsewhere(window):
        return decoder(window) * [1, 1 + 1e-4]

    logged = _Agreeing()
    logged.decisions = {each.tick: each for each in run(decoder)}
    assert run(elsewhere) != list(logged.decisions.values()) == run(elsewhere, logged=logged)
    assert run(lambda w: decoder(w) * [1, 1.1], logged=logged) != list(logged.decisions.values())


def test_sham_tunes_in_as_real_therapy_does_and_plays_at_the_days_threshold(model):
    script = Script((Turn(20), Turn(47)), (Turn(None),), -1.0, 3.0, 0.9)
    steps = [
        session(steady(model), TuneIn(10, 10), blind=Blind(script, each)) for each in (False, True)
    ]
    real, sham = (play(each, skill=0.5) for each in steps)
    [found] = [each for each in sham if each.tuning]
    assert real[: found.tick] == sham[: found.tick]
    assert found.tuning.threshold != model.trigger.threshold
    firing = [each for each in sham if each.trigger]
    assert [ticks(each.ended.trigger_s) for each in firing] == [20, 47] * 3
    for each in firing:
        assert sham[each.tick - 2].evidence[1] < found.tuning.threshold <= each.evidence[1]


def test_one_opening_serves_many_recordings(model):
    tuned = tune_in(model, decoder, rest(30), CLASSES)
    first = list(detect(model, decoder, trials(4), tuned=tuned))
    list(detect(model, decoder, times(trials(6), [1, 1, 1, 1, 1, 0]), tuned=tuned))
    assert list(detect(model, decoder, trials(4), tuned=tuned)) == first
