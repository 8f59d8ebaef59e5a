from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from volition.errors import InputError
from volition.hw.simulation.patient import MONTAGE_16, Patient, PatientTape, parse_patient
from volition.hw.stimulators.lease import Pulses

RATE = 250
PULSES = Pulses(train=1, channel=1, current_ma=18, pulse_width_us=150, frequency_hz=40)
STRIP = ("C3", "Cz", "C4")


def record(patient, seconds, channels=STRIP, rate_hz=RATE):
    samples, events = PatientTape(patient, channels, rate_hz).take(int(seconds * rate_hz))
    return samples.astype(float), [e for e in events if e.onset_s + e.duration_s < seconds]


def stimulate(patient, script, chunk=10**6):
    """Play (sample count, what is felt) stretches, in takes of at most `chunk`."""
    felt, parts, events = [None], [], []
    tape = PatientTape(patient, STRIP, felt=lambda: felt[0])
    for count, felt[0] in script:
        for start in range(0, count, chunk):
            samples, begun = tape.take(min(chunk, count - start))
            parts.append(samples)
            events += begun
    return np.concatenate(parts), events


def rhythms(samples, rate_hz=RATE):
    sos = signal.butter(4, (8, 30), "bandpass", fs=rate_hz, output="sos")
    return signal.sosfilt(sos, samples - samples[0], axis=0)


def epochs(samples, events, label, start_s, length_s):
    starts = [int((e.onset_s + start_s) * RATE) for e in events if e.label == label]
    return np.array([samples[start : start + int(length_s * RATE)] for start in starts])


def trial_accuracy(patient):
    """CSP + LDA on five 1 s windows a trial: trained on 30 attempts, tested on the next day's."""

    def covariances(day):
        samples, events = record(replace(patient, day=day), 305, MONTAGE_16)
        filtered = rhythms(samples)
        windows = [
            [filtered[int((e.onset_s + s) * RATE) :][:RATE] for s in np.linspace(0.5, 3, 5)]
            for e in events
        ]
        moved = np.array([e.label != "rest" for e in events])
        return np.swapaxes(windows, 2, 3) @ windows, moved

    (train, moved), (test, truth) = covariances(0), covariances(1)
    filters = linalg.eigh(train[moved].mean((0, 1)), train.mean((0, 1)))[1][:, [0, 1, -2, -1]]

    def features(trials):
        return np.log(((trials @ filters) * filters).sum(axis=2)).reshape(-1, 4)

    lda = LinearDiscriminantAnalysis().fit(features(train), np.repeat(moved, 5))
    return np.mean((lda.decision_function(features(test)).reshape(-1, 5).mean(1) > 0) == truth)


@pytest.mark.parametrize(
    ("skill", "low", "high"), [(0, 0.4, 0.6), (0.4, 0.6, 0.85), (0.8, 0.9, 0.97), (1, 0.94, 1)]
)
def test_skill_sets_how_well_attempts_decode(skill, low, high):
    accuracy = np.mean([trial_accuracy(Patient(seed, skill=skill)) for seed in range(4)])
    print(f"skill {skill}: {accuracy:.0%} of trials")
    assert low <= accuracy <= high


@given(chunk=st.integers(3, 400), train=st.integers(1, 300))
def test_any_chunking_gives_the_same_samples_and_events(chunk, train):
    script = [(101, None), (train, PULSES), (1700, None)]
    whole, events = stimulate(Patient(), script)
    pieces, piece_events = stimulate(Patient(), script, chunk)
    assert whole.dtype == np.float32
    np.testing.assert_array_equal(pieces, whole)
    assert piece_events == events


