"""Turns sections of figures and tables into one self-contained page, and into files beside it."""

import base64
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from unspoken.files import atomic, write_text
from unspoken.report import verdict
from unspoken.report.drawing import add_caution, render, style
from unspoken.report.table import Table, show, write_table

PAGE = "report.html"


@dataclass(frozen=True)
class Chart:
    """A figure with its words. `name` is the stem of its files."""

    name: str
    title: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Section:
    """`figures` stand two abreast; `galleries` and `tables` take the whole width; `folded` ones open on a click."""

    title: str
    text: str = ""
    figures: Sequence[Chart] = ()
    galleries: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    folded: Sequence[Chart | Table] = ()
    command: str = ""


def write_page(template: str, home: Path, sections: Sequence[Section], cautions: Sequence[str], **values: Any) -> Path:
    files, caution = home / "report", " ".join(cautions)
    drawings, downloads = {}, {}
    for section in sections:
        for part in (*section.figures, *section.galleries, *section.tables, *section.folded):
            if isinstance(part, Chart):
                drawings[part.name] = _write_chart(part, files, caution)
                continue
            write_table(part, files, caution)
            for name in (f"{part.name}.csv", f"{part.name}.tex"):
                content = base64.b64encode((files / name).read_bytes()).decode()
                downloads[name] = f"data:text/plain;charset=utf-8;base64,{content}"
    values.update(sections=sections, cautions=cautions, drawings=drawings, downloads=downloads)
    write_text(home / PAGE, templates().get_template(template).render(values))
    return home / PAGE


def _write_chart(chart: Chart, folder: Path, caution: str) -> str:
    """Write the chart's files, which carry the caution, and return its markup for the page, which does not."""
    on_page = in_file = render(_laid_out(chart.figure), "svg")
    if caution:
        in_file = render(_laid_out(add_caution(chart.figure, caution)), "svg")
    for suffix, content in {"svg": in_file, "pdf": render(chart.figure, "pdf")}.items():
        with atomic(folder / f"{chart.name}.{suffix}") as scratch:
            scratch.write_bytes(content)
    markup = on_page[on_page.index(b"<svg") :].decode()
    return re.sub(r'<g id="[^"]*"', "<g", markup)  # every figure numbers its groups from 1


def _laid_out(figure: Figure) -> Figure:
    """Fix the layout, which matplotlib would otherwise work out again in a dry run before each file."""
    with style():
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
    return figure


def command_line(*words: str | Path) -> str:
    """A command to be copied. Paths under the current folder are given from there."""
    return shlex.join(["python", "-m", "train", *(_near(word) if isinstance(word, Path) else word for word in words)])


def _near(path: Path) -> str:
    path = path.absolute()
    text = str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
    return f"./{text}" if text.startswith("-") else text


@cache
def templates() -> Environment:
    loader = PackageLoader("unspoken.report")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    templates.filters.update(show=show, figure_text=verdict.figure_text)
    templates.globals.update(verdict_of=verdict.verdict_of, statuses=verdict.STATUSES)
    return templates
