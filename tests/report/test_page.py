import base64
import csv
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from tests.predictions import by_strategy, run_folder, scored
from unspoken.files import read_csv, read_json, write_csv, write_json
from unspoken.report import write_report

NAMES = ("<script>alert(1)</script>", "=1+1", '"><img src=x>', "50% a_b & $\\x", "\x07{{ 7*7 }}")
AUDIT = {
    "format_version": 1,
    "verdict": "confounded",
    "reasons": ["Order predicts <script>."],
    "controls": {
        "order": {"title": "Order", "status": "flagged", "finding": "It does.", "figures": {"by": {"1": [0.91234]}}},
        "rest": {"title": "Rest", "status": "not_run", "finding": "There is none.", "figures": {}},
    },
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.pieces = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.pieces.append(data)


def test_names_stay_text_and_nothing_is_loaded(tmp_path):
    rows = scored(dict(zip(NAMES, range(5, 10), strict=True)), NAMES, strategy=NAMES[0])
    folder = run_folder(tmp_path, rows, rows, rows.assign(calibration=2), name=NAMES[0], notes=list(NAMES))
    write_json(tmp_path / "audit.json", AUDIT)
    page = Page(write_report(folder))
    assert not page.tags & {"script", "img", "iframe", "object"}
    assert all(name in page.pieces for name in NAMES[:4])
    assert all(value.startswith(("data:", "#")) for key, value in page.attributes if key in ("href", "src"))
    assert not any(word in page.text for word in ("url(", "@import"))
    files = tmp_path / "report"
    for figure in files.glob("*.svg"):
        assert not any(element.tag.endswith(("script", "img")) for element in ElementTree.parse(figure).iter())
    for table in files.glob("*.csv"):
        with table.open(encoding="utf-8", newline="") as file:
            assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)
    assert [row["class"] for row in read_csv(files / "classes.csv")] == list(NAMES)
    assert r"50\% a\_b \& \$\textbackslash{}x & 50 & " in (files / "classes.tex").read_text()


def test_the_page_carries_its_tables(tmp_path):
    page = Page(write_report(run_folder(tmp_path, scored({"1": 9, "2": 7}))))
    carried = [base64.b64decode(value.partition(",")[2]) for key, value in page.attributes if key == "href"]
    assert (tmp_path / "report" / "subjects.csv").read_bytes() in carried
    rows = read_csv(tmp_path / "report" / "subjects.csv")
    assert [float(row["balanced_accuracy"]) for row in rows] == pytest.approx([0.9, 0.7, 0.8])
    assert float(rows[0]["interval_low"]) == pytest.approx(0.683, abs=1e-3)


def test_result_and_verdict_come_first(tmp_path):
    folder = run_folder(tmp_path, scored({"1": 9}))
    text = Page(write_report(folder)).text
    assert text.index("90.0%") < text.index("Not audited") < text.index("train audit") < text.index("By subject")
    assert "--explain" in text
    write_json(tmp_path / "audit.json", AUDIT)
    text = Page(write_report(folder)).text
    assert text.index("Confounded Order predicts <script>.") < text.index("By subject")
    assert "Flagged Order It does. Numbers by 1: 0.912 Not run Rest" in text


@pytest.mark.parametrize(("fact", "said"), [("leaks", "This run leaks"), ("transductive", "Transductive")])
def test_a_caution_is_in_every_file(tmp_path, fact, said):
    page = write_report(run_folder(tmp_path, by_strategy({"none": [9, 8], "scratch": [5, 6]}), **{fact: True}))
    files = [page, *(file for file in (tmp_path / "report").iterdir() if file.suffix not in (".pdf", ".bib"))]
    assert {file.suffix for file in files} == {".html", ".svg", ".csv", ".tex", ".md"}
    assert all(said in file.read_text(encoding="utf-8") for file in files)


def test_learning_curves_of_unequal_folds(tmp_path):
    folder = run_folder(tmp_path, pd.DataFrame(), scored({"1": 9}), folds=["a", "b", "c"])
    for name, losses in {"a": [1.0], "b": [0.9, 0.5, float("nan")], "c": [float("inf"), 0.7] * 150}.items():
        write_csv(folder.fold(name) / "metrics.csv", ["epoch", "train_loss"], enumerate(losses))
    assert "Not tested" in Page(write_report(folder)).text
    drawn = (tmp_path / "report" / "loss.svg").read_text()
    assert drawn.count("stroke-opacity: 0.22") == 3
    assert "nan" not in drawn
    assert not (tmp_path / "report" / "validation.svg").exists()


