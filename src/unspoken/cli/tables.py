"""The tables that a command ends with: plain text, 80 columns wide, the same on a terminal and in a pipe."""

import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from unspoken.report import results
from unspoken.report.learning_curve import learning_curve_table, outlook_text
from unspoken.report.table import Table, printable
from unspoken.report.tuning import tuning_sentence, tuning_table
from unspoken.stats.summary import Summary

_WIDTH = 80
_GAP = "  "
_LEAST_NAME_WIDTH = 16
_BY_SUBJECT = ("subject", "n_trials", "balanced_accuracy", "interval", "chance", "needed", "accuracy")
_BY_STRATEGY = ("strategy", "validation", "test", "interval", "difference", "difference_interval", "p_corrected")
TEST_COLUMNS = ("t", "df", "effect_size")


def summary_text(summary: Summary) -> str:
    """The tables, the result in words, then the run's cautions and notes."""
    tables, result = [], results.headline(summary)
    if summary.get("strategies"):
        columns = [key for key in _BY_STRATEGY if key != "validation" or summary["best_strategy"]]
        tables = [
            results.strategy_subject_table(summary),
            results.strategy_table(summary).only(*columns, *TEST_COLUMNS),
        ]
        tables += [results.calibration_table(summary)] if summary["calibration"] else []
        result = f"{results.strategy_choice(summary)} {result}"
    elif summary["overall"]:
        tables = [results.subject_table(summary).only(*_BY_SUBJECT)]
    if summary.get("outlook"):
        tables.append(learning_curve_table(summary))
        result = f"{result} {outlook_text(summary)}"
    if summary.get("tuning"):
        tables.append(tuning_table(summary["tuning"]))
        result = f"{result} {tuning_sentence(summary['tuning'])}"
    return compose(tables, result, results.cautions(summary), results.notes(summary))


def compose(tables: Sequence[Table], result: str, cautions: Sequence[str], notes: Sequence[str]) -> str:
    remarks = [*(f"Caution: {text}" for text in cautions), *(f"Note: {text}" for text in notes)]
    blocks = [*map(table_text, tables), _wrap(result), "\n".join(_wrap(remark, _GAP) for remark in remarks)]
    return "\n\n".join(filter(None, blocks))


def table_text(table: Table) -> str:
    """Columns that do not fit go on below, under the first column again."""
    columns = [
        [_cut(printable(column.title), 2 * _LEAST_NAME_WIDTH), *cells]
        for column, cells in zip(table.columns, zip(*table.cells, strict=True), strict=True)
    ]
    room = max(_LEAST_NAME_WIDTH, _WIDTH - sum(_width(column) + len(_GAP) for column in columns[1:]))
    names = [_cut(name, room) for name in columns[0]]
    names = [name + " " * (_width(names) - cell_len(name)) for name in names]
    blocks = []
    for group in _fitting(columns[1:], _WIDTH - _width(names)):
        padded = [[" " * (_width(column) - cell_len(cell)) + cell for cell in column] for column in group]
        lines = [_GAP.join(row).rstrip() for row in zip(names, *padded, strict=True)]
        rule = "-" * cell_len(lines[0])
        if table.n_totals:
            lines.insert(-table.n_totals, rule)
        blocks.append("\n".join([lines[0], rule, *lines[1:]]))
    return _wrap(f"{table.title}. {table.caption}") + "\n\n" + "\n\n".join(blocks)


def _fitting(columns: list[list[str]], room: int) -> Iterator[list[list[str]]]:
    group: list[list[str]] = []
    for column in columns:
        if group and sum(_width(other) + len(_GAP) for other in (*group, column)) > room:
            yield group
            group = []
        group.append(column)
    yield group


def _width(cells: Sequence[str]) -> int:
    return max(map(cell_len, cells))


def _cut(text: str, width: int) -> str:
    """Long names tend to differ at their ends, so the middle goes."""
    shown, kept = text, width - 2
    while cell_len(shown) > width:
        shown, kept = f"{text[: kept // 2]}..{text[-(kept - kept // 2) :]}", kept - 1
    return shown


def _wrap(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), _WIDTH, subsequent_indent=indent, break_on_hyphens=False)
