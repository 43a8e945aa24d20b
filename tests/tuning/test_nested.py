"""`--tune`: what each fold may see, what it chooses, and that the score is that of the choice."""

import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score

from benchmarks.tuning import noise_study
from tests.interrupting import at_write, die, forked_cli, needs_fork, no_reports, tables, tiny  # noqa: F401
from tests.runs.test_executors import Cluster
from tests.tuning.conftest import BAND, BANDS, METHODS, TANGENT, read, study, tune
from unspoken import cache
from unspoken.checkpoint import read_checkpoint
from unspoken.cli.main import main
from unspoken.datamodules import Covariances
from unspoken.datasets import Simulated
from unspoken.errors import UnspokenError
from unspoken.runs import job
from unspoken.sweeps.file import read_space
from unspoken.tuning.search import Search


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    """A finished run and its command."""
    home = tmp_path_factory.mktemp("tuned")
    args = ["crossval", TANGENT, study(home), tune(folder=home)]
    assert main([*args, f"--output={home}/run"]) == 0
    return home / "run", args


def test_each_fold_finds_the_planted_band_and_predicts_as_a_run_of_that_band(cli, tuned):
    run, (_, *options, _) = tuned
    tuning = read(run / "summary.json")["tuning"]
    assert tuning["chosen"] == {"1-fold1": {BAND: [8, 30]}, "1-fold2": {BAND: [8, 30]}}
    assert tuning["stability"] == {BAND: {"value": [8, 30], "share": 1, "n_folds": 2}}
    cli("crossval", *options, f"--{BAND}=[8,30]", "--output=plain")
    assert (run / "predictions.csv").read_text() == Path("plain/predictions.csv").read_text()
    assert len(list(run.rglob("*.ckpt"))) == 2


def test_inner_scores_are_those_of_the_inner_predictions(tuned):
    run, _ = tuned
    for level in read(run / "summary.json")["tuning"]["dependence"][BAND]:
        expected = []
        for fold in ("1-fold1", "1-fold2"):
            results = map(read, run.glob(f"folds/{fold}/tuning/*/result.json"))
            rows = pd.DataFrame(
                [row for own in results if own["values"][BAND] == level["value"] for row in own["test"]]
            )
            assert len(rows) == rows["trial"].nunique() == 12
            expected.append(balanced_accuracy_score(rows["label"], rows["predicted"]))
        assert level["fold_scores"] == pytest.approx(expected) and level["score"] == pytest.approx(np.mean(expected))


@pytest.mark.parametrize(
    ("command", "options", "inner"),
    [
        ("fit", [], "shuffled"),
        ("crossval", ["--repeats=2"], "shuffled"),
        ("crossval", ["--split=pooled", "--dataset.n_subjects=2"], "shuffled"),
        ("crossval", ["--split=time"], "time"),
        ("crossval", ["--split=recording", "--dataset.n_recordings=4"], "recording"),
        ("crossval", ["--split=recording", "--dataset.n_recordings=2"], "shuffled"),
        ("crossval", ["--split=fixed", "--test_pattern=2$", "--folds=5", "--dataset.n_recordings=2"], "shuffled"),
    ],
)
def test_a_search_uses_the_training_trials_alone_and_the_fold_then_all_of_them(cli, fits, command, options, inner):
    err = cli(command, TANGENT, study(), tune(), *options, "--output=run").err
    outer = {name: (learnt, tested) for name, learnt, tested in fits if "/" not in name}
    for name, learnt, tested in fits:
        if "/" in name:
            known, _ = outer[name.partition("/")[0]]
            assert tested and learnt.isdisjoint(tested) and learnt | tested == known
    summary = read("run/summary.json")
    assert all(len(learnt) + len(tested) == read("run/run.json")["n_trials"] for learnt, tested in outer.values())
    assert set(summary["tuning"]["chosen"]) == set(outer) and set(summary["tuning"]["inner_splits"]) == {inner}
    assert len(fits) == 5 * len(outer) == summary["tuning"]["n_fits"]
    assert err.index(f"takes {len(fits)} fits") < err.index("Training:") and err.count("Training:") == 1


class Days(Simulated):
    """Each recording is a session, and two neighbours of one class share a cue."""

    def read(self, part):
        for trials in super().read(part):
            parents = trials.parents.copy()
            for label in (0, 1):
                own = np.flatnonzero(trials.labels == label)
                parents[own[1::2]] = parents[own[::2]]
            yield replace(trials, parents=parents, sessions=trials.recordings)


