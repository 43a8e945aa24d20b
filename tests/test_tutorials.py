"""Runs the tutorials from their own text, and holds what they show against what is printed.

`UNSPOKEN_UPDATE_DOCS=1 pytest tests/test_tutorials.py` writes the outputs and pictures of the pages anew.
"""

import io
import os
import re
import shlex
import shutil
import sys
from difflib import SequenceMatcher
from functools import partial
from pathlib import Path

import pytest
from PIL import Image

from tests.conftest import ROOT
from tests.live.browser import launch
from tests.methods import summary_of
from tests.studies import cut, simulated_raw
from unspoken.files import read_json

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
DOCS = ROOT / "docs"
UPDATE = bool(os.environ.get("UNSPOKEN_UPDATE_DOCS"))
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Do what a page says, and return its Python's variables. A block that starts with a file's name is saved."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PL_GLOBAL_SEED", "0")  # so that it is removed again, whatever a page sets
    monkeypatch.delenv("PL_GLOBAL_SEED")

    def run(page, **variables):
        outputs, shown = [], []
        for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
            if name := re.match(r"# (\w+\.(?:py|yaml))\n", text):
                Path(name[1]).write_text(text, encoding="utf-8")
            elif language == "sh":
                for words in map(shlex.split, text.replace("\\\n", "").splitlines()):
                    assert words[:3] == ["python", "-m", "train"]
                    outputs.append(cli(*words[3:]).out)
            elif language == "python":
                variables["print"] = partial(print, file=(printed := io.StringIO()))
                exec(text, variables)
                outputs.append(printed.getvalue())
            else:
                assert language == "text"
                shown.append(outputs[-1])
        check_outputs(page, shown)
        return variables

    yield run
    sys.modules.pop("power_net", None)


def check_outputs(page, outputs):
    """Each paragraph that a page shows must be in the output. Numbers may differ, as they do between processors."""
    outputs = iter(outputs)

    def likeness(shown, printed):
        words = (re.sub(r"[-+]?\d[\d.]*|-+", " # ", text).split() for text in (shown, printed))
        return SequenceMatcher(None, *words, autojunk=False).ratio()

    def renewed(block):
        if block[1] != "text":
            return block[0]
        printed, found = next(outputs).strip("\n").split("\n\n"), []
        for paragraph in block[2].strip("\n").split("\n\n"):
            found.append(max(printed, key=partial(likeness, paragraph)))
            assert UPDATE or likeness(paragraph, found[-1]) > 0.85, f"{page.name} shows\n{paragraph}\nfor\n{found[-1]}"
        return "```text\n" + "\n\n".join(found) + "\n```"

    text = BLOCK.sub(renewed, page.read_text(encoding="utf-8"))
    if UPDATE:
        page.write_text(text, encoding="utf-8")


def picture(source, name, width=960, down_to=".top"):
    """The page's picture `name` shows this file, or the top of this report."""
    source, target = Path(source).absolute(), DOCS / "images" / name
    assert source.is_file()
    if not UPDATE:
        return
    if source.suffix == ".html":
        from playwright.sync_api import sync_playwright

        with sync_playwright() as playwright:
            page = launch(playwright).new_page(viewport={"width": width, "height": 2000})
            page.goto(source.as_uri())
            box = page.locator(down_to).first.bounding_box()
            page.screenshot(path=target, clip={"x": 0, "y": 0, "width": width, "height": box["y"] + box["height"] + 8})
    else:
        shutil.copy(source, target)
    if target.suffix == ".png":
        Image.open(target).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def test_your_first_study(follow):
    follow(DOCS / "tutorials" / "first-study.md")
    assert summary_of("checkpoints/first")["design"]["status"] == "clear"
    audit = read_json(Path("checkpoints/first/audit.json"))
    assert audit["verdict"] == "signal"
    assert [audit["controls"][key]["status"] for key in ("rest", "non_eeg")] == ["passed", "passed"]
    assert Path("decoder.pt").is_file()
    picture("inspect.png", "inspect.png")
    picture("checkpoints/first/report.html", "report.png", down_to="section .grid")


def test_your_own_model(follow):
    assert follow(DOCS / "tutorials" / "lightning.md")["scores"]["test_balanced_accuracy"] >= 0.75
    assert summary_of("checkpoints/power")["significance"]["overall"]["balanced_accuracy"]["significant"]
    picture("checkpoints/power/report/loss.svg", "loss.svg")


def test_your_own_epochs_and_pipeline(follow, monkeypatch):
    for module in ("api.cross_validation", "cli.train"):  # the audit still writes one
        monkeypatch.setattr(f"unspoken.{module}.report_plan", lambda *_: None)
    names = follow(DOCS / "tutorials" / "own-pipeline.md", epochs=cut(simulated_raw(trials_per_class=15)))
    assert names["audit"].verdict == "signal"
    compared = names["mine"].compare(names["baseline"])
    assert compared.mismatches == []
    assert "mine - recommended" in repr(compared)
    assert "Audit: <strong>" in names["mine"]._repr_html_()
    assert Path("decoder.pt").is_file()
    assert summary_of(next(Path("checkpoints").glob("search-*")))["overall"]["balanced_accuracy"] > 0.6


def test_transfer_to_a_new_person(follow):
    assert follow(DOCS / "tutorials" / "transfer.md")["after"] > 0.6
    assert summary_of("checkpoints/transfer")["strategies"]["input"]["versus_scratch"]["mean"] > 0
    picture("checkpoints/transfer/report/strategies.svg", "strategies.svg")


def test_is_my_result_real(follow):
    follow(DOCS / "is-my-result-real.md")
    for run, name, verdict, status in [
        ("blocks", "confounded.png", "confounded", "flagged"),
        ("shuffled", "sound.png", "signal", "passed"),
    ]:
        audit = read_json(Path("checkpoints", run, "audit.json"))
        assert audit["verdict"] == verdict
        statuses = [audit["controls"][key]["status"] for key in ("permutation", "order", "rest", "non_eeg")]
        assert statuses == ["passed", status, status, status]
        assert summary_of(f"checkpoints/{run}")["overall"]["balanced_accuracy"] > 0.8
        picture(f"checkpoints/{run}/report.html", name, width=400, down_to=".verdict .big")
    (cured,) = Path("checkpoints").glob("*-crossval-*")
    assert not summary_of(cured)["significance"]["overall"]["balanced_accuracy"]["significant"]
