"""The sections of a run's page that come from its own tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from unspoken.files import read_json, safe_name
from unspoken.report import results
from unspoken.report.charts import Curve, Dot, dot_plot, line_plot
from unspoken.report.drawing import ACCENT, PALETTE, add_caution, colour_of
from unspoken.report.page import Chart, Section
from unspoken.report.pictures import confusion_grid, confusion_plot
from unspoken.report.table import Table
from unspoken.runs.folder import RESULT, RunFolder
from unspoken.stats.metrics import confusions
from unspoken.stats.summary import Summary

_BALANCED = "Balanced accuracy (%)"
_MOST_FAINT_CURVES = 25


def main_figure(summary: Summary) -> Figure:
    """The first figure of a tested run's page, with the run's cautions under it."""
    chart = _strategy_figure(summary) if summary.get("strategies") else _subject_figure(summary)
    return add_caution(chart.figure, " ".join(results.cautions(summary)))


def subject_section(summary: Summary) -> Section:
    table = results.subject_table(summary)
    brief = table.only("subject", "n_trials", "balanced_accuracy", "interval", "needed", "accuracy")
    return Section(
        f"By subject{_with_strategy(summary)}",
        figures=[_subject_figure(summary)],
        tables=[replace(brief, name="subjects_brief")],
        folded=[replace(table, title="All scores by subject")],
    )


def class_section(folder: RunFolder, summary: Summary) -> Section:
    strategy = summary.get("shown_strategy")
    rows = folder.predictions()
    matrices = confusions(rows[rows["strategy"] == strategy] if strategy else rows, summary["classes"])
    matrices = {name: matrix.round(1) for name, matrix in matrices.items()}  # those of repeats are means
    pooled = Chart(
        "confusion",
        "Confusion matrix",
        "Test trials of all subjects, shaded by their share of the true class.",
        confusion_plot(np.array(summary["confusion"]).round(1), summary["classes"]),
    )
    folded: list[Chart | Table] = [results.confusion_table(summary)]
    if len(matrices) > 1:
        caption = "True classes run down and predicted ones across, in the order of the matrix above."
        each = Chart("confusion_by_subject", "Confusion matrices by subject", caption, confusion_grid(matrices))
        folded.insert(0, each)
    title = f"By class{_with_strategy(summary)}"
    return Section(title, figures=[pooled], tables=[results.class_table(summary)], folded=folded)


def strategy_section(summary: Summary) -> Section:
    strategies = summary["strategies"]
    figures = [_strategy_figure(summary)]
    if gains := {(name, ""): own["versus_scratch"] for name, own in strategies.items() if own["versus_scratch"]}:
        figures.append(difference_figure("Difference from scratch", gains))
    tables = [results.strategy_table(summary), results.strategy_subject_table(summary)]
    return Section("Transfer strategies", results.strategy_choice(summary), figures, tables=tables)


def calibration_section(summary: Summary) -> Section:
    sizes = results.calibration_sizes(summary)
    curves = []
    for at, (name, points) in enumerate(summary["calibration"].items()):
        positions = [sizes.index(point["trials_per_class"]) for point in points]
        scores = [100 * point["balanced_accuracy"] for point in points]
        spans = []
        if name == summary["shown_strategy"]:
            spans = [[100 * end for end in point["interval"] or ()] for point in points]
        curves.append(Curve(positions, scores, colour_of(at), name, spans=spans))
    steps = [str(size) for size in sizes]
    plot = line_plot(curves, "Target trials for each class", _BALANCED, chance=100 * summary["chance"], steps=steps)
    caption = (
        f"Means over subjects, with 95% intervals for {summary['shown_strategy']}. "
        "Without target trials, every strategy but scratch is the source model."
    )
    figure = Chart("calibration", "Accuracy by the amount of calibration", caption, plot)
    return Section("Calibration", figures=[figure], tables=[results.calibration_table(summary)])


def learning_section(folder: RunFolder, summary: Summary) -> Section | None:
    """None for a method that is fitted in one step."""
    shown = summary.get("shown_strategy")
    stages: dict[str | None, list[pd.DataFrame]] = {"source": [], shown: []}
    for name, strategy in _main_folds(folder, shown).items():
        if len(history := folder.history(name)):
            stages[strategy].append(history)
    figures = [
        figure
        for stage, histories in stages.items()
        if histories
        for figure in _learning_figures(histories, stage, summary["chance"])
    ]
    return Section("Learning curves", figures=figures) if figures else None


def mean_figure(name: str, title: str, scored: Mapping[str, Any], chance: float | None, best: str | None) -> Chart:
    rows = [
        Dot(
            label,
            result["overall"]["balanced_accuracy"],
            results.main_interval(result)[0],
            others=[scores["balanced_accuracy"] for scores in result["subjects"].values()],
            strong=label == best,
        )
        for label, result in scored.items()
    ]
    over = " or ".join(dict.fromkeys(results.main_interval(result)[1] for result in scored.values()))
    caption = f"Means with 95% intervals over {over}. Small dots are subjects."
    return Chart(name, title, caption, dot_plot(rows, _BALANCED, chance))


def difference_figure(title: str, differences: Mapping[tuple[str, str], Any]) -> Chart:
    """`differences[a, b]` is a minus b. Where the title names b, it is empty."""
    rows = [Dot(a, own["mean"], own["interval"], below=b and f"minus {b}") for (a, b), own in differences.items()]
    caption = (
        "Paired by subject, with 95% intervals. The intervals are not corrected for their number; the p-values are."
    )
    return Chart("differences", title, caption, dot_plot(rows, "Balanced accuracy (points)", signed=True))


def _with_strategy(summary: Summary) -> str:
    return f", with the strategy {summary['shown_strategy']}" if "strategies" in summary else ""


def _strategy_figure(summary: Summary) -> Chart:
    return mean_figure("strategies", "Strategies", summary["strategies"], summary["chance"], summary["best_strategy"])


def _subject_figure(summary: Summary) -> Chart:
    tests = {name: own["balanced_accuracy"] for name, own in summary["significance"]["subjects"].items()}
    rows = [
        Dot(name, summary["subjects"][name]["balanced_accuracy"], test["over_trials"], test["needed"])
        for name, test in tests.items()
    ]
    caption = "Lines are 95% intervals over trials."
    if any(test["needed"] is not None for test in tests.values()):
        caption += " An orange tick marks the score needed for p<0.05."
    if len(rows) > 1:
        interval, over = results.main_interval(summary)
        needed = summary["significance"]["overall"]["balanced_accuracy"]["needed"]
        rows.append(Dot("Mean", summary["overall"]["balanced_accuracy"], interval, needed, strong=True))
        caption += f" The mean's interval is over {over}."
    return Chart("subjects", "Accuracy by subject", caption, dot_plot(rows, _BALANCED, summary["chance"]))


def _main_folds(folder: RunFolder, strategy: str | None) -> dict[str, str | None]:
    """The folds behind the result that is shown, and their source models."""
    if strategy is None:
        on_fewer_trials = {name for name, result in folder.results().items() if result["calibration"] is not None}
        return {name: None for name in folder.info["folds"] if name not in on_fewer_trials}
    # Names narrow the search, since a long run has thousands of results to read.
    endings = ("-source", f"-{safe_name(strategy)}")
    found = {name: read_json(folder.fold(name) / RESULT) for name in folder.info["folds"] if name.endswith(endings)}
    return {
        name: result["strategy"]
        for name, result in found.items()
        if result["calibration"] is None and result["strategy"] in ("source", strategy)
    }


def _learning_figures(histories: list[pd.DataFrame], stage: str | None, chance: float) -> list[Chart]:
    suffix = "_source" if stage == "source" else ""
    of = {None: "", "source": " of the source models"}.get(stage, f" of the strategy {stage}")
    caption = "Thin lines are folds. Thick ones are their median, until half have stopped." * (len(histories) > 1)
    losses = _curves(histories, "train_loss", ACCENT, "training")
    losses += _curves(histories, "val_loss", PALETTE[1], "validation")
    figures = []
    if losses:
        figures.append(Chart(f"loss{suffix}", f"Loss{of}", caption, line_plot(losses, "Epoch", "Cross-entropy")))
    if scores := _curves(histories, "val_balanced_accuracy", PALETTE[1], "validation", 100):
        plot = line_plot(scores, "Epoch", _BALANCED, chance=100 * chance)
        figures.append(Chart(f"validation{suffix}", f"Validation accuracy{of}", caption, plot))
    return figures


def _curves(histories: list[pd.DataFrame], column: str, colour: str, label: str, scale: float = 1) -> list[Curve]:
    values = np.full((len(histories), max(map(len, histories))), np.nan)
    for row, history in zip(values, histories, strict=True):
        row[: len(history)] = scale * history[column] if column in history else np.nan
    known = np.isfinite(values)
    if not known.any():
        return []
    values[~known] = np.nan  # also what is infinite
    epochs = np.arange(1, values.shape[1] + 1)
    curves = []
    if len(values) > 1:
        for fold in values[:: -(-len(values) // _MOST_FAINT_CURVES)]:
            curves.append(Curve(epochs[np.isfinite(fold)], fold[np.isfinite(fold)], colour, faint=True))
    running = 2 * known.sum(axis=0) >= known.sum(axis=0).max()
    return [*curves, Curve(epochs[running], np.nanmedian(values[:, running], axis=0), colour, label)]
