from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils.data import SubsetRandomSampler

from tests.methods import changed, plan_of, real
from unspoken.datamodules import Augmentation, ConnectivityImages, Covariances, FilterBank, RawWindows
from unspoken.datamodules.batches import layout_of
from unspoken.datamodules.loaders import EvenBatches
from unspoken.datasets import Simulated
from unspoken.features import connectivity_images
from unspoken.splits import no_trials

TRIALS = Simulated(n_subjects=2, n_channels=6, trials_per_class=6, duration=5).load()
TRAIN, TEST = np.r_[0:8, 12:20], np.r_[8:12, 20:24]


def fitted(data, trials=TRIALS):
    data.bind(layout_of(trials))
    data.fit(trials, TRAIN, no_trials())
    return data


def test_a_five_second_trial_gives_17_images_of_its_own_windows():
    examples = fitted(ConnectivityImages(window=1.0, stride=0.25)).examples(TRIALS, TEST)
    assert examples.inputs.shape == (8, 17, 3, 6, 6)
    assert examples.trials[:, 0].tolist() == TEST.tolist()
    assert examples.labels.tolist() == TRIALS.labels[TEST].tolist()
    expected = connectivity_images(torch.from_numpy(TRIALS.signals[[21], :, 192:448]), 256)
    torch.testing.assert_close(examples.inputs[5, 3], expected[0], atol=1e-5, rtol=0)


def test_whole_trial_testing_leaves_training_on_windows():
    data = fitted(ConnectivityImages(window=1.0, test_on="trial"))
    assert data.examples(TRIALS, TRAIN, training=True).n_views == 5
    whole = connectivity_images(torch.from_numpy(TRIALS.signals[TEST]), 256)
    torch.testing.assert_close(data.examples(TRIALS, TEST).inputs[:, 0], whole, atol=1e-5, rtol=0)


def test_raw_windows_are_views():
    inputs = fitted(RawWindows(window=1.0, stride=0.05)).examples(TRIALS, TRAIN).inputs
    assert inputs.untyped_storage().nbytes() == TRIALS.signals[TRAIN].nbytes < inputs.numel()


@given(rows=st.integers(2, 30), views=st.integers(1, 5), size=st.integers(2, 20))
def test_an_epoch_holds_every_example_once(rows, views, size):
    batches = EvenBatches(SubsetRandomSampler(range(rows * views)), size, drop_last=False)
    drawn = list(batches)
    assert sorted(at for batch in drawn for at in batch) == list(range(rows * views))
    assert len(drawn) == len(batches)
    assert max(map(len, drawn)) <= size


@pytest.mark.parametrize(
    "make",
    [
        lambda: RawWindows(scaling="standard", alignment="euclidean"),
        lambda: RawWindows(scaling="robust", remove_blinks=True),
        lambda: Covariances(alignment="riemannian"),
        lambda: FilterBank(alignment="riemannian"),
        FilterBank,
    ],
)
def test_what_is_fitted_follows_the_training_trials_alone(make):
    def state(louder):
        signals = TRIALS.signals.copy()
        signals[louder, 0] *= 5
        return fitted(make(), replace(TRIALS, signals=signals)).state_dict()

    assert not changed(state([]), state(TEST))
    assert changed(state([]), state(TRAIN))


def test_alignment_brings_each_subjects_mean_to_the_identity():
    from pyriemann.geometry.mean import mean_riemann

    signals = fitted(RawWindows(scaling="none", alignment="euclidean")).examples(TRIALS, TRAIN).inputs[:, 0]
    covariances = fitted(Covariances(alignment="riemannian")).examples(TRIALS, TRAIN).inputs[:, 0, 0]
    vectors = fitted(FilterBank(alignment="riemannian")).examples(TRIALS, TRAIN).inputs
    for own in (slice(0, 8), slice(8, 16)):
        np.testing.assert_allclose((signals[own] @ signals[own].mT).mean(dim=0) / 1280, np.eye(6), atol=0.06)
        np.testing.assert_allclose(mean_riemann(covariances[own].double().numpy()), np.eye(6), atol=2e-3)
        np.testing.assert_allclose(vectors[own].mean(dim=0), 0, atol=1e-5)


@pytest.mark.parametrize("sfreq", [64, 100, 128, 250, 1000])
def test_the_filter_bank_ends_below_the_nyquist_frequency(sfreq):
    data = FilterBank()
    spec = data.bind(replace(layout_of(TRIALS), sfreq=sfreq))
    assert min(127, 0.4 * sfreq) < data.bands[-1][1] < min(128.01, sfreq / 2)
    assert spec.shape == (len(data.bands) + 1, 21)


@pytest.mark.parametrize(
    "augmentation",
    [
        Augmentation(time_shift=0.2),
        Augmentation(noise=0.1),
        Augmentation(channel_dropout=0.3),
        Augmentation(transforms={"TimeReverse": {"probability": 1.0}}),
    ],
)
def test_augmentation_changes_training_batches_only(augmentation):
    def batches(augmentation):
        data = fitted(RawWindows(window=1.0, batch_size=100, augmentation=augmentation))
        data.use(TRIALS, data.examples(TRIALS, TRAIN, training=True), data.examples(TRIALS, TEST))
        torch.manual_seed(0)
        return next(iter(data.train_dataloader())), next(iter(data.val_dataloader()))

    (plain, plain_validation), (altered, validation) = batches(Augmentation()), batches(augmentation)
    assert torch.equal(plain.labels, altered.labels)
    assert not torch.equal(plain.inputs, altered.inputs)
    assert torch.equal(plain_validation.inputs, validation.inputs)
    assert torch.equal(altered.inputs, batches(augmentation)[0].inputs)


def test_the_filter_bank_recognises_real_subjects_who_are_not_named(real_eeg):
    plan = plan_of("fit", "recommended", *real("ssvep_exo", real_eeg))
    data, trials, fold = plan.method.data, plan.trials, plan.jobs[0].fold
    data.fit(trials, fold.train, no_trials())
    unnamed = data.encode_trials(torch.from_numpy(trials.signals[fold.test]), "")
    torch.testing.assert_close(unnamed, data.examples(trials, fold.test).inputs, atol=1e-4, rtol=0)
