"""One run's scores by subject, beside the published ones."""

from dataclasses import dataclass
from decimal import Decimal
from statistics import fmean
from typing import Any

from unspoken.reproduce.published import Published

_METRICS = {"accuracy": "accuracy", "balanced_accuracy": "balanced", "auc": "AUC"}


@dataclass(frozen=True)
class _Column:
    heading: tuple[str, str]
    metric: str
    cells: dict[str, str]
    values: dict[str, float]
    mean: str


def score_table(summary: dict[str, Any], published: tuple[Published, ...]) -> list[str]:
    """Lines of text, from a `summary.json`. Accuracies are in percent."""
    by_strategy = summary.get("strategies") or {None: summary}
    columns: list[_Column] = []
    for strategy, scores in by_strategy.items():
        theirs = [row for row in published if row.strategy == strategy and (row.subjects or row.mean)]
        metrics = ["accuracy", *([] if strategy else ["balanced_accuracy"]), *(row.metric for row in theirs)]
        columns += [_ours(scores, metric, strategy) for metric in dict.fromkeys(metrics)]
        columns += [_theirs(row) for row in theirs]
    subjects = list(dict.fromkeys(subject for column in columns for subject in column.cells))
    rows = [
        ["", *(column.heading[0] for column in columns)],
        ["Subject", *(column.heading[1] for column in columns)],
        *([subject, *(column.cells.get(subject, "-") for column in columns)] for subject in subjects),
        ["Mean", *(column.mean for column in columns)],
    ]
    shared = [subject for subject in subjects if all(subject in column.values for column in columns if column.values)]
    if 0 < len(shared) < len(subjects):
        rows.append([f"Mean of {len(shared)} in both", *(_mean(column, shared) for column in columns)])
    rows.append(["Chance", *(_format(0.5 if c.metric == "auc" else summary["chance"], c.metric) for c in columns)])
    computed = any(column.mean.endswith("*") for column in columns)
    return aligned(rows, right=True) + (["* Computed here: the paper prints no mean."] if computed else [])


def aligned(rows: list[list[str]], right: bool = False) -> list[str]:
    """Rows as lines with even columns. The first is always flush left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    justify = str.rjust if right else str.ljust
    return ["  ".join([row[0].ljust(widths[0]), *map(justify, row[1:], widths[1:])]).rstrip() for row in rows]


def _ours(scores: dict[str, Any], metric: str, strategy: str | None) -> _Column:
    values = {subject: own.get(metric) for subject, own in scores["subjects"].items()}
    cells = {subject: _format(value, metric) for subject, value in values.items()}
    known = {subject: value for subject, value in values.items() if value is not None}
    mean = _format(scores["overall"].get(metric), metric)
    return _Column(("Ours", strategy or _METRICS[metric]), metric, cells, known, mean)


def _theirs(row: Published) -> _Column:
    def shown(text: str) -> str:
        return f"{Decimal(text).scaleb(2):f}" if row.unit == "fraction" and row.metric != "auc" else text

    scale = 100 if row.unit == "percent" else 1
    values = {subject: float(text.split()[0]) / scale for subject, text in row.subjects.items()}
    cells = {subject: shown(text) for subject, text in row.subjects.items()}
    mean = shown(row.mean) if row.mean else _format(fmean(values.values()), row.metric) + "*"
    return _Column((row.source, row.strategy or _METRICS[row.metric]), row.metric, cells, values, mean)


def _mean(column: _Column, subjects: list[str]) -> str:
    return _format(fmean(column.values[subject] for subject in subjects) if column.values else None, column.metric)


def _format(value: float | None, metric: str) -> str:
    if value is None:
        return "-"
    return f"{value:.3f}" if metric == "auc" else f"{100 * value:.1f}"
