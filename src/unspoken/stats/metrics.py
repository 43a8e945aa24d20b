"""Scores of prediction rows, and how sure they are. docs/statistics.md gives the definitions.

Scores come from the confusion matrix, since a call to scikit-learn for each subject, strategy and metric would take
seconds. The tests hold them to scikit-learn's.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from unspoken.trials import Trials, original_trials

ALPHA = 0.05

Interval = tuple[float, float]
Scores = dict[str, Any]


def score(rows: pd.DataFrame, decision_seconds: float | None = None) -> Scores | None:
    """Each metric's mean over subjects, or None if there are no rows."""
    return mean_scores(score_subjects(rows, decision_seconds).values())


def score_subjects(rows: pd.DataFrame, decision_seconds: float | None = None) -> dict[str, Scores]:
    """Each subject's metrics. `rows` need `subject`, `label` and `predicted`; AUC also needs the probabilities.

    Repeats are scored one by one and averaged, and their trials count once.
    """
    if not len(rows):
        return {}
    repeats = [_score_once(own, decision_seconds) for own in by_repeat(rows)]
    subjects = {}
    for name in dict.fromkeys(name for repeat in repeats for name in repeat):
        own = [repeat[name] for repeat in repeats if name in repeat]
        subjects[name] = _means(own) | {"n_trials": own[0]["n_trials"]}
    return subjects


