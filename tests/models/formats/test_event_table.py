from dataclasses import replace

import foreign_files as write
import pytest

from volition.errors import InputError
from volition.exporters.session.edf import edf_bytes
from volition.hw.sources.base import Event
from volition.models.data.cohort import find_cohort
from volition.models.formats.file_hints import Facts
from volition.models.formats.read import read_recording

EDF = edf_bytes(replace(write.noise(), stimulated_s=((6.0, 7.0),)))
EXPECTED = (Event(1.5, 2, "rest"), Event(4.1, 0, "Fuß"))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.edf").write_bytes(EDF)
        (tmp_path / "cues.txt").write_bytes(text.encode(encoding))
        return read_recording(tmp_path / "a.edf", Facts(events=tmp_path / "cues.txt"))

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\ttrial_type\tvalue\n1.5\t2\trest\t1\n4.1\tn/a\tFuß\t2\n",
        "Cues of day 3;;\r\n\r\nLabel;Onset (s);DURATION\r\nFuß;4,100;\r\n;;\r\nrest;1,500;2\r\n",
        'start,end,event\n"1,5","3,5",rest\n4.1,4.1,Fuß',
        "onset_ms,duration_ms,label\n1500,2000,rest\n4100,0,Fuß\n",
        "sample,duration_s,label\n375,2,rest\n1025,0,Fuß\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, text, encoding):
    found = read(text, encoding)
    assert [(round(e.onset_s, 9), e.duration_s, e.label) for e in found.events] == [
        (e.onset_s, e.duration_s, e.label) for e in EXPECTED
    ]
    assert found.stimulated_s == ((6, 7),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset,label\n1500,rest\n4100,move\n", "outside the recording.*onset_ms"),
        ("onset,label\n1,5,rest\n", "line 2: it has more cells"),
        ("onset,label\n0:01.5,rest\n", "line 2: onset is '0:01.5'"),
        ("onset,duration,label\n1,-2,rest\n", "ends before it starts"),
        ("sample,duration,label\n250,500,rest\n", "no clear unit"),
        ("onset;label\n1.5;rest\n1,250;move\n", "decimal or thousands"),
        ("onset_ms;label\n950;rest\n1,250;move\n", "decimal or thousands"),
        ("onset,onset,label\n1,2,rest\n", "two columns give onset"),
        ("latency,label\n1,rest\n", "no column onset"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, cause):
    with pytest.raises(InputError, match=rf"cues\.txt.*{cause}"):
        read(text)


def test_a_bids_folder_brings_its_own_events_and_channel_types(tmp_path):
    folder = tmp_path / "sub-01" / "eeg"
    folder.mkdir(parents=True)
    path = write.brainvision(write.noise(channels=("C3", "Cz", "Fp1")), folder / "sub-01_eeg")
    (folder / "sub-01_events.tsv").write_text("onset\tduration\ttrial_type\n1.5\t2\trest\n")
    (folder / "sub-01_channels.tsv").write_text(
        "name\ttype\tstatus\nC3\tEEG\tgood\nCz\tEEG\tbad\nFp1\tVEOG\tgood\n"
    )
    assert find_cohort(tmp_path, []) == find_cohort(tmp_path, ["*"]) == {"sub-01": [path]}
    found = read_recording(path)
    assert (found.channels, found.events) == (("C3",), EXPECTED[:1])
