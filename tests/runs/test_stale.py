"""A finished fold or a cache entry is used only for the split, the arguments and the code that made it."""

import importlib
import json
import shutil
import sys
from pathlib import Path

import pytest
import torch
import yaml

from tests.conftest import ROOT
from tests.interrupting import no_reports  # noqa: F401
from tests.methods import method, simulated, summary_of
from unspoken import cache
from unspoken.cache import bypassing_cache
from unspoken.datamodules import Covariances
from unspoken.datasets import Simulated
from unspoken.environment import source_digest

MINE = '''
from dataclasses import replace

import numpy as np
import torch

from unspoken.datamodules import Covariances
from unspoken.datamodules.batches import Embedder
from unspoken.datasets import Simulated
from unspoken.models import Estimator


class Reader(Simulated):
    def read(self, part):
        for trials in super().read(part):
            yield trials


class Scaled(Covariances):
    def encode(self, windows):
        from my_helpers import scale

        return scale(super().encode(windows))


class Embedding(Estimator):
    @property
    def embedder(self):
        return Embedder(("version 1",), self.flattened)

    def flattened(self, x):
        return x + 0

    def embed(self, inputs):
        return self.flattened(inputs)


class Net(torch.nn.Module):
    """A network."""

    def __init__(self, n_chans, n_outputs, **_):
        super().__init__()
        self.head = torch.nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.head(x.var(dim=2).log())
'''
RUN = ["crossval", method("tangent_logistic"), *simulated(), "--folds=3", "--jobs=1"]
PARENTS = (
    "yield trials",
    "yield replace(trials, parents=np.char.add(trials.labels.astype(str), (np.arange(20) // 4).astype(str)))",
)


