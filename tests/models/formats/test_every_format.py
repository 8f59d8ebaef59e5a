"""What holds whatever the format, and what each of the ecosystem's formats adds."""

import json
from dataclasses import replace

import foreign_files as write
import mne
import numpy as np
import pytest
import pyxdf
from foreign_files import CYTON, instants, noise

from volition.errors import InputError
from volition.hw.simulation.patient import Patient
from volition.hw.sources.base import Event
from volition.models.data.classes import parse_classes
from volition.models.data.labelled_trials import find_trials
from volition.models.data.recording import simulate_recording
from volition.models.formats.file_hints import Facts
from volition.models.formats.read import read_recording
from volition.tools.cli import main

NAMED = Facts(electrodes=CYTON)
WITH_DURATIONS = [
    write.plain_csv, write.bdf_with_status, write.fif, write.eeglab, write.brainvision, write.gdf,
    write.gdf_2,
]  # fmt: skip
WITH_INSTANTS = [write.gui_text, write.brainflow_csv, write.xdf]


def name(writer):
    return writer.__name__


def cues(recording):
    """As (onset, duration, label), with BrainVision's `Stimulus/S  1` as 1."""
    return [(round(e.onset_s, 4), round(e.duration_s, 4), e.label[-1]) for e in recording.events]


def run(capsys, *words):
    capsys.readouterr()
    status = main([*map(str, words), "--json"])
    return status, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("writer", [*WITH_DURATIONS, *WITH_INSTANTS, write.sd_card], ids=name)
def test_the_same_recording_reads_the_same(writer, tmp_path):
    written = noise() if writer in WITH_DURATIONS else instants(noise())
    found = read_recording(writer(written, tmp_path / "séance 1"), NAMED)
    assert (found.rate_hz, found.channels, found.gaps_s) == (250, CYTON, ())
    np.testing.assert_allclose(found.samples_uv, written.samples_uv, atol=0.012)
    assert cues(found) == ([] if writer is write.sd_card else cues(written))


@pytest.mark.parametrize(
    "writer",
    [w for w in (*WITH_DURATIONS, *WITH_INSTANTS, write.sd_card) if w is not write.eeglab],
    ids=name,
)
def test_a_cut_file_gives_all_that_is_whole_and_says_so(writer, tmp_path):
    written = instants(noise())
    path = writer(written, tmp_path / "cut")
    samples = path.with_suffix(".eeg") if writer is write.brainvision else path
    content = samples.read_bytes()
    samples.write_bytes(content[: int(len(content) * 0.7) | 1])
    found = read_recording(path, NAMED)
    assert 4.9 <= found.duration_s <= 5.7
    np.testing.assert_allclose(
        found.samples_uv, written.samples_uv[: len(found.samples_uv)], atol=0.012
    )
    assert sum("cut short or never closed" in warning for warning in found.warnings) == 1
    assert all(event.onset_s <= found.duration_s for event in found.events)


@pytest.mark.parametrize("writer", [write.brainvision, write.gdf], ids=name)
@pytest.mark.parametrize(("unit", "per_uv"), [("µV", 1), ("mV", 1e-3), ("nV", 1e3), ("V", 1e-6)])
def test_a_stated_unit_is_honoured_over_the_option(writer, unit, per_uv, tmp_path):
    found = read_recording(writer(noise(), tmp_path / "a", unit, per_uv), Facts(unit="mv"))
    np.testing.assert_allclose(found.samples_uv, noise().samples_uv, atol=0.012)


def test_microvolts_stored_as_volts_are_warned_of_and_can_be_set_right(tmp_path):
    path = write.fif(replace(noise(), samples_uv=noise().samples_uv * 1e6), tmp_path / "a")
    assert "not the size of EEG" in read_recording(path).warnings[0]
    found = read_recording(path, Facts(unit="uv"))
    np.testing.assert_allclose(found.samples_uv, noise().samples_uv, atol=0.001)


