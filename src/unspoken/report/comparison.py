"""The page and the tables of several runs."""

from pathlib import Path

from unspoken.errors import UnspokenError
from unspoken.files import write_json
from unspoken.report import results
from unspoken.report.page import Section, write_page
from unspoken.report.run import describe_data, describe_protocol
from unspoken.report.sections import difference_figure, mean_figure
from unspoken.report.table import Column, Table, show
from unspoken.report.verdict import read_audit, verdict_of
from unspoken.runs.comparison import Comparison

COMPARISON_VERSION = 1
_RECORD = "comparison.json"


def write_comparison(comparison: Comparison, home: Path) -> Path:
    """Write into a new folder, or over an earlier comparison."""
    if home.exists() and not (home / _RECORD).is_file() and (home.is_file() or any(home.iterdir())):
        raise UnspokenError(f"{home} exists and holds something other than a comparison. Use another --output.")
    summaries = comparison.summaries
    chances = {summary["chance"] for summary in summaries.values()}
    figures = [mean_figure("runs", "Accuracy by run", summaries, chances.pop() if len(chances) == 1 else None, None)]
    if paired := {pair: own for pair, own in comparison.differences.items() if own["n_subjects"]}:
        figures.append(difference_figure("Differences", paired))
    tables = [run_table(comparison), chance_table(comparison), difference_table(comparison)]
    sections = [
        Section("Runs", figures=figures, tables=tables),
        Section("Subjects", tables=[results.side_by_side("runs_by_subject", "Subject by run", summaries)]),
    ]
    record = {
        "format_version": COMPARISON_VERSION,
        "runs": {label: str(folder.path.absolute()) for label, folder in comparison.folders.items()},
        "differences": [{"run": a, "minus": b, **own} for (a, b), own in comparison.differences.items()],
        "across_subjects": {label: summary["across_subjects"] for label, summary in summaries.items()},
        "cautions": cautions(comparison),
    }
    write_json(home / _RECORD, record)
    infos = {label: folder.info for label, folder in comparison.folders.items()}
    return write_page(
        "comparison.html",
        home,
        sections,
        cautions(comparison),
        title=f"Comparison of {len(summaries)} runs",
        protocol=_shared([describe_protocol(info) for info in infos.values()]),
        data=_shared([describe_data(info) for info in infos.values()]),
        sentence=conclusion(comparison),
        notes=notes(comparison),
        runs={label: (describe_protocol(info), describe_data(info), info) for label, info in infos.items()},
    )


def conclusion(comparison: Comparison) -> str:
    scores = {label: summary["overall"]["balanced_accuracy"] for label, summary in comparison.summaries.items()}
    best = max(scores, key=scores.__getitem__)
    leaders = [label for label, value in scores.items() if abs(value - scores[best]) < 1e-12]
    lead = f"{' and '.join(leaders)} {'has' if len(leaders) == 1 else 'share'} the highest mean balanced accuracy, "
    lead += f"{show(scores[best])}%."
    if any(summary["design"]["status"] == "confounded" for summary in comparison.summaries.values()):
        lead += " The design is confounded, so a higher score may only follow the confound more closely."
    tested = [own for own in comparison.differences.values() if own["test"]]
    if not tested:
        return f"{lead} No difference can be tested: that needs two or more subjects in common."
    significant = sum(own["p_corrected"] < 0.05 for own in tested)
    if len(tested) == 1:
        test = f"{'paired t-test, ' * (tested[0]['t'] is not None)}{results.statistics_text(tested[0])}"
        return f"{lead} The difference is {'' if significant else 'not '}significant over subjects ({test})."
    return (
        f"{lead} Of the {len(tested)} differences between runs, {significant or 'none'} "
        f"{'are' if significant > 1 else 'is'} significant over subjects (paired tests, Holm's p<0.05)."
    )


def cautions(comparison: Comparison) -> list[str]:
    own = [f"{label}: {text}" for label, summary in comparison.summaries.items() for text in results.cautions(summary)]
    return [*own, *comparison.mismatches]


def notes(comparison: Comparison) -> list[str]:
    """A note that all runs have stands once."""
    sources: dict[str, list[str]] = {}
    for label, summary in comparison.summaries.items():
        for note in [*results.notes(summary), *([results.strategy_choice(summary)] if "strategies" in summary else [])]:
            sources.setdefault(note, []).append(label)
    everyone = list(comparison.summaries)
    return [note if labels == everyone else f"{', '.join(labels)}: {note}" for note, labels in sources.items()]


def run_table(comparison: Comparison) -> Table:
    columns = [
        Column("run", "Run", "text"),
        Column("n_subjects", "Subjects", "count"),
        Column("balanced_accuracy", "Balanced"),
        Column("interval", "95% interval", "interval"),
        Column("chance", "Chance"),
        Column("design", "Design", "text"),
        Column("audit", "Audit", "text"),
    ]
    rows = [
        [
            label,
            len(summary["subjects"]),
            summary["overall"]["balanced_accuracy"],
            results.main_interval(summary)[0],
            summary["overall"]["chance"],
            summary["design"]["status"],
            verdict_of(read_audit(comparison.folders[label])),
        ]
        for label, summary in comparison.summaries.items()
    ]
    over = " or ".join(dict.fromkeys(results.main_interval(own)[1] for own in comparison.summaries.values()))
    return Table("runs", "Scores by run", columns, rows, f"Mean balanced accuracy in %, with intervals over {over}.")


def chance_table(comparison: Comparison) -> Table:
    """For whom each run's score holds. A run that leaks has no test."""
    columns = [
        Column("run", "Run", "text"),
        Column("p_over_trials", "p (trials)", "p"),
        Column("p_over_subjects", "p (subjects)", "p"),
        Column("subjects_significant", "Pass alone", "text"),
    ]
    rows = []
    for label, summary in comparison.summaries.items():
        over_trials, across = summary["significance"]["overall"]["balanced_accuracy"], summary["across_subjects"]
        tests = [over_trials["p"], across["p"], f"{across['n_significant']} of {across['n_subjects']}"]
        if summary["leaks"]:
            tests = [None] * len(tests)
        rows.append([label, *tests])
    caption = (
        "The test over trials speaks of these subjects, and the two-sided one over subjects of other people. "
        "Subjects pass alone with Holm's p<0.05."
    )
    return Table("against_chance", "Against chance", columns, rows, caption)


def difference_table(comparison: Comparison) -> Table:
    rows = [[f"{a} - {b}", *results.difference_cells(own)] for (a, b), own in comparison.differences.items()]
    caption = f"In points of balanced accuracy. {results.difference_caption(comparison.differences.values())}"
    return Table(
        "differences", "Differences", [Column("pair", "Pair", "text"), *results.DIFFERENCE_COLUMNS], rows, caption
    )


def _shared(descriptions: list[str]) -> str:
    return descriptions[0] if len(set(descriptions)) == 1 else ""
