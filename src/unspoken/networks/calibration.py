"""Folds within the training trials, and the step from their held-out scores to probabilities."""

import numpy as np
import torch
from scipy.cluster.hierarchy import DisjointSet
from scipy.optimize import minimize_scalar
from torch import Tensor
from torch.nn import functional

from unspoken.datamodules.batches import Examples

_N_FOLDS = 5
_LEAST_MULTIPLE, _MOST_MULTIPLE = np.exp(-5), np.exp(4)  # of scores whose root mean square is 1


def row_groups(examples: Examples) -> np.ndarray:
    """A number for each row, equal for those that share a parent: samples, an original trial or a cue."""
    if examples.parents is None:
        return np.arange(len(examples))
    parents = np.unique(examples.parents, return_inverse=True)[1].reshape(examples.parents.shape)
    joined = DisjointSet(range(parents.max() + 1))
    for row in parents:  # a decision on several repetitions ties their parents together
        for other in row[1:]:
            joined.merge(row[0], other)
    return np.array([joined[first] for first in parents[:, 0].tolist()])


def pieces_per_group(labels: Tensor, groups: np.ndarray) -> float:
    """How many rows of its class the average row's group has. They are no more evidence than one."""
    sizes = np.unique(np.column_stack([groups, labels.numpy()]), axis=0, return_counts=True)[1]
    return float(sizes @ sizes / sizes.sum())


def inner_folds(labels: Tensor, subjects: np.ndarray, groups: np.ndarray, by_subject: bool = False) -> Tensor:
    """Masks `(n_folds, n_rows)` of whole groups that are dealt out class by class, or of whole subjects."""
    _, first_rows, group_of_row = np.unique(groups, return_index=True, return_inverse=True)
    names, places = np.unique(subjects[first_rows], return_inverse=True)
    if not by_subject or len(names) < 2:
        places = np.lexsort((first_rows, labels.numpy()[first_rows], places)).argsort()
    folds = torch.from_numpy(places[group_of_row] % _N_FOLDS)
    return folds == folds.unique()[:, None]


def balanced_weights(labels: Tensor) -> Tensor:
    """A weight for each label, 1 on average, with which all classes count equally."""
    return len(labels) / (len(labels.unique()) * labels.bincount()[labels].double())


def soft_targets(labels: Tensor, n_classes: int, pieces: float = 1) -> Tensor:
    """Balanced, and softened by the rule of succession, so that a few trials without an error claim no certainty.

    So many `pieces` count as one trial.
    """
    count = len(labels) / pieces
    softened = (functional.one_hot(labels, n_classes) * count + 1) / (count + n_classes)
    return softened * balanced_weights(labels)[:, None] / pieces


def cross_entropy(logits: Tensor, targets: Tensor) -> float:
    """In nats, summed over trials, of the mean probabilities of the windows `(n_trials, n_windows, n_classes)`."""
    logs = logits.log_softmax(dim=2).logsumexp(dim=1) - np.log(logits.shape[1])
    return -float((targets * logs).sum())


def inverse_temperature(scores: Tensor, targets: Tensor) -> float:
    """The multiple of the windows' scores that gives the least `cross_entropy`."""
    scores = scores - scores.mean(dim=2, keepdim=True)
    size = float(scores.square().mean().sqrt())
    if size < 1e-9:
        return _LEAST_MULTIPLE  # nothing could be held out: the classes keep their order, and claim no more

    def loss(logarithm: float) -> float:
        return cross_entropy(scores * (np.exp(logarithm) / size), targets)

    best = minimize_scalar(loss, bounds=np.log([_LEAST_MULTIPLE, _MOST_MULTIPLE]), method="bounded")
    return float(np.exp(best.x)) / size