@pytest.fixture
def edit(cli, monkeypatch, tmp_path):
    """Change one of the user's files, and forget it as a new process would."""

    def forget():
        for name in ("mine", "my_helpers"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()

    def change(old, new, file="mine.py"):
        assert old in Path(file).read_text()
        Path(file).write_text(Path(file).read_text().replace(old, new))
        forget()

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("mine.py").write_text(MINE)
    Path("my_helpers.py").write_text("def scale(x):\n    return x\n")
    yield change
    forget()


def rewrite(path, change):
    content = json.loads(Path(path).read_text())
    change(content)
    Path(path).write_text(json.dumps(content))


@pytest.mark.parametrize("n_finished", [3, 1])
@pytest.mark.parametrize("unrecorded", [(), ("split", "sources", "design")])
def test_new_parents_are_refused(cli, edit, n_finished, unrecorded):
    command = [*RUN, "--dataset=mine.Reader", *simulated()[1:], "--output=run"]
    cli(*command)
    for fold in sorted(Path("run/folds").iterdir())[n_finished:]:
        shutil.rmtree(fold)
    rewrite("run/run.json", lambda info: [info.pop(key) for key in unrecorded])
    edit(*PARENTS)
    error = cli(*command, fails=True).err
    assert "the split changed" in error
    assert "another --output" in error


def test_folds_of_another_split_are_refused_whatever_the_folder_says(cli):
    cli(*RUN, "--output=run")
    shutil.copy("run/folds/1-fold1/result.json", "run/folds/1-fold2/result.json")
    assert "1-fold2" in cli(*RUN, "--output=run", fails=True).err
    table = Path("run/predictions.csv")
    table.write_text(table.read_text() + table.read_text().splitlines()[1].replace(",1,", ",2,", 1) + "\n")
    assert "trials twice" in cli("report", "run", fails=True).err


def test_an_edit_of_ones_own_network_is_refused_but_not_of_its_comments(cli, edit):
    command = ["crossval", method("eegnet"), *simulated(), "--model.network=mine.Net", "--trainer.max_epochs=1"]
    command += ["--folds=2", "--jobs=1", "--output=run"]
    cli(*command)
    edit('"""A network."""', '"""My network."""  # with a comment\n')
    assert "finished already" in cli(*command).err
    edit("return self.head", "return 0 * self.head")
    assert "the source of mine.Net changed" in cli(*command, fails=True).err
    assert "the source of mine.Net changed" in " ".join(cli("export", "run", fails=True).err.split())


def test_an_edit_of_an_imported_helper_reaches_the_folder_and_the_cache(cli, edit):
    cli(*RUN, "--data=mine.Scaled", "--output=run")
    edit("return x", "return 0 * x + x[:1] * 0 + __import__('torch').eye(6)", "my_helpers.py")
    assert "the source of mine.Scaled changed" in cli(*RUN, "--data=mine.Scaled", "--output=run", fails=True).err
    cli(*RUN, "--data=mine.Scaled", "--output=anew")
    assert summary_of("anew")["overall"]["balanced_accuracy"] <= 0.5 < summary_of("run")["overall"]["balanced_accuracy"]


def test_an_edit_of_ones_own_frozen_part_reaches_the_cache(cli, edit):
    command = [*RUN, "--model=mine.Embedding", "--model.transform=none", "--model.standardize=true"]
    cli(*command, "--output=run")
    edit("return x + 0", "return x * 0")
    cli(*command, "--output=anew")
    assert summary_of("anew")["overall"]["balanced_accuracy"] <= 0.5 < summary_of("run")["overall"]["balanced_accuracy"]


class Powered(Covariances):
    n_encoded = 0

    def __init__(self, gain=1.0, **kwargs):
        super().__init__(**kwargs)
        self.gain = gain

    def encode(self, windows):
        Powered.n_encoded += len(windows) > 1
        return super().encode(windows) * (self.gain() if callable(self.gain) else self.gain)


def test_every_argument_that_can_change_the_features_is_in_their_key():
    trials = Simulated(n_subjects=1, n_channels=4, trials_per_class=5).load()

    def features(*args, **options):
        data = Powered(*args, dataset=trials, **options)
        data.setup("fit")
        return data.examples(trials, data.partition.fold.test).inputs

    plain = features(1.0)
    before = Powered.n_encoded
    torch.testing.assert_close(features(gain=1.0, batch_size=4, val_fraction=0.3), plain)
    assert Powered.n_encoded == before
    for gain, factor in ((2.0, 2), (lambda: 3, 3), (lambda: 4, 4)):
        torch.testing.assert_close(features(gain), factor * plain)


def test_a_class_without_a_file_goes_by_what_it_does():
    def digest(code):
        names = {"__name__": "notebook"}
        exec(code, names)
        return source_digest(names["Mine"])

    code = "GAIN = 2\ndef helper(x): return x * GAIN\nclass Mine:\n    def encode(self, x): return helper(x) + 1"
    edits = [code, f"\n\n{code}", code.replace("2", "3"), code.replace("*", "/"), code.replace("1", "5")]
    assert len({digest(edit) for edit in edits}) == 4
    assert source_digest(Covariances) is None


def test_another_version_is_noted(cli):
    cli(*RUN, "--output=run")
    rewrite("run/run.json", lambda info: info["versions"].update(torch="1.0"))
    for _ in range(2):
        assert " ".join(cli(*RUN, "--output=run").out.split()).count("made with torch 1.0 (now") == 1


def test_the_same_command_finds_the_folder_of_a_release_that_knew_fewer_settings(cli):
    folder = Path("checkpoints/tangent_logistic-crossval-00000000")
    shutil.copytree(ROOT / "tests/fixtures/v1/kinds/crossval", folder)
    rewrite(folder / "run.json", lambda info: info["config"]["data"]["init_args"].pop("balance"))
    assert "3 of 3 are finished already" in cli("crossval", f"--config={folder}/config.yaml").err
    assert (list(folder.parent.iterdir()), summary_of(folder)["design"]["status"]) == ([folder], "clear")


def test_a_sweep_finds_such_a_folder_too_and_keeps_no_score_of_other_code(cli, edit):
    sweep = {
        "method": "grid",
        "metric": {"name": "validation/balanced_accuracy", "goal": "maximize"},
        "parameters": {"data.val_fraction": {"values": [0.3]}},
        "command": ["${env}", "${interpreter}", "-m", "train", "fit", RUN[1], "--data=mine.Scaled", "${args}"],
    }
    Path("mine.yaml").write_text(yaml.safe_dump(sweep))
    cli("sweep", "mine.yaml", *simulated())
    folder = next(Path("checkpoints").iterdir()).rename("checkpoints/mine-sweep-00000000")
    rewrite(
        folder / "sweep.json", lambda state: [state["settings"].pop("data.balance"), state["trials"][0].pop("design")]
    )
    assert "clear" in cli("sweep", "mine.yaml", *simulated()).out
    assert list(folder.parent.iterdir()) == [folder]
    edit("return x", "return 2 * x", "my_helpers.py")
    assert "the source of mine.Scaled changed" in cli("sweep", "mine.yaml", *simulated(), fails=True).err


def test_after_our_code_has_changed_a_run_is_trained_anew_and_the_old_one_kept(cli, monkeypatch):
    cli(*RUN, "--output=run")
    Path("run/notes.txt").write_text("mine")
    before = Path("run/predictions.csv").read_text()
    monkeypatch.setattr("unspoken.protocols.plan.training_code", lambda: "after a fix")
    monkeypatch.setattr(Covariances, "encode", lambda self, windows: torch.eye(6).expand(len(windows), 1, 1, 6, 6))
    with bypassing_cache():
        said = " ".join(cli("crossval", "--config=run/config.yaml", "--jobs=1", "--output=run").err.split())
    assert "finished already" not in said
    assert "trained anew" in said
    assert summary_of("run")["overall"]["balanced_accuracy"] <= 0.5
    assert Path("run/earlier/1/predictions.csv").read_text() == before
    assert Path("run/earlier/1/notes.txt").read_text() == "mine"
    cli("export", "run/earlier/1/folds/1-fold1/best.ckpt")
    assert "finished already" in cli(*RUN, "--output=run").err


def test_only_code_that_a_fold_runs_is_in_its_key(monkeypatch, tmp_path):
    def digests(changed):
        for name in ("features/a.py", "report/b.py"):
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(f"x = {name == changed}")
        cache.code_digest.cache_clear()
        return cache.training_code()

    monkeypatch.setattr(cache, "__file__", str(tmp_path / "cache.py"))
    try:
        assert digests(None) == digests("report/b.py") != digests("features/a.py")
    finally:
        cache.code_digest.cache_clear()


def test_folds_whose_code_was_not_recorded_are_kept_with_a_note(cli):
    cli(*RUN, "--output=run")
    rewrite("run/run.json", lambda info: info.pop("code"))
    outcome = cli(*RUN, "--output=run")
    assert "finished already" in outcome.err
    assert "that an earlier release made" in " ".join(outcome.out.split())


def test_without_an_output_an_edited_class_gets_a_folder_of_its_own(cli, edit):
    cli(*RUN, "--data=mine.Scaled")
    edit("return x", "return 2 * x", "my_helpers.py")
    assert "finished already" not in cli(*RUN, "--data=mine.Scaled").err
    edit("return 2 * x", "return x", "my_helpers.py")
    assert "finished already" in cli(*RUN, "--data=mine.Scaled").err
    assert len(list(Path("checkpoints").iterdir())) == 2


def test_arrays_and_helpers_within_comprehensions_count_for_a_class_without_a_file():
    def digest(code):
        names = {"__name__": "notebook"}
        exec(code, names)
        return source_digest(names["Mine"])

    code = (
        "import numpy\nW = numpy.ones(2)\ndef f(x): return x + 3\nclass Mine:\n  def g(s, x): return [f(y) for y in W]"
    )
    assert (
        len({digest(edit) for edit in (code, code + "\n", code.replace("ones", "zeros"), code.replace("3", "4"))}) == 3
    )
