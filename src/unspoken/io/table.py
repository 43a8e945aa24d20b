"""Delimited text as headsets, spreadsheets and people write it."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low

import numpy as np
import pandas as pd

from unspoken.channels import channel_key
from unspoken.errors import UnspokenError
from unspoken.files import decode_text, text_encoding
from unspoken.io.base import MAX_TEXT_BYTES, NotARecordingError, require_size

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_HEAD_BYTES, _HEAD_LINES = 2**20, 200
_NUMBER = re.compile(r"[-+−]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)(e[-+]?\d+)?|nan", re.I)
_VOLTAGE = re.compile(r"[(\[]?[uµμmn]?V[)\]]?", re.I)
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none")
_COMMENT = r"(?:%|#(?!N/A|[A-Z/0]+[!?]))"  # a spreadsheet's #DIV/0! is a cell
_DECIMAL = re.compile(r"(?:^[-+]?0|\d{4}|\d(?![.,]\d{3}$))([.,])\d+$")
# OpenBCI's older programs follow the computer's decimal mark: 0, -18,02, 3,50
_SPACED_COMMAS = re.compile(r"(?=.*\d,\d.*\d,\d)(?:[^, ]+(?:,\d+)?, ){2,}[^, ]+(?:,\d+)?")
_GROUPED = r"[-+]?(0|[1-9]\d{0,2}(%s\d{3})*)|"


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_comment(line: str) -> bool:
    return bool(re.match(_COMMENT, line))


def is_table_of_numbers(path: Path) -> bool:
    """Whether a file of any extension begins with rows of text that are mostly numbers."""
    try:
        rows = [row for row in Head.read(path, None).rows if any(row)][-20:]
    except (UnspokenError, OSError):
        return False
    n_numbers = [sum(map(is_number, row)) for row in rows]
    return len(rows) > 10 and median_low(n_numbers) > 0 and sum(n_numbers) > sum(map(len, rows)) / 4


def column_key(name: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", channel_key(name))


@dataclass
class Head:
    """The first lines of a file, split into cells. Cheap, so that a stray file is never read whole."""

    path: Path
    encoding: str | None
    separator: str
    lines: list[str]
    rows: list[list[str]]

    @classmethod
    def read(cls, path: Path, encoding: str | None) -> "Head":
        with path.open("rb") as file:
            start = file.read(_HEAD_BYTES)
        text = start.decode(encoding or text_encoding(start), errors="replace").lstrip("\ufeff")
        lines = re.split(r"\r\n|\r|\n", text, maxsplit=_HEAD_LINES)[:_HEAD_LINES]
        body = [line.strip(" ") for line in lines if line.strip() and not is_comment(line)][-20:]
        # A comma comes late, as it may be the decimal mark.
        separator = next((mark for mark in "\t;|," if sum(mark in line for line in body) > len(body) / 2), " ")
        if separator == "," and sum(bool(_SPACED_COMMAS.fullmatch(line)) for line in body) > len(body) / 2:
            separator = ", "
        try:
            rows = [_cells(line, separator) for line in lines]
        except csv.Error as error:
            raise NotARecordingError(f"{path} is not a table of text ({error}).") from error
        return cls(path, encoding, separator, lines, rows)

    def find_header(self) -> int | None:
        """The last line of words that is as wide as the numbers right under it."""
        filled = [(at, cells) for at, row in enumerate(self.rows) if (cells := [cell for cell in row if cell])]
        counts = [sum(map(is_number, cells)) for _, cells in filled]
        usual = median_low(counts[-21:]) if counts else 0
        header = None
        for (at, cells), count in zip(filled, counts, strict=True):
            if header is None and len(cells) > 2 and cells == [str(n) for n in range(len(cells))]:
                return at  # pandas numbers the columns that have no name
            if count >= max(usual * 0.75, 1) and not is_comment(self.lines[at]):
                break
            is_units = sum(bool(_VOLTAGE.fullmatch(cell)) for cell in cells) >= max(len(cells) / 4, 1)
            if header is None or not (is_units or len(set(cells)) <= len(cells) / 2):
                header = at if len(cells) >= max(usual, 1) else header
        return header

    def names(self, header: int) -> list[str]:
        return [name.lstrip("#% ") for name in self.rows[header]]

    def first_row(self, test: Callable[[list[str]], bool], after: int = -1) -> int | None:
        return next((at for at in range(after + 1, len(self.rows)) if test(self.rows[at])), None)

    def decimal_mark(self, start: int) -> str | None:
        """The mark of numbers such as 0,125 or 4.5, in which it cannot group thousands."""
        numbers = {cell for row in self.rows[start : start + 20] for cell in row if is_number(cell)}
        marks = {found[1] for cell in numbers if (found := _DECIMAL.search(cell))}
        return marks.pop() if len(marks) == 1 else None

    def table(self, start: int, width: int, text_columns: Sequence[int] = (), *, spare: bool = False) -> "Table":
        """The whole file from the line `start` on, with numbered columns. With `spare`, rows may have one more."""
        require_size(self.path, self.path.stat().st_size, MAX_TEXT_BYTES)
        try:
            text = decode_text(self.path.read_bytes(), self.path, self.encoding).lstrip("\ufeff")
        except UnspokenError as error:
            raise UnspokenError(f"{error} Or name its encoding, such as --dataset.encoding=cp1252.") from error
        # Comments become empty lines, which keeps the line numbers true.
        body = re.sub(rf"\n{_COMMENT}[^\n]*", "\n", "\n" + text.split("\n", start)[-1])[1:].rstrip("\x1a\x00")
        del text
        body, separator = _with_one_letter(body, self.separator)
        room = max([width, *map(len, self.rows[start:])]) + 1
        decimal = self.decimal_mark(start)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                cells = pd.read_csv(
                    io.BytesIO(body.encode()),
                    sep=r"\s+" if separator == " " else separator,
                    decimal="," if decimal == "," != separator else ".",
                    names=range(room),
                    dtype=dict.fromkeys(text_columns, str),
                    index_col=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=[""],
                    low_memory=False,
                )
        except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
            raise UnspokenError(
                f"{self.path} has rows that do not fit its header (counting from line {start + 1}: "
                f"{str(error).strip()}). Repair or export it again."
            ) from error
        cells.index += start + 1
        if (beyond := cells.iloc[:, width:].notna().any(axis=1)).any():
            is_spare = spare and beyond.sum() > 1 and (decimal == "." or separator != ",")
            if is_spare and cells.iloc[:, width + 1 :].isna().all(axis=None):
                return Table(self.path, cells.dropna(how="all"), decimal)
            raise UnspokenError(
                f"{self.path}, line {beyond.idxmax()} has more cells than the {width} columns. Add any heading that "
                "is missing. "
                "If commas are also its decimal marks, export it with semicolons between the cells."
            )
        return Table(self.path, cells.dropna(how="all"), decimal)


def _with_one_letter(text: str, separator: str) -> tuple[str, str]:
    return (text.replace(", ", ";"), ";") if separator == ", " else (text, separator)


def _cells(line: str, separator: str) -> list[str]:
    line, separator = _with_one_letter(line.strip() if separator == " " else line, separator)
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


@dataclass
class Table:
    path: Path
    cells: pd.DataFrame  # the index is the line number
    decimal: str | None = None  # the decimal mark, where the file shows it

    def texts(self, column: int) -> pd.Series:
        cells = self.cells[column]
        return cells.astype(str).where(cells.notna(), "").str.strip()

    def numbers(self, column: int, name: str, *, strict: bool = True) -> np.ndarray:
        """A column as float64, with NaN for an empty cell and, unless `strict`, for text."""
        if self.cells[column].dtype.kind in "iuf":
            return self.cells[column].to_numpy(dtype=np.float64)
        texts = self.texts(column)
        plain = self._with_decimal_points(texts.str.replace("−", "-").str.replace("[' \xa0\u202f’]", "", regex=True))
        values = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=np.float64)
        if strict and (wrong := np.isnan(values) & ~texts.str.lower().isin(_MISSING).to_numpy()).any():
            raise UnspokenError(
                f"{self.path}, line {texts.index[wrong.argmax()]}: column {name} holds "
                f"{texts.iloc[wrong.argmax()][:40]!r}, which is not a number. Repair or remove the line."
            )
        return values

    def _with_decimal_points(self, texts: pd.Series) -> pd.Series:
        """A mark groups thousands only where the column or the file shows the other to be its decimal mark."""
        other = "." if self.decimal == "," else ","
        if self.decimal and texts.str.fullmatch(_GROUPED % re.escape(other)).all():
            return texts.str.replace(other, "", regex=False)
        if texts.str.fullmatch(r"[-+]?\d{1,3}(,\d{3})+\.\d+").any():
            return texts.str.replace(r",(?=\d{3}(\D|$))", "", regex=True)
        if texts.str.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+,\d+").any():
            texts = texts.str.replace(r"\.(?=\d{3}(\D|$))", "", regex=True)
        return texts if texts.str.contains(".", regex=False).any() else texts.str.replace(",", ".")