@pytest.mark.parametrize(("split", "inner"), [("within", "shuffled"), ("session", "session")])
def test_inner_folds_keep_groups_and_sessions_whole(cli, fits, split, inner):
    days = [f"--dataset={__name__}.Days", "--dataset.n_recordings=3", "--dataset.n_subjects=1"]
    folds = ["--folds=5"] if split == "session" else []
    cli("crossval", TANGENT, study(), tune({"model.pca": [2]}), *days, f"--split={split}", *folds, "--output=run")
    trials = Days(n_subjects=1, trials_per_class=12, n_channels=4, sfreq=80, n_recordings=3).load()
    group = dict(zip(trials.ids, trials.parents if split == "within" else trials.sessions, strict=True))
    assert set(read("run/summary.json")["tuning"]["inner_splits"]) == {inner}
    for _, learnt, tested in fits:
        assert {group[name] for name in learnt}.isdisjoint(group[name] for name in tested)


def test_under_loso_a_source_is_tuned_without_its_target_and_fine_tuning_on_the_target(cli, fits, tmp_path):
    sweep = tune({"model.lr": [0.01, 0.02], "finetune.lr": [0.003]})
    options = ["--dataset.n_subjects=3", "--trainer.max_epochs=1", "--tune_folds=2", "--calibration=[2]"]
    cli("loso", tiny(tmp_path), sweep, *options, "--output=run")
    trials = Simulated(n_subjects=3, trials_per_class=12, n_channels=4, sfreq=64, duration=1).load()
    subject = dict(zip(trials.ids, trials.subjects, strict=True))
    tested_by = {name: tested for name, _, tested in fits}
    for name, learnt, tested in fits:
        fold, is_inner, _ = name.partition("/")
        if is_inner and fold.endswith("source"):
            parts = [{subject[trial] for trial in part} for part in (learnt, tested)]
            assert fold[0] not in parts[0] | parts[1] and parts[0].isdisjoint(parts[1])
        elif is_inner:
            assert fold.endswith("input") and tested_by[fold].isdisjoint(learnt | tested)
    chosen = read("run/summary.json")["tuning"]["chosen"]
    for target in "123":
        source = chosen[f"{target}-source"]
        assert chosen[f"{target}-fold1-none"] == chosen[f"{target}-fold1-input-n2"] == source
        assert chosen[f"{target}-fold1-input"] == source | {"finetune.lr": 0.003}
        config = read_checkpoint(f"run/folds/{target}-fold1-input/best.ckpt")["config"]
        assert (config["model"]["init_args"]["lr"], config["finetune"]["lr"]) == (source["model.lr"], 0.003)


def test_under_loso_the_layers_to_fine_tune_can_be_tuned(cli, tmp_path):
    sweep = tune({"strategies": [["input"], ["output+head"]]})
    cli("loso", tiny(tmp_path), sweep, "--trainer.max_epochs=1", "--tune_folds=2", "--output=run")
    summary = read("run/summary.json")
    assert list(summary["strategies"]) == ["none", "scratch", "tuned"] and len(summary["tuning"]["chosen"]) == 4
    for name, values in summary["tuning"]["chosen"].items():
        layers = read_checkpoint(f"run/folds/{name}/best.ckpt")["config"]["finetune"]["layers"]
        assert ["+".join(layers)] == values["strategies"]
    assert (
        len({tried["score"] for own in read("run/tuning.json")["searches"].values() for tried in own["candidates"]}) > 1
    )


def test_candidates_may_change_the_dataset_and_the_whole_method(cli):
    files = [f"{METHODS}/csp_lda.yaml", f"{METHODS}/tangent_logistic.yaml"]
    sweep = tune({"config": files, "dataset.preprocessing.band": ["[1,4]", [8, 30]]})
    cli("fit", study(), sweep, "--model.components=2", "--output=run")
    chosen = read("run/summary.json")["tuning"]["chosen"]["fit"]
    checkpoint = read_checkpoint("run")
    assert chosen["dataset.preprocessing.band"] == list(checkpoint["origin"]["steps"]["band"]) == [8, 30]
    assert checkpoint["config"]["model"]["init_args"]["transform"] == Path(chosen["config"]).stem.partition("_")[0]
    assert read("run/run.json")["name"] == "tune"
    Path("tune.yaml").unlink()
    assert "9 of 9 are finished" in cli("fit", "--config=run/config.yaml", "--output=run").err


