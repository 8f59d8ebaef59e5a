"""Training on several days, and finding spare electrodes, with a simulated patient."""

from dataclasses import replace

import numpy as np
import pytest

from volition.exporters.model.bundle import build_bundle
from volition.hw.simulation.patient import Patient
from volition.models.data.classes import parse_classes
from volition.models.data.days import with_days
from volition.models.data.recording import simulate_recording
from volition.models.training.across_days import day_outcomes
from volition.models.training.common_level import at_common_level
from volition.models.training.plan import Options
from volition.models.training.train import train
from volition.runtime.bundle.format import bundle_bytes, parse_bundle
from volition.runtime.signal.quality import NEW_LIMITS
from volition.tools.describe.models_and_sessions import bundle_figures, bundle_text

pytestmark = pytest.mark.xdist_group("across days")

CLASSES = parse_classes("rest,move")
CHANNELS = ("Fz", "C3", "C4", "CP4")  # only C3 lies over the hand's area


def day(number, duration_s=205, **who):
    patient = Patient(day=number, **{"skill": 1, "refit": 0.5} | who)
    return replace(simulate_recording(patient, duration_s, CHANNELS, 100), name=f"day{number}.edf")


@pytest.fixture(scope="module")
def trained():
    loud = day(2, offset_mv=0)
    loud = replace(loud, samples_uv=2 * loud.samples_uv)
    return train([day(0), day(1, 40, dead=("C3",)), loud], CLASSES, Options())


def test_each_day_is_scored_after_its_opening_and_the_bundle_says_so(trained):
    bundle = parse_bundle(bundle_bytes(build_bundle(trained, [])), "m.vol")
    days = bundle.validation.days
    assert [each.name for each in days] == ["day 0", "day 2"]
    assert all(19 <= each.trials <= 22 and each.hit_rate > 0.6 for each in days)
    assert bundle.fit_for_therapy
    assert bundle_figures(bundle)["validated_across_days"]
    assert "2 days that the model had not seen" in bundle_text(bundle)
    assert "any one electrode but C3" in bundle_text(bundle)


def test_an_unusable_day_is_left_out(trained):
    assert trained.unused == ("day1.edf",)
    assert trained.warnings[0].startswith("left out day 1 as unusable: C3 flat")
    assert trained.detector.chain.channels == CHANNELS


def test_a_pattern_that_holds_on_one_day_only_is_unfit():
    moved = day(2)
    moved = replace(moved, samples_uv=moved.samples_uv[:, [0, 2, 1, 3]])
    found = train([day(0), moved], CLASSES, Options()).validation
    assert found.days
    assert not found.fit_for_therapy


def test_short_days_give_same_day_figures_and_say_so():
    found = train([day(0, 60), day(2, 60)], CLASSES, Options())
    assert found.validation.days == ()
    assert any("same-day" in each for each in found.warnings)


def test_a_session_is_opened_on_its_own_opening(trained):
    session = replace(day(3, 160), opening_s=(0.0, 100.0), stimulated_s=((150.0, 152.0),))
    results, _ = day_outcomes(trained.detector, trained.model, [session], CLASSES)
    assert 10 <= len(results) <= 13
    session = replace(session, opening_s=(0.0, 130.0))
    assert len(day_outcomes(trained.detector, trained.model, [session], CLASSES)[0]) < 8


def test_days_that_differ_only_in_gains_become_alike():
    first = day(0, 20, offset_mv=0)
    second = replace(first, name="day1.edf", samples_uv=first.samples_uv * np.float32([4, 1, 2, 1]))
    a, b = at_common_level(with_days([first, second]), CHANNELS, NEW_LIMITS)
    np.testing.assert_allclose(a.samples_uv.std(axis=0), b.samples_uv.std(axis=0), rtol=0.01)
    np.testing.assert_allclose(
        a.samples_uv.std(axis=0) / first.samples_uv.std(axis=0), [2, 1, 2**0.5, 1], rtol=0.01
    )


def test_the_electrode_that_the_model_rests_on_is_not_spare(trained):
    assert trained.detector.spare == (("Fz",), ("C4",), ("CP4",))
    later = train([day(4, 120)], CLASSES, Options(), build_bundle(trained, []))
    assert later.detector.spare == trained.detector.spare


def test_an_ordinary_electrode_of_sixteen_is_spare_alone_and_with_another(sim_bundle):
    spare = parse_bundle(sim_bundle.read_bytes(), "m.vol").detector.spare
    assert any({"FC1", "CP2"} <= set(each) for each in spare)
