"""The learning curve of a cross-validation, and what it says of recording more."""

from typing import Any

from unspoken.report.charts import Curve, line_plot
from unspoken.report.drawing import ACCENT
from unspoken.report.page import Chart, Section
from unspoken.report.table import Column, Table, show
from unspoken.stats.learning_curve import MOST_TRIALS, POWER
from unspoken.stats.summary import Summary

_TITLE = "Learning curve"
_SMALL_GAIN = 0.05


def learning_curve_section(summary: Summary) -> Section | None:
    if not summary.get("outlook"):
        return None
    points = _points(summary)
    scores = [100 * point["balanced_accuracy"] for point in points]
    spans = [[100 * end for end in point["interval"]] for point in points]
    curve = Curve(range(len(points)), scores, ACCENT, spans=spans)
    steps = [_size(point, summary) for point in points]
    titles = "Training trials for each class", "Balanced accuracy (%)"
    plot = line_plot([curve], *titles, chance=100 * summary["chance"], steps=steps)
    table = learning_curve_table(summary)
    chart = Chart("calibration", "Accuracy by the number of training trials", _caption(points), plot)
    return Section("Would more trials help?", outlook_text(summary), [chart], tables=[table])


def learning_curve_table(summary: Summary) -> Table:
    points = _points(summary)
    columns = [
        Column("trials_per_class", "Trials a class", "text"),
        Column("balanced_accuracy", "Balanced"),
        Column("interval", "95% interval", "interval"),
    ]
    rows = [[_size(point, summary), point["balanced_accuracy"], point["interval"]] for point in points]
    return Table("calibration", _TITLE, columns, rows, f"Balanced accuracy in %. {_caption(points)}")


def outlook_text(summary: Summary) -> str:
    if summary["leaks"]:
        return "The run leaks, so its learning curve says nothing of a larger study."
    return f"{_gain_sentence(summary)} {_trials_sentence(summary)}"


def _gain_sentence(summary: Summary) -> str:
    outlook = summary["outlook"]
    gain, size = outlook["gain"], outlook["trials_per_class"]
    low, high = gain["interval"]
    if size < 1.25 * gain["since"]:
        return f"To see whether more trials would help, add a point near {size / 2:.0f} trials a class."
    change = (
        f"From {gain['since']} to {size:.0f} training trials a class, the score changes by "
        f"{show(gain['mean'], 'points')} points (95% interval {show(gain['interval'], 'points_interval')})."
    )
    if not summary["significance"]["overall"]["balanced_accuracy"]["significant"]:
        return f"{change} No signal has been shown yet, so the curve cannot tell whether more trials would help."
    if low > 0:
        return f"{change} It is still rising, so more trials should help."
    if high < _SMALL_GAIN or summary["overall"]["balanced_accuracy"] > 1 - _SMALL_GAIN:
        return f"{change} It has levelled off, so more trials would help little."
    return f"{change} That leaves open whether more trials would help."


def _trials_sentence(summary: Summary) -> str:
    overall, needed = summary["overall"], summary["outlook"]["trials_needed"]
    score = f"{show(overall['balanced_accuracy'])}%"
    if overall["balanced_accuracy"] <= overall["chance"]:
        return f"A score of {score} is not above chance, so no number of trials would make it significant."
    if needed["significant"] is None:
        return f"A score of {score} would need over {MOST_TRIALS:,} test trials to be significant."
    with_power = f"{needed['with_power']:,}" if needed["with_power"] else f"over {MOST_TRIALS:,}"
    return (
        f"A score of {score} is significant with {needed['significant']:,} test trials or more; this run has "
        f"{overall['n_trials']:,}. To test a decoder that is truly this good with {POWER:.0%} power takes "
        f"{with_power}. A pilot's score is itself unsure, so plan for more."
    )


def _points(summary: Summary) -> list[dict[str, Any]]:
    (points,) = summary["calibration"].values()
    return points


def _size(point: dict[str, Any], summary: Summary) -> str:
    if point["trials_per_class"] == "all":
        return f"all ({summary['outlook']['trials_per_class']:.0f})"
    return str(point["trials_per_class"])


def _caption(points: list[dict[str, Any]]) -> str:
    over = " or ".join(dict.fromkeys(point["interval_over"] for point in points))
    return f"Every point has the same test trials. The 95% intervals are over {over}."
