"""Fits someone else's classifier as scikit-learn would, but seeded, and with inner folds that keep trials whole."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import check_cv
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import FunctionTransformer

from unspoken.errors import UnspokenError, listing

_log = logging.getLogger(__name__)
_TAKE_VECTORS = ("sklearn", "unspoken.networks", "fastrvm", "xgboost", "lightgbm", "catboost")
_SURE = 1e-12  # the probability of a class that a classifier rules out
_LEAD = 1e-4  # in logits: enough to outlast float32


def parameters(estimator: Any) -> dict[str, Any]:
    """All nested ones, by the names that `set_params` takes."""
    return estimator.get_params() if hasattr(estimator, "get_params") else {}


def takes_vectors(estimator: Any) -> bool:
    """Whether the steps that are given the input first are known to take nothing but `(n, n_features)`."""
    if isinstance(estimator, Pipeline):
        return takes_vectors(estimator.steps[0][1])
    if isinstance(estimator, FunctionTransformer) or not type(estimator).__module__.startswith(_TAKE_VECTORS):
        return False
    return all(map(takes_vectors, _parts(estimator)))


@contextmanager
def seeded(estimator: Any, seed: int) -> Iterator[None]:
    """Fill in each `random_state` that is None. Splitters have no parameters, and draw from NumPy's global state."""
    unset = [key for key, value in parameters(estimator).items() if _is(key, "random_state") and value is None]
    if unset:
        estimator.set_params(**{key: (seed + at) % 2**31 for at, key in enumerate(unset)})
    before = np.random.get_state()
    np.random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(before)


def number_class_weights(estimator: Any, classes: Sequence[str]) -> None:
    """A classifier is fitted on the classes' numbers, so a `class_weight` by their names is turned into those."""
    for key, weights in parameters(estimator).items():
        if _is(key, "class_weight") and isinstance(weights, dict) and all(type(name) is str for name in weights):
            numbers = {str(at): at for at in range(len(classes))} | {name: at for at, name in enumerate(classes)}
            if unknown := weights.keys() - numbers.keys():
                raise UnspokenError(f"{key} names {listing(sorted(unknown))}, but the classes are {listing(classes)}.")
            estimator.set_params(**{key: {numbers[name]: weight for name, weight in weights.items()}})


def keep_groups_whole(estimator: Any, labels: np.ndarray, groups: np.ndarray, sees_all: bool = True) -> None:
    """Make each `cv` deal out groups of examples, such as the windows of a trial, in the place of single ones.

    That takes lists of rows, so it cannot be done for a part that is itself given only some of the rows.
    """
    cv = getattr(estimator, "cv", "prefit")
    if not isinstance(cv, str) and (cv is None or isinstance(cv, int) or hasattr(cv, "split")):
        are_single = len(np.unique(groups)) == len(groups)
        if sees_all and (not are_single or _needs_groups(cv)):
            estimator.cv = _folds_of_groups(cv, labels, groups)
        elif not are_single:
            _warn_of_parted_groups(type(estimator).__name__)
    passes_all_on = isinstance(estimator, Pipeline | FeatureUnion | VotingClassifier)
    for part in _parts(estimator):
        keep_groups_whole(part, labels, groups, sees_all and passes_all_on)


def class_scores(estimator: Any, inputs: np.ndarray, n_classes: int) -> np.ndarray:
    """Logits `(n, n_classes)`, from its probabilities, or else from its scores, or else from its decisions."""
    known = np.asarray(getattr(estimator, "classes_", range(n_classes)), dtype=int)
    if hasattr(estimator, "predict_proba"):
        scores = np.log(np.clip(estimator.predict_proba(inputs), _SURE, None))
    elif hasattr(estimator, "decision_function") and not _scores_pairs(estimator, len(known)):
        scores = np.asarray(estimator.decision_function(inputs))
        if scores.ndim == 1:
            scores = np.column_stack([-scores, scores])
    else:
        scores = np.where(_decisions(estimator, inputs)[:, None] == known, 0, np.log(_SURE))
    if scores.shape != (len(inputs), len(known)):
        raise UnspokenError(
            f"{type(estimator).__name__} gives scores of the shape {scores.shape[1:]} for each example, "
            f"not one for each of {len(known)} classes."
        )
    logits = np.full((len(inputs), n_classes), -np.inf)
    logits[:, known] = scores
    return logits


def with_own_decisions(logits: np.ndarray, estimator: Any, inputs: np.ndarray) -> np.ndarray:
    """Put the class that `predict` chooses just in the lead, where a threshold, votes or a tie make it another."""
    logits = logits - logits.max(axis=1, keepdims=True)
    rows, chosen = np.arange(len(logits)), _decisions(estimator, inputs)
    others = logits.copy()
    others[rows, chosen] = -np.inf
    logits[rows, chosen] = np.maximum(logits[rows, chosen], others.max(axis=1) + _LEAD)
    return logits


def _decisions(estimator: Any, inputs: np.ndarray) -> np.ndarray:
    decisions = np.asarray(estimator.predict(inputs))
    if decisions.size != len(inputs) or (decisions != decisions.astype(int)).any():
        raise UnspokenError(f"{type(estimator).__name__} does not predict one class for each example.")
    return decisions.ravel().astype(int)


def _scores_pairs(estimator: Any, n_classes: int) -> bool:
    shapes = [value for key, value in parameters(estimator).items() if _is(key, "decision_function_shape")]
    return n_classes > 2 and "ovo" in shapes


def _is(key: str, name: str) -> bool:
    return key.rpartition("__")[2] == name


def _parts(estimator: Any) -> list[Any]:
    """The estimators that are its direct parameters."""
    if not hasattr(estimator, "get_params"):
        return []
    parts = []
    for value in estimator.get_params(deep=False).values():
        if isinstance(value, list):
            parts += [step[1] for step in value if isinstance(step, tuple | list) and len(step) >= 2]
        else:
            parts.append(value)
    return [part for part in parts if hasattr(part, "fit") and not isinstance(part, type)]


def _needs_groups(cv: Any) -> bool:
    return hasattr(cv, "get_metadata_routing") and bool(cv.get_metadata_routing().consumes("split", ["groups"]))


def _folds_of_groups(cv: Any, labels: np.ndarray, groups: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The splitter is shown one row for each group, in their order."""
    firsts = np.sort(np.unique(groups, return_index=True)[1])
    splitter, numbers = check_cv(cv, labels, classifier=True), np.arange(len(firsts))
    folds = []
    for train, test in splitter.split(numbers[:, None], labels[firsts], numbers if _needs_groups(cv) else None):
        in_train, in_test = np.isin(groups, groups[firsts[train]]), np.isin(groups, groups[firsts[test]])
        folds.append((np.flatnonzero(in_train), np.flatnonzero(in_test)))
    return folds


@cache
def _warn_of_parted_groups(name: str) -> None:
    _log.warning(
        "The inner folds of %s part examples of one trial, since it lies within another estimator that resamples "
        "them. It may choose too optimistically; the test trials are not affected.",
        name,
    )
