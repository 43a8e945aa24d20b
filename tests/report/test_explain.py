"""The report of real runs, and `report --explain`."""

import re
import shlex
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.conftest import ROOT
from tests.report.test_page import Page
from unspoken.datasets import Simulated
from unspoken.diagnostics.importance import band_masks
from unspoken.files import read_json

PLANTED = set(Simulated().planted_channels)


def configs(method, dataset="simulated"):
    return [f"--config={ROOT}/configs/{name}.yaml" for name in (f"methods/{method}", f"datasets/{dataset}")]


def explained(cli, command, *args, trials=100):
    folds = [] if command == "fit" else ["--folds=2", "--jobs=1"]
    assert "Warning" not in cli(command, *args, *folds, "--output=run").err
    assert "Example inputs" in Page("run/report.html").text
    cli("report", "run", "--explain", f"--trials={trials}")
    return read_json(Path("run/explanation.json"))


def leading(entries, count):
    return sorted(entries, key=lambda name: -entries[name]["loss"])[:count]


@pytest.mark.parametrize(
    "args",
    [
        configs("tangent_logistic"),
        [*configs("tangent_logistic"), "--data.preprocessing.reference=average"],
        [f"--config={ROOT}/configs/demo.yaml", "--dataset.n_classes=2", "--trainer.max_epochs=12"],
    ],
    ids=["covariances", "average reference", "network"],
)
def test_occlusion_finds_the_planted_channels_and_band(cli, args):
    data = ["--dataset.n_subjects=1", "--dataset.trials_per_class=50"]
    importance = explained(cli, "crossval", *args, *data)["importance"]
    assert len(importance["channels"]) == 16
    assert set(leading(importance["channels"], 3)) == PLANTED
    assert leading(importance["bands"], 1) == ["beta 13-30 Hz"]
    cli("report", "run")
    text = Page("run/report.html").text
    assert all(title in text for title in ("Channels on the scalp", "t-SNE by class", "Example inputs"))


def test_the_page_names_the_view_and_the_time_of_a_planted_waveform(cli):
    data = {"n_subjects": 1, "n_channels": 4, "duration": 1, "power": 0, "coupling": 0, "erp": 2, "erp_latency": 0.65}
    options = [f"--dataset.{key}={value}" for key, value in data.items()]
    explanation = explained(cli, "crossval", *configs("recommended"), *options, "--data.preprocessing.crop=[0.2,1]")
    assert leading(explanation["importance"]["times"], 1) == ["0.6 to 0.7 s"]
    text = Page("run/report.html").text
    assert "rests mostly on waveform" in text
    assert "Time after the cue" in text


SMALL = ["--dataset.n_channels=6", "--dataset.trials_per_class=8", "--dataset.duration=1"]
IMAGES = [*configs("forest_timefrequency"), "--data.image_size=8", "--data.n_freqs=4", "--dataset.n_subjects=1"]


@pytest.mark.parametrize(
    ("command", "args", "n_points"),
    [
        ("fit", [*configs("statistics_elm"), "--test_fraction=0.5", "--data.scaling=standard"], 16),
        ("crossval", [*IMAGES, "--data.mode=repetitions", "--data.repetitions=2"], 8),
        ("loso", [*configs("tangent_logistic"), "--data.alignment=riemannian", "--calibration=[0]"], 32),
    ],
    ids=["features", "repetitions", "loso"],
)
def test_each_held_out_decision_is_used_once(cli, command, args, n_points):
    explanation = explained(cli, command, *args, *SMALL)
    assert explanation["importance"]["n_trials"] == n_points
    assert np.shape(explanation["projection"]["points"]["t-SNE"]) == (n_points, 2)


def test_a_backbone_is_projected_by_its_embeddings(cli):
    backbone = ["--model.backbone=resnet18", "--trainer.max_epochs=1"]
    whole_trials = ["--data.window=null", "--data.stride=null"]
    options = [*configs("resnet50_connectivity"), *backbone, *SMALL, *whole_trials, "--test_fraction=0.5"]
    explanation = explained(cli, "fit", *options, trials=3)
    assert "embeddings" in explanation["projection"]["features"]
    assert explanation["importance"]["n_trials"] == 6


def test_a_leaking_run_gets_no_importance(cli):
    assert explained(cli, "fit", *IMAGES, *SMALL, "--data.mode=as_published")["importance"] is None
    assert "this run leaks and has none" in Page("run/report.html").text


def test_moved_and_changed_data(cli):
    def save(path, seed):
        signals = np.random.default_rng(seed).normal(scale=1e-5, size=(20, 3, 128))
        events = np.c_[np.arange(20) * 200, np.zeros(20, int), np.arange(20) % 2 + 1]
        info = mne.create_info(["<b>", "E2", "E3"], 128, "eeg")
        path.parent.mkdir(exist_ok=True)
        mne.EpochsArray(signals, info, events, event_id={"<script>": 1, "=1+1": 2}).save(path, overwrite=True)

    save(Path("here/a-epo.fif"), 0)
    dataset = ["--dataset=unspoken.datasets.Recordings", "--dataset.path=here"]
    cli("fit", configs("tangent_logistic")[0], *dataset, "--test_fraction=0.4", "--output=run")
    Path("here").rename("there")
    assert "here" in cli("report", "run", "--explain", fails=True).err
    cli("report", "run", "--explain", "--dataset.path=there")
    page = Page("run/report.html")
    assert "Leading channels" in page.text
    assert "on the scalp" not in page.text
    assert not page.tags & {"script", "b"}
    save(Path("there/a-epo.fif"), 1)
    assert "The data differs" in cli("report", "run", "--explain", "--dataset.path=there", fails=True).err


def test_the_audit_command_on_the_page_audits_that_run(cli):
    cli("crossval", *configs("tangent_logistic"), *SMALL, "--folds=2", "--jobs=1", "--output=my run")
    command = re.search(r"python -m train (audit .*?'my run')", Page("my run/report.html").text)[1]
    cli(*shlex.split(command), "--jobs=1", "--audit.permutations=19", "--audit.skip=[bands,windows]")
    cli("report", "my run")
    text = Page("my run/report.html").text
    assert "Audit controls" in text
    assert "Not audited" not in text


def test_a_failing_page_loses_no_result(cli, monkeypatch):
    monkeypatch.delenv("UNSPOKEN_DEBUG", raising=False)
    with monkeypatch.context() as broken:
        broken.setattr("unspoken.report.run.write_page", lambda *args, **values: 1 / 0)
        outcome = cli("fit", *configs("tangent_logistic"), *SMALL, "--output=my run")
    assert "Balanced accuracy" in outcome.out
    cli(*shlex.split(outcome.err.rpartition("Try: python -m train")[2]))
    assert "Example inputs" in Page("my run/report.html").text


def test_flicker_at_13_to_21_hz_is_found_in_the_beta_band(cli, real_eeg):
    dataset = [f"--dataset.path={real_eeg / 'ssvep_exo'}", "--data.bands=[[8,12],[12,14],[16,18],[20,22],[30,45]]"]
    importance = explained(cli, "fit", *configs("tangent_logistic", "ssvep_exo"), *dataset)["importance"]
    assert leading(importance["bands"], 1) == ["beta 13-30 Hz"]


@pytest.mark.parametrize(("n_times", "sfreq"), [(256, 128), (101, 250), (64, 64)])
def test_bands_share_out_all_frequencies_but_the_mean(n_times, sfreq):
    assert band_masks(n_times, sfreq).sum(axis=0).tolist() == [0] + [1] * (n_times // 2)
