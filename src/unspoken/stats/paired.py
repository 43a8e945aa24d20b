"""Differences between methods or strategies, paired by subject and corrected for their number."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy import special

from unspoken.stats.metrics import Scores, subject_interval

Key = TypeVar("Key")
BySubject = Mapping[str, Scores]


def paired_differences(pairs: Mapping[Key, tuple[BySubject, BySubject]]) -> dict[Key, dict[str, Any]]:
    """For each pair, the first's balanced accuracy minus the second's, over the subjects that both have.

    The pairs are one family: `p_corrected` is Holm's. What the number of subjects does not allow is None.
    """
    differences = {key: _difference(*pair) for key, pair in pairs.items()}
    tested = [difference for difference in differences.values() if difference["p"] is not None]
    for difference, corrected in zip(tested, holm([difference["p"] for difference in tested]), strict=True):
        difference["p_corrected"] = corrected
    return differences


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values, kind="stable")
    stepped = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1.0)[np.argsort(order)].tolist()


def _difference(first: BySubject, second: BySubject) -> dict[str, Any]:
    shared = [name for name in first if name in second]
    gains = np.array([first[name]["balanced_accuracy"] - second[name]["balanced_accuracy"] for name in shared])
    gains[np.abs(gains) < 1e-12] = 0  # rounding is no win
    return {
        "n_subjects": len(gains),
        "mean": float(gains.mean()) if len(gains) else None,
        "interval": subject_interval(gains, bounds=(-1.0, 1.0)),
        "better": int((gains > 0).sum()),
        "worse": int((gains < 0).sum()),
        "p": _p_value(gains) if len(gains) > 1 else None,
        "p_corrected": None,
    }


def _p_value(gains: np.ndarray) -> float:
    """The two-sided paired t-test. Equal gains would make t infinite, so they get the sign test."""
    if subject_interval(gains) is None:
        return 0.5 ** (len(gains) - 1) if gains.any() else 1.0
    t = gains.mean() / gains.std(ddof=1) * np.sqrt(len(gains))
    return float(2 * special.stdtr(len(gains) - 1, -abs(t)))
