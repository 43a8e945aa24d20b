"""Sweep files, and the values that are drawn from them."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
import yaml
from scipy import stats

from unspoken.errors import UnspokenError
from unspoken.sweeps.file import read_sweep
from unspoken.sweeps.search import grid_size, propose, values_at

COMMAND = ["${env}", "${interpreter}", "-m", "train", "fit"]
FILE = {
    "method": "random",
    "metric": {"name": "validation/accuracy", "goal": "maximize"},
    "parameters": {"a": {"values": [1]}},
    "command": [*COMMAND, "${args}"],
}


@pytest.fixture
def read(tmp_path):
    def read(**changes):
        (tmp_path / "mine.yaml").write_text(yaml.safe_dump(FILE | changes))
        return read_sweep(tmp_path / "mine.yaml")

    return read


def search(file, n_trials, merit=lambda values: 0.0):
    earlier = []
    for _ in range(n_trials):
        point = propose(file.method, file.parameters, earlier)
        earlier.append((point, merit(values_at(file.parameters, point))))
    return [values_at(file.parameters, point) for point, _ in earlier]


def test_a_grid_holds_each_combination_once(read):
    parameters = {"a": {"values": [None, [1, 2]]}, "b": {"min": 3, "max": 5}, "c": {"value": "x"}}
    file = read(method="grid", parameters=parameters)
    drawn = [tuple(values.values()) for values in search(file, grid_size(file.parameters))]
    assert drawn == list(product([None, [1, 2]], [3, 4, 5], ["x"]))


def test_random_values_follow_their_distributions(read):
    parameters = {
        "uniform": {"min": -1.0, "max": 3.0},
        "log": {"distribution": "log_uniform_values", "min": 1e-5, "max": 1e-1},
        "whole": {"min": 1, "max": 4},
        "steps": {"distribution": "q_uniform", "min": 0, "max": 0.3, "q": 0.1},
        "log_steps": {"distribution": "q_log_uniform_values", "min": 16, "max": 64, "q": 16},
        "odds": {"values": ["x", "y"], "probabilities": [0.9, 0.1]},
    }
    trials = search(read(parameters=parameters), 1000)
    drawn = {name: [values[name] for values in trials] for name in parameters}
    assert stats.kstest(drawn["uniform"], stats.uniform(-1, 4).cdf).pvalue > 0.001
    assert stats.kstest(drawn["log"], stats.loguniform(1e-5, 1e-1).cdf).pvalue > 0.001
    assert {type(value) for value in drawn["whole"] + drawn["log_steps"]} == {int}
    for name, shares in {
        "whole": dict.fromkeys([1, 2, 3, 4], 1 / 4),
        "steps": {0.0: 1 / 6, 0.1: 1 / 3, 0.2: 1 / 3, 0.3: 1 / 6},
        "log_steps": dict(zip([16, 32, 48, 64], np.diff(np.log([16, 24, 40, 56, 64])) / np.log(4), strict=True)),
        "odds": {"x": 0.9, "y": 0.1},
    }.items():
        assert {value: n / 1000 for value, n in Counter(drawn[name]).items()} == pytest.approx(shares, abs=0.05)


def test_bayes_closes_in_on_the_best_values_and_leaves_those_that_fail(read):
    pytest.importorskip("optuna")
    file = read(method="bayes", parameters={"x": {"min": 0.0, "max": 1.0}, "kind": {"values": [["bad"], None]}})

    def merit(values):
        return None if values["kind"] else -abs(values["x"] - 0.3)

    trials = search(file, 40, merit)
    # A random search would give 0.25 and one half.
    assert np.median([abs(values["x"] - 0.3) for values in trials[20:]]) < 0.125
    assert np.mean([values["kind"] is None for values in trials[20:]]) >= 0.75
    assert search(file, 10, merit) == trials[:10]


def test_the_command_takes_environment_variables(read, monkeypatch):
    monkeypatch.setenv("STUDY", "a b")
    file = read(command=[*COMMAND, "--config=${envvar:STUDY}.yaml", "${args}", "--folds", 3])
    assert file.options_for({"a": None}) == ["--config=a b.yaml", "--a=None", "--folds", "3"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"early_terminate": {"type": "hyperband"}}, "does not support `early_terminate`"),
        ({"runcap": 3}, "Did you mean 'run_cap'"),
        ({"method": "custom"}, "grid, random or bayes"),
        ({"metric": {"name": "test/accuracy", "goal": "maximize"}}, "'test/accuracy' is a test score"),
        ({"metric": {"name": "val_loss", "goal": "minimize"}}, "one of validation/balanced_accuracy"),
        ({"metric": {"name": "validation/auc"}}, "metric.goal must be"),
        ({"metric": FILE["metric"] | {"impute": "best"}}, "does not support `metric.impute`"),
        ({"parameters": {"model": {"parameters": {"lr": {"value": 1}}}}}, "nested `parameters`"),
        ({"parameters": {"a": {"distribution": "normal", "mu": 0}}}, "the distribution `normal`"),
        ({"parameters": {"a": [1, 2]}}, "parameters.a must be a mapping"),
        ({"parameters": {"a": {"min": 2, "max": 1}}}, "`min` below `max`"),
        ({"parameters": {"a": {"distribution": "log_uniform_values", "min": 0, "max": 1}}}, "min must be above 0"),
        ({"parameters": {"a": {"values": [1, 2], "probabilities": [1, 1]}}}, "adding up to 1"),
        ({"method": "grid", "parameters": {"a": {"min": 0.0, "max": 1.0}}}, "`values` in a grid search"),
        ({"command": [*COMMAND, "${args_json}"]}, r"does not support `\${args_json}`"),
        ({"command": [*COMMAND, "${envvar:NOT_SET_HERE}", "${args}"]}, "NOT_SET_HERE, which is not set"),
        ({"command": ["python", "other.py", "${args}"]}, "command must be like"),
        ({"command": COMMAND}, "command must be like"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(read, changes, message):
    with pytest.raises(UnspokenError, match=f"mine.yaml: .*{message}"):
        read(**changes)
