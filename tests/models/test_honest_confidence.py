"""What a model estimates from folds within its training trials must not rest on pieces of one trial."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from tests.methods import config_of, simulated
from unspoken import Trials
from unspoken.datamodules.batches import Examples
from unspoken.datasets import Simulated
from unspoken.networks.calibration import inner_folds, row_groups
from unspoken.splits import Fold
from unspoken.training.fit import train

WEIGHTED = ("--data=unspoken.datamodules.FilterBank", "--model=unspoken.models.WeightedRidge")


def overlapping(strength, seed=0):
    """Each of 60 trials cut into five that overlap by three quarters."""
    whole = Simulated(n_subjects=1, n_channels=4, trials_per_class=30, duration=1, strength=strength, seed=seed).load()
    windows = sliding_window_view(whole.signals, 128, axis=2)[:, :, ::32].swapaxes(1, 2)
    parents = np.arange(60).repeat(5)
    return Trials.create(np.concatenate(windows), whole.labels[parents], whole.channels, 256, parents=parents)


def confidence_and_accuracy(trials, known, *options):
    config = config_of("fit", "recommended", *simulated(), *options)
    tested = np.setdiff1d(np.arange(len(trials)), known)
    probabilities = train(config, trials, Fold("1", 1, known), 0).predict(trials, tested).probabilities
    return probabilities.max(axis=1).mean(), np.mean(probabilities.argmax(axis=1) == trials.labels[tested])


@pytest.mark.parametrize("options", [(), WEIGHTED])
def test_noise_cut_into_overlapping_trials_gives_no_confidence_but_a_signal_does(options):
    on_noise = [confidence_and_accuracy(overlapping(0, seed), np.arange(200), *options)[0] for seed in range(3)]
    assert np.mean(on_noise) < 0.6
    assert min(confidence_and_accuracy(overlapping(3), np.arange(200), *options)) > 0.8


def test_one_group_alone_gives_a_guess_but_no_confidence():
    trials = overlapping(3)
    trials = replace(trials, parents=np.where(np.arange(300) < 200, "one", trials.parents))
    confidence, accuracy = confidence_and_accuracy(trials, np.arange(200))
    assert confidence < 0.52
    assert accuracy > 0.7


def test_many_trials_that_are_sorted_by_class_are_learnt():
    trials = Simulated(n_subjects=1, n_channels=4, trials_per_class=150, duration=0.5, strength=3).load()
    trials = trials[np.argsort(trials.labels, kind="stable")]
    assert min(confidence_and_accuracy(trials, np.arange(15, 285), WEIGHTED[0])) > 0.8


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30), st.integers(0, 2)), min_size=1), st.booleans())
def test_no_parent_is_on_both_sides_of_an_inner_fold(rows, by_subject):
    rows = np.array(rows)
    parents, labels, subjects = rows[:, :2].astype(str), torch.from_numpy(rows[:, 2]), np.arange(len(rows)) % 2
    groups = row_groups(Examples(torch.zeros(len(rows), 1), labels, rows[:, :2], subjects, parents=parents))
    folds = inner_folds(labels, subjects, groups, by_subject).numpy()
    assert (folds.sum(axis=0) == 1).all()
    assert not any(set(parents[fold].ravel()) & set(parents[~fold].ravel()) for fold in folds)
