"""Calibrate, prescribe, do cued therapy, pull, retrain on it and push, with a simulated patient."""

import json
import shutil
from dataclasses import replace

import pytest

from volition.runtime.bundle.format import bundle_bytes, read_bundle
from volition.runtime.core.trigger import TriggerSettings

pytestmark = pytest.mark.xdist_group("weekly cycle")


@pytest.fixture(scope="module")
def first_model(volition, tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration")
    options = ["--source", "sim:skill=1", "--protocol", "wrist-erd", "--attempts", 30, "--fast"]
    volition("record", *options, "-o", "c.session", cwd=folder)
    assert json.loads(volition("replay", "c.session", "--json", cwd=folder).stdout)["identical"]
    volition("train", "c.session", "-o", "m.vol", cwd=folder)
    return folder / "m.vol"


def therapy(volition, device, signed, source):
    """The session's figures, and its file once it has been pulled."""
    folder = device.root.parent
    options = ["--root", device.root, "--source", source, "--fast", "--json"]
    figures = json.loads(volition("run", signed, *options, "-o", folder / "t.session").stdout)
    shutil.move(folder / "t.session", device.sessions / "p-017-week1.session")
    volition("pull", device.root, "-o", folder / "pulled")
    [pulled] = (folder / "pulled").rglob("*.session")
    return figures, pulled


def test_last_weeks_therapy_trains_next_weeks_model(volition, device, prescribe, first_model):
    opening = "[tune_in]\nrest_s = 20\ntrials = 12\n"
    signed = prescribe(first_model, extra=opening, protocol="wrist-erd", trials_per_session=60)
    volition("push", signed, device.root)
    figures, session = therapy(volition, device, signed, "sim:skill=1,day=7")
    assert figures["stop_reason"] == "dose_reached"
    assert figures["trial_results"]["above_chance"]
    model = session.with_name("week2.vol")
    both = first_model.with_name("c.session"), session, "--days", "mon,tue"
    done = volition("train", *both, "--from", first_model, "-o", model, "--json")
    assert [each["name"] for each in json.loads(done.stdout)["days"]] == ["tue"]
    second = prescribe(model, protocol="wrist-erd")
    pushed = json.loads(volition("push", second, device.root, "--json").stdout)
    assert (
        pushed["active_sha256"]
        == json.loads(volition("inspect", second, "--json").stdout)["sha256"]
    )


def test_stimulation_with_no_signal_is_chance_and_trains_nothing(
    volition, device, prescribe, first_model
):
    # With help every attempt is stimulated, which is the most that artefact could teach.
    extra = "[trial]\nhelp = true\nrests_per_attempt = 0.5\nact_s = 4\n"
    signed = prescribe(first_model, extra=extra, protocol="wrist-erd", trials_per_session=50)
    figures, session = therapy(volition, device, signed, "sim:skill=0")
    assert figures["stimulations"] > 40
    assert figures["trial_results"]["above_chance"] is False
    assert "did not fire clearly more often" in volition("inspect", session).stdout
    retrained = json.loads(
        volition("train", session, "-o", session.with_name("m.vol"), "--json").stdout
    )
    assert not retrained["fit_for_therapy"]
    assert retrained["p_value"] > 0.01


def test_a_loose_trigger_on_no_signal_does_not_teach_the_next_model(
    volition, first_model, tmp_path
):
    """What it stimulated looks like an attempt to it. So do the rests that it fired on."""
    bundle = read_bundle(first_model)
    loose = replace(bundle.detector, trigger=TriggerSettings(0.5, 0.5, 0.3, 4))
    (tmp_path / "loose.vol").write_bytes(bundle_bytes(replace(bundle, detector=loose)))
    options = ["--source", "sim:skill=0", "--protocol", "wrist-erd", "--fast", "--json"]
    ran = json.loads(volition("run", "loose.vol", *options, "-o", "a.session", cwd=tmp_path).stdout)
    assert ran["trial_results"]["hit"] > 30
    assert not ran["trial_results"]["above_chance"]
    done = volition(
        "train", "a.session", "--from", "loose.vol", "-o", "m.vol", "--json", cwd=tmp_path
    )
    assert not json.loads(done.stdout)["fit_for_therapy"]
