import importlib
from dataclasses import replace

import numpy as np
import pytest
import torch

from volition.errors import InputError
from volition.hw.simulation.patient import Patient
from volition.models.data.classes import parse_classes
from volition.models.data.dataset import build_dataset
from volition.models.data.labelled_trials import Trial
from volition.models.data.recording import simulate_recording
from volition.models.decoders import lstm
from volition.models.decoders.lstm import four_of_five
from volition.models.decoders.mcl_swt import SPAN, Block, MclSwt, pair_losses
from volition.models.decoders.mirror import Mirror, find_mirror
from volition.models.decoders.network import Network
from volition.models.decoders.sample_labels import UNLABELLED, labelled_spans, labels_at
from volition.models.training.plan import Options, make_plan

NETWORKS = ["lstm", "mcl-swt", "eegnet", "shallow"]
MOTOR = ("C3", "C4", "Cz", "CP3", "CP4")
CLASSES = parse_classes("rest,move")


@pytest.fixture(scope="module")
def recording():
    return simulate_recording(Patient(skill=1), 160, MOTOR, 125)


def prepared(name, recording, steps=2, classes=CLASSES, window_s=1.0, **options):
    plan = make_plan([recording], classes, Options(name, window_s=window_s, **options))
    module = importlib.import_module(f"volition.models.decoders.{name.replace('-', '_')}")
    dataset = build_dataset([recording], classes, plan.chain, plan.quality)
    return replace(module.TRAINER, steps=steps), dataset, plan.job


def changed(old, new):
    return {name for name in new if name not in old or not np.array_equal(old[name], new[name])}


@pytest.mark.parametrize("name", NETWORKS)
def test_it_learns_what_holds_in_later_trials(name, recording):
    trainer, dataset, job = prepared(name, recording, steps=60)
    cut = 2 * len(dataset.usable) // 3
    model = trainer.fit(dataset.without(slice(cut, len(dataset.usable))), job)
    ticks, labels = dataset.after(cut).examples(skip_s=1.5, every=4)
    moving = model.predict(dataset.windows(ticks))[:, 1]
    assert (moving[labels == 1][:, None] > moving[labels == 0]).mean() > 0.7  # area under the ROC


@pytest.mark.parametrize("name", NETWORKS)
def test_only_the_seed_and_the_learnable_signal_decide_the_model(name, recording):
    trainer, dataset, job = prepared(name, recording)
    dataset = dataset.without(slice(1000, 2000))
    first = trainer.fit(dataset, job).weights()
    spoiled = dataset.signal.copy()
    spoiled[..., dataset.ends[1000] : dataset.ends[1999]] = np.nan
    threads = torch.get_num_threads()
    torch.set_num_threads(threads + 1)
    try:
        again = trainer.fit(replace(dataset, signal=spoiled), job).weights()
    finally:
        torch.set_num_threads(threads)
    assert not changed(first, again)
    assert changed(first, trainer.fit(dataset, replace(job, seed=1)).weights())


@pytest.mark.parametrize("name", NETWORKS)
def test_recentring_undoes_a_change_of_gain_and_learns_nothing_else(name, recording):
    trainer, dataset, job = prepared(name, recording)
    prior = trainer.pretrain([dataset, dataset], job)
    louder = replace(dataset, signal=3 * dataset.signal, trials=())
    model = trainer.recentre(louder, replace(job, prior=prior.weights()))
    assert changed(prior.weights(), model.weights()) == {"alignment"}
    ticks = np.flatnonzero(dataset.usable)[::200]
    found, expected = model.predict(louder.windows(ticks)), prior.predict(dataset.windows(ticks))
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_window_too_short_is_refused(name, recording):
    trainer, dataset, job = prepared(name, recording, window_s=0.1)
    with pytest.raises(InputError, match="Give at least"):
        trainer.fit(dataset, job)


def test_lstm_freezes_and_adds_one_layer_however_many_weeks_pass(recording):
    trainer, dataset, job = prepared("lstm", recording, steps=4)
    weeks = [trainer.fit(dataset, job).weights()]
    for _ in range(2):
        weeks.append(trainer.fit(dataset, replace(job, prior=weeks[-1])).weights())
        assert {name.split(".")[1] for name in changed(*weeks[-2:])} == {"added", "dense"}
    assert set(weeks[0]) < set(weeks[1]) == set(weeks[2])


def test_weights_of_another_network_are_refused(recording):
    trainer, dataset, job = prepared("shallow", recording)
    with pytest.raises(InputError, match="do not fit"):
        trainer.fit(dataset, replace(job, prior={"body.other": np.zeros(1)}))


def test_the_lstm_output_passes_a_threshold_when_80_percent_of_the_packet_does():
    packets = torch.rand(500, 5, 2, generator=torch.Generator().manual_seed(0))
    for threshold in (0.2, 0.5, 0.8):
        by_count = (packets >= threshold).sum(1) >= 4
        assert torch.equal(four_of_five(packets) >= threshold, by_count)


