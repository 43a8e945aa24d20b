"""A summary as tables and sentences, for the terminal and the page alike."""

from collections.abc import Iterable
from typing import Any

from unspoken.errors import listing
from unspoken.report.table import Column, Table, show
from unspoken.stats.design import Design, design_sentence
from unspoken.stats.summary import Summary
from unspoken.stats.tuning import tuned_on_sentence

_CAUTIONS = {
    "leaks": "This run leaks: its training and test examples come from the same trials, so its scores are inflated.",
    "transductive": "Transductive: alignment used the target's unlabelled test trials.",
}
DIFFERENCE_COLUMNS = (
    Column("difference", "Difference", "points"),
    Column("difference_interval", "95% interval", "points_interval"),
    Column("p_corrected", "p (Holm)", "p"),
    Column("subjects_better", "Better", "count"),
    Column("subjects_worse", "Worse", "count"),
    Column("t", "t", "number"),
    Column("df", "df", "count"),
    Column("effect_size", "d", "number"),
)
_DIFFERENCE_KEYS = ("mean", "interval", "p_corrected", "better", "worse", "t", "df", "effect_size")


def cautions(summary: Summary) -> list[str]:
    """What must stand beside every score of the run."""
    found = [*design_cautions(summary["design"]), *(text for key, text in _CAUTIONS.items() if summary[key])]
    if summary.get("tuned_on"):
        found.append(tuned_on_sentence(summary["tuned_on"]))
    return found


def design_cautions(design: Design) -> list[str]:
    return [design_sentence(design)] if design["status"] == "confounded" else []


def notes(summary: Summary) -> list[str]:
    return [*design_notes(summary["design"]), *(note for note in summary["notes"] if note not in cautions(summary))]


def design_notes(design: Design) -> list[str]:
    return [*(design["reasons"] if design["status"] == "unknown" else []), *design["warnings"]]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "es" if noun.endswith("s") else "s")


def main_interval(result: dict[str, Any]) -> tuple[Any, str]:
    """The interval of the overall balanced accuracy, and what it is over: subjects, if they allow one."""
    over = "subjects" if _interval_over("subjects", result) else "trials"
    return _interval_over(over, result), over


def _interval_over(what: str, result: dict[str, Any]) -> Any:
    return result["significance"]["overall"]["balanced_accuracy"][f"over_{what}"]


def headline(summary: Summary) -> str:
    if not summary["overall"]:
        validation = summary["validation"]
        return (
            "No trials were kept for a test."
            + (
                f" Balanced accuracy on the {counted(validation['n_trials'], 'validation trial')} is "
                f"{show(validation['balanced_accuracy'])}% (chance {show(validation['chance'])}%), "
                "which is optimistic if they stopped the training."
                if validation
                else ""
            )
            + f" Design: {summary['design']['status']}."
        )
    overall, test = summary["overall"], summary["significance"]["overall"]["balanced_accuracy"]
    intervals = [
        f"{show(test[key], 'interval')} {key.replace('_', ' ')}"
        for key in ("over_trials", "over_subjects")
        if test[key]
    ]
    return (
        f"Balanced accuracy {show(overall['balanced_accuracy'])}% (95% interval {', '.join(intervals)}). "
        f"Chance is {show(overall['chance'])}%. Design: {summary['design']['status']}. {against_chance(summary)}"
    )


def against_chance(summary: Summary) -> str:
    test = summary["significance"]["overall"]["balanced_accuracy"]
    trials = counted(summary["overall"]["n_trials"], "trial")
    if summary["leaks"]:
        return "A test against chance means nothing where the run leaks."
    if summary.get("tuned_on"):
        return "A test against chance does not hold on the trials that chose the settings."
    if test["needed"] is None:
        return f"With {trials}, no score would be significant."
    if test["significant"] and summary["design"]["status"] == "confounded":
        return "The score is above chance but confounded, so it is no evidence of decoding."
    outcome = "not significant"
    if test["significant"]:
        outcome = f"significant for {'this subject' if len(summary['subjects']) == 1 else 'these subjects'}"
    return f"The score is {outcome}: with {trials}, p<0.05 needs {show(test['needed'])}%. {for_whom(summary)}".strip()


