"""Which kinds of view carried the result, for a model that weighs several."""

import numpy as np

from unspoken.report.charts import Dot, dot_plot
from unspoken.report.page import Chart, Section
from unspoken.report.table import Column, Table
from unspoken.runs.folder import RunFolder
from unspoken.stats.summary import Summary

_TITLE = "Kinds of view"
_MEANINGS = {
    "power": "How strong each band is at each channel",
    "coupling": "How the channels move together in each band",
    "waveform": "A wave that is locked to the trial's start",
    "envelope": "When in the trial power rises and falls",
    "pattern": "A shape at a varying time",
    "pixels": "The images themselves, without the backbone",
    "diagonal pixels": "The images' values for single channels, without the backbone",
    "other pixels": "The images' values for pairs of channels, without the backbone",
}
_WORTH_NAMING = 0.2


def views_section(folder: RunFolder, summary: Summary) -> Section | None:
    folds = [
        result["views"]
        for result in folder.results().values()
        if result.get("views") and result["calibration"] is None and result["strategy"] == summary.get("shown_strategy")
    ]
    if not folds:
        return None
    useful = [fold for fold in folds if any(fold.values())]
    if not useful or not summary["significance"]["overall"]["balanced_accuracy"]["significant"]:
        return Section(_TITLE, "No kind of view was shown to hold the class.")
    by_fold = {kind: [fold.get(kind, 0.0) for fold in useful] for kind in useful[0]}
    shares = {kind: float(np.mean(own)) for kind, own in by_fold.items()}
    leading = sorted((kind for kind in shares if shares[kind] >= _WORTH_NAMING), key=lambda kind: -shares[kind])
    text = (
        f"The result rests mostly on {' and '.join(f'{kind} ({shares[kind]:.0%})' for kind in leading)}. "
        "Each kind is credited with what it adds to those listed above it, in a cross-validation within the training "
        "trials. So a signal that several kinds can see counts for the first of them."
    )
    dots = [Dot(kind, shares[kind], others=own, strong=kind in leading) for kind, own in by_fold.items()]
    figure = Chart("views", "Share of each kind", "The mean over folds, and each fold.", dot_plot(dots, "Share (%)"))
    columns = [Column("view", "View", "text"), Column("shows", "Shows", "text"), Column("share", "Share", "percent")]
    rows = [[kind, _MEANINGS.get(kind, f"The backbone's {kind}"), share] for kind, share in shares.items()]
    table = Table("views", _TITLE, columns, rows, "The share of each kind of view in the result, in percent.")
    return Section(_TITLE, text, [figure], tables=[table])
