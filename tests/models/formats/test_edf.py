from dataclasses import replace

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volition.errors import InputError
from volition.exporters.session.edf import edf_bytes
from volition.hw.sources.base import Event
from volition.models.data.recording import Recording
from volition.models.formats.contents import MAX_FILE_MIB
from volition.models.formats.read import read_recording

SECONDS = 6
WAVE_UV = 40 * np.sin(np.arange(SECONDS * 100) / 3)


def signal(label, unit="uV", rate_hz=100, scale=1):
    wave = np.resize(WAVE_UV, SECONDS * rate_hz) * scale
    return edfio.EdfSignal(wave, rate_hz, label=label, physical_dimension=unit)


def edf(*signals, events=()):
    annotations = [edfio.EdfAnnotation(*event) for event in events]
    return edfio.Edf(signals or [signal("Cz")], annotations=annotations).to_bytes()


def with_record_starts(content, starts_s):
    """The same file as EDF+D, with its one-second records starting at these one-digit times."""
    for second, start_s in reversed(list(enumerate(starts_s))):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % start_s, 1)
    return content.replace(b"EDF+C", b"EDF+D")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("edf") / "recording.dat"

    def read(content):
        path.write_bytes(content)
        return read_recording(path)

    return read


@pytest.mark.parametrize(
    ("unit", "per_uv"),
    [
        (b"uV", 1),
        (b"UV", 1),
        (b"\xb5V", 1),
        ("\N{MICRO SIGN}V".encode(), 1),
        ("\N{GREEK SMALL LETTER MU}V".encode(), 1),
        (b"nV", 1e3),
        (b"mV", 1e-3),
        (b"V", 1e-6),
    ],
)
def test_every_unit_comes_out_as_microvolts(read, unit, per_uv):
    found = read(edf(signal("Cz", "unit", scale=per_uv)).replace(b"unit", unit.ljust(4)))
    np.testing.assert_allclose(found.samples_uv[:, 0], WAVE_UV, atol=0.01)
    assert (found.samples_uv.dtype, found.warnings) == (np.float32, ())


def test_a_doubtful_unit_is_never_passed_over(read):
    found = read(edf(signal("C3", ""), signal("C4", "counts")))
    assert (found.channels, found.other_channels) == (("C3",), ("C4",))
    assert "left out C4: the unit 'counts'" in found.warnings[0]
    assert "no unit is given for C3" in found.warnings[1]
    with pytest.raises(InputError, match=r"no usable EEG.*'counts'.*Found: C4"):
        read(edf(signal("C4", "counts")))


def test_a_channel_with_no_scale_is_left_out(read):
    content = edfio.Edf([signal("C3"), signal("C4")]).to_bytes()
    content = content.replace(b"-32768  ", b"32767   ", 1)
    assert read(content).warnings == ("left out C3: no valid scale in the header",)


def test_only_eeg_is_kept_under_its_usual_names(read):
    others = ("EMG TA", "HEOG", "EEG EKG1-REF", "Status", "Accel X", "Biceps")
    found = read(edf(*map(signal, ("Fc3.", *others, "EEG T3-REF", "FCC3h"))))
    assert (found.channels, found.other_channels) == (("FC3", "T7", "FCC3h"), others)


def test_numbered_channels_are_eeg_when_no_site_is_named(read):
    assert read(edf(*map(signal, ("Ch1", "Ch2", "ECG")))).channels == ("Ch1", "Ch2")


def test_the_commonest_rate_wins(read):
    found = read(edf(signal("C3", rate_hz=200), signal("Cz"), signal("C4")))
    assert (found.rate_hz, found.channels) == (100, ("Cz", "C4"))
    assert found.warnings == ("left out C3: not sampled at 100 Hz",)


def test_a_repeated_name_is_warned_of_and_cannot_be_picked(read):
    found = read(edf(*map(signal, ("C3", "Cz", "c3."))))
    assert "more than one channel is named C3" in found.warnings[0]
    with pytest.raises(InputError, match="more than one channel C3"):
        found.with_channels(["C3"])


def test_pauses_become_gaps_and_events_stay_with_their_samples(read):
    events = [(1, 5, "across"), (3, None, "within"), (5, None, "resumed"), (7.5, 1, "after")]
    found = read(with_record_starts(edf(events=events), [0, 1, 5, 6, 7, 8]))
    assert found.gaps_s == (2,)
    assert found.events == (Event(1, 2, "across"), Event(2, 0, "resumed"), Event(4.5, 1, "after"))
    assert "1 event(s) that fell within a pause" in found.warnings[0]


def test_records_out_of_order_are_refused(read):
    with pytest.raises(InputError, match="out of order"):
        read(with_record_starts(edf(), [0, 1, 2, 9, 4, 5]))


def test_text_in_a_windows_code_page_is_read_and_warned_of(read):
    content = edf(events=[(1, 1, "Fu?"), (2, 1, "左手")]).replace(b"Fu?", "Fuß".encode("cp1252"))
    found = read(content)
    assert [event.label for event in found.events] == ["Fuß", "左手"]
    assert found.warnings == ("1 annotation(s) are not UTF-8: read as Windows-1252",)


