"""A channel that gives the class away by its level."""

import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from tests.studies import METHODS
from unspoken.datasets import Simulated
from unspoken.stats.levels import telling_channels
from unspoken.trials import Trials

NAMES = ["C3", "Cz", "C4"]


def noise(n_trials, n_classes, seed):
    random = np.random.default_rng(seed)
    return random.normal(0, 10, (n_trials, 3, 128)), random.permutation(np.arange(n_trials) % n_classes)


def test_the_separation_is_the_area_under_the_roc_curve():
    signals, labels = noise(120, 4, 0)
    signals[labels == 2, 1] -= 2.9
    (found,) = telling_channels(Trials.create(signals, labels, NAMES, 128))
    assert (found.channel, found.label) == ("Cz", "2")
    assert found.separation == pytest.approx(roc_auc_score(labels == 2, -signals[:, 1].mean(axis=1)))
    assert found.separation < 1


def test_one_subject_among_several_is_found():
    parts = [noise(30, 2, seed) for seed in range(4)]
    parts[2][0][:, 0] += 20 * parts[2][1][:, None]
    trials = Trials.concatenate([Trials.create(*part, NAMES, 128, subject=str(at)) for at, part in enumerate(parts)])
    assert [(found.channel, found.subject) for found in telling_channels(trials)] == [("C3", "2")]


def test_neither_few_trials_of_noise_nor_a_brains_signal_is_reported():
    assert not any(telling_channels(Trials.create(*noise(8, 2, seed), NAMES, 128)) for seed in range(200))
    for n_classes, erp in ((2, 0), (2, 0.2), (2, 5), (4, 1)):
        assert not telling_channels(Simulated(1, n_classes, trials_per_class=20, n_channels=8, erp=erp).load())


def test_an_offset_on_all_channels_is_reported():
    signals, labels = noise(30, 2, 0)
    assert len(telling_channels(Trials.create(signals + 30 * labels[:, None, None], labels, NAMES, 128))) == 3


def test_a_run_and_inspect_name_the_channel(cli):
    signals, labels = noise(30, 2, 0)
    signals[:, 2] += 8 * labels[:, None]
    np.savez("a.npz", X=signals, y=labels, fs=128, channels=NAMES)
    dataset = ["--dataset=Recordings", "--dataset.path=a.npz"]
    assert "The level of C4 alone" in json.loads(cli("inspect", *dataset, "--json").out)["problems"][0]
    done = cli("crossval", f"--config={METHODS / 'tangent_logistic.yaml'}", *dataset, "--folds=2", "--output=run")
    design = json.loads(Path("run/summary.json").read_text())["design"]
    assert design["status"] == "unknown"
    assert "The level of C4 alone" in design["reasons"][0]
    assert "The level of C4" in done.out
