import asyncio
import sys
import time
from contextlib import closing

import numpy as np
import pytest
from brainflow.board_shim import BoardShim, BrainFlowError

from volition.errors import FaultError, InputError
from volition.hw.sources.boards import BoardStream
from volition.hw.sources.brainflow import COUNTERS, open_brainflow

ELECTRODES = ["c3", "-", "Cz", "C4", "-", "-", "-", "-"]


def write_cyton(path, numbers):
    """Input n holds n * 1000 plus the sample's number."""
    rows = np.zeros((len(numbers), 24))
    rows[:, 0] = numbers % 256
    rows[:, 1:9] = numbers[:, None] + 1000 * np.arange(1, 9)
    rows[:, 22] = 1.7e9 + numbers / 250
    np.savetxt(path, rows, fmt="%.6f", delimiter="\t")
    return f"playback-cyton:{path}"


def play(spec):
    async def drain(source):
        chunks = []
        while (chunk := await asyncio.wait_for(source.read(), 10)) is not None:
            chunks.append(chunk)
        return chunks

    with closing(open_brainflow(spec, ELECTRODES)) as source:
        assert (source.channels, source.rate_hz) == (("C3", "Cz", "C4"), 250)
        return asyncio.run(drain(source))


@pytest.mark.parametrize("spec", ["synthetic", "SYNTHETIC_BOARD", "-1"])
def test_the_synthetic_board_streams_with_no_log(spec, capfd):
    with closing(open_brainflow(spec)) as source:
        chunk = asyncio.run(source.read())
    assert {"C3", "Cz", "C4"} < set(source.channels)
    assert chunk.samples_uv.shape[1] == 16
    assert not chunk.after_gap
    assert capfd.readouterr() == ("", "")


def test_what_piled_up_before_the_first_read_is_dropped():
    with closing(open_brainflow("synthetic")) as source:
        time.sleep(1)
        assert len(asyncio.run(source.read()).samples_uv) < 200


def test_playback_gives_every_sample_and_ends(tmp_path):
    numbers = np.arange(200, 300)
    chunks = play(write_cyton(tmp_path / "a:b.csv", numbers))
    samples = np.concatenate([chunk.samples_uv for chunk in chunks])
    np.testing.assert_array_equal(samples, numbers[:, None] + [1000, 3000, 4000])
    assert not any(chunk.after_gap for chunk in chunks)


@pytest.mark.parametrize("lost", [9, 256])
def test_lost_packets_mark_the_chunk_that_follows(tmp_path, lost):
    chunks = play(write_cyton(tmp_path / "rec.csv", np.r_[0:30, 30 + lost : 60 + lost]))
    (marked,) = [chunk for chunk in chunks if chunk.after_gap]
    assert 1030 + lost in marked.samples_uv[:, 0]


def test_a_few_lost_packets_are_bridged(tmp_path):
    chunks = play(write_cyton(tmp_path / "rec.csv", np.r_[0:100, 102:130]))
    found_uv = np.concatenate([chunk.samples_uv for chunk in chunks])
    np.testing.assert_allclose(found_uv[:, 0], 1000 + np.arange(130), atol=0.5)
    assert sum(chunk.made_up for chunk in chunks) == 2
    assert not any(chunk.after_gap for chunk in chunks)


def fed(stream, counts, now_s=0):
    return stream.feed(np.zeros((len(counts), 1)), counts, now_s)