@pytest.fixture
def runs(tmp_path):
    scores = {"base": [5, 6, 7, 5], "good": [8, 10, 10, 8], "same": [6, 5, 7, 5]}
    for name, right in scores.items():
        run_folder(tmp_path / name, scored(dict(zip("wxyz", right, strict=True))))
    return list(scores)


def test_comparison(cli, runs):
    write_json(Path("good/audit.json"), AUDIT)
    out = " ".join(cli("report", *runs, "--output=all").out.split())
    assert "good has the highest mean balanced accuracy, 90.0%. Of the 3 differences between runs, 2 are" in out
    assert "Caution" not in out
    first = read_json(Path("all/comparison.json"))["differences"][0]
    assert (first["run"], first["minus"], first["mean"]) == ("good", "base", pytest.approx(0.325))
    assert first["p_corrected"] == pytest.approx(3 * first["p"])
    assert "Confounded" in Page("all/report.html").text
    cli("report", *runs[:2], "--output=all")
    assert "Comparison of 2 runs" in Page("all/report.html").text


OTHER_DATASET = {"dataset": {"class_path": "unspoken.datasets.Simulated", "init_args": {"seed": 1}}}
ROWS = scored(dict.fromkeys("wxyz", 9))


@pytest.mark.parametrize(
    ("rows", "changes", "said"),
    [
        (ROWS, {"digests": {"data": "other"}}, "differ in their data, although"),
        (ROWS, {"digests": {"data": "other"}, "settings": OTHER_DATASET}, "differ in their data: dataset.seed"),
        (ROWS, {"settings": {"split": "time"}}, "differ in their protocol"),
        (ROWS.assign(fold=3 - ROWS["fold"]), {}, "in different folds"),
        (ROWS[1:], {}, "tested on different trials"),
        (scored({"w": 9}), {}, "the subjects x, y, z"),
        (scored({"v": 9}), {}, "No difference can be tested"),
        (scored(dict.fromkeys("wxyz", 9), "abc"), {}, "different chance levels"),
        (ROWS, {"leaks": True, "name": "base"}, "odd: This run leaks"),
    ],
)
def test_a_comparison_says_what_is_not_alike(cli, runs, rows, changes, said):
    run_folder(Path("odd"), rows, **changes)
    assert said in " ".join(cli("report", "base", "odd").out.split())
    assert said in Page(next(Path("checkpoints").glob("comparison-*/report.html"))).text


def test_a_methods_own_preprocessing_is_not_other_data(cli, runs):
    settings = {"data": {"init_args": {"preprocessing": {"band": [8, 30]}}}}
    run_folder(Path("filtered"), ROWS, settings=settings, digests={"data": "other"})
    assert "Caution" not in cli("report", "base", "filtered").out


@pytest.mark.parametrize(
    ("args", "said"),
    [
        (["nowhere"], "not a run folder"),
        (["base", "./base"], "given twice"),
        (["base", "good", "--output=same"], "something other than a comparison"),
        (["base", "good", "--explain"], "takes one run"),
        (["base", "--output=x"], "for a comparison"),
        (["base", "--trials=5"], "apply to --explain"),
        (["base", "--explain", "--trials=1"], "at least 2"),
        (["base", "--explain"], "no checkpoints"),
    ],
)
def test_mistakes(cli, runs, args, said):
    assert said in cli("report", *args, fails=True).err


@pytest.mark.parametrize(
    ("file", "content", "said"),
    [
        ("summary.json", None, "has not finished"),
        ("audit.json", '{"format_version": 1, "verdict": "fine"}', "audit.json is damaged"),
        ("audit.json", '{"format_version": 2}', "Upgrade"),
        ("explanation.json", '{"format_version": 1}', "explanation.json is damaged"),
        ("explanation.json", "[]", "no valid format version"),
        ("report/examples.npz", "PK", "examples.npz is damaged"),
        ("predictions.csv", None, "predictions.csv is missing"),
        ("predictions.csv", "subject,label\n1,a\n", "predictions.csv is damaged"),
        ("predictions.csv", "subject,label,predicted\n1,a,what\n", "predictions.csv is damaged"),
    ],
)
def test_damaged_runs(cli, runs, file, content, said):
    Path("base/report").mkdir()
    Path("base", file).unlink() if content is None else Path("base", file).write_text(content)
    assert said in cli("report", "base", fails=True).err
