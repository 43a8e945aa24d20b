from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest

from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.config import essentials
from unspoken.datasets import asu, coretto, karaone
from unspoken.errors import UnspokenError
from unspoken.protocols.plan import make_plan
from unspoken.reproduce.published import Published, load_paper, paper_names
from unspoken.reproduce.tables import score_table
from unspoken.shipped import shipped_root
from unspoken.trials import Trials

PAPERS = [load_paper(name) for name in paper_names()]
RUNS = [run for paper in PAPERS for run in paper.runs]
CONFIGS = shipped_root() / "configs"


def number(text):
    return float(text.split()[0])


def published_sizes(run):
    """Noise at the dataset's rate, length and smallest number of trials a class, on few channels."""
    sfreq, seconds, count = {"asu": (256, 5, 80), "karaone": (1000, 4.839, 12), "coretto": (1024, 4, 37)}[run.dataset]
    signals = np.random.default_rng(0).standard_normal((2, 2 * count, 4, round(sfreq * seconds)), dtype=np.float32)
    subjects = ["S1", "S2"] if run.command == "loso" else ["S1"]
    labels, channels = ["a", "b"] * count, ["F3", "F4", "C3", "C4"]
    return Trials.concatenate(
        [Trials.create(signals[at], labels, channels, sfreq, subject=name) for at, name in enumerate(subjects)]
    )


@pytest.fixture(scope="module")
def configs(tmp_path_factory):
    parsers = {command: method_parser(command) for command in ("crossval", "loso")}
    path = tmp_path_factory.mktemp("data")
    return {
        (paper.name, run.name): parse(parsers[run.command], run.arguments(path))
        for paper in PAPERS
        for run in paper.runs
    }


@pytest.mark.parametrize("paper", PAPERS, ids=paper_names())
def test_every_run_plans_with_its_own_folds(paper, configs):
    for run in paper.runs:
        config = configs[paper.name, run.name]
        if "backbone" in (model := config["model"])["init_args"]:
            tiny = model["init_args"] | {"backbone": "test_resnet", "weights": "random"}
            config = config | {"model": model | {"init_args": tiny}}
        plan = make_plan(run.command, config, published_sizes(run))
        assert plan.info["leaks"] == run.leaks == run.name.endswith("as_published"), run.name
        assert {row.strategy for row in run.published} <= {job.strategy for job in plan.jobs}, run.name


@pytest.mark.parametrize("paper", PAPERS, ids=paper_names())
def test_runs_differ_and_every_departure_holds_for_one(paper, configs):
    settings = [essentials(configs[paper.name, run.name]) for run in paper.runs]
    assert len(set(map(repr, settings))) == len(paper.runs)
    named = [{"run": run.name, "dataset": run.dataset, **own} for run, own in zip(paper.runs, settings, strict=True)]
    assert [departure.text for departure in paper.departures if not any(map(departure.holds, named))] == []


def test_every_ablation_file_is_in_a_run():
    assert {name for run in RUNS for name in run.ablations} == {path.stem for path in CONFIGS.glob("ablations/*.yaml")}


def test_the_methods_page_names_every_method_and_ablation():
    page = (shipped_root() / "docs/methods.md").read_text(encoding="utf-8")
    names = [path.stem for kind in ("methods", "ablations") for path in CONFIGS.glob(f"{kind}/*.yaml")]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_published_subjects_have_the_readers_names():
    for run in RUNS:
        known = {"karaone": karaone.SUBJECTS, "coretto": coretto.SUBJECTS}.get(run.dataset)
        for row in run.published:
            assert set(row.subjects) <= set(known or asu.TASKS[run.task].subjects), run.name


def test_printed_means_are_those_of_the_subjects_unless_a_note_says_otherwise():
    rows = [row for run in RUNS for row in run.published if row.mean and row.subjects]
    assert rows
    for row in rows:
        mean = fmean(map(number, row.subjects.values()))
        assert abs(mean - number(row.mean)) < 0.01 or f"average {mean:.2f}" in row.note, row


def test_panachakels_subjects_give_the_means_that_bisla_quotes():
    quoted = {"long_words": 88.81, "short_words": 83.95, "vowels": 86.27, "short_long_words": 92.8}  # their Table 12
    for run in load_paper("panachakel").choose(list(quoted)):
        assert fmean(map(number, run.published[0].subjects.values())) == pytest.approx(quoted[run.name], abs=0.01)


@pytest.mark.parametrize("name", ["tamm2020", "tamm", "Tamm 2020", "TAMM-2020"])
def test_paper_names_are_forgiving(name):
    assert load_paper(name).name == "tamm2020"


def test_another_year_is_another_paper():
    with pytest.raises(UnspokenError, match="Did you mean 'bisla2024'"):
        load_paper("bisla2023")


@pytest.mark.parametrize(
    ("only", "expected"),
    [
        (["vowels-densenet"], ["vowels-densenet"]),
        (["karaone"], ["words-densenet", "words-densenet-repetitions-3folds"]),
        (["CNN-vowels,vowels-svm", "vowels-cnn"], ["vowels-cnn", "vowels-svm"]),
        (["karaone-as_published"], ["words-densenet-as_published"]),
    ],
)
def test_runs_are_chosen_by_name_or_by_parts(only, expected):
    assert [run.name for run in load_paper("bisla").choose(only)] == expected


def test_runs_that_leak_are_chosen_only_by_name():
    paper = load_paper("bisla")
    assert not any(run.leaks for run in paper.choose([]) + paper.choose(["asu", "densenet"]))
    assert paper.choose(["as_published"]) == [run for run in paper.runs if run.leaks]


def summary_of(**accuracies):
    subjects = {name: {"accuracy": value, "balanced_accuracy": 0.5, "auc": None} for name, value in accuracies.items()}
    overall = {"accuracy": fmean(accuracies.values()), "balanced_accuracy": 0.5, "auc": None}
    return {"chance": 0.25, "subjects": subjects, "overall": overall}


def cells(summary, *published):
    return [" ".join(line.split()) for line in score_table(summary, published)[2:]]


def test_the_table_matches_subjects_by_name_and_compares_like_with_like():
    row = Published("Table 1", {"S9": "10", "S3": "80.0 ± 5.2", "S2": "81.60"}, "57.20")
    assert cells(summary_of(S1=0.9, S2=0.2, S3=0.4), row) == [
        "S1 90.0 50.0 -",
        "S2 20.0 50.0 81.60",
        "S3 40.0 50.0 80.0 ± 5.2",
        "S9 - - 10",
        "Mean 50.0 50.0 57.20",
        "Mean of 2 in both 30.0 50.0 80.8",
        "Chance 25.0 25.0 25.0",
    ]


def test_fractions_become_percent_but_auc_does_not():
    row = Published("Table 3", {"S1": "0.669", "S2": "0.651"}, unit="fraction")
    area = replace(row, subjects={"S1": "0.76", "S2": "0.6"}, metric="auc")
    lines = cells(summary_of(S1=0.5, S2=0.7), row, area)
    assert lines[0] == "S1 50.0 50.0 - 66.9 0.76"
    assert lines[2:4] == ["Mean 60.0 50.0 - 66.0* 0.680*", "Chance 25.0 25.0 0.500 25.0 0.500"]


def test_each_strategy_stands_beside_its_own_figure():
    summary = {"chance": 0.2, "strategies": {"none": summary_of(S1=0.1), "input": summary_of(S1=0.3)}}
    assert cells(summary, Published("Section 6", mean="24.77", strategy="input"))[1] == "Mean 10.0 30.0 24.77"
