"""Each measure against a signal built to have a known answer, and against the real recordings."""

import re
from dataclasses import replace

import edfio
import numpy as np
import pytest
from scipy import signal, stats

from volition.hw.simulation.patient import Patient
from volition.hw.sources.base import Event
from volition.models.biomarkers import coherence, epochs, erd, hurst, mrcp, rhythms
from volition.models.biomarkers.findings import MeasuredValue, Omission
from volition.models.biomarkers.survey import followed, survey
from volition.models.data.classes import parse_classes
from volition.models.data.recording import Emg, Recording, simulate_recording
from volition.models.formats.read import read_recording

RATE_HZ = 125
CHANNELS = ("F3", "F4", "C3", "Cz", "C4")
CLASSES = parse_classes("rest,move")
TIMES_S = np.arange(240 * RATE_HZ) / RATE_HZ  # 30 trials: 4 s of rest, then 4 s of movement
FROM_CUE_S = TIMES_S % 8 - 4
CUES_S = range(4, 240, 8)
EVENTS = tuple(Event(at, 4.0, "move" if at % 8 else "rest") for at in range(0, 240, 4))


def built(noise_uv=0.5, **waves_uv):
    samples_uv = np.random.default_rng(0).normal(20_000, noise_uv, (len(TIMES_S), len(CHANNELS)))
    for name, wave_uv in waves_uv.items():
        samples_uv[:, CHANNELS.index(name)] += wave_uv
    return Recording("built", RATE_HZ, CHANNELS, samples_uv.astype(np.float32), EVENTS)


def sine(freq_hz, size_uv=10.0):
    return size_uv * np.sin(2 * np.pi * freq_hz * TIMES_S)


def dropping(freq_hz, percent):
    return sine(freq_hz) * np.where(FROM_CUE_S >= 0, np.sqrt(1 - percent / 100), 1)


def dip(size_uv, at_s):
    return -size_uv * np.exp(-((FROM_CUE_S - at_s) ** 2) / (2 * 0.25**2))


def value(found, measure, **wanted):
    (only,) = (
        each.value
        for each in found
        if isinstance(each, MeasuredValue)
        and each.measure == measure
        and all(getattr(each, key) == its for key, its in wanted.items())
    )
    return only


def reasons(found, measure):
    return " ".join(e.reason for e in found if isinstance(e, Omission) and e.measure == measure)


def fractional_noise(exponent, count, seed=0):
    """Unit variance, with a spectrum that falls as f^(1 - 2H)."""
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=count))
    spectrum[1:] *= np.arange(1, len(spectrum)) ** (0.5 - exponent)
    return stats.zscore(np.fft.irfft(spectrum, count))


@pytest.fixture
def lateral():
    return built(
        C3=dropping(10, 60) + dropping(20, 30),
        C4=dropping(10, 20) + dropping(20, 10),
        Cz=dip(12, 0.2),
    )


def test_erd_and_laterality_are_as_set(lateral):
    found = erd.findings(lateral, CLASSES, "right")
    for band, site, change in (
        (erd.MU, "C3", -60),
        (erd.MU, "C4", -20),
        (erd.EARLY_BETA, "C3", -30),
    ):
        assert value(found, "erd", site=site, band=band) == pytest.approx(change, abs=1)
    affected = value(found, "erd_hemisphere", site="left hemisphere (affected)", band=erd.MU)
    assert affected == pytest.approx(-60, abs=1)
    assert value(found, "laterality", band=erd.MU) == pytest.approx(0.5, abs=0.02)


def test_seconds_given_from_the_marker_on_are_measured_whole():
    brief = built(C3=sine(10) * np.where((FROM_CUE_S >= 0) & (FROM_CUE_S < 0.5), 0.5, 1))
    found = erd.findings(brief, parse_classes("rest,move@0:0.5"), "right")
    assert value(found, "erd", site="C3", band=erd.MU) == pytest.approx(-75, abs=1)
    cued = erd.findings(brief, CLASSES, "right")
    assert value(cued, "erd", site="C3", band=erd.MU) == pytest.approx(0, abs=1)


def test_laterality_follows_the_moving_limb(lateral):
    def index(spec, side):
        return value(erd.findings(lateral, parse_classes(spec), side), "laterality", band=erd.MU)

    assert index("rest,move", "left") == pytest.approx(-0.5, abs=0.02)
    assert index("rest,right=move", "left") == index("rest,move", "right")
    assert "--affected-side" in reasons(erd.findings(lateral, CLASSES, None), "laterality")
    assert erd.laterality(-10, 9.9) == 1
    assert erd.laterality(5, 20) is None