def test_all_candidates_get_the_trials_that_each_of_them_keeps(cli):
    options = [TANGENT, study(trials_per_class=16), tune({BAND: [[8, 30], [1, 30]]})]
    trials = Simulated(n_subjects=1, trials_per_class=16, n_channels=4, sfreq=80, strength=3).load()
    wide = Covariances(preprocessing={"band": [1, 30]}).prepare(trials)
    narrow = Covariances(preprocessing={"band": [8, 30]}).prepare(trials)
    spans = np.maximum(*(np.ptp(each.signals, axis=2).max(axis=1) for each in (wide, narrow)))
    limit = np.sort(spans)[-4:-2].mean()
    out = cli("crossval", *options, f"--data.preprocessing.reject={limit}", "--output=run").out
    assert set(pd.read_csv("run/predictions.csv")["trial"]) == set(trials.ids[spans < limit])
    assert "Left out 3 of 32 trials" in out


def test_each_fold_is_trained_with_the_best_of_its_own_bayesian_search(cli):
    pytest.importorskip("optuna")
    sweep = tune(
        {"model.options.C": {"min": 1e-3, "max": 1e2, "distribution": "log_uniform_values"}}, method="bayes", run_cap=7
    )
    cli("crossval", TANGENT, study(strength=0.7), sweep, "--output=run")
    searches = read("run/tuning.json")["searches"]
    for name, search in searches.items():
        scores = {tried["values"]["model.options.C"]: tried["score"] for tried in search["candidates"]}
        config = read_checkpoint(f"run/folds/{name}/best.ckpt")["config"]
        used = config["model"]["init_args"]["options"]["C"]
        assert used == search["chosen"]["model.options.C"] and scores[used] == pytest.approx(max(scores.values()))


@pytest.mark.parametrize("optimum", [0.1, 0.9])
def test_a_bayesian_search_follows_the_scores(optimum):
    pytest.importorskip("optuna")
    content = {"method": "bayes", "run_cap": 20, "parameters": {"x": {"min": 0.0, "max": 1.0}}}
    search = Search(read_space(content | {"metric": {"name": "validation/auc", "goal": "maximize"}}))
    while points := search.next_points():
        search.record(points[0], {"auc": 1 - abs(search.values_at(points[0])["x"] - optimum), "sureness": 0})
    assert abs(np.median([tried.values["x"] for tried in search.tried[10:]]) - optimum) < 0.15


def test_of_equal_accuracies_the_surer_candidate_wins(cli):
    cli("fit", TANGENT, study(), tune({"model.options.C": [0.3, 10], BAND: [[8, 30]]}), "--output=run")
    search = read("run/tuning.json")["searches"]["fit"]
    assert [tried["score"] for tried in search["candidates"]] == [1, 1] and search["chosen"]["model.options.C"] == 10


def test_a_target_ends_a_search_and_minimize_takes_the_lowest(cli):
    metric = {"name": "validation/accuracy", "goal": "maximize", "target": 0.9}
    err = cli("fit", TANGENT, study(), tune({BAND: BANDS[::-1]}, metric=metric), "--output=early").err
    assert "at most 5 fits" in err and "3/3 done" in err
    cli("fit", TANGENT, study(), tune(metric={"name": "validation/auc", "goal": "minimize"}), "--output=worst")
    assert read("worst/summary.json")["tuning"]["chosen"] == {"fit": {BAND: [1, 4]}}


def test_label_free_features_are_computed_once(cli, monkeypatch):
    encode, sizes = Covariances.encode, []
    monkeypatch.setattr(
        Covariances, "encode", lambda self, windows: sizes.append(len(windows)) or encode(self, windows)
    )
    monkeypatch.setenv("UNSPOKEN_CACHE", "cache")
    cache._recent.clear()
    cli("crossval", TANGENT, study(), tune({BAND: BANDS, "model.pca": [2, 3]}), "--repeats=2")
    assert [size for size in sizes if size > 1] == [24, 24]  # one window is a probe of the shape