def for_whom(summary: Summary) -> str:
    """Whether the result may be expected of other people, and how many of these have it."""
    across = summary["across_subjects"]
    is_significant = summary["significance"]["overall"]["balanced_accuracy"]["significant"]
    if across["n_subjects"] == 1:
        return "One subject says nothing of other people." * is_significant
    if summary["design"]["status"] == "confounded" or summary.get("tuned_on"):
        return ""
    test = f"Over subjects it is {'' if across['significant'] else 'not '}significant ({statistics_text(across)})"
    if is_significant and not across["significant"]:
        test += ", so it may not hold for other people"
    alone = f"Tested alone, {across['n_significant']} of {across['n_subjects']} subjects pass (Holm's p<0.05)"
    if 0 < across["n_significant"] < across["n_subjects"]:
        alone += f": {listing(across['significant_subjects'], 6)}"
    return f"{test}. {alone}."


def statistics_text(test: dict[str, Any]) -> str:
    """A test over subjects, as a paper gives it."""
    p = f"p = {show(test['p'], 'p')}".replace("= <", "< ")
    if test["t"] is None:
        return f"{test['test']}, {p}"
    return f"t({test['df']}) = {show(test['t'], 'number')}, {p}, d = {show(test['effect_size'], 'number')}"


def strategy_choice(summary: Summary) -> str:
    if summary["best_strategy"]:
        return f"Strategy chosen on validation trials: {summary['best_strategy']}."
    return f"There are no validation trials to choose a strategy on. Shown: {summary['shown_strategy']}, the first."


def subject_table(summary: Summary) -> Table:
    def row(name: str, scores: dict[str, Any], tests: dict[str, Any], interval: Any) -> list[Any]:
        needed = tests["balanced_accuracy"]["needed"]
        first = [name, scores["n_trials"], scores["balanced_accuracy"], interval, scores["chance"], needed]
        return first + [scores[key] for key in ("accuracy", "majority", "kappa", "auc", "bits_per_minute")]

    tests, corrected = summary["significance"], summary["across_subjects"]["p_by_subject"]
    rows = [
        [*row(name, summary["subjects"][name], own, own["balanced_accuracy"]["over_trials"]), corrected[name]]
        for name, own in tests["subjects"].items()
    ]
    caption = "Accuracies in %. The interval and the score needed for p<0.05 refer to balanced accuracy."
    caption = _marked(caption, summary)
    several = len(rows) > 1
    if several:
        interval, over = main_interval(summary)
        rows.append([*row("Mean", summary["overall"], tests["overall"], interval), ""])
        caption += f" The mean's interval is over {over}."
    columns = [
        Column("subject", "Subject", "text"),
        Column("n_trials", "Trials", "count"),
        Column("balanced_accuracy", "Balanced"),
        Column("interval", "95% interval", "interval"),
        Column("chance", "Chance"),
        Column("needed", "Needed"),
        Column("accuracy", "Accuracy"),
        Column("majority", "Majority"),
        Column("kappa", "Kappa", "number"),
        Column("auc", "AUC", "number"),
        Column("bits_per_minute", "Bits/min", "number"),
        Column("p_corrected", "p (Holm)", "p"),
    ]
    return Table("subjects", "Scores by subject", columns, rows, caption, n_totals=int(several))


def _marked(caption: str, summary: Summary) -> str:
    """A table may be copied out of its page."""
    return f"{caption} The design is confounded." if summary["design"]["status"] == "confounded" else caption


