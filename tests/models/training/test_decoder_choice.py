import json
from dataclasses import replace

import pytest

from volition.errors import InputError
from volition.exporters.model.bundle import build_bundle
from volition.exporters.session.edf import edf_bytes
from volition.hw.simulation.patient import Patient
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.recording import simulate_recording
from volition.models.training.cross_validation import time_folds
from volition.models.training.decoder_choice import FOLDS, choose_decoder, quick_decoders
from volition.models.training.plan import Options, make_plan
from volition.models.training.train import train
from volition.runtime.bundle.format import read_bundle

CLASSES = parse_classes("rest,move")


@pytest.fixture(scope="module")
def recording():
    return simulate_recording(Patient(skill=1), 120, ("FC3", "C3", "Cz", "C4"), 125)


def test_the_bundle_names_the_winner_and_json_lists_the_candidates(recording, volition, tmp_path):
    (tmp_path / "a.edf").write_bytes(edf_bytes(recording))
    arguments = ("a.edf", "--classes", "rest,move", "--decoder", "auto", "--faster", "-o", "m.vol")
    figures = json.loads(volition("train", *arguments, "--json", cwd=tmp_path).stdout)
    merits = {
        each["decoder"]: each["balanced_accuracy"] + each["hit_rate"] - each["false_trigger_rate"]
        for each in figures["candidates"]
    }
    assert tuple(merits) == quick_decoders(brief=False)
    bundle = read_bundle(tmp_path / "m.vol")
    assert bundle.decoder == figures["decoder"] == max(merits, key=merits.get)
    assert figures["cleaning"]["epochs"] > 100
    assert bundle.detector.chain.mixing is not None


def test_a_fold_has_no_say_in_the_choice_that_it_scores(recording):
    """Twins, but for one being wrong all through the first fold. Nothing else tells them apart,
    so it must be chosen there, and the figures must pay for that."""
    plan = make_plan([recording], CLASSES, Options())
    dataset = build_dataset([recording], CLASSES, plan.chain, plan.quality)
    first = dataset.trials_in(time_folds(dataset, FOLDS)[0])
    swapped = [replace(each, label=1 - each.label) for each in first]
    spoiled = replace(dataset, trials=(*swapped, *dataset.trials[len(first) :]))
    choice = choose_decoder([plan, plan], [spoiled, dataset], Options())
    assert choice.index == 1
    assert [each.outer_folds_won for each in choice.candidates] == [1, FOLDS - 1]
    assert choice.validation.balanced_accuracy < choice.candidates[1].balanced_accuracy - 0.1


def test_auto_keeps_a_prior_unless_it_is_clearly_worse(recording):
    other = simulate_recording(Patient(day=1, skill=1), 120, recording.channels, 125)
    good = build_bundle(train([other], CLASSES, Options()), [])
    kept = train([recording], CLASSES, Options("auto"), good)
    assert [each.from_prior for each in kept.candidates] == [True, False, False, False, False]
    assert kept.candidates[0].chosen
    assert kept.validation == train([recording], CLASSES, Options(), good).validation

    deaf = build_bundle(train([other], CLASSES, Options(bands_hz=((40, 45),))), [])
    afresh = train([other, recording], CLASSES, Options("auto"), deaf)
    assert not afresh.candidates[0].chosen
    assert afresh.validation.fit_for_therapy
    assert afresh.validation.trials == kept.validation.trials  # never those that it has seen


def test_a_setting_is_refused(recording):
    with pytest.raises(InputError, match="belongs to one decoder"):
        train([recording], CLASSES, Options("auto", settings={"classifier": "vote"}))
