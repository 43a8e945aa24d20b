"""`recommended`: MultiView with StackedRidge."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

from tests.interrupting import no_reports  # noqa: F401
from tests.methods import CONFIGS, config_of, method, predictions_of, real, score_of, simulated
from unspoken.datasets import Simulated
from unspoken.splits import Fold
from unspoken.training.fit import train

SILENT = {"n_subjects": 1, "n_channels": 4, "duration": 1, "trials_per_class": 80, "power": 0, "coupling": 0}


def fitted_on_half(trials):
    half = np.arange(len(trials)) % 2 == 0
    trained = train(config_of("fit", "recommended", *simulated()), trials, Fold("1", 1, np.flatnonzero(half)), 0)
    predicted = trained.predict(trials, np.flatnonzero(~half)).probabilities.argmax(axis=1)
    return balanced_accuracy_score(trials.labels[~half], predicted), trained.model.view_shares


@pytest.mark.parametrize(
    ("signal", "kind"),
    [
        ({"power": 1, "strength": 2}, "power"),
        ({"coupling": 1, "strength": 2}, "coupling"),
        ({"erp": 1.5}, "waveform"),
        ({"burst": 2}, "envelope"),
        ({"pattern": 2}, "pattern"),
    ],
)
def test_it_finds_each_kind_of_signal_and_names_it(signal, kind):
    score, shares = fitted_on_half(Simulated(**SILENT | signal).load())
    assert score > 0.8
    assert max(shares, key=shares.get) == kind


@pytest.mark.parametrize("duration", [0.6, 2])
def test_an_offset_or_slow_drift_is_no_feature(duration):
    trials = Simulated(**SILENT | {"duration": duration}).load()
    times = np.arange(trials.n_times) / trials.sfreq
    drift = 300 + 100 * times + 50 * np.sin(2 * np.pi * 0.05 * times + 1)
    drifting = replace(trials, signals=(trials.signals + trials.labels[:, None, None] * drift).astype("f4"))
    assert fitted_on_half(drifting)[0] < 0.5 + 0.185  # 3.3 standard errors


def test_a_rare_class_is_found_as_often_as_a_common_one():
    trials = Simulated(**SILENT | {"erp": 0.8, "trials_per_class": 400, "duration": 0.6}).load()
    known = np.r_[np.flatnonzero(trials.labels[:480] == 0), np.flatnonzero(trials.labels[:480] == 1)[:40]]
    trained = train(config_of("fit", "recommended", *simulated()), trials, Fold("1", 1, np.sort(known)), 0)
    predicted = trained.predict(trials, np.arange(480, 800)).probabilities.argmax(axis=1)
    common, rare = ((predicted[trials.labels[480:] == label] == label).mean() for label in (0, 1))
    assert min(common, rare) > 0.6
    assert abs(common - rare) < 0.2


@pytest.mark.parametrize("n_trials", [2, 3, 5])
def test_a_handful_of_trials_with_a_flat_channel_gives_probabilities(n_trials):
    trials = Simulated(**SILENT | {"trials_per_class": 6, "n_classes": 3, "duration": 0.25}).load()
    trials.signals[:, 1] = 0
    known = np.argsort(trials.labels, kind="stable")[[0, 6, 1, 7, 12][:n_trials]]
    trained = train(config_of("fit", "recommended", *simulated()), trials, Fold("1", 1, np.sort(known)), 0)
    np.testing.assert_allclose(trained.predict(trials, np.arange(18)).probabilities.sum(axis=1), 1, atol=1e-5)


@pytest.mark.parametrize("strength", [0, 0.7, 1.2])
def test_confidence_matches_accuracy(cli, strength):
    data = simulated(strength=strength, n_subjects=4, n_classes=3, trials_per_class=30)
    cli("crossval", method("recommended"), *data, "--folds=3", "--output=run")
    rows = predictions_of("run")
    confidence = rows.filter(like="p_").max(axis=1).mean()
    assert abs(confidence - (rows["label"] == rows["predicted"]).mean()) < 0.08


@pytest.mark.parametrize(
    "options",
    [
        ["--dataset.preprocessing.reference=average"],
        ["--dataset.preprocessing.channels=[C3]"],
        ["--data.window=1", "--data.alignment=none"],
        ["--data.band=[8,30]", "--data.octaves=1", "--model.rounds=0", "--model.standardize=true"],
        ["--data=unspoken.datamodules.Covariances", "--model.transform=tangent"],
        ["--dataset.sfreq=64"],
        ["--dataset.n_subjects=2", "--split=pooled"],
        ["--dataset.n_classes=4", "--dataset.classes={rare: [class1], common: [class2, class3, class4]}"],
    ],
)
def test_it_learns_on_awkward_data(cli, options):
    cli("crossval", method("recommended"), *simulated(trials_per_class=20), *options, "--folds=3", "--output=run")
    assert score_of("run") > 0.75


def test_it_is_level_with_the_filter_bank_reference_on_real_eeg(cli, real_eeg):
    cli("crossval", method("recommended"), *real("ssvep_exo", real_eeg), "--output=within")
    assert score_of("within") >= 0.83
    options = "--strategies=[none]", "--calibration=[]", "--transductive=true"
    cli("loso", method("recommended"), *real("ssvep_exo", real_eeg), *options, "--output=loso")
    assert score_of("loso") >= 0.76


def test_it_is_level_with_the_best_peers_on_signals_that_unfold_in_time(cli, real_eeg):
    for name, folder, options, least in [
        ("muse_p300", "muse_erp/p300", ["--dataset.subjects=[session1]"], 0.62),
        ("somach_emg", "somach_emg", ["--dataset.subjects=[mouthed]"], 0.74),
    ]:
        dataset = f"--config={CONFIGS / 'datasets' / name}.yaml", f"--dataset.path={real_eeg / folder}", *options
        cli("crossval", method("recommended"), *dataset, "--folds=3", f"--output={name}")
        assert score_of(name) >= least


def test_weighted_ridge_learns_from_the_filter_bank(cli):
    earlier = "--data=unspoken.datamodules.FilterBank", "--model=unspoken.models.WeightedRidge"
    cli("crossval", method("recommended"), *earlier, *simulated(trials_per_class=20), "--folds=3", "--output=run")
    assert score_of("run") > 0.75
