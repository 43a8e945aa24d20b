"""The controls as jobs: resumed, in workers, and never stale."""

import json
import os
import shutil
from dataclasses import replace
from unittest.mock import Mock

import pytest

from tests.audit.cases import experiment, plan
from tests.conftest import ROOT
from tests.interrupting import DATASET, die, needs_fork, once
from tests.runs.test_executors import cluster, run  # noqa: F401
from unspoken.audit import AuditSettings, run_audit
from unspoken.audit.job import Refit
from unspoken.audit.store import REFITS
from unspoken.cli.main import main
from unspoken.progress import Progress

SIZES = DATASET["init_args"] | {"n_subjects": 1, "strength": 4, "trials_per_class": 24, "sfreq": 128}
AUDIT = (
    *("audit", f"--config={ROOT}/configs/methods/tangent_logistic.yaml", "--dataset=Simulated", "--folds=3"),
    *(f"--dataset.{key}={value}" for key, value in SIZES.items()),
    *("--audit.skip=[bands,windows]", "--jobs=1", "--threads=1"),
)


@pytest.fixture(scope="module", autouse=True)
def no_reports():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("unspoken.cli.commands.audit.report_plan", lambda *args: None)
        yield


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    assert main([*AUDIT, f"--output={folder}"]) == 0
    return folder


def verdict(folder):
    return json.loads((folder / "audit.json").read_text())


def n_stored(folder):
    return len((folder / REFITS).read_text().splitlines()) - 1


def before_each_refit(patch, action):
    """Returns the refits that this process has begun."""
    attempt, begun = Refit.attempt, []
    patch.setattr(Refit, "attempt", lambda refit: (begun.append(refit), action(len(begun)), attempt(refit))[-1])
    return begun


def test_an_interrupted_audit_goes_on(cli, serial, tmp_path, monkeypatch):
    def interrupt(number):
        if number == 6:
            raise KeyboardInterrupt

    begun, folder = before_each_refit(monkeypatch, interrupt), tmp_path / "run"
    assert "Run the same command to continue" in cli(*AUDIT, "--output=run", fails=True).err
    with (folder / REFITS).open("a") as file:
        file.write('["cut short", [[1], [2')
    assert "5 refits are finished already" in cli(*AUDIT, "--output=run").err
    assert verdict(folder) == verdict(serial)
    assert len(begun) == n_stored(serial) + 1 == n_stored(folder) + 1


@pytest.mark.parametrize("change", ["nothing", "code", "rest"])
def test_only_what_has_changed_is_refitted(cli, serial, tmp_path, monkeypatch, change):
    shutil.copytree(serial, tmp_path / "run")
    if change == "code":
        monkeypatch.setattr("unspoken.audit.resume.code_digest", lambda: "another")
    if change == "rest":
        monkeypatch.setattr("unspoken.datasets.simulated._NOISE", {"task": 5, "rest": 60, "non_eeg": 7})
    begun = before_each_refit(monkeypatch, lambda number: None)
    cli(*AUDIT, "--output=run")
    assert len(begun) == {"nothing": 0, "code": n_stored(serial), "rest": 3}[change]


def test_the_folder_of_another_run_is_neither_read_nor_written(serial):
    planned, before = plan(f"--output={serial}"), (serial / REFITS).read_text()
    assert run_audit(planned, AuditSettings(skip=["bands", "windows"])).verdict == "no_signal"
    assert (serial / REFITS).read_text() == before


@needs_fork
def test_local_workers_give_the_same_audit_though_one_is_killed(cli, serial, tmp_path, monkeypatch):
    begun = before_each_refit(monkeypatch, lambda number: number == 3 and once(tmp_path / "killed", die)())
    cli(*AUDIT, "--jobs=2", "--output=run")
    assert (tmp_path / "killed").exists() and not begun
    assert verdict(tmp_path / "run") == verdict(serial)
    assert not list(tmp_path.rglob("*.partial"))


@needs_fork
def test_a_cluster_gives_the_same_audit(cli, serial, tmp_path, cluster):  # noqa: F811
    cluster.add_worker(lambda patch: before_each_refit(patch, lambda _: (tmp_path / f"{os.getpid()}.pid").touch()))
    cli(*AUDIT, f"--cluster={cluster.address}", "--output=run")
    assert verdict(tmp_path / "run") == verdict(serial)
    assert [int(path.stem) for path in tmp_path.glob("*.pid")] == [cluster.workers[0].pid]


@needs_fork
def test_a_broken_worker_does_not_pass_for_a_limit_of_the_method(cli, tmp_path, monkeypatch):
    before_each_refit(monkeypatch, lambda number: 1 / 0)
    assert "A worker failed at a refit" in cli(*AUDIT, "--jobs=2", "--output=run", fails=True).err
    assert not (tmp_path / "run" / "audit.json").exists()


def test_one_bar_counts_all_refits_against_a_fair_estimate():
    seen = Mock(Progress)
    run_audit(plan(strength=3, parts=["rest", "non_eeg"]), progress=seen)
    (start,), steps = seen.start.call_args_list, [call.args[0] for call in seen.update.call_args_list]
    assert steps == sorted(steps)
    assert steps[-1] == seen.resize.call_args.args[0] == pytest.approx(start.args[1], abs=2)


def test_some_folds_test_enough_trials_and_every_class():
    def n_folds(thorough=False, method="recommended", **study):
        audited = experiment(plan("--folds=5", method=method, **{"trials_per_class": 100} | study))
        return len(replace(audited, thorough=thorough).on_some_folds().folds)

    assert (n_folds(), n_folds(n_subjects=2), n_folds(blocked=True, split="time")) == (2, 2, 3)
    assert n_folds(trials_per_class=30) == n_folds(thorough=True) == n_folds(method="tangent_logistic") == 5