def test_events_alternate_are_balanced_and_come_as_they_begin():
    tape = PatientTape(Patient(attempts=("left", "right", "feet")), ["C3"])
    assert tape.take(0)[0].shape == (0, 1)
    events = []
    for second in range(130):
        begun = tape.take(RATE)[1]
        assert all(second <= event.onset_s < second + 1 for event in begun)
        events += begun
    assert all(e.label == "rest" and 5 <= e.duration_s <= 7 for e in events[::2])
    assert all(e.duration_s == 4 for e in events[1::2])
    assert sorted(e.label for e in events[1:18:2]) == sorted(["left", "right", "feet"] * 3)
    assert [e.onset_s for e in events[1:]] == [e.onset_s + e.duration_s for e in events[:-1]]


@pytest.mark.parametrize(
    ("label", "site"), [("left", "C4"), ("right", "C3"), ("move", "C3"), ("feet", "Cz")]
)
def test_rhythms_drop_over_the_limbs_own_area(label, site):
    samples, events = record(Patient(attempts=(label,)), 300)
    during, rest = (epochs(rhythms(samples), events, name, 1, 3) for name in (label, "rest"))
    ratio = during.var(axis=(0, 1)) / rest.var(axis=(0, 1))
    assert STRIP[ratio.argmin()] == site
    assert ratio.min() < 0.6 < 0.8 < ratio.max()


