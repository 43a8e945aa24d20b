"""The parts of a paper: `methods.md`, `references.bib` and the PDF figures."""

import re
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.predictions import run_folder, scored
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.report.paper import write_methods
from unspoken.report.paper.bibliography import bibliography
from unspoken.runs.summary import summarise_run

METHODS = sorted([*(ROOT / "configs" / "methods").glob("*.yaml"), *(ROOT / "configs" / "backbones").glob("*.yaml")])
SIMULATED = f"--config={ROOT}/configs/datasets/simulated.yaml"
SMALL = [SIMULATED, "--dataset.n_channels=4", "--dataset.trials_per_class=8", "--folds=2", "--jobs=1"]
TANGENT = f"--config={ROOT}/configs/methods/tangent_logistic.yaml"


def prose(folder):
    return (Path(folder) / "methods.md").read_text(encoding="utf-8").partition("## References")[0]


def cited(folder):
    return re.findall(r"^@\w+\{(\w+),", (Path(folder) / "references.bib").read_text(encoding="utf-8"), re.MULTILINE)


@pytest.fixture
def described(tmp_path):
    """The methods of a made-up run with this config."""

    def describe(config, classes="ab", **facts):
        folder = run_folder(tmp_path, scored({"1": 9, "2": 7}, classes), settings=config, **facts)
        write_methods(tmp_path, folder.info, summarise_run(folder))
        return prose(tmp_path)

    return describe


def test_a_run_writes_what_ran_and_cites_just_that(cli):
    steps = "--data.preprocessing={band: [8, 30], reject: 60, exclude: [F3]}"
    cli("crossval", TANGENT, *SMALL, steps, "--dataset.trials_per_class=20", "--repeats=2", "--output=run")
    text = prose("run/report")
    said = ["exclusion of F3", "band-pass of 8-30 Hz", "more than 60 µV", "3 channels", "logistic", "2-fold", "2 times"]
    assert [words for words in said if words not in text] == []
    n_dropped = sum(map(int, re.findall(r"Dropped (\d+) of", text)))
    assert n_dropped
    assert f"used {80 - n_dropped} trials" in text
    assert not any(word in text for word in ("epoch", "Adam", "braindecode", "timm"))
    assert "barachant2012" in cited("run/report")
    assert all(bibliography()[key].citation in text for key in cited("run/report"))
    assert len(set(re.findall(r"[A-Z][\w ]+\.?, \d{4}(?=[;)])", text))) == len(cited("run/report"))
    for figure in Path("run/report").glob("*.svg"):
        content = figure.with_suffix(".pdf").read_bytes()
        assert float(re.search(rb"/MediaBox \[ \S+ \S+ (\S+)", content)[1]) / 72 * 25.4 == pytest.approx(89, abs=0.2)
        assert b"/Type3" not in content


def test_a_tuned_setting_is_not_given_the_configs_value(cli):
    Path("tune.yaml").write_text("method: grid\nparameters:\n  model.classifier: {values: [lda, svm]}\n")
    cli("crossval", TANGENT, *SMALL, "--dataset.n_subjects=1", "--tune=tune.yaml", "--output=run")
    text = prose("run/report")
    assert "`model.classifier` (from `lda` or `svm`) were chosen by nested cross-validation" in text
    assert not any(word in text for word in ("logistic", "discriminant"))


@pytest.mark.parametrize("method", METHODS, ids=lambda path: path.stem)
def test_every_setting_of_a_shipped_method_has_words(described, method):
    config = parse(method_parser("crossval"), [f"--config={method}", SIMULATED])
    text = described(config)
    assert "The other settings" not in text
    assert not re.search(r"\bNone\b|unspoken\.", text.replace("by unspoken.", ""))


@pytest.mark.parametrize("value", [3, 0, False, None, "x"])
def test_a_setting_without_words_is_named(described, value):
    model = {"class_path": "unspoken.models.Network", "init_args": {"network": "mlp", "new": value}}
    text = described({"model": model, "trainer": {"gradient_clip_val": 0.5}})
    assert "`model.new = " in text
    assert "`trainer.gradient_clip_val = 0.5`" in text


def test_a_users_own_classes_are_named_and_not_described(described):
    config = {key: {"class_path": f"mine.{name}"} for key, name in {"dataset": "ASU", "data": "Covariances"}.items()}
    text = described(config | {"model": {"class_path": "mine.Network", "init_args": {"width": 3}}})
    assert all(name in text for name in ("`mine.ASU`", "`mine.Covariances`", "`mine.Network` (`width = 3`)"))
    assert not any(word in text for word in ("Arizona", "shrinkage", "cross-entropy"))


def test_names_stay_text(described):
    text = described({}, classes=["<script>", "*a*", "_b", "left_hand"], notes=["[x](y)\n# z"])
    assert r"(\<script\>, \*a\*, \_b and left_hand)" in text
    assert r"\[x\](y)\\n# z" in text


def test_the_bibliography_is_read_whole():
    source = (ROOT / "src/unspoken/report/paper/references.bib").read_text(encoding="utf-8")
    assert len(bibliography()) == source.count("\n@")
    assert sum(len(reference.fields) for reference in bibliography().values()) == source.count(" = {")
    for key, reference in bibliography().items():
        assert reference.fields["year"] in key
        assert reference.bibtex.count("{") == reference.bibtex.count("}")
        assert re.fullmatch(r"10\.\d{4,}/\S+", reference.fields.get("doi", "10.0000/none"))
    code = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "src/unspoken/report/paper").glob("*.py"))
    assert set(re.findall(r"""["']([a-z]+(?:19|20)\d\d[a-z]*)["']""", code)) <= set(bibliography())
