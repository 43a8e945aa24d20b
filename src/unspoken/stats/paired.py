"""Tests in which the subject is the unit: a score against chance, and differences between methods or strategies."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy import special

from unspoken.stats.metrics import ALPHA, Scores, subject_interval

Key = TypeVar("Key")
BySubject = Mapping[str, Scores]


def paired_differences(
    pairs: Mapping[Key, tuple[BySubject, BySubject]], added_variances: Mapping[Key, float] | None = None
) -> dict[Key, dict[str, Any]]:
    """For each pair, the first's balanced accuracy minus the second's, over the subjects that both have.

    The pairs are one family: `p_corrected` is Holm's. What the number of subjects does not allow is None.
    `added_variances` are the sums of each pair's `repeat_variance`.
    """
    added = added_variances or {}
    differences = {key: _difference(*pair, added.get(key, 0)) for key, pair in pairs.items()}
    tested = [difference for difference in differences.values() if difference["p"] is not None]
    for difference, corrected in zip(tested, holm([difference["p"] for difference in tested]), strict=True):
        difference["p_corrected"] = corrected
    return differences


def across_subjects(subjects: BySubject, p_values: Mapping[str, float], repeat_variance: float = 0) -> dict[str, Any]:
    """For whom a score holds. `p_values` are the subjects' own, from their tests over trials.

    The test of their leads over chance is two-sided, so that it agrees with the 95% interval over subjects.
    """
    leads = np.array([scores["balanced_accuracy"] - scores["chance"] for scores in subjects.values()])
    test = _test_against_zero(leads, repeat_variance)
    corrected = dict(zip(p_values, holm(list(p_values.values())), strict=True))
    passing = [name for name, p in corrected.items() if p <= ALPHA]
    return {
        **test,
        "significant": test["p"] is not None and test["p"] <= ALPHA and test["mean"] > 0,
        "repeat_variance": repeat_variance,
        "p_by_subject": corrected,
        "n_significant": len(passing),
        "significant_subjects": passing,
    }


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values, kind="stable")
    stepped = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1.0)[np.argsort(order)].tolist()


def _difference(first: BySubject, second: BySubject, added_variance: float) -> dict[str, Any]:
    shared = [name for name in first if name in second]
    gains = np.array([first[name]["balanced_accuracy"] - second[name]["balanced_accuracy"] for name in shared])
    return {**_test_against_zero(gains, added_variance), "p_corrected": None}


def _test_against_zero(gains: np.ndarray, added_variance: float) -> dict[str, Any]:
    """Student's two-sided t-test, with Cohen's d. Equal gains would make t infinite, so they get the sign test."""
    gains = np.where(np.abs(gains) < 1e-12, 0, gains)  # rounding is no win
    n = len(gains)
    found: dict[str, Any] = {
        "n_subjects": n,
        "mean": float(gains.mean()) if n else None,
        "interval": subject_interval(gains, (-1.0, 1.0), added_variance),
        "better": int((gains > 0).sum()),
        "worse": int((gains < 0).sum()),
        **dict.fromkeys(["test", "t", "df", "effect_size", "p"]),
    }
    if found["interval"]:
        d = float(gains.mean() / np.sqrt(gains.var(ddof=1) + added_variance))
        t = d * n**0.5
        found.update(test="t-test", t=t, df=n - 1, effect_size=d, p=float(2 * special.stdtr(n - 1, -abs(t))))
    elif n > 1:
        found.update(test="sign test", p=0.5 ** (n - 1) if gains.any() else 1.0)
    return found
