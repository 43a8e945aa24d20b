"""What the folds of a tuned run chose, how well they agree, and how the inner score follows each parameter."""

from typing import Any

from unspoken.files import safe_name
from unspoken.report.charts import Dot, dot_plot
from unspoken.report.page import Chart, Section
from unspoken.report.results import counted
from unspoken.report.table import Column, Table
from unspoken.stats.summary import Summary
from unspoken.sweeps.search import as_typed

_METRICS = {"macro_f1": "macro F1", "auc": "AUC"}


def tuning_section(summary: Summary) -> Section | None:
    if not (tuning := summary.get("tuning")):
        return None
    metric = tuning["metric"].partition("/")[2]
    chance = {"balanced_accuracy": summary["chance"], "auc": 0.5}.get(metric)
    axis = f"Inner {_METRICS.get(metric, metric.replace('_', ' '))} (%)"
    figures = [
        Chart(
            f"tuning_{safe_name(name.replace('.', '_'))}",
            f"Inner score by {name}",
            "The mean over the other parameters, for all folds and for each.",
            dot_plot(_dots(levels), axis, chance, signed=metric == "kappa"),
        )
        for name, levels in tuning["dependence"].items()
    ]
    text = (
        f"{tuning_sentence(tuning)} The inner scores below chose the values, so the best of them are optimistic. "
        "Folds that disagree mean that the data does not tell those values apart, or that subjects differ."
    )
    folded = [_choice_table(tuning), _dependence_table(tuning)]
    return Section("Tuning", text, figures, tables=[tuning_table(tuning)], folded=folded)


def tuning_sentence(tuning: dict[str, Any]) -> str:
    candidates = counted(tuning["n_candidates"], "candidate")
    return (
        f"Values were chosen within each fold, from {candidates} ({tuning['method']} search), "
        "so the test trials had no part in it."
    )


def tuning_table(tuning: dict[str, Any]) -> Table:
    columns = [
        Column("parameter", "Parameter", "text"),
        Column("value", "Chosen most", "text"),
        Column("folds", "Folds", "text"),
        Column("lowest", "Lowest"),
        Column("highest", "Highest"),
    ]
    rows = []
    for name, stable in tuning["stability"].items():
        scores = [level["score"] for level in tuning["dependence"][name] if level["score"] is not None]
        folds = f"{round(stable['share'] * stable['n_folds'])} of {stable['n_folds']}"
        rows.append([name, as_typed(stable["value"]), folds, min(scores), max(scores)])
    caption = "The value that most folds chose, and the lowest and highest mean inner score of any value, in %."
    return Table("tuning", "Tuned values", columns, rows, caption)


def _dots(levels: list[dict[str, Any]]) -> list[Dot]:
    most = max(level["n_chosen"] for level in levels)
    return [
        Dot(
            as_typed(level["value"]).removeprefix("configs/methods/"),
            level["score"],
            others=level["fold_scores"],
            strong=level["n_chosen"] == most,
            below=f"chosen in {counted(level['n_chosen'], 'fold')}" if level["n_chosen"] else "",
        )
        for level in levels
        if level["score"] is not None
    ]


def _choice_table(tuning: dict[str, Any]) -> Table:
    names = list(tuning["dependence"])
    columns = [Column("fold", "Fold", "text"), *(Column(name, name, "text") for name in names)]
    rows = [
        [fold, *(as_typed(values[name]) if name in values else "" for name in names)]
        for fold, values in tuning["chosen"].items()
    ]
    return Table("tuning_chosen", "The values of each fold", columns, rows, "None of them saw the fold's test trials.")


def _dependence_table(tuning: dict[str, Any]) -> Table:
    columns = [
        Column("parameter", "Parameter", "text"),
        Column("value", "Value", "text"),
        Column("inner_score", "Inner score"),
        Column("n_chosen", "Chosen in", "count"),
    ]
    rows = [
        [name, as_typed(level["value"]), level["score"], level["n_chosen"]]
        for name, levels in tuning["dependence"].items()
        for level in levels
    ]
    caption = f"The mean of {tuning['metric']} over folds and the other parameters, in %, and the number of folds."
    return Table("tuning_dependence", "Inner score by value", columns, rows, caption)
