"""Bad electrodes: finding them, estimating their signal, and that a repair tells nothing of the class."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.datasets.test_base import Given
from unspoken import UnspokenError
from unspoken.channels import HEAD_SPHERE, placed_info
from unspoken.datamodules import RawWindows
from unspoken.datasets import Preprocessing, Recordings, Simulated
from unspoken.preprocessing.electrodes import Fault, find_faults, interpolate

REPAIR = Preprocessing(repair=True)


@pytest.fixture
def trials():
    return next(Simulated(n_subjects=1, trials_per_class=30, n_channels=12, sfreq=128, duration=1).read("task"))


def nameless(trials):
    return replace(trials, channels=tuple(f"CH{at}" for at in range(len(trials.channels))))


def error_of(found, expected):
    """As a share of the expected signal's variance."""
    return np.var(found - expected, axis=-1).mean() / np.var(expected, axis=-1).mean()


@pytest.mark.parametrize("gain", [1e-6, 1, 1e3])
@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda x: x * 0 + 187_500, Fault.FLAT),
        (lambda x: x * 1e-4, Fault.FLAT),
        (lambda x: x.clip(*np.percentile(x, [25, 75])), Fault.RAILED),
        (lambda x: np.where(np.arange(128) > 80, 5000, x), Fault.RAILED),
        (lambda x: x * 30, Fault.LOUD),
        (lambda x: x + 2000 * np.sin(np.arange(128) / 10), Fault.LOUD),
        (lambda x: x * 4 + 50_000 + 10 * np.arange(128), Fault.NONE),
    ],
)
def test_a_fault_is_found_in_its_trial_alone_whatever_the_unit(trials, spoil, fault, gain):
    trials.signals[3, 5] = spoil(trials.signals[3, 5])
    expected = np.zeros((60, 12))
    expected[3, 5] = fault
    assert_array_equal(find_faults(trials.signals * gain), expected)


def test_a_coarse_converter_and_padding_are_no_faults(trials):
    assert not find_faults(np.round(trials.signals / 20)).any()
    assert not find_faults(np.pad(trials.signals, [(0, 0), (0, 0), (0, 100)])).any()


def test_blinks_in_real_eeg_are_no_faults(real_eeg):
    trials = Recordings(real_eeg / "eegmmidb", file_pattern="R03", subject_pattern=r"S(\d+)R", tmax=3).load()
    assert not find_faults(trials.signals).any()


def test_known_positions_give_what_mne_gives(trials):
    info = placed_info(trials.channels, trials.sfreq, "")
    info["bads"] = [trials.channels[2], trials.channels[7]]
    epochs = mne.EpochsArray(trials.signals.astype(float), info, verbose="error")
    expected = epochs.interpolate_bads(origin=HEAD_SPHERE[:3], verbose="error").get_data()
    bad = np.isin(np.arange(12), [2, 7]) & (np.arange(60) < 10)[:, None]
    found = interpolate(trials.signals, bad, trials.channels)
    assert_allclose(found[:10], expected[:10], atol=1e-3)
    assert_array_equal(found[10:], trials.signals[10:])


@pytest.mark.parametrize("common_channels", [False, True])
@pytest.mark.parametrize("rename", [replace, nameless])
def test_a_loud_channel_is_repaired_before_the_reference_spreads_it(trials, rename, common_channels):
    def served(given):
        steps = Preprocessing(band=(2, 40), reference="average")
        dataset = Given(rename(given), preprocessing=steps, common_channels=common_channels)
        data = RawWindows(dataset=dataset, preprocessing=REPAIR, scaling="none")
        data.setup("fit")
        return data.examples(data.partition.trials, np.arange(10)).inputs[:, 0].numpy(), data.partition.trials.notes

    clean, notes = served(trials)
    assert not any("Repaired" in note for note in notes)
    trials.signals[:10, 4] *= 1000
    found, notes = served(trials)
    assert error_of(np.delete(found, 4, axis=1), np.delete(clean, 4, axis=1)) < 0.02
    assert 0.2 < found[:, 4].std() / clean[:, 4].std() < 3
    assert "in 10 of 60 trials" in notes[-1] and f"{rename(trials).channels[4]} (far too loud)" in notes[-1]


def test_without_positions_only_the_training_trials_show_how_to_repair(trials):
    def learnt():
        data = RawWindows(dataset=nameless(trials), preprocessing=REPAIR)
        data.setup("fit")
        return data

    trials.signals[:, 0] = trials.signals[:, 1] - 2 * trials.signals[:, 9]
    data = learnt()
    test, before = data.partition.fold.test, data.channel_covariance
    expected = trials.signals[test, 0]
    trials.signals[test, 0] = 0
    data = learnt()
    assert_array_equal(data.channel_covariance, before)
    assert error_of(data.filled(data.partition.trials, test)[:, 0], expected) < 0.01


def test_by_default_only_what_would_be_refused_is_repaired(trials):
    trials.signals[:5, 1] *= 100
    trials.signals[:5, 2] = 0
    assert_array_equal(Given(trials).load().signals, trials.signals)
    trials.signals[:, 2] = 0
    repaired = Given(trials).load()
    assert not find_faults(repaired.signals).any()
    assert repaired.origin.steps["repair"] is True
    with pytest.raises(UnspokenError, match=f"flat signal in channels {trials.channels[2]}"):
        Given(trials).repairing(False).load()


def test_too_many_bad_channels_are_refused_unless_they_are_brief(trials):
    trials.signals[:3, :5] = 0
    kept = Given(trials, preprocessing=REPAIR).load()
    assert_array_equal(kept.signals, trials.signals)
    assert "Kept 3 of 60 trials as they are" in kept.notes[-1]
    trials.signals[:, :5] = 0
    with pytest.raises(UnspokenError, match=f"sub-1_run-1 .* too many bad .*{', '.join(trials.channels[:5])} are"):
        Given(trials).load()


@pytest.mark.parametrize("n_channels", [1, 12])
def test_repairs_that_go_with_the_class_are_made_in_all_classes(trials, n_channels):
    """A repaired trial lacks a dimension, which any covariance would show."""
    clean, first = trials.signals.copy(), np.flatnonzero(trials.labels == 0)[:24]
    trials.signals[first, np.arange(24) % n_channels] = 0
    repaired = Given(trials, preprocessing=REPAIR).load()
    changed = (repaired.signals != clean).any(axis=2)
    assert_array_equal(changed[trials.labels == 0].sum(axis=0), changed[trials.labels == 1].sum(axis=0))
    assert "went with the class" in repaired.notes[-1]
