"""From trials to words: what repeating a word gains, and how well a decoder keeps silent at rest."""

from typing import Any

import numpy as np

from unspoken.errors import listing
from unspoken.report.charts import Curve, line_plot
from unspoken.report.drawing import ACCENT, colour_of
from unspoken.report.page import Chart, Section
from unspoken.report.table import Column, Table
from unspoken.runs.folder import RunFolder
from unspoken.runs.held_out import held_out_rows
from unspoken.runs.idle import read_estimates
from unspoken.stats.sequences import MOST_REPETITIONS, Sequences, StoppingRule, are_enough
from unspoken.stats.summary import Summary

_CONFIDENCE = 0.9
_MOST_NAMED = 6  # curves in a legend


def repetition_section(folder: RunFolder, summary: Summary) -> Section | None:
    rows, classes = held_out_rows(folder, summary.get("shown_strategy")), summary["classes"]
    if rows.empty or summary["leaks"]:
        return None
    pieces = folder.info.get("pieces")
    by_subject = {
        str(subject): Sequences(own, classes, pieces)
        for subject, own in rows.groupby("subject", sort=False)
        if are_enough(own, classes)
    }
    if not by_subject:
        return None
    rules = {subject: sequences.stopping_rule() for subject, sequences in by_subject.items()}
    n_reached = sum(rule.outcome_for(_CONFIDENCE) is not None for rule in rules.values())
    text = (
        "Successive test trials of one class are taken as repetitions of a word, and their evidence is added up. "
        f"A confidence of {_CONFIDENCE:.0%} {_reached_by(n_reached, len(rules))}."
    )
    if n_reached:
        text += " The same trials set each threshold, so expect somewhat less of new ones, and of another day."
    chart = _accuracy_chart([sequences.accuracies() for sequences in by_subject.values()], summary["chance"])
    return Section("Repeating a word", text, [chart], tables=[_rate_table(rules, summary["decision_seconds"])])


def _reached_by(n_reached: int, n_subjects: int) -> str:
    if not n_reached:
        return "cannot be reached"
    if n_subjects == 1:
        return "can be reached"
    return f"can be reached for {n_reached} of {n_subjects} subjects"


def _accuracy_chart(accuracies: list[list[float]], chance: float) -> Chart:
    longest = min(map(len, accuracies))
    counts, percent = np.arange(1, longest + 1), 100 * np.array([own[:longest] for own in accuracies])
    curves = [Curve(counts, own, ACCENT, faint=True) for own in percent] + [Curve(counts, percent.mean(axis=0), ACCENT)]
    plot = line_plot(curves, "Repetitions", "Balanced accuracy (%)", chance=100 * chance)
    caption = "Up to half the trials of the rarest class. Longer sequences share more trials, and so are less certain."
    if len(accuracies) > 1:
        caption = f"The mean, and each subject. {caption}"
    return Chart("repetitions", "Accuracy against repetitions", caption, plot)


def _rate_table(rules: dict[str, StoppingRule], seconds: float) -> Table:
    columns = [
        Column("subject", "Subject", "text"),
        Column("highest_confidence", "Highest confidence"),
        Column("answered", "Answered"),
        Column("right", "Right"),
        Column("repetitions", "Repetitions a word", "count"),
        Column("words_a_minute", "Words a minute", "count"),
    ]
    rows = []
    for subject, rule in rules.items():
        row: list[Any] = [subject, rule.highest_confidence, None, None, None, 0.0]
        if outcome := rule.outcome_for(_CONFIDENCE):
            row[2:] = outcome.answered, outcome.right, outcome.repetitions, 60 / (outcome.repetitions * seconds)
        rows.append(row)
    caption = (
        f"Repeating until {_CONFIDENCE:.0%} sure, and giving up after {MOST_REPETITIONS}; shares are in percent. "
        f"Words a minute count {seconds:.3g} s a repetition, without cues or pauses. "
        "A subject whose trials do not clearly beat chance has no highest confidence."
    )
    return Table("repetitions", "Words a minute", columns, rows, caption)


def idle_section(folder: RunFolder) -> Section | None:
    """None until `export --idle` has run."""
    estimates = {listing(each["subjects"], 4): each for each in read_estimates(folder)}
    if not estimates:
        return None
    text = (
        "A decoder that was exported with --idle answers only where a second model finds imagery. That model was "
        "tested on stretches of the trials that it had not learnt from, and on their rest periods."
    )
    if silent := [name for name, each in estimates.items() if not each["differs"]]:
        text += f" It could not tell them apart for {listing(silent)}, and so gives no word."
    columns = [
        Column("subjects", "Subjects", "text"),
        Column("caught", "Words caught"),
        Column("false_words_a_minute", "False words a minute", "number"),
        Column("n_rest_windows", "Windows of rest", "count"),
        Column("window", "Window (s)", "number"),
    ]
    rows = [[name, *(each[column.key] for column in columns[1:])] for name, each in estimates.items()]
    caption = "In percent, and by the minute of rest. Moving or talking may give more false words than cued rest does."
    table = Table("idle", "Words caught and false words", columns, rows, caption)
    return Section("No word at rest", text, [_trade_off_chart(estimates)], tables=[table])


def _trade_off_chart(estimates: dict[str, dict[str, Any]]) -> Chart:
    curves = []
    for at, (name, each) in enumerate(estimates.items()):
        false_words = [point["false_words_a_minute"] for point in each["curve"]]
        caught = [100 * point["caught"] for point in each["curve"]]
        label = name if 1 < len(estimates) <= _MOST_NAMED else ""
        curves.append(Curve(false_words, caught, colour_of(at), label))
        curves.append(Curve([each["false_words_a_minute"]], [100 * each["caught"]], colour_of(at)))
    plot = line_plot(curves, "False words a minute", "Words caught (%)")
    return Chart("idle", "Words caught against false words", "As the threshold falls. The dot is the decoder's.", plot)