def test_the_map_shows_the_drop_at_its_time_frequency_and_side(lateral):
    found = erd.time_frequency(lateral, CLASSES, "move", "right")
    mu = found.change_percent[found.freqs_hz == 10][0]
    assert (found.site, found.trials) == ("C3", 30)
    assert mu[found.times_s > 0.4] == pytest.approx(-60, abs=2)
    assert mu[found.times_s < -0.4] == pytest.approx(0, abs=4)


def test_mrcp_size_and_time_survive_drift():
    found = mrcp.findings(built(3, Cz=dip(12, 0.2) + 5 * TIMES_S), CLASSES, None)
    assert value(found, "mrcp_peak", site="Cz") == pytest.approx(-12, abs=0.6)
    assert value(found, "mrcp_peak_time", site="Cz") == pytest.approx(0.2, abs=0.06)


def test_a_wave_cut_while_falling_has_no_peak(lateral):
    cut = replace(lateral, stimulated_s=tuple((at, at + 1.0) for at in CUES_S))
    assert mrcp.mrcp_average(cut, CLASSES, "move").times_s[-1] < 0
    assert "move, Cz" in reasons(mrcp.findings(cut, CLASSES, None), "mrcp")


def test_resting_ratios_are_as_set():
    left, right = sine(6, 20) + sine(10.5, 10), sine(6, 10) + sine(10.5, 20)
    recording = built(F3=left, C3=left, F4=right, C4=right)
    found = rhythms.findings(recording, None, "left")
    for measure, wanted, expected in (
        ("theta_alpha_ratio", {"site": "left hemisphere (unaffected)"}, 4),
        ("theta_alpha_ratio", {"site": "right hemisphere (affected)"}, 0.25),
        ("frontal_alpha_asymmetry", {}, np.log(4)),
        ("band_power", {"site": "F4", "band": rhythms.ALPHA}, 200),
        ("relative_power", {"site": "F4", "band": rhythms.ALPHA}, 80),
    ):
        assert value(found, measure, **wanted) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("exponent", [0.5, 0.7, 0.9])
def test_dfa_finds_a_set_exponent_and_agrees_with_mfdfa(exponent):
    from MFDFA import MFDFA

    series, windows = fractional_noise(exponent, 2**15), hurst.dfa_windows(16, 2**13)
    found = hurst.hurst_exponent(series, windows)
    lags, fluctuations = MFDFA(series, np.array(windows), order=1, q=2)
    assert found == pytest.approx(exponent, abs=0.04)
    assert found == pytest.approx(np.polyfit(np.log(lags), np.log(fluctuations[:, 0]), 1)[0])


def test_hurst_is_that_of_the_rhythms_amplitude():
    def measured(exponent, seed):
        envelope = 1 + 0.25 * fractional_noise(exponent, len(TIMES_S), seed)
        recording = built(0.05, Cz=sine(20) * envelope).with_channels(["Cz"])
        return value(hurst.findings(recording, None, None), "hurst", band="20 Hz")

    for exponent in (0.5, 0.9):
        found = np.mean([measured(exponent, seed) for seed in (1, 2, 3)])
        assert found == pytest.approx(exponent, abs=0.08)


@pytest.mark.parametrize("share", [0.0, 0.3, 0.8])
def test_coherence_is_the_shared_part_and_agrees_with_scipy(share):
    muscle, own = np.random.default_rng(1).normal(size=(2, 200, RATE_HZ))
    eeg = np.sqrt(share) * muscle + np.sqrt(1 - share) * own
    (found,) = coherence.band_coherence(eeg[:, None], muscle, RATE_HZ)
    freqs_hz, theirs = signal.coherence(eeg.ravel(), muscle.ravel(), RATE_HZ, nperseg=RATE_HZ)
    assert found == pytest.approx(share, abs=0.03)
    assert found == pytest.approx(theirs[(freqs_hz >= 15) & (freqs_hz <= 23)].mean(), abs=0.03)


def test_a_fast_emg_channel_is_read_apart_and_coheres_with_its_drive(tmp_path):
    random = np.random.default_rng(2)
    beta = signal.butter(4, (13, 25), "bandpass", fs=RATE_HZ, output="sos")
    drive = stats.zscore(signal.sosfilt(beta, random.normal(size=len(TIMES_S))))
    fast = signal.resample_poly(drive, 8, 1)
    emg_mv = 0.05 * random.normal(size=len(fast)) * (1 + 0.4 * fast)
    samples_uv = built(2, C3=10 * drive).samples_uv.astype(float)
    signals = [
        edfio.EdfSignal(own, RATE_HZ, label=name, physical_dimension="uV")
        for name, own in zip(CHANNELS, samples_uv.T, strict=True)
    ]
    signals.append(edfio.EdfSignal(emg_mv, 8 * RATE_HZ, label="EMG1", physical_dimension="mV"))
    edfio.Edf(signals).write(tmp_path / "emg.edf")
    recording = replace(read_recording(tmp_path / "emg.edf"), events=EVENTS)
    assert recording.channels == CHANNELS
    assert recording.emg[0].samples_uv == pytest.approx(1000 * emg_mv, abs=0.1)

    found = coherence.findings(recording, CLASSES, None)
    chance = value(found, "coherence_chance_limit")
    assert value(found, "coherence", site="C3-EMG1") > 10 * chance
    assert value(found, "coherence", site="C4-EMG1") < chance
    loose = replace(recording, emg=(Emg("EMG1", 1000, np.zeros(len(fast), np.float32)),))
    assert "has 0 of 30" in reasons(coherence.findings(loose, CLASSES, None), "coherence")