@needs_fork
@pytest.mark.parametrize("number", [4, 10])  # in the search, and in the last fold
def test_a_killed_run_resumes_to_the_same_predictions(cli, tuned, number):
    folder, args = tuned
    assert forked_cli(*args, "--output=cut", prepare=at_write(die, "result.json", number=number))[0] == -signal.SIGKILL
    saved = {path: path.stat().st_mtime_ns for path in Path("cut").rglob("result.json")}
    assert f"{number - 1} of 10 are finished already" in cli(*args, "--output=cut").err
    assert tables(Path("cut")) == tables(folder) and all(path.stat().st_mtime_ns == at for path, at in saved.items())


@needs_fork
def test_workers_give_the_same_results(cli, tuned):
    folder, args = tuned
    cli(*args, "--jobs=2", "--output=side")
    assert tables(Path("side")) == tables(folder)


@needs_fork
def test_a_cluster_gives_the_same_results(cli, tuned, tmp_path):
    folder, args = tuned
    cluster = Cluster(tmp_path)
    try:
        cluster.add_worker()
        cli(*args, f"--cluster={cluster.address}", "--output=far")
    finally:
        for process in (*cluster.workers, cluster.scheduler):
            process.kill()
    assert tables(Path("far")) == tables(folder)


@pytest.mark.parametrize("error", [UnspokenError("It diverged."), MemoryError("No room.")])
def test_a_refused_candidate_loses_but_a_crash_is_tried_again(cli, tuned, monkeypatch, error):
    _, args = tuned
    train = job.train

    def failing(config, *others, **options):
        if config["data"]["init_args"]["preprocessing"]["band"] == [8, 30]:
            raise error
        return train(config, *others, **options)

    monkeypatch.setattr(job, "train", failing)
    if isinstance(error, UnspokenError):
        assert "ruled out 2 of the 4 candidates" in cli(*args, "--output=run").out
        assert read("run/summary.json")["tuning"]["chosen"]["1-fold1"] == {BAND: [1, 4]}
    else:
        assert f"With {BAND}=[8,30]: MemoryError" in cli(*args, "--output=run", fails=True).err
        monkeypatch.setattr(job, "train", train)
        cli(*args, "--output=run")
        assert read("run/summary.json")["tuning"]["chosen"]["1-fold1"] == {BAND: [8, 30]}


def test_on_noise_the_nested_score_is_chance_and_the_best_candidates_is_not(tmp_path):
    """benchmarks/tuning.py does 40 larger studies. With 96 trials in all, the mean's standard error is 0.06."""
    studies = [noise_study(seed, tmp_path, trials_per_class=8, n_candidates=5, folds=2) for seed in range(6)]
    assert abs(np.mean([each.nested for each in studies]) - 0.5) < 0.12
    assert np.mean([each.best_inner for each in studies]) > 0.62


@pytest.mark.parametrize(
    ("parameters", "keys", "options", "message"),
    [
        ({"model.pcb": [1]}, {}, [], "no setting 'model.pcb'. Did you mean 'pca'?"),
        ({"model.pca": [2, "many"]}, {}, [], "with model.pca=many"),
        ({"data.window": [1, 5]}, {}, [], "With data.window=5: data.window is 5"),
        ({BAND: [[8, 30], [8, 300]]}, {}, [], "Nyquist"),
        ({"seed_everything": [1, 2]}, {}, [], "but not `seed_everything`"),
        ({"dataset.subjects": [[1], [2]]}, {}, [], "decides which trials are scored"),
        ({"dataset.seed": [1, 2]}, {}, [], "other trials or classes"),
        (None, {"method": "random"}, [], "Add `run_cap`"),
        (None, {"metric": {"name": "test/accuracy", "goal": "maximize"}}, [], "is a test score"),
        (None, {}, [f"--{BAND}=[1,2]"], f"The sweep itself sets {BAND}"),
        (None, {}, ["--tune_folds=7"], "Lower --tune_folds"),
        (None, {}, ["--calibration=[2]"], "learning curve"),
        (None, {}, ["--tune=absent.yaml"], "absent.yaml does not exist"),
        (None, {}, ["--tune=null", "--tune_folds=2"], "only with --tune"),
    ],
)
def test_mistakes_are_refused_before_any_training(cli, parameters, keys, options, message):
    assert message in cli("crossval", TANGENT, study(), tune(parameters, **keys), *options, fails=True).err
    assert not Path("checkpoints").exists()


def test_another_sweep_file_is_another_run(cli, tuned):
    run, (*args, _) = tuned
    assert "holds a different run" in cli(*args, tune({BAND: [[1, 4], [8, 20]]}), f"--output={run}", fails=True).err
