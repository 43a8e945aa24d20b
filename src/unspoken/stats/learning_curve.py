"""The learning curve of a cross-validation: whether more trials would help, and how many a test needs."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from unspoken.stats.metrics import ALPHA, by_repeat, confusions, repeat_variance, score, significance

POWER = 0.8
MOST_TRIALS = 10_000  # beyond so many independent trials, none are counted out


def learning_curve(info: dict[str, Any], test: pd.DataFrame, calibration: pd.DataFrame) -> dict[str, Any]:
    """The summary's `calibration`, in the form that it has under `loso`, and its `outlook`."""
    rows: dict[Any, pd.DataFrame] = {int(size): own for size, own in calibration.groupby("calibration")}
    full_size = info["trials_per_class"]
    half = min(rows, key=lambda size: abs(np.log(2 * size / full_size)))
    rows["all"] = test
    tests = {size: _tests(info, own) for size, own in rows.items()}
    whole = tests["all"]
    needed = {
        "significant": trials_needed(whole["value"], whole["baseline"]),
        "with_power": trials_needed(whole["value"], whole["baseline"], POWER),
    }
    # Unequal classes and overlapping trials tell less, and a larger study would have them too.
    n_recorded = whole["n_trials"] / whole["effective_trials"]
    outlook = {
        "trials_per_class": full_size,
        "gain": {"since": half, **_gain(rows[half], test, info.get("pieces", {}))},
        "trials_needed": {key: count and ceil(count * n_recorded - 1e-6) for key, count in needed.items()},
    }
    return {"calibration": {info["name"]: [_point(size, own) for size, own in tests.items()]}, "outlook": outlook}


def trials_needed(accuracy: float, chance: float, power: float | None = None) -> int | None:
    """The fewest trials from which on `accuracy` passes the binomial test against `chance`.

    With `power`, a decoder whose true accuracy that is passes in this share of studies. None beyond `MOST_TRIALS`.
    """
    if accuracy <= chance:
        return None
    # Twice the normal approximation's count, which is then searched exactly.
    rough = ((special.ndtri(1 - ALPHA) + special.ndtri(power or 0.5)) / 2 / (accuracy - chance)) ** 2
    counts = np.arange(1, min(int(2 * rough) + 50, MOST_TRIALS) + 1)
    least_right = stats.binom.isf(ALPHA, counts, chance) + 1
    if power is None:
        passes = np.floor(accuracy * counts + 1e-6) >= least_right
    else:
        passes = stats.binom.sf(least_right - 1, counts, accuracy) >= power
    if not passes[-1]:
        return None
    return int(counts[~passes].max(initial=0)) + 1


def _tests(info: dict[str, Any], rows: pd.DataFrame) -> dict[str, Any]:
    """The test of the balanced accuracy, with the scores that it is about."""
    matrices = confusions(rows, info["classes"])
    pieces = [info.get("pieces", {}).get(name, 1) for name in matrices]
    scores = score(rows) or {}
    test = significance([*matrices.values()], "balanced_accuracy", pieces, repeat_variance(rows))
    return test | {"value": scores["balanced_accuracy"], "accuracy": scores["accuracy"], "n_trials": scores["n_trials"]}


def _point(size: int | str, test: dict[str, Any]) -> dict[str, Any]:
    over = "subjects" if test["over_subjects"] else "trials"
    return {
        "trials_per_class": size,
        "accuracy": test["accuracy"],
        "balanced_accuracy": test["value"],
        "interval": test[f"over_{over}"],
        "interval_over": over,
    }


def _gain(before: pd.DataFrame, after: pd.DataFrame, pieces: dict[str, float]) -> dict[str, Any]:
    """The rise in balanced accuracy, with a 95% interval over trials that is paired, since both test the same."""
    changes = (_is_right(after) - _is_right(before)).dropna()
    n_repeats = len(by_repeat(after))
    means, variances = [], []
    for subject, own in changes.groupby(level="subject"):
        by_class = own.groupby(level="label")
        counts = by_class.size() / n_repeats / pieces.get(str(subject), 1)
        # As if one more trial had changed, so that a few unchanged trials do not claim certainty.
        spreads = by_class.var(ddof=0) + 1 / (counts.sum() + 2)
        means.append(by_class.mean().mean())
        variances.append((spreads / counts).sum() / len(counts) ** 2)
    mean = float(np.mean(means))
    margin = float(special.ndtri(1 - ALPHA / 2) * np.sqrt(np.sum(variances)) / len(means))
    return {"mean": mean, "interval": (max(-1.0, mean - margin), min(1.0, mean + margin))}


def _is_right(rows: pd.DataFrame) -> pd.Series:
    """1 or 0 for each decision, under what identifies it."""
    keys = rows.filter(["subject", "label", "trial", "repeat"])
    is_right = rows["label"] == rows["predicted"]
    return is_right.astype(float).set_axis(pd.MultiIndex.from_frame(keys))
