import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, LeaveOneGroupOut, StratifiedKFold, cross_val_score

from unspoken.channels import channel_positions
from unspoken.datasets import Preprocessing, Simulated
from unspoken.errors import UnspokenError


def load(part="task", **settings):
    return Simulated(preprocessing=Preprocessing(band=(8, 30)), **settings).load(part)


def tangent_vectors(signals):
    return TangentSpace(metric="logeuclid").fit_transform(Covariances("oas").transform(signals.astype(float)))


def accuracy(trials, features=tangent_vectors):
    vectors, folds = features(trials.signals), StratifiedKFold(5, shuffle=True, random_state=0)
    subjects = map(trials.of_subject, trials.subject_names)
    return np.mean(
        [cross_val_score(LogisticRegression(max_iter=500), vectors[i], trials.labels[i], cv=folds) for i in subjects]
    )


@pytest.mark.parametrize(
    ("settings", "low", "high"),
    [
        ({}, 0.85, 0.99),
        ({"power": 0}, 0.7, 0.99),
        ({"coupling": 0}, 0.7, 0.99),
        ({"strength": 0}, 0.35, 0.65),
        ({"strength": 3, "power": 0, "coupling": 0}, 0.35, 0.65),
        ({"strength": 3, "part": "rest"}, 0.35, 0.65),
        ({"strength": 3, "part": "non_eeg"}, 0.35, 0.65),
        ({"strength": 3, "n_channels": 4, "sfreq": 128, "trials_per_class": 20}, 0.97, 1),
        ({"strength": 3, "n_classes": 16, "trials_per_class": 10, "n_subjects": 1}, 0.7, 1),
        ({"strength": 0, "drift": 1}, 0.35, 0.65),
        ({"strength": 0, "drift": 1, "blocked": True}, 0.8, 1),
        ({"strength": 0, "drift": 1, "blocked": True, "part": "rest"}, 0.8, 1),
        ({"strength": 0, "drift": 1, "blocked": True, "part": "non_eeg", "n_subjects": 4}, 0.7, 1),
    ],
    ids=str,
)
def test_knobs_decide_what_can_be_decoded(settings, low, high):
    assert low <= accuracy(load(**settings)) <= high


def test_the_signal_transfers_between_subjects():
    trials = load(n_subjects=3)
    vectors = tangent_vectors(trials.signals)
    scores = cross_val_score(
        LogisticRegression(max_iter=500), vectors, trials.labels, groups=trials.subjects, cv=LeaveOneGroupOut()
    )
    assert scores.mean() > 0.7


def test_only_the_evoked_waveform_shows_in_raw_samples():
    def samples(signals):
        return signals.reshape(len(signals), -1).astype(float) / 100

    assert accuracy(load(evoked=1, n_channels=4), samples) > 0.95
    assert accuracy(load(n_channels=4), samples) < 0.65


def test_a_fingerprint_lets_a_split_by_window_learn_random_labels():
    def by_window(fingerprint):
        trials = load(strength=0, n_subjects=1, trials_per_class=20, fingerprint=fingerprint)
        vectors = tangent_vectors(np.concatenate(np.split(trials.signals, 4, axis=2)))
        folds = KFold(5, shuffle=True, random_state=0)
        return cross_val_score(LogisticRegression(max_iter=500), vectors, np.tile(trials.labels, 4), cv=folds).mean()

    assert by_window(1) > 0.9
    assert by_window(0) < 0.7


def test_the_signal_lies_at_the_planted_channels_within_8_to_30_hz():
    dataset = Simulated(evoked=1)
    trials = dataset.load()
    planted = trials.signals - Simulated(strength=0).load().signals
    assert set(np.array(trials.channels)[planted.any(axis=(0, 2))]) == set(dataset.planted_channels)
    hertz, power = signal.periodogram(planted, trials.sfreq)
    assert power[..., (hertz >= 8) & (hertz <= 30)].sum() > 0.999 * power.sum()


def test_the_background_looks_like_eeg():
    trials = Simulated(strength=0).load()
    at = trials.channels.index
    hertz, power = signal.welch(trials.signals[:, at("O1")], trials.sfreq)
    power = dict(zip(hertz, power.mean(axis=0), strict=True))
    assert power[10] > 2 * power[6]
    assert power[2] > power[6] > power[20] > power[60]
    assert 5 < trials.signals.std() < 30
    correlations = np.corrcoef(np.hstack(list(trials.signals)))
    assert correlations[at("O1"), at("P3")] > correlations[at("O1"), at("Fp2")] + 0.2


@pytest.mark.parametrize("n_channels", [4, 7, 64, 128])
def test_channels_are_real_and_cover_the_head(n_channels):
    trials = Simulated(n_channels=n_channels, trials_per_class=1, duration=0.3, sfreq=250).load()
    positions = channel_positions(trials.channels)
    assert trials.signals.shape == (4, len(set(trials.channels)), 75) == (4, n_channels, 75)
    assert (np.ptp(positions[:, :2], axis=0) > 0.1).all()


def test_a_subject_depends_on_the_seed_and_not_on_the_others():
    settings = {"trials_per_class": 4, "drift": 1, "fingerprint": 1}
    everyone = Simulated(n_subjects=3, **settings).load()
    alone = Simulated(n_subjects=5, subjects=[2], **settings).load()
    assert alone.digest == everyone[everyone.of_subject("2")].digest
    assert alone.digest != Simulated(subjects=[2], seed=1, **settings).load().digest


def test_all_parts_hold_the_same_trials():
    dataset = Simulated(trials_per_class=5, n_recordings=2, blocked=True, n_subjects=1)
    task = dataset.load()
    assert task.labels.tolist() == [0, 0, 0, 1, 1, 1, 0, 0, 1, 1]
    assert task.in_time_order(np.arange(10)).tolist() == list(range(10))
    assert task.notes == ("Simulated EEG: this is no result on speech.",)
    for other in map(dataset.load, ("rest", "non_eeg")):
        assert (other.ids.tolist(), other.label_names) == (task.ids.tolist(), task.label_names)
    assert dataset.load("non_eeg").channels == ("VEOG", "HEOG")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("n_channels", 3),
        ("n_classes", 1),
        ("sfreq", 50),
        ("strength", float("nan")),
        ("n_recordings", 41),
        ("seed", -1),
    ],
)
def test_bad_settings_are_named(key, value):
    with pytest.raises(UnspokenError, match=f"dataset.{key} must be"):
        Simulated(**{key: value})
