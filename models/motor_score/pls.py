"""Partial least squares: choosing connections, estimating a score, and testing the two together.

`values` is always (patients, candidates, pairs). A candidate is one measure at one frequency.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...progress import progress

ALPHA = 0.05
BOOTSTRAP_RATIO = 2.33
RESAMPLES = 199  # for the permutations and the bootstrap inside one choice
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Line:
    """A linear model on some pairs of one candidate. With no pairs, it gives the mean score."""

    candidate: int
    pairs: Ints
    weights: Floats
    intercept: float

    def predict(self, values: Floats) -> Floats:
        return np.asarray(values[..., self.candidate, self.pairs] @ self.weights + self.intercept)


@dataclass(frozen=True, eq=False)
class Tested:
    folds: list[Line]  # each fitted without one patient
    r_squared: float
    p_value: float


def fit_lines(values: Floats, scorings: Floats, seed: int) -> list[Line]:
    """Fit a line to each row of (scorings, patients), sharing the work that needs no scores."""
    count, random = len(values), np.random.default_rng(seed)
    orders = random.permuted(np.tile(np.arange(count), (RESAMPLES, 1)), axis=1)
    orders = np.vstack([np.arange(count), orders])
    draws = random.multinomial(count, np.full(count, 1 / count), RESAMPLES) / count
    standard = _standardised(values).swapaxes(0, 1)
    rows, columns = np.triu_indices(count)
    similarity = (standard @ standard.swapaxes(1, 2))[:, rows, columns]
    similarity *= np.where(rows == columns, 1, 2)
    lines = []
    for scores in scorings:
        shuffled = _standardised(scores)[orders]
        # PLS correlation with one score has one singular value, whose square is y' X X' y.
        strength = (shuffled[:, rows] * shuffled[:, columns]) @ similarity.T
        excess = (strength[0] - strength.mean(axis=0)) / np.maximum(strength.std(axis=0), _TINY)
        best, chosen = int(excess.argmax()), np.empty(0, int)
        if np.mean(strength[:, best] >= strength[0, best]) <= ALPHA:
            ratios = _bootstrap_ratios(standard[best], shuffled[0], draws)
            chosen = np.flatnonzero(np.abs(ratios) > BOOTSTRAP_RATIO)
        lines.append(Line(best, chosen, *regress(values[:, best, chosen], scores)))
    return lines


def regress(values: Floats, scores: Floats) -> tuple[Floats, float]:
    """Weights and intercept of scikit-learn's one-component `PLSRegression`, without its overhead.

    Here `values` is (patients, connections).
    """
    standard, centred = _standardised(values), scores - scores.mean()
    direction = centred @ standard
    latent = standard @ direction
    slope = latent @ centred / max(latent @ latent, _TINY)
    weights = slope * direction / np.maximum(values.std(axis=0), _TINY)
    return weights, float(scores.mean() - values.mean(axis=0) @ weights)


def cross_validate(values: Floats, scores: Floats, permutations: int, seed: int) -> Tested:
    """Leaves out each patient in turn, for the true scores and for each shuffle of them."""
    scorings = np.tile(scores, (1 + permutations, 1))
    scorings[1:] = np.random.default_rng([seed, 1]).permuted(scorings[1:], axis=1)
    estimates, folds = np.empty(scorings.shape), []
    for out in progress(range(len(scores)), "Validating"):
        others = np.arange(len(scores)) != out
        lines = fit_lines(values[others], scorings[:, others], seed)
        estimates[:, out] = [line.predict(values[out]) for line in lines]
        folds.append(lines[0])
    fits = r_squared(estimates, scorings)
    return Tested(folds, float(fits[0]), float(np.mean(fits >= fits[0] - 1e-9)))


def r_squared(estimates: Floats, scores: Floats) -> Floats:
    """R² along the last axis. It is below zero where the mean score would have done better."""
    return np.asarray(1 - np.mean((estimates - scores) ** 2, axis=-1) / scores.var(axis=-1))


def _standardised(values: Floats) -> Floats:
    return np.asarray((values - values.mean(axis=0)) / np.maximum(values.std(axis=0), _TINY))


def _bootstrap_ratios(standard: Floats, scores: Floats, draws: Floats) -> Floats:
    """Each pair's salience over its standard error. `draws` is (resamples, patients) of shares."""
    shares = np.vstack([np.full(len(scores), 1 / len(scores)), draws])
    variance = shares @ standard**2 - (shares @ standard) ** 2
    saliences = (shares * (scores - (shares @ scores)[:, None])) @ standard
    saliences /= np.sqrt(np.maximum(variance, _TINY))
    saliences /= np.maximum(np.linalg.norm(saliences, axis=1, keepdims=True), _TINY)
    return np.asarray(saliences[0] / np.maximum(saliences[1:].std(axis=0), _TINY))
