"""Welch power in five bands, and one of eight classifiers or their vote (Suresh et al. 2025)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import AdaBoostClassifier, GradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from ...arrays import Floats, Ints
from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec
from .features import balanced_examples, log_spectrum
from .recipe import Recipe, TrainingJob
from .stack import Average, Classifier, Stack, Steps, class_scores, standardised

BANDS_HZ = ((1, 4), (4, 8), (8, 12), (12, 30), (30, 50))


def _stump() -> Any:
    return DecisionTreeClassifier(max_depth=1, max_features=0.3)


# Each is strongly regularised, since overlapping windows are far from independent samples.
CLASSIFIERS: dict[str, Callable[[], Any]] = {
    "lda": lambda: LinearDiscriminantAnalysis("lsqr", shrinkage=0.2),
    "logistic": lambda: LogisticRegression(C=0.05, max_iter=500),
    "tree": lambda: DecisionTreeClassifier(max_depth=5, min_samples_leaf=0.03),
    "bayes": GaussianNB,
    "neighbours": lambda: KNeighborsClassifier(25, algorithm="brute"),
    "forest": lambda: RandomForestClassifier(40, min_samples_leaf=5),
    "adaboost": lambda: AdaBoostClassifier(_stump(), n_estimators=40),
    "boosting": lambda: GradientBoostingClassifier(n_estimators=50, max_features="sqrt"),
}


def fit(dataset: Dataset, job: TrainingJob) -> Stack:
    ticks, labels = balanced_examples(dataset, 600)
    steps, features = standardised(log_spectrum(dataset.chain, BANDS_HZ), dataset, ticks)
    chosen = job.settings["classifier"]
    names = CLASSIFIERS if chosen == "vote" else [chosen]
    return Stack((*steps, Average(tuple(_fitted(n, features, labels, job.seed) for n in names))))


def _fitted(name: str, features: Floats, labels: Ints, seed: int) -> Steps:
    classifier = CLASSIFIERS[name]()
    if "random_state" in classifier.get_params():
        classifier.set_params(random_state=seed)
    if name == "neighbours":
        classifier.set_params(n_neighbors=min(classifier.n_neighbors, len(labels) // 2))
    classifier.fit(features, labels)
    if name in ("lda", "logistic"):
        return class_scores(classifier.coef_.T, classifier.intercept_)
    return (Classifier(classifier, np.float64 if name in ("bayes", "neighbours") else np.float32),)


RECIPE = Recipe(
    fit, ChainSpec(((1, 50),), window_s=1.0), settings={"classifier": (*CLASSIFIERS, "vote")}
)
