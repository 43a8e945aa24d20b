"""How far a score depends on the folds and seeds."""

from unspoken.report.charts import Dot, dot_plot
from unspoken.report.page import Chart, Section
from unspoken.report.table import Column, Table
from unspoken.stats.summary import Summary


def repeats_section(summary: Summary) -> Section | None:
    repeats = summary.get("repeats")
    if not repeats or repeats["n"] == 1:
        return None
    rows = [[str(number), score] for number, score in enumerate(repeats["balanced_accuracy"], 1)]
    columns = [Column("repeat", "Repeat", "text"), Column("balanced_accuracy", "Balanced")]
    totals = [["Mean", repeats["mean"]], ["SD", repeats["sd"]]]
    table = Table("repeats", "Scores by repeat", columns, rows + totals, "Balanced accuracy in %.", n_totals=2)
    interval = summary["significance"]["overall"]["balanced_accuracy"]["over_trials"]
    mean = Dot("Mean", repeats["mean"], interval, others=repeats["balanced_accuracy"], strong=True)
    plot = dot_plot([mean], "Balanced accuracy (%)", summary["chance"])
    caption = "Small dots are repeats. The line is the 95% interval over trials, which repeats do not narrow."
    return Section("Repeats", figures=[Chart("repeats", "Accuracy by repeat", caption, plot)], tables=[table])