def test_a_huge_artefact_in_trains_and_wash_out_changes_nothing(lateral):
    quiet = replace(lateral, stimulated_s=tuple((at + 1.5, at + 2.5) for at in CUES_S))
    samples_uv = quiet.samples_uv.copy()
    during = (FROM_CUE_S >= 1.5) & (FROM_CUE_S < 2.5 + epochs.WASH_OUT_S)
    samples_uv[during] += sine(20, 150_000)[during, None]
    loud = replace(quiet, samples_uv=samples_uv)

    found = survey(loud, CLASSES, "right")
    assert found == survey(quiet, CLASSES, "right")
    assert value(found, "erd", site="C3", band=erd.MU) == pytest.approx(-60, abs=1)
    maps = [erd.time_frequency(each, CLASSES, "move") for each in (loud, quiet)]
    np.testing.assert_array_equal(*(each.change_percent for each in maps))
    assert np.isnan(maps[0].change_percent[:, maps[0].times_s > 1.5]).all()


def test_trials_that_trains_cut_too_short_are_not_counted(lateral):
    cut = replace(lateral, stimulated_s=tuple((at + 0.7, at + 3.0) for at in CUES_S[:18]))
    assert erd.electrode_erd(cut, CLASSES, "move").trials == 12
    starts, length = epochs.class_starts(cut, CLASSES, "move", -1, 1)
    assert (len(starts), length) == (12, 2 * RATE_HZ)
    assert "has 12 of 30" in reasons(hurst.findings(cut, CLASSES, None), "hurst")


def test_gaps_and_bad_signal_cost_their_time_and_a_dead_electrode_only_itself():
    recording = replace(built(), gaps_s=(10.0,))
    recording.samples_uv[:, 0] = 187_500
    recording.samples_uv[20 * RATE_HZ, 1] = np.nan
    recording.samples_uv[30 * RATE_HZ :, 2] += 2000
    recording.samples_uv[40 * RATE_HZ : 41 * RATE_HZ, 3] = 20_000
    live, dead = epochs.without_dead(recording)
    clean = epochs.clean_samples(live)
    assert (dead, live.channels) == (("F3",), CHANNELS[1:])
    assert not clean[[10 * RATE_HZ, 20 * RATE_HZ, 30 * RATE_HZ - 1, round(40.5 * RATE_HZ)]].any()
    assert (~clean).sum() < 2 * RATE_HZ
    starts, _ = epochs.tiles(live, [(0, live.duration_s)], RATE_HZ, RATE_HZ)
    assert np.abs(epochs.cut(live.samples_uv, starts, RATE_HZ)).max() < 5


@pytest.mark.parametrize("gain", [1, 0.1])
def test_amplifier_noise_is_no_eeg_and_no_neighbour_stands_in_for_a_hand_area(gain):
    cap = ("C3", "C4", "Cz", "CP1", "CP2", "FC5", "FC6", "O1", "O2")
    recording = simulate_recording(Patient(offset_mv=0), 120, cap, RATE_HZ)
    samples_uv = recording.samples_uv * gain
    sound = replace(recording, samples_uv=samples_uv.copy())
    assert value(survey(sound, CLASSES, "right"), "clean_time") > 119
    assert any("Laterality" in title for title in followed(sound, CLASSES, "right"))

    noise_uv = np.random.default_rng(0).normal(0, 0.6 * gain, samples_uv.shape)
    samples_uv[:, :3] = noise_uv[:, :3]
    samples_uv[: 20 * RATE_HZ, 3] = noise_uv[: 20 * RATE_HZ, 3]
    spoiled = replace(recording, samples_uv=samples_uv)
    found = survey(spoiled, CLASSES, "right")
    assert value(found, "clean_time", site="6 of 9 electrodes") == pytest.approx(100, abs=1)
    measured = [each for each in found if isinstance(each, MeasuredValue)]
    assert not [each for each in measured if each.measure in ("laterality", "erd_hemisphere")]
    assert not [each for each in measured if {*re.findall(r"\w+", each.site)} & {*cap[:3]}]
    assert "C3, C4 are dead" in reasons(found, "laterality")
    assert "Cz, C3, C4 are dead" in reasons(found, "mrcp")
    assert not [title for title in followed(spoiled, CLASSES, "right") if "mu " in title.lower()]