def test_times_stored_as_float32_come_back_exact(tmp_path):
    written = replace(noise(), events=(Event(4.1, 2.7, "1"), Event(7.304, 0, "2")))
    assert read_recording(write.fif(written, tmp_path / "a")).events == written.events


def test_declared_types_keep_other_signals_from_a_decoder(tmp_path):
    written = noise(channels=("Fp1", "C3", "Cz", "C4", "Oz", "ECG"))
    raw = write.mne_raw(written).set_channel_types({"Fp1": "eog"})
    raw.info["bads"] = ["Oz"]
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert read_recording(tmp_path / "a_raw.fif").channels == ("C3", "Cz", "C4")
    assert read_recording(write.xdf(written, tmp_path / "a")).other_channels == ("Fp1", "ECG")
    asked = read_recording(tmp_path / "a_raw.fif", Facts(electrodes=("ecg=Pz", "C3=-")))
    assert asked.channels == ("Cz", "C4", "Pz")


def test_a_seam_is_a_gap_and_brainvision_labels_need_no_padding(tmp_path):
    path = write.brainvision(replace(noise(), gaps_s=(2.8,)), tmp_path / "a")
    found = read_recording(path.with_suffix(".eeg"))
    assert found.gaps_s == (2.8,)
    for spec in ("rest=S1,move=S2", "rest=Stimulus/S  1,move=Stimulus/S2"):
        assert [trial.label for trial in find_trials(found, parse_classes(spec))][:2] == [1, 0]
    path.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"a file that goes with it is missing.*a\.eeg"):
        read_recording(path)


def test_renamed_brainvision_files_are_never_mixed_with_another_days(tmp_path):
    write.brainvision(noise(), tmp_path / "a")
    for part in list(tmp_path.iterdir()):
        part.rename(tmp_path / f"día 1{part.suffix.upper()}")
    assert cues(read_recording(tmp_path / "día 1.EEG")) == cues(noise())
    write.brainvision(noise(3), tmp_path / "a")
    with pytest.raises(InputError, match=r"DataFile is a\.eeg, yet there is also día 1"):
        read_recording(tmp_path / "día 1.VHDR")


def test_a_cut_file_that_is_stored_channel_by_channel_is_refused(tmp_path):
    path = write.brainvision(noise(), tmp_path / "a")
    path.write_text(path.read_text("utf-8").replace("MULTIPLEXED", "VECTORIZED\nDataPoints=2500"))
    with pytest.raises(InputError, match="cut short"):
        read_recording(path)


def test_what_gdf_and_fif_store_in_place_of_missing_samples_is_no_signal(tmp_path):
    written = replace(noise(channels=("EEG:C3", "EEG:C4")), events=(Event(4.4, 0, "32766"),))
    written.samples_uv[1000:1100] = -600
    runs = read_recording(write.gdf_2(written, tmp_path / "a"))
    assert (runs.channels, runs.gaps_s, runs.events) == (("C3", "C4"), (4.4,), ())
    skipped = replace(noise(), events=(Event(4, 0.4, "BAD_ACQ_SKIP"),))
    write.mne_raw(skipped).save(tmp_path / "a_raw.fif.gz", buffer_size_sec=0.2, verbose="error")
    for found in (runs, read_recording(tmp_path / "a_raw.fif.gz")):
        assert np.flatnonzero(np.isnan(found.samples_uv[:, 0])).tolist() == [*range(1000, 1100)]


def test_eeglab_codes_are_whole_numbers_and_minus_99_is_a_seam(tmp_path):
    written = replace(noise(), events=(Event(1, 0, "1.0"), Event(2, 0, "-99.0")))
    found = read_recording(write.eeglab(written, tmp_path / "a"))
    assert (found.events, found.gaps_s) == ((Event(1, 0, "1"),), (2,))


