"""`summary.json`: a run's scores, and what a reader must know about them. docs/statistics.md lists the keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from unspoken.errors import listing
from unspoken.stats.design import judge_design
from unspoken.stats.learning_curve import learning_curve
from unspoken.stats.metrics import (
    by_repeat,
    class_scores,
    confusions,
    mean_scores,
    repeat_variance,
    score,
    score_subjects,
    significance,
    subject_interval,
)
from unspoken.stats.paired import across_subjects, paired_differences
from unspoken.stats.tuning import tuned_on_sentence

Summary = dict[str, Any]

SUMMARY_VERSION = 1
_METRICS = ("accuracy", "balanced_accuracy")
_PIECES = "Trials of one class that overlap, or were cut from one, count as one in the intervals and tests."
_FACTS = ("command", "name", "classes", "decision_seconds", "leaks", "transductive", "seed", "versions")


def summarise(
    info: dict[str, Any],
    test: pd.DataFrame,
    validation: pd.DataFrame | None = None,
    calibration: pd.DataFrame | None = None,
) -> Summary:
    """`info` is `run.json`, or as much of it as is known. The tables hold prediction rows."""
    validation = pd.DataFrame() if validation is None else validation
    summary = {
        "format_version": SUMMARY_VERSION,
        **{key: info.get(key) for key in _FACTS},
        "data_digest": info["digests"]["data"],
        "chance": 1 / len(info["classes"]),
    }
    if "strategy" in test:
        summary |= _transfer(info, test, validation, pd.DataFrame() if calibration is None else calibration)
    else:
        summary |= _result(info, test, validation)
        if calibration is not None and len(calibration):
            summary |= learning_curve(info, test, calibration)
        if "repeat" in test:
            summary["repeats"] = _repeats(test)
    counting = [_PIECES] if info.get("pieces") else []
    if info.get("tuned_on"):
        summary["tuned_on"] = info["tuned_on"]
        counting.append(tuned_on_sentence(info["tuned_on"]))
    if summary.get("repeats", {}).get("sd") is not None:
        counting.append(_repeats_sentence(summary["repeats"]))
    return summary | {
        "design": judge_design(info.get("design"), summary["overall"], summary["subjects"]),
        "notes": [*info["notes"], *info.get("resumed", []), *counting, *_gaps(info, summary["subjects"])],
    }


def _result(info: dict[str, Any], test: pd.DataFrame, validation: pd.DataFrame) -> dict[str, Any]:
    subjects = score_subjects(test, info["decision_seconds"])
    result = {
        "overall": mean_scores(subjects.values()),
        "subjects": subjects,
        "validation": score(validation, info["decision_seconds"]),
    }
    if not subjects:
        return result | {"significance": None, "across_subjects": None, "by_class": {}, "confusion": None}
    matrices = confusions(test, info["classes"])
    pooled = np.sum(list(matrices.values()), axis=0)
    pieces = {name: info.get("pieces", {}).get(name, 1) for name in matrices}
    added = {metric: repeat_variance(test, metric) for metric in _METRICS}
    overall = {
        metric: significance([*matrices.values()], metric, [*pieces.values()], added[metric]) for metric in added
    }
    alone = {
        name: {metric: significance([matrix], metric, [pieces[name]]) for metric in _METRICS}
        for name, matrix in matrices.items()
    }
    p_values = {name: own["balanced_accuracy"]["p"] for name, own in alone.items()}
    return result | {
        "significance": {"overall": overall, "subjects": alone},
        "across_subjects": across_subjects(subjects, p_values, added["balanced_accuracy"]),
        "by_class": dict(zip(info["classes"], class_scores(pooled), strict=True)),
        "confusion": pooled.tolist(),
    }


def _repeats(test: pd.DataFrame) -> dict[str, Any]:
    """How far the score depends on the folds and seeds."""
    scores = [(score(own) or {})["balanced_accuracy"] for own in by_repeat(test)]
    deviation = float(np.std(scores, ddof=1)) if len(scores) > 1 else None
    return {"n": len(scores), "balanced_accuracy": scores, "mean": float(np.mean(scores)), "sd": deviation}


def _repeats_sentence(repeats: dict[str, Any]) -> str:
    percents = 100 * np.array(repeats["balanced_accuracy"])
    return (
        f"Scores are means of {repeats['n']} repeats, which range from {percents.min():.1f} to {percents.max():.1f}% "
        f"(SD {100 * repeats['sd']:.1f} points). Intervals and tests count each trial once."
    )


def _transfer(
    info: dict[str, Any], test: pd.DataFrame, validation: pd.DataFrame, calibration: pd.DataFrame
) -> dict[str, Any]:
    validated = _by_strategy(validation)
    results = {name: _result(info, rows, validated.get(name, test[:0])) for name, rows in _by_strategy(test).items()}
    others = [name for name in results if name != "scratch"] if "scratch" in results else []
    gains = paired_differences({name: (results[name]["subjects"], results["scratch"]["subjects"]) for name in others})
    merit = {
        name: round(own["validation"]["balanced_accuracy"], 12) for name, own in results.items() if own["validation"]
    }
    best = max(merit, key=merit.__getitem__, default=None)  # of equals, the first listed
    shown = best or next(iter(results))
    return {
        "best_strategy": best,
        "shown_strategy": shown,
        **results[shown],
        "strategies": {name: result | {"versus_scratch": gains.get(name)} for name, result in results.items()},
        "calibration": _calibration(results, calibration) if len(calibration) else None,
    }


def _calibration(results: dict[str, Any], rows: pd.DataFrame) -> dict[str, list[dict[str, Any]]]:
    """Each strategy's points. Where it learns nothing from the target, the source model's score stands for it."""
    measured = {key: score_subjects(own) for key, own in rows.groupby(["strategy", "calibration"], sort=False)}
    curves = {}
    for name, result in results.items():
        points: dict[int | str, Any] = {}
        for size in sorted(set(rows["calibration"].tolist())):
            if size == 0 and name != "scratch":
                points[size] = measured.get(("none", 0))
            else:
                points[size] = measured.get((name, size), result["subjects"] if name == "none" else None)
        points["all"] = result["subjects"]
        curves[name] = [_point(size, list(subjects.values())) for size, subjects in points.items() if subjects]
    return curves


def _point(size: int | str, subjects: Sequence[dict[str, Any]]) -> dict[str, Any]:
    means = mean_scores(subjects) or {}
    interval = subject_interval(scores["balanced_accuracy"] for scores in subjects)
    return {"trials_per_class": size, **{metric: means[metric] for metric in _METRICS}, "interval": interval}


def _by_strategy(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(name): own for name, own in rows.groupby("strategy", sort=False)} if len(rows) else {}


def _gaps(info: dict[str, Any], subjects: dict[str, Any]) -> list[str]:
    notes = []
    if lacking := [name for name, scores in subjects.items() if round(1 / scores["chance"]) < len(info["classes"])]:
        notes.append(
            f"Some classes are missing from the scored trials of subjects {listing(lacking, 6)}. "
            "Their balanced accuracy and chance level cover the classes that they have."
        )
    if subjects and (unscored := [name for name in info.get("subjects", []) if name not in subjects]):
        notes.append(f"Subjects {listing(unscored, 6)} have no test trials and are not in the scores.")
    return notes
