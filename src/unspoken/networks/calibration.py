"""Folds within the training trials, and the step from their held-out scores to probabilities."""

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor
from torch.nn import functional

_N_FOLDS = 5


def inner_folds(labels: Tensor, subjects: np.ndarray, by_subject: bool = False) -> Tensor:
    """Masks `(n_folds, n_trials)` of trials that are dealt out class by class, or of whole subjects."""
    names, places = np.unique(subjects, return_inverse=True)
    if not by_subject or len(names) < 2:
        places = np.lexsort((labels.numpy(), places)).argsort()
    folds = torch.from_numpy(places % _N_FOLDS)
    return folds == folds.unique()[:, None]


def balanced_weights(labels: Tensor) -> Tensor:
    """A weight for each label, 1 on average, with which all classes count equally."""
    return len(labels) / (len(labels.unique()) * labels.bincount()[labels].double())


def soft_targets(labels: Tensor, n_classes: int) -> Tensor:
    """Balanced, and softened by the rule of succession, so that a few trials without an error claim no certainty."""
    softened = (functional.one_hot(labels, n_classes) * len(labels) + 1) / (len(labels) + n_classes)
    return softened * balanced_weights(labels)[:, None]


def cross_entropy(logits: Tensor, targets: Tensor) -> float:
    """In nats, summed over trials, of the mean probabilities of the windows `(n_trials, n_windows, n_classes)`."""
    logs = logits.log_softmax(dim=2).logsumexp(dim=1) - np.log(logits.shape[1])
    return -float((targets * logs).sum())


def inverse_temperature(scores: Tensor, targets: Tensor) -> float:
    """The multiple of the windows' scores that gives the least `cross_entropy`."""
    scores = scores - scores.mean(dim=2, keepdim=True)
    size = float(scores.square().mean().sqrt())
    if size < 1e-9:
        return 0.0

    def loss(logarithm: float) -> float:
        return cross_entropy(scores * (np.exp(logarithm) / size), targets)

    best = minimize_scalar(loss, bounds=(-5, 4), method="bounded")
    return float(np.exp(best.x)) / size