def test_a_cut_file_gives_all_that_is_whole(read):
    content = edf(events=[(1, 1, "move")])
    whole, cut = read(content), read(content[:-7])
    np.testing.assert_array_equal(cut.samples_uv, whole.samples_uv[:500])
    assert cut.events == whole.events
    assert cut.warnings == ("the file was cut short or never closed; read the 5 s that are whole",)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"some words\n" * 99, "no rows of samples"),
        (edf()[:300], "header is damaged"),
        (edf()[:800], "ends before its first samples"),
        (edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 1, "a")]).to_bytes(), "only annot"),
        (edf(signal("Cz", rate_hz=30_000)), "30000 Hz, outside the limits"),
        (edf(*[signal("Cz", rate_hz=1)] * 512), "513 signals, over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_by_name(read, content, cause):
    with pytest.raises(InputError, match=rf"recording\.dat: .*{cause}"):
        read(content)


def test_a_bad_path_is_refused(tmp_path):
    with (tmp_path / "huge").open("wb") as sparse:
        sparse.truncate((MAX_FILE_MIB + 1) * 2**20)
    for name, cause in [
        ("huge", "the limit is"),
        ("absent", "cannot be read"),
        ("", "a folder"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_recording(tmp_path / name)


@pytest.mark.parametrize("damage", [b"0", b"-1", b"nan", b"1e99", b"1e-99", b"\xff\x85", b" "])
def test_damage_to_any_header_field_gives_a_clear_error_or_finite_samples(read, damage):
    content, refused = edf(events=[(1, 1, "move")]), 0
    for at in [236, 244, 252, *range(0, 768, 8)]:
        try:
            found = read(content[:at] + damage.ljust(8) + content[at + 8 :])
        except InputError:
            refused += 1
        else:
            assert np.isfinite(found.samples_uv).all()
    assert refused


@pytest.mark.parametrize(
    "name",
    [
        "eegmmidb/S042/S042R03.edf",
        "eegmmidb/S001/S001R07.edf",
        "dorsiflexion/calibration.edf",
        "formats/duplicate_channel_labels.edf",
        "formats/short_psg.bdf",
        "formats/test_subsecond.edf",
        "formats/test_uneven_samp.edf",
        "formats/test_utf8.edf",
    ],
)
def test_real_files_read_as_mne_reads_them(data, name):
    found, raw = read_recording(data / name), mne.io.read_raw(data / name, verbose="error")
    assert found.rate_hz == raw.info["sfreq"]
    assert len(found.channels) + len(found.other_channels) == len(raw.ch_names)
    expected_uv = raw.get_data(picks=range(len(found.channels))).T * 1e6
    np.testing.assert_allclose(found.samples_uv, expected_uv, rtol=1e-6, atol=1e-6)
    assert [event.label for event in found.events] == list(raw.annotations.description)
    onsets_s = [event.onset_s for event in found.events]
    np.testing.assert_allclose(onsets_s, raw.annotations.onset, atol=1e-6)


@given(st.sampled_from([125.0, 160.0, 250.0, 256.0, 199.5]), st.integers(1, 1500))
def test_what_is_written_reads_back(read, rate_hz, length):
    noise_uv = np.random.default_rng(length).normal(0, 20, (length, 3)) * [1, 1, 0]
    written = Recording(
        "a",
        rate_hz,
        ("C3", "Cz", "C4"),
        (noise_uv + np.array([50_000, -50_000, 0])).astype(np.float32),
        events=(Event(0.0, 4.1, "rest"), Event(4.1, 0.0, "Fuß")),
        gaps_s=(0.004,),
        stimulated_s=((1.1, 3.3),),
    )
    found = read(edf_bytes(written))
    np.testing.assert_allclose(found.samples_uv, written.samples_uv, rtol=0, atol=0.005)
    for field in ("rate_hz", "channels", "events", "gaps_s", "stimulated_s", "warnings"):
        assert getattr(found, field) == getattr(written, field)


def test_mne_reads_what_is_written(tmp_path):
    written = Recording("a", 100.0, ("Cz",), WAVE_UV[:, None] + 50_000, (Event(1.5, 2, "move"),))
    (tmp_path / "a.edf").write_bytes(edf_bytes(written))
    raw = mne.io.read_raw(tmp_path / "a.edf", verbose="error")
    np.testing.assert_allclose(raw.get_data().T * 1e6, written.samples_uv, rtol=0, atol=0.005)
    assert [(a["onset"], a["duration"], a["description"]) for a in raw.annotations] == [
        (1.5, 2, "move")
    ]


def test_what_edf_cannot_hold_is_marked_or_refused(read):
    written = Recording("a", 100.0, ("Cz",), WAVE_UV[:, None].copy(), (Event(1, 0, "a\x14b"),))
    written.samples_uv[200:210] = np.nan
    found = read(edf_bytes(written))
    assert (found.gaps_s, found.events) == ((2,), (Event(1, 0, "a b"),))
    with pytest.raises(InputError, match="16 ASCII characters"):
        edf_bytes(replace(written, channels=("a name that is too long",)))
