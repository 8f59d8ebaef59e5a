import numpy as np
import pytest

from volition.models.data.labelled_trials import Trial
from volition.models.evaluation.scores import NOTHING, outcomes, score
from volition.models.training.trigger_tuning import (
    choose,
    fire,
    recall,
    record,
    settings_grid,
    tabulate,
)
from volition.runtime.core.trigger import Trigger

NAMES = ("rest", "move")


@pytest.mark.parametrize("names", [NAMES, ("rest", "left", "right"), ("left", "right")])
def test_the_grid_fires_exactly_as_the_devices_trigger_does(names):
    rng = np.random.default_rng(0)
    probabilities = np.repeat(rng.dirichlet([0.3] * len(names), 60), 15, axis=0)
    probabilities[200:210] = np.nan
    grid = settings_grid(names)[::11] + settings_grid(names, rejection=0.8)[::31]
    found = fire(grid, names, probabilities)
    assert (found != NOTHING).sum() > 100
    for column, settings in zip(found.T, grid, strict=True):
        trigger, expected = Trigger(settings, names), []
        for row in probabilities:
            name = trigger.reset() if np.isnan(row[0]) else trigger.update(row.tolist())
            expected.append(names.index(name) if name else NOTHING)
        assert column.tolist() == expected


def noisy_trials(seed, count=200):
    rng = np.random.default_rng(seed)
    trials = [Trial(4 * n, 4 * n + 4, n % 2, 4 * n) for n in range(count)]
    level = np.repeat(np.where(np.arange(count) % 2, 1.0, -1.5), 80)
    move = 1 / (1 + np.exp(-level - np.repeat(rng.normal(0, 1.5, count * 8), 10)))
    return trials, np.column_stack((1 - move, move))


def test_a_looser_limit_buys_hits_and_each_limit_is_kept():
    trials, probabilities = noisy_trials(1)
    grid = settings_grid(NAMES)
    triggers = fire(grid, NAMES, probabilities)
    table = tabulate(trials, NAMES, triggers)
    hit_rates = []
    for limit in (0.01, 0.3):
        found = score(outcomes(trials, NAMES, probabilities, triggers[:, choose(table, limit)]))
        assert found.false_trigger_rate <= limit
        hit_rates.append(found.hit_rate)
    assert 0.3 < hit_rates[0] < hit_rates[1]


def test_scoring_follows_its_definitions():
    names = ("rest", "left", "right")
    trials = [Trial(3 * n, 3 * n + 3, label, 3 * n) for n, label in enumerate([0, 1, 0, 2])]
    triggers = np.full(240, NOTHING)
    for time_s, label in [(1.0, 1), (2.0, 2), (4.25, 1), (5.5, 1), (10.0, 1)]:
        triggers[round(time_s * 20) - 1] = label
    probabilities = np.tile([0.6, 0.3, 0.1], (240, 1))
    found = score(outcomes(trials, names, probabilities, triggers))
    assert found.hit_rate == 0.5  # the wrong side is no hit
    assert found.median_latency_s == 1.25
    assert found.false_trigger_rate == 0.5
    assert found.false_triggers_per_minute == pytest.approx(20)
    assert found.balanced_accuracy == pytest.approx(1 / 3)


def test_a_cohorts_record_never_overrides_the_persons_own_limit():
    trials, probabilities = noisy_trials(2, count=40)
    grid = settings_grid(NAMES)
    table = tabulate(trials, NAMES, fire(grid, NAMES, probabilities))
    # This cohort says that the lower the threshold, the better, and that nothing is ever false.
    eager = np.array([[0.0] * len(grid), [10 * (1 - each.threshold) for each in grid]])
    own, advised = choose(table, 0.1), choose(table, 0.1, eager)
    assert grid[advised].threshold < grid[own].threshold
    assert table.fired[table.is_rest, advised].mean() <= 0.1
    kept = record(grid, table)
    assert recall(grid, kept).shape == eager.shape
    assert recall(settings_grid(NAMES, rejection=0.6), kept) is None


@pytest.mark.parametrize(("false_rests", "moves"), [(1, False), (2, True)])
def test_one_trigger_in_five_rests_does_not_outweigh_a_cohort_but_two_do(false_rests, moves):
    trials, _ = noisy_trials(0, count=10)
    move = np.repeat(np.where(np.arange(10) % 2, 0.99, 0.01), 80)
    move[np.arange(800) % 160 >= 140] = 0.01
    for rest in range(false_rests):
        move[160 * rest + 20 : 160 * rest + 60] = 0.9
    grid = settings_grid(NAMES, (0.6,))
    table = tabulate(trials, NAMES, fire(grid, NAMES, np.column_stack((1 - move, move))))
    cohort = np.array([[0.02] * len(grid), [1 - each.threshold for each in grid]])
    assert (grid[choose(table, 0.1, cohort)].threshold > 0.85) == moves
