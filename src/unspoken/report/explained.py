"""The sections that `report --explain` adds."""

from typing import Any

import numpy as np

from unspoken.errors import UnspokenError, require_version
from unspoken.files import read_json
from unspoken.report.charts import Dot, dot_plot, scatter_plot
from unspoken.report.page import Chart, Section, command_line
from unspoken.report.pictures import scalp_plot
from unspoken.report.results import counted
from unspoken.report.table import Column, Table
from unspoken.runs.folder import RunFolder
from unspoken.stats.summary import Summary

_EXPLANATION_VERSION = 1  # the newest that this reads; importing the writer would bring in torch
_MOST_CHANNELS_RANKED = 12
_TITLE = "Channels, bands and times"
_LOSS = "Fall in probability (points)"


def explained_sections(folder: RunFolder, summary: Summary) -> list[Section]:
    path = folder.path / "explanation.json"
    if not path.is_file():
        text = "The importance of channels, bands and times, PCA and t-SNE need the data and take time. To add them:"
        return [Section(_TITLE, text, command=command_line("report", folder.path, "--explain"))]
    explanation = read_json(path)
    version = explanation.get("format_version") if isinstance(explanation, dict) else None
    require_version(version, _EXPLANATION_VERSION, path)
    if not {"importance", "projection"} <= set(explanation):
        raise UnspokenError(f"{path} is damaged. Make it again with report --explain.")
    return [_importance(explanation["importance"], summary), _projection(explanation["projection"], summary)]


def _importance(importance: dict[str, Any] | None, summary: Summary) -> Section:
    if importance is None:
        found = "this run leaks and has none" if summary["leaks"] else "no fold has two of one subject"
        return Section(_TITLE, f"Occlusion needs held-out trials, and {found}.")
    channels, bands = importance["channels"], importance["bands"]
    times = importance.get("times")  # an earlier release's file has none
    ranked = dict(sorted(channels.items(), key=lambda item: -item[1]["loss"]))
    leading = dict(list(ranked.items())[:_MOST_CHANNELS_RANKED])
    caption = "Means over subjects, with 95% intervals." if len(summary["subjects"]) > 1 else ""
    figures = [
        Chart(name, title, caption, dot_plot(_dots(entries), _LOSS, signed=True))
        for name, title, entries in (
            ("channels", "Leading channels", leading),
            ("bands", "Bands", bands),
            ("times", "Time after the cue", times),
        )
        if entries
    ]
    if scalp := scalp_plot({name: entry["loss"] for name, entry in channels.items()}, "points"):
        where = "From above, nose up, at template positions. Channels without a known place are left out."
        figures.insert(0, Chart("scalp", "Channels on the scalp", where, scalp))
    text = (
        "How far the probability of the true class falls when a channel, band or period is replaced with that of "
        f"another trial, on {counted(importance['n_trials'], 'held-out trial')}. It shows what the model uses, "
        "which need not be where the brain is active."
    )
    if not summary["significance"]["overall"]["balanced_accuracy"]["significant"]:
        text += " This run's score is not significant, so these figures may show only noise."
    folded = [_table("channel", ranked), *([_table("time", times)] if times else [])]
    return Section(_TITLE, text, figures, tables=[_table("band", bands)], folded=folded)


def _dots(entries: dict[str, Any]) -> list[Dot]:
    return [Dot(name, entry["loss"], entry["interval"]) for name, entry in entries.items()]


def _table(kind: str, entries: dict[str, Any]) -> Table:
    columns = [
        Column(kind, kind.capitalize(), "text"),
        Column("loss", "Fall", "points"),
        Column("interval", "95% interval", "points_interval"),
    ]
    rows = [[name, entry["loss"], entry["interval"]] for name, entry in entries.items()]
    caption = "The fall in the true class's probability, in points."
    table = Table(f"{kind}s", f"Importance by {kind}", columns, rows, caption)
    return table if any(entry["interval"] for entry in entries.values()) else table.only(kind, "loss")


def _projection(projection: dict[str, Any], summary: Summary) -> Section:
    title = "PCA and t-SNE"
    if not projection["points"]:
        return Section(title, "There are too few test trials to draw.")
    groupings = {"class": (projection["labels"], summary["classes"])}
    if len(summary["subjects"]) > 1:
        groupings["subject"] = (projection["subjects"], list(summary["subjects"]))
    figures = [
        Chart(
            f"{name.lower().replace('-', '')}_by_{key}",
            f"{name} by {key}",
            "",
            scatter_plot(np.array(points), *groups),
        )
        for key, groups in groupings.items()
        for name, points in projection["points"].items()
    ]
    text = (
        f"Each point is a held-out trial, placed by {projection['features']}, standardised. No label has shaped these "
        "features. Classes that overlap here may still be decodable, and distances in t-SNE mean little."
    )
    return Section(title, text, figures)
