"""A run's result as a notebook shows it."""

import base64

from unspoken.report import results
from unspoken.report.drawing import render
from unspoken.report.page import PAGE, templates
from unspoken.report.sections import main_figure
from unspoken.report.verdict import read_audit
from unspoken.runs.folder import RunFolder
from unspoken.stats.summary import Summary

_BY_SUBJECT = ("subject", "n_trials", "balanced_accuracy", "interval", "chance", "needed", "accuracy", "auc")


def summary_html(folder: RunFolder, summary: Summary) -> str:
    """A fragment without a style sheet, which would restyle the notebook."""
    if summary.get("strategies"):
        tables = [results.strategy_subject_table(summary), results.strategy_table(summary)]
        sentence = f"{results.strategy_choice(summary)} {results.headline(summary)}"
    else:
        tables = [results.subject_table(summary).only(*_BY_SUBJECT)]
        sentence = results.headline(summary)
    figure = base64.b64encode(render(main_figure(summary), "svg")).decode()
    template = templates().get_template("notebook.html")
    return template.render(
        name=summary["name"],
        sentence=sentence,
        cautions=results.cautions(summary),
        tables=tables,
        figure=figure,
        audit=read_audit(folder),
        notes=results.notes(summary),
        page=folder.path / PAGE,
    )