def test_the_third_of_biosemis_bundle_c_is_not_the_site_c3(tmp_path):
    cap = [f"{bundle}{number}" for bundle in "ABCD" for number in range(1, 33)]
    path = write.bdf_with_status(noise(1, cap), tmp_path / "a")
    assert "C3" not in read_recording(path).channels
    assert read_recording(path, Facts(electrodes=("D19=C3",))).channels.index("C3") == 114


def test_samples_stamped_as_they_arrive_keep_their_rate_and_their_markers(tmp_path):
    lump, within = np.divmod(range(2000), 100)
    arrived_s = 500 + (lump * 100 + 99) / 250 + within * 1e-5
    codes = write.xdf_stream(3, "ov", "Stimulations", 0, [502.5], np.array([[769]]), [("", "")])
    found = read_recording(write.xdf(instants(noise()), tmp_path / "a", arrived_s, codes))
    assert (found.rate_hz, found.gaps_s, found.events[2].label) == (250, (), "769")
    np.testing.assert_allclose([e.onset_s for e in found.events[:3]], [1, 2, 2.5], atol=0.015)


@pytest.mark.parametrize("jitter_s", [0, 0.004])
def test_markers_land_on_their_samples_despite_drift_jitter_and_a_dropout(jitter_s, tmp_path):
    whole = instants(noise(40))
    true_s = np.arange(10_000) / 250 * 1.002  # the amplifier's clock is slow
    stamps_s = 500 + true_s + np.random.default_rng(1).normal(0, jitter_s, 400).repeat(25)
    kept = np.r_[:5050, 5175:10_000]
    path = write.xdf(
        replace(whole, samples_uv=whole.samples_uv[kept]), tmp_path / "a", stamps_s[kept]
    )
    found = read_recording(path)
    assert found.gaps_s == (5050 / 250,)
    expected = np.searchsorted(true_s[kept], [event.onset_s for event in whole.events])
    np.testing.assert_allclose([e.onset_s * 250 for e in found.events], expected, atol=1.5)


def test_xdf_streams_are_chosen_only_when_that_is_plain(tmp_path):
    written, stamps_s = instants(noise()), 500 + np.arange(2000) / 250
    empty = write.xdf_stream(3, "idle", "EEG", 250, [], [], [("Cz", "EEG")])
    assert read_recording(write.xdf(written, tmp_path / "a", more=empty)).channels == CYTON
    other = write.xdf_stream(
        3, "two", "EEG", 250, stamps_s, written.samples_uv[:, :1], [("Pz", "")]
    )
    path = write.xdf(written, tmp_path / "a", more=other)
    with pytest.raises(InputError, match=r"2 streams of EEG.*--stream.*'two'.*'cap'"):
        read_recording(path)
    assert read_recording(path, Facts(stream="two")).channels == ("Pz",)
    assert read_recording(write.xdf(replace(written, events=()), tmp_path / "a")).events == ()
    keys = write.xdf_stream(3, "keys", "Keys", 0, [501], written.samples_uv[:1, :1], [("k", "")])
    (warning,) = read_recording(write.xdf(written, tmp_path / "a", more=keys)).warnings
    assert "'keys' does not say that it is markers" in warning
    lone = replace(written, samples_uv=written.samples_uv[:1])
    with pytest.raises(InputError, match=r"no stream of EEG.*'cap' \(1 samples\)"):
        read_recording(write.xdf(lone, tmp_path / "a"))
    slow = write.xdf(written, tmp_path / "a", 500 + np.arange(2000) / 125)
    with pytest.raises(InputError, match=r"claims 250 Hz.*about 125 Hz.*--rate"):
        read_recording(slow)
    assert read_recording(slow, Facts(rate_hz=125)).rate_hz == 125


