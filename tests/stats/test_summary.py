import numpy as np
import pandas as pd
import pytest

from tests.predictions import by_strategy, run_folder, scored
from unspoken.files import read_json
from unspoken.stats.metrics import pieces_of_a_trial
from unspoken.trials import Trials


@pytest.fixture
def summary_of(tmp_path):
    return lambda *tables, **facts: read_json(run_folder(tmp_path, *tables, **facts).path / "summary.json")


def test_a_summary_holds_scores_and_origin(summary_of):
    summary = summary_of(scored({"007": 9, "NA": 7}), scored({"007": 5}), notes=["A note."], seed=3)
    assert summary["overall"]["balanced_accuracy"] == pytest.approx(0.8)
    assert {name: scores["accuracy"] for name, scores in summary["subjects"].items()} == {"007": 0.9, "NA": 0.7}
    assert summary["validation"]["accuracy"] == summary["chance"] == 0.5
    assert summary["confusion"] == [[16, 4], [4, 16]]
    assert (summary["seed"], summary["data_digest"], summary["notes"]) == (3, "abc", ["A note."])


def test_without_test_trials(summary_of):
    summary = summary_of(pd.DataFrame(), scored({"1": 8}))
    assert (summary["overall"], summary["subjects"], summary["validation"]["accuracy"]) == (None, {}, 0.8)


def test_a_missing_class_raises_that_subjects_chance(summary_of):
    rows = scored({"1": 10, "2": 10, "3": 10}, "abc")
    rows = rows[rows["label"].map({"a": 3, "b": 2, "c": 1}) >= rows["subject"].astype(int)]
    summary = summary_of(rows, subjects=["1", "2", "3", "4"])
    assert [scores["chance"] for scores in summary["subjects"].values()] == pytest.approx([1 / 3, 1 / 2, 1])
    assert summary["subjects"]["3"]["auc"] is summary["subjects"]["3"]["kappa"] is None
    assert not summary["significance"]["subjects"]["3"]["balanced_accuracy"]["significant"]
    assert summary["overall"]["auc"] == 1
    assert "subjects 2, 3." in summary["notes"][0]
    assert "Subjects 4 have no test trials" in summary["notes"][1]


def test_the_strategy_is_chosen_on_validation_alone(summary_of):
    test = by_strategy({"scratch": [5, 6, 5], "head": [9, 10, 8], "input": [6, 8, 7], "all": [9, 9, 9]})
    summary = summary_of(test, by_strategy({"scratch": [5] * 3, "head": [6] * 3, "input": [8] * 3, "all": [8] * 3}))
    assert summary["best_strategy"] == summary["shown_strategy"] == "input"
    assert summary["overall"]["accuracy"] == pytest.approx(0.7)
    gain = summary["strategies"]["input"]["versus_scratch"]
    assert gain["mean"] == pytest.approx(1 / 6)
    assert gain["p_corrected"] >= gain["p"]
    assert summary["strategies"]["scratch"]["versus_scratch"] is None


def test_without_validation_no_strategy_is_best(summary_of):
    summary = summary_of(by_strategy({"none": [5, 6], "head": [9, 10]}))
    assert (summary["best_strategy"], summary["shown_strategy"], summary["calibration"]) == (None, "none", None)
    assert summary["overall"]["accuracy"] == pytest.approx(0.55)


@pytest.mark.parametrize(("aligned", "none_at_two"), [({}, 0.6), ({"none": [8, 8]}, 0.8)])
def test_calibration_curve(summary_of, aligned, none_at_two):
    points = [
        by_strategy({"scratch": [4, 4], "head": [7, 7], **aligned}, calibration=2),
        by_strategy({"none": [5, 5]}, calibration=0),
    ]
    summary = summary_of(by_strategy({"none": [6, 6], "scratch": [8, 8], "head": [9, 9]}), (), pd.concat(points))
    curves = {
        name: [(point["trials_per_class"], point["balanced_accuracy"]) for point in curve]
        for name, curve in summary["calibration"].items()
    }
    assert curves == {
        "none": [(0, 0.5), (2, none_at_two), ("all", 0.6)],
        "scratch": [(2, 0.4), ("all", 0.8)],
        "head": [(0, 0.5), (2, 0.7), ("all", 0.9)],
    }


def test_pieces_of_one_trial_are_as_sure_as_that_trial(summary_of, tmp_path):
    trials = Trials.create(np.zeros((30, 1, 1)), list("aaabbb" * 5), ["Cz"], 1, parents=np.arange(30) // 3)
    thrice = summary_of(pd.concat([scored({"1": 8})] * 3), pieces=pieces_of_a_trial(trials))
    once = read_json(run_folder(tmp_path / "once", scored({"1": 8})).path / "summary.json")
    for key in ("effective_trials", "p", "over_trials"):
        found, expected = (own["significance"]["overall"]["balanced_accuracy"][key] for own in (thrice, once))
        assert found == pytest.approx(expected)
    assert "count as one" in thrice["notes"][0]
