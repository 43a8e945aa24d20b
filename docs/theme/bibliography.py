"""Fills the page of references from the bibliography that the package ships."""

import runpy
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_PAPER = Path(__file__).parents[2] / "src" / "unspoken" / "report" / "paper"


def on_files(files: Files, config: Any) -> Files:
    files.append(File.generated(config, "references.bib", abs_src_path=str(_PAPER / "references.bib")))
    return files


def on_page_markdown(markdown: str, page: Any, **kwargs: Any) -> str:
    if page.file.src_uri != "references.md":
        return markdown
    references = runpy.run_path(str(_PAPER / "bibliography.py"))["bibliography"]()
    entries = sorted(f"- {reference.markdown}" for reference in references.values())
    return markdown.replace("../src/unspoken/report/paper/", "") + "\n\n" + "\n".join(entries)
