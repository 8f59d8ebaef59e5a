"""Whatever is done to a file, our own parsers give a result or a clear error.

For a longer search, set VOLITION_FUZZ to the number of examples.
"""

import contextlib
import functools
import hashlib
import io
import os
import struct
import zlib
from pathlib import Path

import foreign_files as write
import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from volition.exporters.session.edf import edf_bytes
from volition.runtime.log.format import PREAMBLE
from volition.tools.cli import main

RELEASED = Path(__file__).parent / "released" / "1"
fuzz = settings(max_examples=int(os.environ.get("VOLITION_FUZZ", 50)))

ODD_VALUES = st.sampled_from(
    [None, True, 0, 1, -1, 7, 2**31, 2**63, 0.0, -1.0, 1e-9, 1e9, 1e300, float("nan"), float("inf"),
     "", "rest", "é" * 300, b"", b"\xff" * 8, [], [0], [[]], ["C3", "C3"], {}, {"a": 1}]
)  # fmt: skip
ODD_TEXT = st.sampled_from(
    [b"", b"\n", b",", b";", b"\t", b'"', b"\0", b"\xff", b"%", b"-", b".", b"e", b"9" * 400,
     b"nan", b"1e308", b"-1e19", b"0", b"12:00:00", b"\n0,0\n"]
)  # fmt: skip


def statuses(*commands):
    """Any exception but Volition's own comes through `main`, and fails the test."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return {main([*map(str, words), "--json"]) for words in commands}


def places(node):
    """Every (container, key) in nested maps and lists, but only the ends of a long list."""
    keys = node if isinstance(node, dict) else {0, len(node) - 1} if node else ()
    for key in keys:
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def spoil(plain, data):
    found = list(places(plain))
    node, key = found[data.draw(st.integers(0, len(found) - 1))]
    if data.draw(st.integers(0, 9)):
        node[key] = data.draw(ODD_VALUES)
    else:
        del node[key]
    return msgpack.packb(plain)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    (folder / "short.edf").write_bytes(edf_bytes(write.noise(4)))
    return folder


@fuzz
@given(st.data())
def test_a_bundle_with_any_field_spoiled_and_a_good_checksum(folder, data):
    whole, path = (RELEASED / "model.vol").read_bytes(), folder / "m.vol"
    content = whole[:20] + spoil(msgpack.unpackb(whole[20:-32]), data)
    path.write_bytes(content + hashlib.sha256(content).digest())
    assert statuses(("inspect", path), ("decode", path, folder / "short.edf")) <= {0, 2}


@functools.cache
def records():
    """The header of a session, and its entries from the first train on."""
    rest, bodies = (RELEASED / "therapy.session").read_bytes()[len(PREAMBLE) :], []
    while rest:
        end = 12 + int.from_bytes(rest[:4], "little")
        bodies, rest = [*bodies, rest[12:end]], rest[end:]
    first = next(n for n, body in enumerate(bodies[1:], 1) if msgpack.unpackb(body)["stimulated"])
    return [*bodies[:4], *bodies[first - 1 : first + 2], bodies[-1]]


@fuzz
@given(st.data())
def test_a_session_with_any_field_spoiled_and_good_checksums(folder, data):
    bodies, path = list(records()), folder / "a.session"
    at = data.draw(st.just(0) | st.integers(1, len(bodies) - 1))
    bodies[at] = spoil(msgpack.unpackb(bodies[at]), data)
    content = PREAMBLE
    for body in bodies:
        length = struct.pack("<I", len(body))
        content += length + struct.pack("<II", zlib.crc32(length), zlib.crc32(body)) + body
    path.write_bytes(content)
    exported = folder / "trials.csv"
    exported.unlink(missing_ok=True)
    commands = ("inspect", path), ("replay", path), ("export", path, "--to", "csv", "-o", exported)
    assert statuses(*commands) <= {0, 1, 2}


def events_table(_, path):
    rows = [("onset", "duration", "label"), *((second / 2, 0.4, "go") for second in range(7))]
    return write.save_rows(path, rows)


@pytest.fixture(
    scope="module",
    params=[write.plain_csv, write.gui_text, write.brainflow_csv, write.sd_card, events_table],
)
def text(request, folder):
    """A short file, and the words that read a copy of it."""
    recording = write.noise(2, rate_hz=250)
    content = request.param(recording, folder / "whole").read_bytes()
    through = (folder / "short.edf", "--events") if request.param is events_table else ()
    return b"".join(content.splitlines(keepends=True)[:60]), ("inspect", *through, folder / "a.txt")


@fuzz
@given(st.data())
def test_a_text_file_with_any_bytes_changed(text, data):
    content, words = text
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, 500) | st.integers(0, len(content)))
        removed = data.draw(st.sampled_from([0, 1, 4, 30, 10**6]))
        content = content[:at] + data.draw(ODD_TEXT) + content[at + removed :]
    words[-1].write_bytes(content)
    assert statuses(words) <= {0, 2}
