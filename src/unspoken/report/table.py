"""A table of plain values, and its forms: text for people, CSV and LaTeX."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from unspoken.files import write_csv, write_text

Kind = Literal["text", "count", "number", "percent", "points", "p", "interval", "points_interval"]

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # or the line break before would take them
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


@dataclass(frozen=True)
class Column:
    """`key` heads the column in CSV, `title` everywhere else."""

    key: str
    title: str
    kind: Kind = "percent"


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its files. The last `n_totals` rows sum the others up."""

    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]
    caption: str = ""
    n_totals: int = 0

    @property
    def cells(self) -> list[list[str]]:
        return [
            [show(value, column.kind) for value, column in zip(row, self.columns, strict=True)] for row in self.rows
        ]

    @property
    def n_characters(self) -> int:
        """About how wide it is, with the gaps between columns."""
        lines = [[column.title for column in self.columns], *self.cells]
        return sum(max(map(len, cells)) + 2 for cells in zip(*lines, strict=True))

    def only(self, *keys: str) -> "Table":
        kept = [at for at, column in enumerate(self.columns) if column.key in keys]
        rows = [[row[at] for at in kept] for row in self.rows]
        return Table(self.name, self.title, [self.columns[at] for at in kept], rows, self.caption, self.n_totals)


def show(value: Any, kind: Kind = "percent") -> str:
    if value is None or value == "":
        return "n/a" if value is None else ""
    match kind:
        case "percent":
            return f"{100 * value:.1f}"
        case "points":
            return f"{100 * value:+z.1f}"
        case "number":
            return f"{value:z.2f}"
        case "count" if isinstance(value, float):
            return f"{value:.1f}"  # a mean over repeats
        case "p":
            return "<0.001" if value < 0.001 else f"{value:.3f}"
        case "interval" | "points_interval":
            return " to ".join(show(end, "percent" if kind == "interval" else "points") for end in value)
    return printable(str(value))


def printable(text: str) -> str:
    """A name cannot move the cursor or break a line."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def write_table(table: Table, folder: Path, caution: str = "") -> None:
    """Write the CSV and the LaTeX file. `caution` goes into both, since they travel without the page."""
    header = [name for column in table.columns for name in _csv_names(column)]
    rows = [
        [cell for value, column in zip(row, table.columns, strict=True) for cell in _csv_cells(value, column)]
        for row in table.rows
    ]
    if caution:
        header, rows = [*header, "caution"], [[*row, caution] for row in rows]
    write_csv(folder / f"{table.name}.csv", header, rows)
    write_text(folder / f"{table.name}.tex", _latex(table, caution))


def _csv_names(column: Column) -> list[str]:
    return [f"{column.key}_low", f"{column.key}_high"] if column.kind.endswith("interval") else [column.key]


def _csv_cells(value: Any, column: Column) -> Sequence[Any]:
    return (value or (None, None)) if column.kind.endswith("interval") else [value]


def _latex(table: Table, caution: str) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(_escape(cell) for cell in cells) + r" \\"

    body = [line(cells) for cells in table.cells]
    if table.n_totals:
        body.insert(-table.n_totals, r"\midrule")
    alignment = "".join("l" if column.kind == "text" else "r" for column in table.columns)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_escape(f'{table.title}. {table.caption} {caution}'.strip())}}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        line([column.title for column in table.columns]),
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _escape(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in printable(text))