def test_peak_labels_follow_the_negativity_and_cue_labels_the_marker(recording):
    classes = parse_classes("rest=*,move=move@-0.5:0.5")
    _, dataset, _ = prepared("lstm", recording, classes=classes)
    signal = np.zeros_like(dataset.signal)
    signal[0, MOTOR.index("Cz"), round(20.3 * 125)] = -1
    signal[0, MOTOR.index("C4"), round(19.7 * 125)] = -9  # not one of the paper's electrodes
    dataset = replace(dataset, signal=signal, trials=(Trial(19.5, 20.5, 1, 20.0),))
    times_s = np.array([18.6, 19.6, 20.0, 20.7])
    cue, peak = (labels_at(labelled_spans(dataset, at_peak=at), times_s) for at in (False, True))
    assert cue.tolist() == [0, 1, 1, UNLABELLED]
    assert peak.tolist() == [UNLABELLED, 0, 1, 1]


def test_a_slow_wave_is_whitened_unless_the_old_model_was_not(recording, monkeypatch):
    classes = parse_classes("rest=*,move=move@-0.5:0.5")
    _, dataset, job = prepared("lstm", recording, classes=classes)
    for name in ("TRAINER", "WAVE_TRAINER"):
        monkeypatch.setattr(lstm, name, replace(getattr(lstm, name), steps=2))
    for old, align in (
        (lstm.fit(dataset, job), lstm.wave_whitening),
        (lstm.TRAINER.fit(dataset, job), lstm.laplacian_z_score),
    ):
        tuned = lstm.fit(dataset, replace(job, prior=old.weights()))
        assert tuned.weights()["alignment"] == pytest.approx(align(dataset), rel=1e-4)
    found = lstm.wave_examples(dataset, job)
    markers_s = np.array([each.event_s for each in dataset.trials if each.label])
    apart_s = (found.ticks[found.groups == 1, None] + 1) / 20 - markers_s
    assert np.abs(apart_s).min(axis=1).max() == pytest.approx(0.23, abs=0.03)


def test_peak_labels_need_instant_markers(recording):
    trainer, dataset, job = prepared("lstm", recording, settings={"labels": "peak"})
    with pytest.raises(InputError, match="instant markers"):
        trainer.fit(dataset, job)


@pytest.mark.parametrize(
    ("channels", "classes", "expected"),
    [
        ("C3 C4 Cz", "rest left right", Mirror((1, 0, 2), (0, 2, 1))),
        ("C4 FC1 X C3", "Right-hand feet Left-hand", Mirror((3, 1, 2, 0), (2, 1, 0))),
        ("C3 Cz C4", "rest move", Mirror((2, 1, 0), (0, 1))),
        ("C3 Cz", "left right", None),
        ("C3 C4", "rest left", None),
        ("C3 C4", "links rechts", None),
    ],
)
def test_mirrors_go_by_name(channels, classes, expected):
    assert find_mirror(channels.split(), classes.split()) == expected


def test_at_the_papers_size_a_mirrored_trial_gets_the_mirrored_answer():
    torch.manual_seed(0)
    module = MclSwt((1, 3, 1120), 250, 2, find_mirror(("C3", "C4", "Cz"), ("left", "right")))
    assert module.power.features == 69 * 40
    windows = np.random.default_rng(0).normal(size=(2, 1, 3, 1120)) * [[9], [1], [3]]
    own, mirrored = (Network(module).predict(each) for each in (windows, windows[:, :, [1, 0, 2]]))
    assert np.abs(own - 0.5).max() > 1e-3
    np.testing.assert_allclose(mirrored, own[:, ::-1], atol=1e-6)


@pytest.mark.parametrize("shift", [0, SPAN // 2])
def test_a_token_reaches_only_its_own_attention_window_and_never_wraps(shift):
    torch.manual_seed(0)
    block, tokens = Block(24, shift), torch.randn(2, 24, 40)
    spans = (torch.arange(24) + shift) // SPAN
    for token in (0, 11, 23):
        moved = tokens.clone()
        moved[0, token] = torch.randn(40)
        reached = (block(moved) - block(tokens)).abs().amax(2) > 1e-6
        assert torch.equal(reached[0], spans == spans[token])
        assert not reached[1].any()


def test_the_pair_loss_is_the_papers():
    features, labels = torch.tensor([[2.0, 0], [0, 5], [1, 0]]), torch.tensor([0, 0, 1])
    expected = [0, 0.2 + (2**0.5 - 1.2), 0.2 + 1.2]
    np.testing.assert_allclose(pair_losses(features, labels)[0], expected, atol=2e-3)


def test_the_mirror_loss_can_be_switched_off(recording):
    trainer, dataset, job = prepared("mcl-swt", recording)
    off = replace(job, settings={**job.settings, "mirror-loss": "off"})
    assert changed(trainer.fit(dataset, job).weights(), trainer.fit(dataset, off).weights())