def test_real_files_read_as_their_libraries_read_them(data, capsys):
    raw = mne.io.read_raw(data / "formats/test.vhdr", verbose="error")
    found = read_recording(data / "formats/test.vhdr")
    np.testing.assert_allclose(found.samples_uv, raw.get_data("eeg").T * 1e6, rtol=1e-6)
    assert found.events[0] == Event(0.486, 0, "Stimulus/S253")

    raw = mne.io.read_raw(data / "formats/test_bdf_stim_channel.bdf", verbose="error")
    found = read_recording(data / "formats/test_bdf_stim_channel.bdf")
    expected = mne.find_events(raw, shortest_event=1, verbose="error")
    assert [[round(e.onset_s * 500), 0, int(e.label)] for e in found.events] == expected.tolist()

    (marks, eeg), _ = pyxdf.load_xdf(data / "formats/clock_resets.xdf", dejitter_timestamps=False)
    found = read_recording(data / "formats/clock_resets.xdf")
    np.testing.assert_array_equal(found.samples_uv, eeg["time_series"])
    at = np.round([event.onset_s * 100 for event in found.events]).astype(int)
    off_s = np.abs(eeg["time_stamps"][at][:, None] - marks["time_stamps"]).min(axis=1)
    assert len(at) >= 174
    assert np.median(off_s) < 0.02

    status, figures = run(capsys, "inspect", data / "formats/test_1ch.gdf")
    assert (status, figures["samples"], figures["other_channels"]) == (0, 4500, ["ECG"])
    assert "no usable EEG" in figures["warnings"][0]


def test_a_few_dead_electrodes_are_left_out_of_training_by_name(tmp_path, capsys):
    poor = simulate_recording(Patient(skill=1), 100, CYTON, 125)
    poor.samples_uv[:, 0], poor.samples_uv[:, 5], poor.samples_uv[999, 3] = 0, 187_500, np.nan
    words = ("--classes", "rest,move", "-o", tmp_path / "m.vol")
    status, figures = run(capsys, "train", write.plain_csv(poor, tmp_path / "a"), *words)
    assert (status, figures["channels"]) == (0, ["FC4", "C3", "Cz", "C4", "CPz", "CP4"])
    left_out = {each["name"]: each["problem"] for each in figures["bad_electrodes"]}
    assert left_out == {"FC3": "flat", "CP3": "railed"}
    assert all(name in " ".join(figures["warnings"][:2]) for name in left_out)
    poor.samples_uv[:, 1:3] = 0
    status, figures = run(capsys, "train", write.plain_csv(poor, tmp_path / "a"), *words)
    assert status == 2
    assert "flat: FC3" in figures["error"]


def test_files_of_other_formats_orders_and_rates_train_together(tmp_path, capsys):
    def day(number, channels, rate_hz):
        return simulate_recording(Patient(day=number, skill=1, refit=0), 100, channels, rate_hz)

    first = write.plain_csv(day(0, CYTON, 250), tmp_path / "first")
    second = write.fif(day(1, CYTON[::-1], 160), tmp_path / "second")
    third = day(2, CYTON, 250)
    card = write.sd_card(third, tmp_path / "third")
    rows = [(event.onset_s, event.duration_s, event.label) for event in third.events]
    write.save_rows(tmp_path / "third_events.csv", [("onset", "duration", "label"), *rows])
    told = ("--electrodes", ",".join(CYTON))
    model = tmp_path / "m.vol"
    status, figures = run(
        capsys, "train", first, second, card, *told, "--classes", "rest,move", "-o", model
    )
    assert (status, figures["fit_for_therapy"]) == (0, True)
    assert any("third_events.csv" in warning for warning in figures["warnings"])

    shuffled = day(1, CYTON[::-1], 160).with_channels(CYTON[3:] + CYTON[:3])
    scores = [
        run(capsys, "evaluate", model, path)[1]
        for path in (second, write.eeglab(shuffled, tmp_path / "shuffled"))
    ]
    assert scores[0]["hit_rate"] == scores[1]["hit_rate"] > 0.7
    played = ("run", model, "--source", f"file:{card}", "--fast", "--duration", 2)
    assert run(capsys, *played, *told, "-o", tmp_path / "a.session")[1]["ticks"] == 40
    status, figures = run(capsys, *played, "-o", tmp_path / "b.session")
    assert status == 2
    assert "has no channel FC3" in figures["error"]
