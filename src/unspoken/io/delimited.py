"""The public datasets' tables of numbers, also after a spreadsheet has saved them again."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from unspoken.errors import UnspokenError

_MAX_TITLE_LINES = 20


def read_delimited(text: str, path: Path, header: str) -> pd.DataFrame:
    """The table under the first line that matches the pattern `header`. Its index is the line number."""
    lines = text.split("\n", _MAX_TITLE_LINES)[:_MAX_TITLE_LINES]
    top = next((at for at, line in enumerate(lines) if re.search(header, line, re.IGNORECASE)), None)
    if top is None:
        raise UnspokenError(f"{path} lacks the published table's header; it begins {text[:40]!r}. Download it again.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)  # rows longer than the header would lose cells
            table = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=max(",;\t|", key=lines[top].count),
                skiprows=top,
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        raise UnspokenError(f"{path} has rows that do not fit its header: {str(error).strip()}") from error
    table.columns = table.columns.str.strip()
    table.index += top + 2
    table = table.dropna(how="all")
    if table.empty:
        raise UnspokenError(f"{path} has a header but no rows. Download it again.")
    return table


def numbers_in(table: pd.DataFrame, names: Sequence[str], path: Path) -> np.ndarray:
    """The named columns as numbers `(n_rows, n_names)`. A comma is a decimal mark if it can be nothing else."""
    columns = []
    for name in names:
        cells = table[name]
        if not pd.api.types.is_numeric_dtype(cells):
            cells = cells.astype(str).str.strip()
            could_be_thousands = cells.str.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})*|0").all()
            if not could_be_thousands and not cells.str.contains(".", regex=False).any():
                cells = cells.str.replace(",", ".")
        columns.append(pd.to_numeric(cells, errors="coerce").to_numpy(dtype=np.float64))
        if (wrong := ~np.isfinite(columns[-1])).any():
            cell = table[name].iloc[wrong.argmax()]
            found = "is empty or NA" if pd.isna(cell) else f"holds {str(cell)[:40]!r}, not a plain number"
            raise UnspokenError(
                f"{path}, line {table.index[wrong.argmax()]}: column {name} {found}. Restore the published file."
            )
    return np.column_stack(columns)