@pytest.mark.parametrize(
    ("board", "counts", "made_up", "gap"),
    [
        ("cyton", [254, 255, 0, 1], 0, False),
        ("cyton", [254, 255, 1], 1, False),
        ("cyton", [254, 255, 9], 0, True),
        ("cyton", [7, 8, 8, 9], 0, True),
        ("cyton", [7, 8, 6], 0, True),
        ("cyton", [7, float("nan"), 9], 0, True),
        ("cyton-daisy", [252, 254, 0, 2], 0, False),
        ("cyton-daisy", [252, 254, 2], 1, False),
        ("cyton-daisy", [16, 18, 18, 22], 1, False),
        ("cyton-daisy", [16, 18, 18, 18], 0, True),
        ("cyton-daisy", [16, 19], 0, True),
        ("ganglion", [198, 199, 199, 100, 100, 101], 0, False),
        ("ganglion", [199, 200, 200, 0, 101, 101], 0, False),
        ("ganglion", [5, 5, 7, 7], 2, False),
        ("ganglion", [5, 5, 11, 11], 0, True),
        ("ganglion", [0, 0, 0, 0], 0, True),
    ],
)
def test_the_counter_shows_losses_within_and_between_chunks(board, counts, made_up, gap):
    for pieces in ([counts], [[count] for count in counts]):
        stream = BoardStream(COUNTERS[board], 250)
        found = [fed(stream, piece) for piece in pieces]
        assert sum(each.made_up for each in found) == made_up
        assert any(each.after_gap for each in found) == gap


def test_a_short_skip_of_the_counter_does_not_hide_a_whole_turn():
    stream = BoardStream(COUNTERS["cyton"], 250)
    fed(stream, range(10))
    assert fed(stream, [11], 258 / 250).after_gap


@pytest.mark.parametrize("true_rate_hz", [248, 250, 252])
def test_an_hour_of_lumps_and_drift_is_no_loss_and_hides_none(true_rate_hz):
    losses, lump_s = BoardStream(None, 250), 125 / true_rate_hz
    assert not any(fed(losses, range(125), lump * lump_s).after_gap for lump in range(7200))
    assert fed(losses, range(125), 7200 * lump_s + 256 / 250).after_gap
    assert not fed(losses, range(125), 7201 * lump_s + 256 / 250).after_gap


def test_close_releases_a_board_that_will_not_stop(monkeypatch):
    def unplugged(shim):
        raise BrainFlowError("unable to stop streaming session", 4)

    source = open_brainflow("synthetic")
    monkeypatch.setattr(BoardShim, "stop_stream", unplugged)
    source.close()
    source.close()
    with pytest.raises(FaultError, match="reading failed"):
        asyncio.run(source.read())


@pytest.mark.parametrize(
    ("spec", "electrodes", "message"),
    [
        ("streaming", None, "refused"),
        ("-2", None, "refused"),
        ("playback-streaming:x", None, "refused"),
        ("-3", None, "playback-BOARD:FILE"),
        ("cytn", None, "no board 'cytn'.*cyton-daisy"),
        ("Cyton_Daisy:port", None, "16 inputs in order with --electrodes"),
        ("cyton", ELECTRODES, "no serial port"),
        ("cyton:port", ["C3"], "1 electrodes are named"),
        ("ganglion:port", ["C3", "c3", "-", "-"], "named twice"),
        ("ganglion:port", ["-"] * 4, "no electrode is in use"),
        ("playback-cyton:absent.csv", ELECTRODES, "cannot read"),
    ],
)
def test_bad_requests_are_refused_before_connecting(monkeypatch, spec, electrodes, message):
    monkeypatch.setattr(BoardShim, "prepare_session", lambda _: pytest.fail("it was opened"))
    with pytest.raises(InputError, match=message):
        open_brainflow(spec, electrodes)


@pytest.mark.parametrize(
    ("content", "message"), [(b"", "empty"), (b"1\t2\n", "line 1 is not 24"), (b"\xff", "line 1")]
)
def test_a_bad_playback_file_is_refused(tmp_path, content, message):
    (tmp_path / "rec.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_brainflow(f"playback-cyton:{tmp_path / 'rec.csv'}", ELECTRODES)


def test_an_absent_port_is_a_fault(tmp_path):
    with pytest.raises(FaultError, match="cannot connect"):
        open_brainflow(f"cyton:{tmp_path / 'ttyUSB0'}", ELECTRODES)


def test_a_library_that_will_not_load_gets_a_remedy(monkeypatch):
    def wrong_processor():
        raise OSError("wrong ELF class")

    monkeypatch.setattr(BoardShim, "disable_board_logger", wrong_processor)
    with pytest.raises(FaultError, match="build BrainFlow from source"):
        open_brainflow("synthetic")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow", None)
    with pytest.raises(InputError, match="'brainflow' extra"):
        open_brainflow("synthetic")