def test_a_slow_negative_wave_at_cz_leads_the_attempt():
    skilled, events = record(Patient(skill=1), 300)
    wave = epochs(skilled - record(Patient(skill=0), 300)[0], events, "move", -2, 2).mean(axis=0)
    assert not wave[: RATE // 2].any()
    assert wave[-1].argmin() == STRIP.index("Cz")
    assert wave[-1].min() == pytest.approx(-15, abs=2)


def test_without_skill_the_eeg_does_not_depend_on_the_attempts():
    one, events = record(Patient(skill=0), 60)
    other, other_events = record(Patient(skill=0, attempts=("left", "feet")), 60)
    assert [e.onset_s for e in events] != [e.onset_s for e in other_events]
    np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("rate_hz", [100, 125, 160, 333.3, 2048])
def test_an_electrode_is_the_same_in_any_montage_at_any_rate(rate_hz):
    usual, _ = record(Patient(), 30, MONTAGE_16)
    other, _ = record(Patient(), 30, ("Fp1", "EEG c3-REF", "EXG 1"), rate_hz)
    c3 = usual[:, MONTAGE_16.index("C3")]
    assert other[:, 1].mean() == pytest.approx(c3.mean(), abs=0.5)
    assert rhythms(other, rate_hz)[:, 1].std() == pytest.approx(rhythms(c3).std(), rel=0.05)
    assert np.abs(np.diff(other, axis=0)).max() < 500
    assert other[: int(rate_hz / 4)].std(axis=0).min() > 1


def test_another_day_has_the_same_rhythm_in_fresh_noise():
    days = [record(Patient(seed=3, day=day), 200)[0][:, 2] for day in (0, 1)]
    assert abs(np.corrcoef(days)[0, 1]) < 0.1
    peaks = [signal.welch(rhythms(day), RATE, nperseg=RATE)[1].argmax() for day in days]
    assert abs(peaks[0] - peaks[1]) <= 1


def levels(patient):
    return rhythms(record(patient, 10, MONTAGE_16)[0]).std(axis=0)


def test_the_cap_is_refitted_from_the_third_day_on():
    for day, refit in ((0, 0), (1, 0), (2, 1), (9, 1)):
        usual, _ = record(Patient(day=day), 2)
        assert np.array_equal(usual, record(Patient(day=day, refit=refit), 2)[0])
        assert not np.allclose(usual, record(Patient(day=day, refit=1 - refit), 2)[0], 0, 0.1)


def test_refitted_days_differ_as_much_as_real_ones():
    changes = np.log(
        [levels(Patient(day=day)) / levels(Patient(day=day, refit=0)) for day in range(2, 32)]
    )
    whole = np.median(changes, axis=1)
    own = changes - whole[:, None]
    assert 0.15 < whole.std() < 0.3
    assert 0.07 < 1.48 * np.median(np.abs(own)) < 0.17
    assert 0.1 < (own.max(axis=1) > np.log(1.6)).mean() < 0.6


def test_an_electrode_is_refitted_alike_whatever_the_others_are():
    alone, among = (record(Patient(day=5), 2, names)[0] for names in (("C3",), ("Fz", "C3")))
    np.testing.assert_allclose(alone[:, 0], among[:, 1], atol=0.01)


def test_poor_and_dead_electrodes_leave_the_others_as_they_were():
    ratios = levels(parse_patient("poor=fc1,dead=Cz+C4", Patient())) / levels(Patient())
    by_name = dict(zip(MONTAGE_16, ratios, strict=True))
    assert 1.6 < by_name.pop("FC1") < 3
    assert by_name.pop("Cz") == by_name.pop("C4") == 0
    assert set(by_name.values()) == {1}
    with pytest.raises(InputError, match="no electrode 'O1'"):
        PatientTape(Patient(dead=("O1",)))


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_offset_mains_and_blinks_follow_their_settings(mains_hz):
    dirty, _ = record(Patient(mains_hz=mains_hz), 20, ("Fp1", *MONTAGE_16))
    clean, _ = record(Patient(artefact=0, offset_mv=0), 20, ("Fp1", *MONTAGE_16))
    assert 25_000 < np.abs(dirty.mean(axis=0)).max() < 50_010
    assert np.abs(clean.mean(axis=0)).max() < 10
    added = dirty - clean
    assert signal.welch(added[:, -1], RATE, nperseg=RATE)[1].argmax() == mains_hz
    assert np.ptp(added[:, 0]) > 100 > np.ptp(added[:, -1])


def test_each_pulse_leaves_a_spike_that_grows_with_the_current():
    quiet, _ = stimulate(Patient(), [(RATE, None)])
    weak, usual, strong = (
        (stimulate(Patient(), [(RATE, replace(PULSES, current_ma=ma))])[0] - quiet)[:, 2]
        for ma in (5, 18, 120)
    )
    assert len(signal.find_peaks(usual, height=200)[0]) == PULSES.frequency_hz
    assert 100 < weak.max() < usual.max() < strong.max() < 2020


def test_stimulation_mimics_an_attempt_and_outlasts_the_train():
    patient = Patient(skill=0, artefact=0)
    script = [(2 * RATE, PULSES), (3 * RATE, None)] * 30
    driven, quiet = (
        rhythms(stimulate(patient, steps)[0]).reshape(30, 5 * RATE, 3)
        for steps in (script, [(150 * RATE, None)])
    )

    def power_ratio(start_s, end_s):
        span = slice(int(start_s * RATE), int(end_s * RATE))
        return driven[:, span].var(axis=(0, 1)) / quiet[:, span].var(axis=(0, 1))

    assert power_ratio(0.5, 2)[0] < 0.5 < 0.95 < power_ratio(0.5, 2)[2]
    assert power_ratio(2.1, 2.4)[0] < 0.5
    assert power_ratio(3.2, 5) == pytest.approx(1, abs=0.01)


def test_settings_change_only_what_they_name():
    base = Patient(day=2)
    assert parse_patient("", base) == base
    assert parse_patient("seed=3, skill=0.5,attempts=left+right", base) == Patient(
        seed=3, day=2, skill=0.5, attempts=("left", "right")
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("skil=1", "no setting 'skil'.*skill"),
        ("skill", "Give a number"),
        ("skill=1.5", "0 to 1"),
        ("skill=nan", "0 to 1"),
        ("seed=1.5", "whole number"),
        ("day=-1", "day is -1"),
        ("refit=4", "0 to 3"),
        ("seed=1,seed=2", "twice"),
        ("attempts=left+", "one or more labels"),
        ("attempts=rest", "other than rest"),
    ],
)
def test_bad_settings_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_patient(text, Patient())


@pytest.mark.parametrize("rate_hz", [99, 2049, float("nan")])
def test_rates_out_of_range_are_refused(rate_hz):
    with pytest.raises(InputError, match="100 to 2048"):
        PatientTape(Patient(), rate_hz=rate_hz)