def class_table(summary: Summary) -> Table:
    columns = [
        Column("class", "Class", "text"),
        Column("n_trials", "Trials", "count"),
        *(Column(key, key.capitalize()) for key in ("precision", "recall", "f1")),
    ]
    rows = [[name, *(scores[column.key] for column in columns[1:])] for name, scores in summary["by_class"].items()]
    return Table("classes", "Scores by class", columns, rows, "In %, over the test trials of all subjects.")


def confusion_table(summary: Summary) -> Table:
    columns = [
        Column("true_class", "True class", "text"),
        *(Column(name, name, "count") for name in summary["classes"]),
    ]
    rows = [[name, *counts] for name, counts in zip(summary["classes"], summary["confusion"], strict=True)]
    return Table("confusion", "Confusion matrix", columns, rows, "Test trials of all subjects, by predicted class.")


def side_by_side(name: str, title: str, results: dict[str, Any]) -> Table:
    """Balanced accuracy with a row for each subject and a column for each strategy or run."""
    subjects = dict.fromkeys(subject for result in results.values() for subject in result["subjects"])
    rows = [
        [subject, *(result["subjects"].get(subject, {}).get("balanced_accuracy") for result in results.values())]
        for subject in subjects
    ]
    rows.append(["Mean", *(result["overall"]["balanced_accuracy"] for result in results.values())])
    columns = [Column("subject", "Subject", "text"), *(Column(key, key) for key in results)]
    return Table(name, title, columns, rows, "Balanced accuracy in %.", n_totals=1)


def strategy_subject_table(summary: Summary) -> Table:
    return side_by_side("strategies_by_subject", "Subject by strategy", summary["strategies"])


def difference_cells(difference: dict[str, Any] | None) -> list[Any]:
    """One row's values under `DIFFERENCE_COLUMNS`."""
    return [difference[key] if difference else "" for key in _DIFFERENCE_KEYS]


def difference_caption(differences: Iterable[dict[str, Any] | None]) -> str:
    """Names the test behind `DIFFERENCE_COLUMNS`."""
    caption = "Two-sided t-tests, paired by subject; d is Cohen's, of the differences."
    if any(own and own["test"] == "sign test" for own in differences):
        caption += " Where all differences are equal, p is a sign test's."
    return caption


def strategy_table(summary: Summary) -> Table:
    paired = any(result["versus_scratch"] for result in summary["strategies"].values())
    over = "subjects" if all(_interval_over("subjects", own) for own in summary["strategies"].values()) else "trials"
    rows = [
        [
            name,
            (result["validation"] or {}).get("balanced_accuracy"),
            result["overall"]["balanced_accuracy"],
            *(difference_cells(result["versus_scratch"]) if paired else [_interval_over(over, result)]),
        ]
        for name, result in summary["strategies"].items()
    ]
    columns = [Column("strategy", "Strategy", "text"), Column("validation", "Validation"), Column("test", "Test")]
    columns += DIFFERENCE_COLUMNS if paired else [Column("interval", "95% interval", "interval")]
    caption = "Mean balanced accuracy in %. "
    if paired:
        gains = [result["versus_scratch"] for result in summary["strategies"].values()]
        caption += f"Differences are from scratch. {difference_caption(gains)}"
    else:
        caption += f"Intervals are over {over}."
    return Table("strategies", "Strategies", columns, rows, _marked(caption, summary))


def calibration_sizes(summary: Summary) -> list[int | str]:
    sizes = {point["trials_per_class"] for curve in summary["calibration"].values() for point in curve}
    return [*sorted(sizes - {"all"}), "all"]


def calibration_table(summary: Summary) -> Table:
    sizes = calibration_sizes(summary)
    rows = [
        [name, *map({point["trials_per_class"]: point["balanced_accuracy"] for point in curve}.get, sizes)]
        for name, curve in summary["calibration"].items()
    ]
    columns = [Column("strategy", "Strategy", "text"), *(Column(str(size), str(size)) for size in sizes)]
    caption = "Mean balanced accuracy in %, by the number of the target's trials for each class."
    return Table("calibration", "Calibration curve", columns, rows, caption)
