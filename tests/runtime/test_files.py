import hashlib
import re
import struct
from dataclasses import fields
from pathlib import Path

import msgpack
import numpy as np
import onnx
import pytest

from volition.errors import InputError
from volition.hw.sources.base import Event
from volition.hw.stimulators.lease import Pulses
from volition.runtime.bundle import format as bundle
from volition.runtime.bundle.engine import load_decoder
from volition.runtime.bundle.format import MAGIC, bundle_bytes, parse_bundle
from volition.runtime.core import dose, trigger
from volition.runtime.core.decision import Decision
from volition.runtime.core.detector import Detector
from volition.runtime.log import format as session
from volition.runtime.log.format import PREAMBLE, Entry, Header, SessionLog, frame
from volition.runtime.signal import chain, quality


def test_a_bundle_survives_reading_and_writing(sim_bundle):
    data = sim_bundle.read_bytes()
    assert bundle_bytes(parse_bundle(data, "m.vol")) == data


def future_ir(plain):
    model = onnx.load_from_string(plain["onnx"])
    model.ir_version = 99
    plain["onnx"] = model.SerializeToString()


def other_filter(plain):
    bands = plain["detector"]["chain"]["bands"]
    bands[0]["sections"] = bands[-1]["sections"]


def nan_resampler(plain):
    phases = plain["detector"]["chain"]["resamplers"][0]["phases"]
    phases["data"] = b"\xff" * len(phases["data"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (future_ir, "cannot be loaded.*IR version.*Upgrade"),
        (other_filter, "fails its self-test"),
        (nan_resampler, "not finite"),
        (lambda plain: plain.update(limit=1), "unknown field 'limit'.*newer"),
        (lambda plain: plain["validation"].update(p_value=np.nan), "p_value: .*not finite"),
        (lambda plain: plain["detector"]["quality"].update(mains_uv=1e300), "far too large"),
        (lambda plain: plain.pop("onnx"), "onnx missing"),
        (lambda plain: plain["detector"]["trigger"].update(threshold=0), "trigger: .*threshold"),
        (lambda plain: plain["detector"].update(classes="ab"), "classes: expected list"),
    ],
)
def test_a_bundle_with_a_good_checksum_is_still_checked(sim_bundle, change, message):
    plain = msgpack.unpackb(sim_bundle.read_bytes()[20:-32])
    change(plain)
    content = MAGIC + struct.pack("<I", 1) + msgpack.packb(plain)
    with pytest.raises(InputError, match=f"m.vol: .*{message}"):
        load_decoder(parse_bundle(content + hashlib.sha256(content).digest(), "m.vol"), "m.vol")


@pytest.fixture
def log(rig):
    """The bytes of a session of three entries, and where its header and each entry end."""
    header = Header("", "sim", ("C3", "C4"), 200.0, "sim", "self-paced", rig.dose, b"", None)
    parts = [PREAMBLE + frame(header), *(frame(Entry(rig.eeg()[:2])) for _ in range(3))]
    return b"".join(parts), np.cumsum([len(part) for part in parts])


@pytest.mark.parametrize("tail", [b"", bytes(4096)], ids=["cut", "zeros"])
def test_a_session_cut_anywhere_keeps_its_whole_entries(log, tmp_path, tail):
    (data, ends), path = log, tmp_path / "a.session"
    for size in range(ends[0], len(data) + 1):
        path.write_bytes(data[:size] + tail)
        opened = SessionLog(path)
        assert len(list(opened.entries())) == sum(ends[1:] <= size)
        assert opened.damage is None


def test_any_changed_byte_of_a_session_is_noticed(log, tmp_path):
    (data, ends), path = log, tmp_path / "a.session"
    for at in range(len(data)):
        path.write_bytes(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :])
        if at < ends[0]:
            with pytest.raises(InputError, match=r"a\.session: "):
                SessionLog(path)
        else:
            opened = SessionLog(path)
            assert len(list(opened.entries())) == sum(ends[1:] <= at)
            assert "damaged at byte" in opened.damage


@pytest.mark.parametrize(
    ("page", "kinds"),
    [
        ("bundle", (bundle.Bundle, bundle.SelfTest, bundle.Validation, Detector)),
        ("bundle", (chain.Chain, chain.Band, chain.Resampler)),
        ("bundle", (quality.QualityLimits, trigger.TriggerSettings)),
        ("session", (session.Header, Entry, Decision, dose.Dose, dose.Train, Event, Pulses)),
    ],
)
def test_the_format_pages_name_every_field(page, kinds):
    text = (Path(__file__).parents[2] / "docs/reference" / f"{page}-format.md").read_text(
        encoding="utf-8"
    )
    named = set(re.findall(r"[`.](\w+)(?=[`.])", text))
    assert {field.name for kind in kinds for field in fields(kind)} <= named
