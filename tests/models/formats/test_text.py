"""OpenBCI, BrainFlow and plain text recordings."""

import re
from dataclasses import replace

import foreign_files as write
import numpy as np
import pytest
from foreign_files import CYTON, instants, noise

from volition.errors import InputError
from volition.hw.simulation.patient import MONTAGE_16
from volition.hw.sources.base import Event
from volition.hw.sources.boards import BoardStream, Counter
from volition.models.formats.file_hints import Facts
from volition.models.formats.read import read_recording

MS = np.timedelta64(1, "ms")
THREE = noise(4, ("C3", "Cz", "C4"))


@pytest.fixture
def read(tmp_path):
    def read(content, **facts):
        (tmp_path / "a.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_recording(tmp_path / "a.csv", Facts(**facts))

    return read


@pytest.fixture
def table(tmp_path):
    accented = tuple(replace(e, label="Fuß" if e.label == "1" else e.label) for e in THREE.events)
    return write.plain_csv(replace(THREE, events=accented), tmp_path / "b").read_text("utf-8")


def csv(headings, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([headings, *rows]).lstrip() + "\n"


def german(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "code page": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "decimal commas": german,
    "quoted": lambda text: re.sub(r"([^;\n]+)", r'"\1"', german(text)).replace(";", ","),
    "title": lambda text: "Day 3,,,,\nPatient,17\n\n" + text,
    "excel": lambda text: "sep=;\n" + german(text).replace("\n", ";;\n") + ";;;;;;\n",
    "empty rows": lambda text: text.replace("\n", "\n\n"),
    "capitals": lambda text: text.replace("time,C3,Cz,C4,label", "Time (s),c3,CZ,c4,LABEL"),
    "comment": lambda text: "# " + text,
    "no last line end": lambda text: text.rstrip(),
    "no empty cells": lambda text: text.replace(",\n", "\n"),
    "units row": lambda text: text.replace("\n", "\ns,µV,µV,µV,\n", 1),
    "dashes for units": lambda text: text.replace("\n", "\n-,-,-,-,-\n", 1),
    "typeset minus": lambda text: text.replace("-", "\N{MINUS SIGN}"),
    "much text": lambda text: re.sub(r"(?m)^(?=\d)", "a,b,c,d,", "who,day,run,arm," + text),
    "zeros after a power cut": lambda text: text + "\0" * 100_000,
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, table, save):
    found = read(save(table))
    assert (found.rate_hz, found.channels, found.gaps_s) == (250, THREE.channels, ())
    np.testing.assert_allclose(found.samples_uv, THREE.samples_uv, atol=0.001)
    assert found.events == (Event(1, 0.5, "2"), Event(2, 0.5, "Fuß"), Event(3, 0.5, "2"))


@pytest.mark.parametrize(
    ("heading", "times", "rate_hz"),
    [
        ("time", (np.arange(1000) / 160).round(3), 160),
        ("time", (np.arange(1000) / 256).round(2), 256),
        ("t", np.arange(1000) / 199.5, 199.5),
        ("Time", np.arange(1000) * 4, 250),
        ("timestamp", (1.7e9 + np.arange(5000) / 250).astype(int), 250),
        ("Elapsed time (µs)", np.arange(1000) * 4000, 250),
        ("datetime", np.datetime64("2024-01-31T23:59:58") + np.arange(1000) * MS * 4, 250),
        ("time_ms", np.arange(1000), 1000),
        ("timestamp", 1.7e12 + np.arange(1000) // 4 * 32, 125),
        ("time", [f"2024-05-01 10:00:{at / 250:06.3f}" for at in range(1000)], 250),
    ],
)
def test_the_rate_comes_from_the_times(read, heading, times, rate_hz):
    found = read(csv(f"{heading},Cz", times, np.resize(THREE.samples_uv[:, 0], len(times))))
    assert (found.rate_hz, found.gaps_s) == (rate_hz, ())


C3, CZ, C4 = THREE.samples_uv.T
TIMES = np.arange(1000) / 250
HELD = np.arange(1000) // 250 % 2


@pytest.mark.parametrize(
    ("content", "cause", "settled"),
    [
        (csv("C3,Cz", C3, CZ), "no time column.*--rate", {"rate_hz": 250}),
        (csv("time,C3", range(1000), C3), "does not show the rate.*--rate", {"rate_hz": 250}),
        (csv("time,C3", TIMES, C3 * 1e-6), "gives no unit.*--unit", {"unit": "v"}),
        (csv("time,C3", TIMES, C3 * 1e-3), "gives no unit.*--unit", {"unit": "mv"}),
        (csv("", TIMES, C3, HELD), "no headings.*--electrodes", {"electrodes": ("t", "C3", "y")}),
        (csv("t,left,answer", TIMES, C3, HELD), "--electrodes", {"electrodes": ("C3", "-")}),
        (csv("t,C3,class,cue", TIMES, C3, HELD, HELD), "--label-col", {"label_column": "Cue"}),
    ],
    ids=range(7),
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, cause, settled):
    with pytest.raises(InputError, match=cause):
        read(content)
    found = read(content, **settled)
    assert (found.rate_hz, found.channels[0]) == (250, "C3")
    np.testing.assert_allclose(found.samples_uv[:, 0], C3, atol=0.001)


def test_decimal_commas_between_commas_are_refused(read, table):
    with pytest.raises(InputError, match="5 headings, but 9 columns"):
        read(table.replace(".", ","))


def test_only_eeg_columns_reach_a_decoder(read):
    others = (range(1000), HELD, HELD, ["p1"] * 1000, C4, C4)
    found = read(
        csv("t,ch1 [mV],ch2_uV,,trial,outcome,who,EMG,accel_x", TIMES, C3 / 1e3, CZ, *others)
    )
    assert found.channels == ("ch1", "ch2")
    np.testing.assert_allclose(found.samples_uv, THREE.samples_uv[:, :2], atol=0.001)


def test_zero_is_a_class_only_where_labels_are_held(read):
    found = read(csv("t,Cz,label", TIMES, CZ, HELD * 1.0))
    assert found.events == tuple(Event(at, 1, str(at % 2)) for at in range(4))
    assert read(csv("t,Cz,label", TIMES, CZ, 7 * (TIMES == 2))).events == (Event(2, 0, "7"),)


def test_columns_may_be_headed_by_numbers(read):
    found = read(csv("time,1,2,3,label", TIMES, C3, CZ, C4, HELD), electrodes=THREE.channels)
    np.testing.assert_allclose(found.samples_uv, THREE.samples_uv, atol=0.001)
    assert len(found.events) == 4


@pytest.mark.parametrize("empty", ["", "NA"])
def test_with_no_times_an_empty_sample_keeps_its_place(read, empty):
    holed = np.where(np.isin(range(1000), [0, 1, 500]), empty, C3)
    found = read(csv("C3,C4", holed, holed) + ",\n,\n", rate_hz=250)
    assert found.duration_s == 4
    assert np.flatnonzero(np.isnan(found.samples_uv[:, 0])).tolist() == [0, 1, 500]


def test_a_count_of_samples_shows_a_gap(read):
    assert read(csv("sample,Cz", np.r_[:500, 600:1100], CZ), rate_hz=250).gaps_s == (2,)


def test_a_number_that_was_cut_is_not_a_sample(read):
    found = read(csv("t,Cz", TIMES, ["40000.25"] * 1000)[:-6])
    assert found.samples_uv[:, 0].tolist() == [40000.25] * 999


def test_trials_of_one_class_are_told_apart_by_their_number_or_their_times(read):
    trial, within = np.divmod(range(1000), 200)
    expected = tuple(Event(round(0.8 * n, 9), 0.8, "go") for n in range(5))
    assert read(csv("t,trial,Cz,label", TIMES, trial, CZ, ["go"] * 1000)).events == expected
    epochs = read(csv("time,condition,epoch,Cz", within / 250 - 0.2, ["go"] * 1000, trial, CZ))
    assert (epochs.rate_hz, epochs.events, len(epochs.gaps_s)) == (250, expected, 4)


def test_a_label_spelt_two_ways_is_warned_of(read):
    found = read(csv("t,Cz,label", TIMES, CZ, np.where(HELD, "Rest", "rest")))
    assert "'Rest' and 'rest' are different labels" in found.warnings[-1]


def test_openvibe_events_have_their_own_times(read):
    listed = [{250: "769:33282,1.05:1.1,2:0"}.get(at, ",,") for at in range(1000)]
    headings = "Time:250Hz,Epoch,Cz,Event Id,Event Date,Event Duration"
    found = read(csv(headings, TIMES, np.arange(1000) // 32, CZ, listed))
    assert found.events == (Event(1.05, 2, "769"), Event(1.1, 0, "33282"))


def test_of_a_headsets_columns_only_the_raw_eeg_is_kept(read):
    headings = "Timestamp,EEG.Interpolated,EEG.C3,EEG.RawCq,MarkerValueInt,CQ.C3,POW.C3.Alpha"
    found = read(csv(headings, TIMES, HELD, C3, CZ, np.where(TIMES == 2, "7", ""), CZ, C4))
    assert (found.channels, found.events) == (("C3",), (Event(2, 0, "7"),))

    stamps = [f"2024-05-01 10:00:{time_s:06.3f}" for time_s in TIMES]
    lines = csv("TimeStamp,Alpha_TP9,RAW_TP9,HSI_TP9,Elements", stamps, CZ, C3, HELD).split("\n")
    lines.insert(501, f"{stamps[500]},,,,/Marker/1")
    lines.insert(1, f"{stamps[0]},,,,/muse/event/connected")
    found = read("\n".join(lines))
    assert (found.channels, found.events[-1]) == (("TP9",), Event(2, 0, "/Marker/1"))
    np.testing.assert_allclose(found.samples_uv[:, 0], C3, atol=0.001)


def test_holes_are_told_and_never_filled(read, table):
    lines = table.splitlines(keepends=True)
    lines[101] = "0.400000,1.0,,3.0,\n"
    lines[401] = "1.6000,#VALUE!,2,3,\n"
    del lines[701:721]
    found = read("".join(lines))
    assert np.argwhere(np.isnan(found.samples_uv)).tolist() == [[100, 1]]
    assert found.gaps_s == (400 / 250, 699 / 250)
    assert re.search("damaged row.*line 402.*empty.*: Cz", " ".join(found.warnings))


@pytest.mark.parametrize(
    ("name", "rate_hz", "shape", "first_uv", "gaps"),
    [
        ("gui-v2", 250, (2495, 8), [0, 22555.77], 0),
        ("gui-v3-ganglion", 200, (2494, 4), [-46.5, 77.33], 0),
        ("gui-v4", 250, (2494, 8), [61379.36, 49492.89], 0),
        ("gui-v5", 250, (2495, 8), [61379.36, 49492.89], 0),
        ("gui-v5-daisy-railed", 125, (1266, 16), [-2250000.1875] * 2, 0),
        ("gui-v6", 250, (2495, 8), [61379.36, 49492.89], 0),
        ("sd-card", 250, (3282, 8), [0, 0, -306467 * 0.0223517445], 0),
    ],
)
def test_real_openbci_files(data, name, rate_hz, shape, first_uv, gaps):
    found = read_recording(data / "openbci" / f"{name}.txt")
    assert (found.rate_hz, found.samples_uv.shape, len(found.gaps_s)) == (rate_hz, shape, gaps)
    np.testing.assert_allclose(found.samples_uv[0, : len(first_uv)], first_uv, rtol=1e-6)
    assert "--electrodes" in found.warnings[0]


def test_an_old_gui_file_with_decimal_commas(read, data):
    text = (data / "openbci/gui-v4.txt").read_text()
    found = read(re.sub(r"(\d)\.(\d)", r"\1,\2", text))
    np.testing.assert_array_equal(found.samples_uv, read(text).samples_uv)


@pytest.mark.parametrize("writer", [write.gui_text, write.brainflow_csv])
def test_lost_packets_are_gaps_even_if_the_counter_hides_them(writer, tmp_path):
    written = instants(noise(12))
    rows = np.delete(write.board_rows(written), np.r_[254:263, 1260:1516], axis=0)
    events = write.save_rows(tmp_path / "cues.csv", [("onset", "label"), (10, "go")])
    path = writer(written, tmp_path / "a", rows)
    found = read_recording(path)
    assert found.gaps_s == (254 / 250, 1251 / 250)
    assert found.events[-2].onset_s == (2500 - 265) / 250
    (listed,) = read_recording(path, Facts(events=events)).events
    assert listed.onset_s == pytest.approx(found.events[-2].onset_s, abs=0.02)


@pytest.mark.parametrize("writer", [write.gui_text, write.brainflow_csv])
@pytest.mark.parametrize("daisy", [False, True])
def test_short_gaps_are_bridged_as_on_the_device_and_events_keep_their_times(
    writer, daisy, tmp_path
):
    written = instants(noise(12, MONTAGE_16, 125) if daisy else noise(12))
    rate_hz, rows = written.rate_hz, write.board_rows(written)
    if daisy:  # a lost first half, as BrainFlow leaves it
        rows[333, [0, *range(9, 17)]] = rows[332, [0, *range(9, 17)]]
    rows = np.delete(rows, [101, 254, 255, 256, 777], axis=0)
    path = writer(written, tmp_path / "a", rows)
    found = read_recording(path)
    eeg_uv = rows[:, 1 : 1 + len(written.channels)]
    live = BoardStream(Counter(1 + daisy), rate_hz).feed(eeg_uv, rows[:, 0].tolist(), 0)
    np.testing.assert_allclose(found.samples_uv, live.samples_uv, atol=0.01)
    assert (found.gaps_s, found.duration_s, found.made_up) == ((), 12, 5 + daisy)
    assert found.events == read_recording(writer(written, tmp_path / "whole")).events
    for table in ([("onset", "label"), (8, "go")], [("sample", "label"), (8 * rate_hz - 5, "go")]):
        events = write.save_rows(tmp_path / "cues.csv", table)
        assert read_recording(path, Facts(events=events)).events == (Event(8, 0, "go"),)


def test_a_held_marker_is_held_through_a_bridged_gap(tmp_path):
    rows = write.board_rows(noise(4))
    rows[:, -1] = 0
    rows[250:500, -1] = 3
    found = read_recording(write.brainflow_csv(None, tmp_path / "a", np.delete(rows, 300, 0)))
    assert found.events == (Event(1, 1, "3"),)


OLD_GUI = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz"


@pytest.mark.parametrize("auxiliary", [[1], [5], [3, 0, 0, 0]], ids=["marker", "pins", "card"])
def test_an_old_gui_file_has_eight_channels_whatever_follows_them(read, auxiliary):
    more = [", 0.5" * auxiliary[at % len(auxiliary)] for at in range(500)]
    rows = (f"{at % 256}, {', '.join(map(str, uv))}" for at, uv in enumerate(noise(2).samples_uv))
    found = read(csv(OLD_GUI, map(str.__add__, rows, more)))
    np.testing.assert_array_equal(found.samples_uv, noise(2).samples_uv)


def test_version_5_has_markers_under_no_name(read, tmp_path):
    text = write.gui_text(instants(noise(3)), tmp_path / "b").read_text()
    assert read(text.replace("Marker Channel", "Other").upper()).events == instants(noise(3)).events


@pytest.mark.parametrize(
    "round_", [np.r_[0, np.arange(1, 101).repeat(2)], np.arange(100).repeat(2)], ids=["2", "3"]
)
def test_a_ganglion_of_either_firmware_shows_only_true_losses(round_, tmp_path):
    rows = np.zeros((1600, 15))
    rows[:, 0], rows[:, 1:5] = np.resize(round_, 1600), noise().samples_uv[:1600, :4]
    rows[900:, 0] += 100 * (rows[900:, 0] >= round_[1])  # the accelerometer is turned off
    rows[:, 13] = write.UNIX_S + np.arange(1600) / 200
    found = read_recording(
        write.brainflow_csv(None, tmp_path / "a", np.delete(rows, range(50, 60), 0))
    )
    assert (found.rate_hz, found.gaps_s) == (200, (0.25,))


def test_brainflow_rows_that_pandas_saved(read):
    rows = write.board_rows(noise(3))[:, :-1]  # with its index, as wide as one with markers
    found = read(csv("," + ",".join(map(str, range(23))), range(750), *rows.T), board="cyton")
    np.testing.assert_allclose(found.samples_uv, noise(3).samples_uv, atol=0.001)


def test_a_daisy_with_no_stamps_is_not_taken_at_its_headers_word(read):
    text = csv(OLD_GUI, np.arange(250) * 2 % 256, *noise(1, MONTAGE_16).samples_uv.T)
    with pytest.raises(InputError, match=r"counts in twos.*--rate"):
        read(text)
    assert read(text, rate_hz=125).duration_s == 2


def test_a_daisy_is_at_125_hz_whatever_its_header_says(tmp_path):
    written = noise(8, MONTAGE_16, 125)
    found = read_recording(write.brainflow_csv(written, tmp_path / "a"))
    assert (found.rate_hz, len(found.channels), found.gaps_s) == (125, 16, ())
    path = write.gui_text(written, tmp_path / "a", rate_hz=250)
    with pytest.raises(InputError, match=r"says 250 Hz.*about 125 Hz.*--rate"):
        read_recording(path)
    assert read_recording(path, Facts(rate_hz=125)).duration_s == 8


def test_a_brainflow_file_that_fits_no_board_needs_one_named(tmp_path):
    rows = np.zeros((1024, 8))  # a Muse 2
    rows[:, 1:5], rows[:, 6] = noise().samples_uv[:1024, :4], write.UNIX_S + np.arange(1024) / 256
    path = write.brainflow_csv(None, tmp_path / "a", rows)
    for board, cause in ((None, "--board"), ("cyton", "8 columns are not"), ("x", "not one of")):
        with pytest.raises(InputError, match=cause):
            read_recording(path, Facts(board=board))
    found = read_recording(path, Facts(board="MUSE_2_BOARD"))
    assert (found.rate_hz, found.samples_uv.shape) == (256, (1024, 4))


def test_an_sd_card_takes_its_gain_and_ends_at_its_footer(tmp_path):
    path = write.sd_card(noise(2, MONTAGE_16), tmp_path / "a")
    rows = path.read_bytes()
    path.write_bytes(rows + rows + b"%Total time mS:\n0000FFFF\n" + bytes(300) + rows[40:])
    found = read_recording(path, Facts(gain=12, electrodes=(*CYTON, *"-" * 8)))
    assert (found.rate_hz, found.channels, found.duration_s, found.gaps_s) == (250, CYTON, 4, (2,))
    expected_uv = 2 * noise(2, MONTAGE_16).samples_uv[:, :8]
    np.testing.assert_allclose(found.samples_uv[:500], expected_uv, atol=0.03)


def test_an_sd_card_tells_its_rate_and_how_long_it_stood_still(read, tmp_path):
    rows = write.sd_card(noise(4), tmp_path / "b").read_text().split("\n", 2)[2]
    stop, start, footer = (
        "%STOP AT\n00001000\n",
        "%START AT\n00001BB8\n",
        "\n%SamplingFreq:\n001F4\n",
    )
    events = write.save_rows(tmp_path / "cues.csv", [("onset", "label"), ("-", "-"), (6, 1.0)])
    found = read(rows + stop + start + rows + footer, events=events)
    assert (found.rate_hz, found.gaps_s, found.events) == (500, (2,), (Event(3, 0, "1"),))
    with pytest.raises(InputError, match="cannot be placed"):
        read(rows + stop + rows, events=events)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1," * 40_000, "line over the limit"),
        ("1," * 600 + "1\n", "601 signals, over the limit"),
        (csv("time_s,Cz", TIMES / 1000, CZ), "outside the limits"),
        (b"\x1f\x8b\x08", "compressed"),
        (csv("t,Cz", TIMES[::-1], CZ), "not in order of time"),
        (csv("t,C3,Cz", TIMES, C3, CZ) + csv("t,Cz,C3", TIMES, CZ, C3), "with other columns"),
        ("Dear colleague,\nhere it is.\n", "no rows of samples"),
    ],
    ids=range(7),
)
def test_past_a_limit_or_not_a_recording(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_row_that_starts_like_a_comment_keeps_its_place(read):
    lines = csv("C3,Cz,C4", C3, CZ, C4).splitlines(keepends=True)
    lines[301] = "#N/A,1.0,2.0\n# a remark\n"
    found = read("".join(lines), rate_hz=250)
    assert np.argwhere(np.isnan(found.samples_uv)).tolist() == [[300, 0]]
    assert len(found.samples_uv) == 1000
