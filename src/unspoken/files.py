"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import csv
import hashlib
import io
import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from unspoken.errors import UnspokenError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMULA = re.compile(r"'*(?![+-]\d+(\.\d+)?\Z)[=+\-@\t\r]")


def text_encoding(head: bytes) -> str:
    """The encoding that a file's first bytes show: a byte-order mark, unmarked UTF-16, or else UTF-8."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def decode_text(content: bytes, source: object, encoding: str | None = None) -> str:
    """Decode a text file, with plain line ends. A legacy code page is never guessed."""
    return _decode(content, source, encoding or text_encoding(content)).replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes, source: object, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise UnspokenError(f"{source}: there is no text encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        # The position counts within `error.object`, which may lack the byte-order mark.
        line = error.object[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise UnspokenError(
            f"{source}, line {line}: byte 0x{error.object[error.start]:02x} is not "
            f"{encoding.removesuffix('-sig').upper()} text. Save the file as UTF-8."
        ) from error


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise UnspokenError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def read_text(path: Path) -> str:
    return decode_text(_read_bytes(path), path)


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise UnspokenError(f"{path} is damaged: {error}.") from error


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table in which no text can pass for a spreadsheet formula. `read_csv` undoes the guard."""
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(map(without_formulas, (header, *rows)))


def without_formulas(row: Iterable[Any]) -> list[Any]:
    return [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]


def read_csv(path: Path) -> list[dict[str, str]]:
    """Read a table that `write_csv` wrote, every cell as text."""
    content = _read_bytes(path)
    reader = csv.reader(io.StringIO(_decode(content, path, text_encoding(content)), newline=""), strict=True)
    rows: list[list[str]] = []
    try:
        for row in filter(None, reader):
            if rows and len(row) != len(rows[0]):
                raise csv.Error(f"{len(row)} cells under {len(rows[0])} headings")
            rows.append([cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell for cell in row])
    except csv.Error as error:
        raise UnspokenError(f"{path} is damaged at line {reader.line_num}: {error}.") from error
    if not rows:
        raise UnspokenError(f"{path} is damaged: it is empty.")
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


def safe_name(text: str) -> str:
    """`text` as part of a file name. If anything had to go, a hash keeps different texts apart."""
    kept = re.sub(r"[^\w+-]+", "_", text)[:40]
    return kept if kept == text else f"{kept}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"
