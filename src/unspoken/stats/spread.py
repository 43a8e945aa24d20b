"""How far a model's decisions lie apart, as the variance of their log-probabilities summed over the classes."""

from typing import NamedTuple

import numpy as np

_LEAST_PROBABILITY = 1e-6  # beyond that, a few very sure decisions would make up all of the variance


class Spread(NamedTuple):
    """Among the trials of one word, and among the words' means."""

    within: float
    between: float


def spread_of(probabilities: np.ndarray, labels: np.ndarray) -> Spread:
    """`probabilities` are `(n_trials, n_classes)`. Each class counts equally."""
    scores = _scores(probabilities)
    classes = [scores[labels == label] for label in np.unique(labels)]
    within = np.mean([own.var(axis=0).sum() for own in classes])
    between = np.var([own.mean(axis=0) for own in classes], axis=0).sum()
    return Spread(float(within), float(between))


def total_spread(probabilities: np.ndarray) -> float:
    """It needs no labels: it is near `within` for trials of one word, and near the sum of both for all words."""
    return float(_scores(probabilities).var(axis=0, ddof=1).sum())


def _scores(probabilities: np.ndarray) -> np.ndarray:
    logarithms = np.log(probabilities.astype(np.float64).clip(_LEAST_PROBABILITY))
    return logarithms - logarithms.mean(axis=1, keepdims=True)
