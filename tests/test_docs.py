"""The manual's length, its links and the files that its commands name."""

import ast
import inspect
import json
import re
from importlib import import_module

import pytest

from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.+)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_page_points_only_at_what_exists(page):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", text):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.is_file(), link
        assert not anchor or anchor in anchors(target), link
    for name in re.findall(r"\b(?:configs|sweeps|benchmarks|tests)/[a-z0-9_/]+\.(?:yaml|py)", text):
        assert (ROOT / name).is_file(), name


def test_the_manual_stays_short():
    """Words as `wc -w` counts them. A change that adds some cuts what it outdates."""
    n_words = sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES)
    assert n_words < 26_000


def test_the_readme_leads_to_every_page():
    linked = {ROOT / link for link in re.findall(r"\]\((docs/[\w/-]+\.md)", PAGES[0].read_text(encoding="utf-8"))}
    assert linked == {page for page in PAGES[1:] if page.name != "index.md" and page.parent.name != "api"}


@pytest.mark.parametrize("page", sorted((ROOT / "docs" / "api").glob("*.md")), ids=lambda page: page.stem)
def test_the_api_reference_shows_every_public_name(page):
    """MkDocs reads the source without running it, and would pass over a name that is only imported lazily."""
    name, filters = re.search(r"::: (\S+).*?filters: ([^\n]+)", page.read_text(encoding="utf-8"), re.DOTALL).groups()
    module = import_module(name)
    source = ast.walk(ast.parse(inspect.getsource(module)))
    imported = {alias.name for node in source if isinstance(node, ast.ImportFrom) for alias in node.names}
    assert set(module.__all__) <= {each for each in imported if re.search("|".join(json.loads(filters)), each)}
