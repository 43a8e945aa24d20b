"""Turns sections of figures and tables into one self-contained page, and into files beside it."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from unspoken.files import write_text
from unspoken.report import verdict
from unspoken.report.svg import Figure, data_address
from unspoken.report.table import Table, show, write_table

PAGE = "report.html"


@dataclass(frozen=True)
class Section:
    """`figures` stand two abreast; `galleries` and `tables` take the whole width; `folded` ones open on a click."""

    title: str
    text: str = ""
    figures: Sequence[Figure] = ()
    galleries: Sequence[Figure] = ()
    tables: Sequence[Table] = ()
    folded: Sequence[Figure | Table] = ()
    command: str = ""


def write_page(template: str, home: Path, sections: Sequence[Section], cautions: Sequence[str], **values: Any) -> Path:
    files, caution, downloads = home / "report", " ".join(cautions), {}
    for section in sections:
        for part in (*section.figures, *section.galleries, *section.tables, *section.folded):
            if isinstance(part, Figure):
                write_text(files / f"{part.name}.svg", part.as_file(caution))
                continue
            write_table(part, files, caution)
            for name in (f"{part.name}.csv", f"{part.name}.tex"):
                downloads[name] = data_address((files / name).read_bytes(), "text/plain;charset=utf-8")
    page = _templates().get_template(template)
    write_text(home / PAGE, page.render(sections=sections, cautions=cautions, downloads=downloads, **values))
    return home / PAGE


def command_line(*words: str | Path) -> str:
    """A command to be copied. Paths under the current folder are given from there."""
    return shlex.join(["python", "-m", "train", *(_near(word) if isinstance(word, Path) else word for word in words)])


def _near(path: Path) -> str:
    path = path.absolute()
    text = str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
    return f"./{text}" if text.startswith("-") else text


@cache
def _templates() -> Environment:
    loader = PackageLoader("unspoken.report")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    templates.filters.update(show=show, figure_text=verdict.figure_text)
    templates.globals.update(verdict_of=verdict.verdict_of, statuses=verdict.STATUSES)
    return templates
