"""The model's page, and the EEG part of a session's."""

import base64
import json
import re
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy import stats

from volition.errors import InputError
from volition.hw.simulation.patient import Patient
from volition.models.data.classes import parse_classes
from volition.models.data.recording import simulate_recording
from volition.runtime.bundle.format import Check, bundle_bytes, read_bundle
from volition.tools.report.eeg import eeg_section, followed
from volition.tools.report.eeg_scalp import scalp_maps
from volition.tools.report.model import model_report

CLASSES = parse_classes("rest,move")
NASTY = "<script>$x^$&"


def page_of(bundle, tmp_path):
    path = tmp_path / "m.vol"
    path.write_bytes(bundle_bytes(bundle))
    found = model_report(path)
    page, figures = found.page, found.figures()
    json.dumps(figures, allow_nan=False)
    return page.decode(), figures


def test_a_signed_model_gives_its_verdict_intervals_dose_and_plots(prescribe):
    found = model_report(prescribe())
    page, figures = found.page, found.figures()
    assert figures["advice"]["level"] == "fine"
    assert b"18 milliamps" in page
    assert page.count(b"<img") == 3
    attempts = figures["trials"]["move"]
    test = stats.binomtest(round(figures["hit_rate"] * attempts), attempts)
    assert figures["intervals"]["hit_rate"] == pytest.approx(test.proportion_ci(method="wilson"))


def test_a_warning_leads_the_page_and_words_stay_text(sim_bundle, tmp_path):
    bundle = read_bundle(sim_bundle)
    grounds = replace(bundle.grounds, checks=(Check("eyes", True, NASTY),))
    page, figures = page_of(replace(bundle, grounds=grounds, trained_on=(NASTY,)), tmp_path)
    assert (figures["advice"]["level"], figures["warnings"]) == ("soon", (NASTY,))
    assert "<script" not in page
    assert page.index("&lt;script") < page.index("<dl")


@pytest.mark.parametrize(
    ("missing", "words", "level"),
    [
        ({"grounds": None}, "Train again to get them", "fine"),
        ({"grounds": None, "validation": None}, "this model has had none", "urgent"),
    ],
)
def test_a_page_says_what_the_bundle_lacks(sim_bundle, tmp_path, missing, words, level):
    page, figures = page_of(replace(read_bundle(sim_bundle), **missing), tmp_path)
    assert words in page
    assert figures["advice"]["level"] == level


def test_grounds_for_other_channels_are_refused(sim_bundle, tmp_path):
    bundle = read_bundle(sim_bundle)
    bundle.grounds.patterns["mu"] = np.zeros((1, 2))
    with pytest.raises(InputError, match="grounds do not fit"):
        page_of(bundle, tmp_path)


def test_a_scalp_map_paints_only_where_an_electrode_measured():
    values = np.array([1.0, np.nan, 1.0])
    axes = scalp_maps([("", values)], ("C3", "C4", "X"), (-1, 1), "").axes[0]
    (painted,) = (each for each in axes.patches if each.get_facecolor()[3])
    assert painted.center[0] + painted.radius < -1
    assert not axes.images
    assert not axes.collections


@pytest.fixture(scope="module")
def recording():
    return simulate_recording(Patient(skill=1), 120, ("C3", "Cz", "C4"), 125)


def titles(recording, classes, side="right"):
    html, findings = eeg_section(recording, classes, side)
    figures = asdict(findings)
    json.dumps([figures, followed(recording, classes, side)], allow_nan=False)
    drawn = [base64.b64decode(each).decode() for each in re.findall(r'base64,([^"]+)', html)]
    assert not any("<script" in each for each in (html, *drawn))
    return re.findall(r'alt="([^"]+)"', html), html, figures


def test_cued_and_resting_recordings_get_their_own_plots(recording):
    found, html, figures = titles(recording, CLASSES, "both")
    assert found == ["Movement potential (MRCP)", "Rhythms over time", "Where the rhythms fade"]
    trials = next(each["count"] for each in figures["measures"] if each["measure"] == "erd")
    assert f"From {trials} move trials" in html
    assert titles(recording, None)[0] == ["Resting spectrum", "Resting alpha"]


def test_unknown_electrodes_get_no_map_and_stay_text(recording):
    found, html, _ = titles(replace(recording, channels=(NASTY, "_b", "c")), CLASSES)
    assert found == ["Resting spectrum"]
    assert "Left out" in html


@pytest.mark.parametrize(
    "spoil",
    [
        lambda r: replace(r, samples_uv=r.samples_uv[:0], events=()),
        lambda r: replace(r, samples_uv=r.samples_uv[:1]),
        lambda r: replace(r, samples_uv=r.samples_uv[:400]),
        lambda r: replace(r, samples_uv=r.samples_uv[:, :0], channels=()),
        lambda r: replace(r, samples_uv=r.samples_uv * 0),
        lambda r: replace(r, samples_uv=r.samples_uv * np.nan),
        lambda r: replace(r, stimulated_s=((0.0, 120.0),)),
    ],
)
@pytest.mark.parametrize("classes", [CLASSES, None])
def test_useless_eeg_gives_reasons_and_no_plot(recording, spoil, classes):
    found, html, figures = titles(spoil(recording), classes)
    assert not found
    assert figures["left_out"]
    assert "Left out" in html