def test_followed_values_are_the_set_ones(lateral):
    mu, laterality, peak, _ = followed(lateral, CLASSES, "right").items()
    assert mu == ("Mu power change over the affected hemisphere, %", pytest.approx(-60, abs=1))
    assert (laterality[1], peak[1]) == pytest.approx((0.5, -12), rel=0.04)
    assert len(followed(lateral, parse_classes("rest,left=move"), "right")) == 1


def test_two_weak_limbs_single_out_neither_hemisphere(lateral):
    found = survey(lateral, CLASSES, "both")
    assert not [each for each in found if "affected" in getattr(each, "site", "")]
    assert "one moving side" in reasons(found, "laterality")
    mu = followed(lateral, CLASSES, "both")["Mu power change over both hemispheres, %"]
    assert mu == pytest.approx(-40, abs=1)
    assert erd.time_frequency(lateral, CLASSES, "move", "both").site == "Cz"


@pytest.mark.parametrize(
    "spoil",
    [
        lambda own: {"samples_uv": own[:0]},
        lambda own: {"samples_uv": own[:1]},
        lambda own: {"samples_uv": own[:400]},
        lambda own: {"samples_uv": own * 0},
        lambda own: {"samples_uv": own * np.nan},
        lambda own: {"samples_uv": own * np.inf},
        lambda own: {"samples_uv": own[:, :0], "channels": ()},
        lambda own: {"samples_uv": own[:, :1], "channels": ("X1",)},
        lambda _: {"channels": ("C3",) * 5},
        lambda _: {"rate_hz": 1},
        lambda _: {"stimulated_s": ((0, 240),)},
        lambda _: {"events": ()},
        lambda _: {"events": (Event(1, 0, "move"),)},
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_cannot_be_measured_is_left_out_with_a_reason(spoil):
    whole = built()
    recording = replace(whole, **spoil(whole.samples_uv))
    found = survey(recording, CLASSES, "left")
    for measure in ("laterality", "mrcp", "coherence", "hurst", "theta_alpha_ratio"):
        assert reasons(found, measure)
    assert all(np.isfinite(each.value) for each in found if isinstance(each, MeasuredValue))
    assert followed(recording, CLASSES, "left") == {}
    if len(recording.events) != 1:  # a marker with no duration is the caller's mistake
        assert mrcp.mrcp_average(recording, CLASSES, "move") is None
        assert erd.time_frequency(recording, CLASSES, "move") is None


def _runs(data, *numbers):
    for person in sorted(path.parent for path in data.glob(f"eegmmidb/*/*R{numbers[0]:02}.edf")):
        yield [read_recording(person / f"{person.name}R{number:02}.edf") for number in numbers]


@pytest.mark.parametrize("band", [erd.MU, erd.BETA])
def test_real_power_drops_more_opposite_the_moving_hand(data, band):
    hands, differences = parse_classes("rest=T0,left=T1,right=T2"), []
    for recordings in _runs(data, 3, 7):
        own = []
        for recording in recordings:
            central = recording.with_channels(("FC3", "C3", "CP3", "FC4", "C4", "CP4"))
            for hand, opposite in (("left", "right"), ("right", "left")):
                if change := erd.electrode_erd(central, hands, hand, band):
                    sides = erd.by_hemisphere(change)
                    own.append(sides[opposite] - sides[hand])
        differences.append(np.mean(own))
    assert stats.wilcoxon(differences, alternative="less").pvalue < 0.05


def test_real_alpha_is_higher_with_eyes_closed(data):
    def alpha(recording):
        found = rhythms.findings(recording.with_channels(["Oz"]), None, None)
        return value(found, "band_power", band=rhythms.ALPHA)

    ratios = [alpha(closed) / alpha(opened) for opened, closed in _runs(data, 1, 2)]
    assert min(ratios) > 1


def test_real_dorsiflexion_dips_at_the_vertex_near_onset(data):
    recording = read_recording(data / "dorsiflexion" / "calibration.edf")
    found = mrcp.findings(recording, parse_classes("rest=*,move=onset@-0.5:0.5"), "right")
    assert value(found, "mrcp_peak", site="Cz") == pytest.approx(-15, abs=3)
    assert abs(value(found, "mrcp_peak_time", site="Cz")) < 0.3