def by_repeat(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows of each repeat, within which a trial is tested once."""
    if "repeat" not in rows:
        return [rows]
    return [own for _, own in rows.groupby("repeat")]


def _score_once(rows: pd.DataFrame, decision_seconds: float | None) -> dict[str, Scores]:
    classes = class_names(rows)
    labels, predicted = _codes(rows, classes)
    columns = [probability_column(name) for name in classes]
    probabilities = rows[columns].to_numpy(float) if set(columns) <= set(rows) else None
    return {
        subject: _scores(
            _count(labels[own], predicted[own], len(classes)),
            None if probabilities is None else _auc(labels[own], probabilities[own]),
            decision_seconds,
        )
        for subject, own in _by_subject(rows["subject"].to_numpy()).items()
    }


def score_arrays(labels: np.ndarray, probabilities: np.ndarray, subjects: np.ndarray) -> Scores:
    """As `score`, for class numbers `(n,)` and probabilities `(n, n_classes)`."""
    predicted, n_classes = probabilities.argmax(axis=1), probabilities.shape[1]
    means = mean_scores(
        _scores(_count(labels[own], predicted[own], n_classes), _auc(labels[own], probabilities[own]), None)
        for own in (subjects == name for name in np.unique(subjects))
    )
    return means or {}


def mean_scores(subjects: Iterable[Scores]) -> Scores | None:
    """Trials are summed; a metric is averaged over the subjects for whom it is defined."""
    subjects = list(subjects)
    if not subjects:
        return None
    return _means(subjects) | {"n_trials": sum(scores["n_trials"] for scores in subjects)}


def _means(several: Sequence[Scores]) -> Scores:
    defined = {key: [scores[key] for scores in several if scores[key] is not None] for key in several[0]}
    return {key: float(np.mean(values)) if values else None for key, values in defined.items()}


def class_names(rows: pd.DataFrame) -> list[str]:
    """In the order of the probability columns."""
    named = [column.removeprefix("p_") for column in rows if column.startswith("p_")]
    return list(dict.fromkeys([*named, *rows["label"].unique(), *rows["predicted"].unique()]))


def confusions(rows: pd.DataFrame, classes: Sequence[str]) -> dict[str, np.ndarray]:
    """Each subject's counts `(true class, predicted class)`. Of repeats it is their mean, since they add no trials."""
    counts = count_by_subject(rows["subject"].to_numpy(), *_codes(rows, classes), len(classes))
    if (n_repeats := len(by_repeat(rows))) > 1:
        return {name: matrix / n_repeats for name, matrix in counts.items()}
    return counts


def count_by_subject(
    subjects: np.ndarray, labels: np.ndarray, predicted: np.ndarray, n_classes: int
) -> dict[str, np.ndarray]:
    """`confusions` of classes that are given by their numbers."""
    return {name: _count(labels[own], predicted[own], n_classes) for name, own in _by_subject(subjects).items()}


def balanced_accuracy(confusion: np.ndarray) -> float:
    """The mean recall of the classes that occur."""
    true = confusion.sum(1)
    return float(np.mean(np.diag(confusion)[true > 0] / true[true > 0]))


def class_scores(confusion: np.ndarray) -> list[Scores]:
    """Precision, recall and F1 of each class; None where one would divide by zero."""
    return [
        {
            "n_trials": round(true),
            "precision": _ratio(right, predicted),
            "recall": _ratio(right, true),
            "f1": _ratio(2 * right, true + predicted),
        }
        for right, true, predicted in zip(np.diag(confusion), confusion.sum(1), confusion.sum(0), strict=True)
    ]


def transfer_bits(accuracy: float, n_classes: int) -> float:
    """Wolpaw's bits in one decision. The formula would rise again below chance, so there it is 0."""
    if accuracy <= 1 / n_classes:
        return 0.0
    error = 1 - accuracy
    nats = np.log(n_classes) + special.xlogy(accuracy, accuracy) + special.xlogy(error, error / (n_classes - 1))
    return max(0.0, float(nats / np.log(2)))


def repeat_variance(rows: pd.DataFrame, metric: str = "balanced_accuracy") -> float:
    """What averaging the repeats takes out of the variance between subjects.

    Added back, it gives the variance of a single repeat, so that repeats do not narrow an interval over subjects.
    """
    repeats = by_repeat(rows)
    if len(repeats) < 2 or rows["subject"].nunique() < 2:
        return 0.0
    scores = pd.DataFrame([{name: own[metric] for name, own in score_subjects(part).items()} for part in repeats])
    return float((scores - scores.mean()).var(axis=1).mean())


def subject_interval(
    values: Iterable[float], bounds: Interval = (0.0, 1.0), added_variance: float = 0
) -> Interval | None:
    """Student's 95% interval of the mean. None for one subject or equal values, whose spread says nothing."""
    sample = np.array(list(values), dtype=float)
    if len(sample) < 2 or np.ptp(sample) < 1e-12:
        return None
    error = np.sqrt((sample.var(ddof=1) + added_variance) / len(sample))
    margin = special.stdtrit(len(sample) - 1, 1 - ALPHA / 2) * error
    return max(bounds[0], float(sample.mean() - margin)), min(bounds[1], float(sample.mean() + margin))


def pieces_of_a_trial(trials: Trials) -> dict[str, float]:
    """For the subjects who have several trials of one class cut from one original: how many, for the average one."""
    found, originals = {}, original_trials(trials)
    for subject in trials.subject_names:
        sizes = np.unique(originals[trials.of_subject(subject)], return_counts=True)[1]
        if sizes.max() > 1:
            found[subject] = float(sizes @ sizes / sizes.sum())
    return found


def significance(
    subjects: Sequence[np.ndarray], metric: str, pieces: Sequence[float] | None = None, added_variance: float = 0
) -> dict[str, Any]:
    """Intervals and a one-sided binomial test for the mean `accuracy` or `balanced_accuracy` of confusion matrices.

    Either is a weighted mean of right answers, so it is as sure as a plain one of fewer, "effective" trials.
    The baseline is the most that a classifier can expect without looking at the EEG.
    `pieces` says for each subject how many decisions stem from one original trial; these count as one.
    `added_variance` is the `repeat_variance`.
    """
    by_subject, baselines, sizes, rates, weights = [], [], [], [], []
    for confusion, n_pieces in zip(subjects, pieces or [1] * len(subjects), strict=True):
        true, right = confusion.sum(1), np.diag(confusion)
        if metric == "accuracy":
            baselines.append(true.max() / true.sum())
            true, right = true.sum(keepdims=True), right.sum(keepdims=True)
        else:
            true, right = true[true > 0], right[true > 0]
            baselines.append(1 / len(true))
        by_subject.append(np.mean(right / true))
        sizes += list(true / n_pieces)
        rates += list(right / true)
        weights += [1 / len(true) / len(subjects)] * len(true)
    value, baseline = float(np.mean(by_subject)), float(np.mean(baselines))
    shares = np.square(weights) / sizes
    n_effective = max(1, int(1 / shares.sum() + 1e-6))
    least = int(stats.binom.isf(ALPHA, n_effective, baseline)) + 1
    reached = int(value * n_effective + 1e-6)
    return {
        "over_trials": _trial_interval(value, 1 / shares.sum(), shares @ (np.array(rates) * np.subtract(1, rates))),
        "over_subjects": subject_interval(by_subject, added_variance=added_variance),
        "baseline": baseline,
        "effective_trials": n_effective,
        "needed": least / n_effective if least <= n_effective else None,
        "p": float(special.bdtrc(reached - 1, n_effective, baseline)),
        "significant": reached >= least,
    }


def _trial_interval(value: float, n: float, variance: float) -> Interval:
    """Clopper and Pearson's, for fewer trials if the rare classes are also the unsure ones (Korn and Graubard)."""
    n = min(n, value * (1 - value) / variance) if variance > 0 else n
    right, wrong = value * n, (1 - value) * n
    low = special.betaincinv(right, wrong + 1, ALPHA / 2) if right > 0 else 0.0
    high = special.betaincinv(right + 1, wrong, 1 - ALPHA / 2) if wrong > 0 else 1.0
    return float(low), float(high)


def _scores(confusion: np.ndarray, auc: float | None, decision_seconds: float | None) -> Scores:
    true, predicted, right, n = confusion.sum(1), confusion.sum(0), np.diag(confusion), confusion.sum()
    present, met = true > 0, true + predicted > 0
    balanced = balanced_accuracy(confusion)
    bits = transfer_bits(balanced, int(present.sum()))
    return {
        "n_trials": int(n),
        "accuracy": float(right.sum() / n),
        "balanced_accuracy": balanced,
        "kappa": _ratio(n * right.sum() - true @ predicted, n * n - true @ predicted),
        "macro_f1": float(np.mean(2 * right[met] / (true + predicted)[met])),
        "auc": auc,
        "bits_per_decision": bits,
        "bits_per_minute": bits * 60 / decision_seconds if decision_seconds else None,
        "chance": float(1 / present.sum()),
        "majority": float(true.max() / n),
    }


def _auc(labels: np.ndarray, probabilities: np.ndarray) -> float | None:
    """Each class against the rest, averaged over the classes that occur. A tie counts half."""
    areas = []
    for label in np.unique(labels):
        own, rest = probabilities[labels == label, label], np.sort(probabilities[labels != label, label])
        if len(rest):
            areas.append((rest.searchsorted(own, "left") + rest.searchsorted(own, "right")).mean() / 2 / len(rest))
    return float(np.mean(areas)) if areas else None


def _codes(rows: pd.DataFrame, classes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    known = pd.Index(classes)
    return known.get_indexer(rows["label"]), known.get_indexer(rows["predicted"])


def _by_subject(subjects: np.ndarray) -> dict[str, np.ndarray]:
    codes, names = pd.factorize(subjects)
    return {str(name): np.flatnonzero(codes == code) for code, name in enumerate(names)}


def _count(labels: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    return np.bincount(labels * n_classes + predicted, minlength=n_classes**2).reshape(n_classes, n_classes)


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def probability_column(class_name: str) -> str:
    return f"p_{class_name}"
