"""The connectivity protocol: its index, its volume, and that it stimulates nothing."""

import json
from dataclasses import replace

import numpy as np
import pytest

from volition.runtime.core.decision import Notice
from volition.runtime.core.detector import without_model
from volition.runtime.core.dose import practice_dose
from volition.runtime.core.neurofeedback import MEASURES, Connectivity, Feedback, Readings
from volition.runtime.core.protocols import feeding_back
from volition.runtime.core.step import Step, Therapy
from volition.runtime.log.format import MAGIC, SessionLog, frame
from volition.runtime.log.replay import replay
from volition.tools.cli import main

RATE_HZ, PAIR = 250.0, ("C3", "C4")
SHORT = Connectivity(("C3-C4",), baseline_s=20, feedback_s=20)


def rhythms(seconds, lag_rad=1.0, drift_hz=0.0, noise_uv=1.0, rate_hz=RATE_HZ, seed=0):
    """(samples, 2): two rhythms near 11 Hz, in step unless the second drifts."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    phases = 2 * np.pi * np.outer(time_s, [11, 11 + drift_hz]) - [0, lag_rad]
    return 10 * np.cos(phases) + np.random.default_rng(seed).normal(0, noise_uv, phases.shape)


def index(samples_uv, measure="wpli", rate_hz=RATE_HZ):
    feedback = Feedback(replace(SHORT, measure=measure), PAIR, rate_hz)
    return feedback.index(samples_uv[: feedback.needed_samples])


def new_step(dose=None, decoder=None, waits=False):
    therapy = Therapy(feeding_back(SHORT), waits=waits)
    return Step(without_model(PAIR, RATE_HZ, ("move",), None), decoder, RATE_HZ, dose, therapy)


def readings(decisions):
    return [each.reading for each in decisions if each.reading]


@pytest.fixture(scope="module")
def learning():
    """Unrelated noise for 22 s, and then a common rhythm on top of it."""
    samples_uv = np.random.default_rng(1).normal(0, 8, (41 * 250, 2))
    samples_uv[22 * 250 :] += rhythms(19, noise_uv=0)
    return samples_uv


@pytest.mark.parametrize("rate_hz", [125.0, 250.0, 1000.0])
@pytest.mark.parametrize("lag_rad", [0.0, 0.5, np.pi / 2, -2.0])
def test_a_set_lag_gives_each_measure_its_known_value(lag_rad, rate_hz):
    samples_uv = rhythms(2, lag_rad, noise_uv=0, rate_hz=rate_hz) * [1, 3] + [40_000, -900]
    lagged = float(lag_rad != 0)  # no lag is what volume conduction looks like
    wanted = {"wpli": lagged, "pli": lagged, "imcoh": abs(np.sin(lag_rad)), "plv": 1, "coh": 1}
    found = {name: index(samples_uv, name, rate_hz) for name in MEASURES}
    assert found == pytest.approx(wanted, abs=1e-3)


def test_a_set_share_of_coupling_is_recovered_as_coherence():
    locked, loose = rhythms(2, noise_uv=0), rhythms(2, drift_hz=1, noise_uv=0)
    gain = np.exp(-0.5 * (5 / 11) ** 2)  # the wavelet's, 1 Hz off its centre
    for share in (0, 0.3, 0.6, 0.9):
        second = share * locked[:, 1] + np.sqrt(1 - share**2) / gain * loose[:, 1]
        assert index(np.c_[locked[:, 0], second], "coh") == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("measure", ["wpli", "pli", "plv", "coh", "imcoh"])
def test_the_index_agrees_with_mne(measure):
    other = pytest.importorskip("mne_connectivity")
    settings = Connectivity(("C3-C4", "Cz-C3"), measure=measure)
    feedback = Feedback(settings, ("C3", "Cz", "C4"), RATE_HZ)
    epochs = np.random.default_rng(2).normal(0, 10, (6, 3, feedback.needed_samples))
    epochs -= epochs.mean(axis=2, keepdims=True)
    theirs = other.spectral_connectivity_time(
        epochs,
        [11.0],
        "cohy" if measure == "imcoh" else measure,
        indices=([0, 1], [2, 0]),
        sfreq=RATE_HZ,
        mode="cwt_morlet",
        n_cycles=5,
        padding=(feedback.needed_samples - RATE_HZ) / 2 / RATE_HZ + 1e-9,
        verbose="error",
    ).get_data()
    theirs = abs(theirs.imag if measure == "imcoh" else theirs).mean(axis=(1, 2))
    # Its wavelet keeps a mean, of 4e-6, which ours takes off.
    np.testing.assert_allclose([feedback.index(each.T) for each in epochs], theirs, atol=1e-5)


def test_the_volume_rises_with_coupling_however_the_stream_is_cut(learning):
    whole, step = (first := new_step())(learning), new_step()
    cuts = np.sort(np.random.default_rng(3).integers(0, len(learning), 900))
    assert [each for part in np.split(learning, cuts) for each in step(part)] == whole
    assert first.finished == "completed"

    found, brief = readings(whole), Readings()
    assert len(found) == 40
    resting = [each for each in found if each.baseline is None and each.index is not None]
    assert [each.volume for each in resting] == [0] * 20
    assert min(each.volume for each in found[-15:]) > 0.95
    for each in found:
        brief.add(each)
    assert brief.figures()["baseline"] == pytest.approx(np.mean([each.index for each in resting]))
    assert brief.figures()["mean"] > 0.95 > 0.8 > brief.figures()["baseline"]


@pytest.mark.parametrize("spoiled_uv", [0.0, 187_500.0, np.nan])
def test_a_bad_electrode_is_silence_and_not_a_score(learning, spoiled_uv):
    samples_uv = learning.copy()
    samples_uv[28 * 250 : 31 * 250, 1] = spoiled_uv
    found = readings(new_step()(samples_uv))
    assert {(each.index, each.volume) for each in found[28:32]} == {(None, 0)}
    assert found[27].volume == found[-1].volume == 1


def test_a_pause_gives_no_readings_and_takes_no_time(learning):
    step = new_step()
    before = readings(step(learning[:2500]))
    assert not readings(step(learning[2500:5000], [Notice.PAUSE]))
    assert len(before + readings(step(learning, [Notice.START]))) == 40


def test_not_even_a_dose_and_an_eager_decoder_make_it_stimulate(learning):
    turns = iter(np.repeat(np.tile([[1.0, 0.0], [0.0, 1.0]], (50, 1)), 20, axis=0))
    step = new_step(practice_dose(("rest", "move")), lambda _: next(turns), waits=True)
    decisions = step(learning[:500]) + step(learning[500:750], [Notice.TEST])
    decisions += step(learning[750:], [Notice.START])
    assert not any(each.pulses for each in decisions)


def record(path, *options):
    command = "record --source sim --protocol connectivity --fast --baseline-s 10 --feedback-s 10"
    return main([*command.split(), "--json", "-o", str(path), *options])


def test_a_session_replays_and_a_changed_reading_is_found(tmp_path, capsys):
    path = tmp_path / "a.session"
    assert record(path, "--pairs", "c3-C4,Cz-Fz") == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["stimulator"], figures["stop_reason"]) == ("none", "completed")
    assert figures["connectivity"].keys() == {"baseline", "mean", "share_above"}
    session = SessionLog(path)
    tally, difference = replay(session)
    assert (difference, tally.figures()["connectivity"]) == (None, figures["connectivity"])

    def changed(decision, by):
        if not (reading := decision.reading):
            return decision
        return replace(decision, reading=replace(reading, volume=reading.volume + by))

    for by, differs in ((1e-9, False), (0.01, True)):
        entries = [
            replace(entry, decisions=tuple(changed(each, by) for each in entry.decisions))
            for entry in session.entries()
        ]
        records = b"".join(map(frame, (session.header, *entries)))
        (other := tmp_path / "b.session").write_bytes(path.read_bytes()[: len(MAGIC) + 4] + records)
        assert bool(replay(SessionLog(other))[1]) == differs


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--pairs C3-O1", "has no channel O1"),
        ("--pairs C3-c3", "two different electrodes"),
        ("--pairs C3-C4,C4-C3", "given twice"),
        ("--attempts 5", "has no attempts"),
        ("--tracing", "needs --screen"),
        ("--protocol rest", "needs --protocol connectivity"),
    ],
)
def test_bad_options_are_refused_before_a_file_is_made(tmp_path, capsys, options, words):
    assert record(tmp_path / "a.session", *options.split()) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
