"""Common spatial patterns, log variance and a linear SVM (Phunruangsakao et al. 2023)."""

from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec
from .csp import class_covariances, spatial_filters
from .features import LOG_POWER, balanced_examples
from .recipe import Recipe, TrainingJob
from .stack import Linear, Spatial, Stack, class_scores, standardised


def fit(dataset: Dataset, job: TrainingJob) -> Stack:
    ticks, labels = balanced_examples(dataset, 1200)
    filters = spatial_filters(class_covariances(dataset, ticks, labels), count=6)
    steps, features = standardised((Spatial(filters), *LOG_POWER), dataset, ticks)
    svm = LinearSVC(C=0.1, loss="hinge", max_iter=20_000, tol=0.01, random_state=job.seed)
    svm.fit(features, labels)
    margins = Linear(svm.coef_.T, svm.intercept_)
    platt = LogisticRegression().fit(margins(features), labels)  # margins to confidence
    return Stack((*steps, margins, *class_scores(platt.coef_.T, platt.intercept_)))


RECIPE = Recipe(fit, ChainSpec(((8, 30),), window_s=1.0))
