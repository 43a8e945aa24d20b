"""The loaders are `DataLoader`s, and can be used as any other."""

import pickle
import warnings

import pytest
import torch
from lightning import Trainer
from torch.utils.data import DataLoader, WeightedRandomSampler

from tests.methods import changed
from unspoken.datamodules import Covariances, RawWindows
from unspoken.datasets import Simulated
from unspoken.models import Estimator, Network

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRIALS = Simulated(n_subjects=2, n_channels=4, trials_per_class=10, sfreq=64, strength=3).load()


def fitted(data, model=None):
    model = model or Network("mlp", {"hidden": [4], "dropout": 0.2}, standardize=True)
    trainer = Trainer(max_epochs=2, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(model, data)
    return trainer, model


@pytest.mark.parametrize("val_fraction", [0, 0.2])
def test_each_loader_is_a_dataloader_with_a_model_and_without(val_fraction):
    data = RawWindows(dataset=TRIALS, window=1, val_fraction=val_fraction)
    for _ in ("without", "with"):
        loaders = data.train_dataloader(), data.val_dataloader(), data.test_dataloader(), data.predict_dataloader()
        assert all(isinstance(loader, DataLoader) for loader in loaders)
        assert bool(len(loaders[1])) == bool(val_fraction)
        fitted(data)


def test_an_item_is_a_window_with_its_label():
    data = RawWindows(dataset=TRIALS, window=1)
    dataset = data.train_dataloader().dataset
    inputs, labels = data.training_examples.flattened()
    assert len(list(dataset)) == len(dataset) == len(inputs)
    x, y = next(iter(DataLoader(dataset, len(dataset))))
    assert torch.equal(x, inputs) and torch.equal(y, labels) and torch.equal(dataset.labels, labels)
    assert torch.equal(dataset[-1][0], inputs[-1])


@pytest.mark.parametrize("steps", [None, 3])
@pytest.mark.slow
def test_workers_change_no_weight(steps):
    alone, helped = (
        fitted(RawWindows(dataset=TRIALS, window=1, batch_size=16, steps_per_epoch=steps, num_workers=workers))
        for workers in (0, 2)
    )
    assert helped[0].train_dataloader.num_workers == 2
    assert not changed(alone[1].state_dict(), helped[1].state_dict())


@pytest.mark.slow  # where workers are spawned, each epoch imports torch anew
def test_workers_augment_anew_in_each_epoch_as_the_seed_decides_and_can_be_spawned():
    data = RawWindows(dataset=TRIALS, batch_size=100, augmentation={"noise": 1}, num_workers=1)
    loader = data.train_dataloader()

    def two_epochs():
        torch.manual_seed(0)
        return [float(x.square().sum()) for _ in range(2) for x, _ in loader]

    first, second = two_epochs()
    assert first != pytest.approx(second, rel=1e-5)
    assert two_epochs() == [first, second]
    dataset = fitted(data)[0].train_dataloader.dataset
    assert pickle.loads(pickle.dumps(dataset))[0].inputs.shape == dataset[0].inputs.shape


def test_a_sampler_of_ones_own_decides_what_is_trained_on():
    class OneClass(RawWindows):
        def train_dataloader(self):
            dataset = super().train_dataloader().dataset
            return DataLoader(dataset, 8, sampler=WeightedRandomSampler(dataset.labels == 1, 400))

    trainer, model = fitted(OneClass(dataset=TRIALS, window=1), Network("mlp", lr=0.1, standardize=True))
    assert trainer.global_step == 100
    assert (torch.cat(trainer.predict(model, trainer.datamodule)).argmax(dim=1) == 1).float().mean() > 0.8


def test_a_wrapped_loader_is_still_scored_subject_by_subject():
    class Shuffled(Covariances):
        def test_dataloader(self):
            return (batch for batch in DataLoader(super().test_dataloader().dataset, 3, shuffle=True))

    uneven = Simulated(n_subjects=2, n_channels=4, trials_per_class=20, sfreq=64, strength=0).load()[:52]
    scores = []
    for kind in (Covariances, Shuffled):
        trainer, model = fitted(data := kind(dataset=uneven, test_fraction=0.5), Estimator(transform="tangent"))
        scores += trainer.test(model, data, verbose=False)
    assert scores[0] == pytest.approx(scores[1])


@pytest.mark.parametrize(("least", "sizes"), [(1, {28}), (4, {7}), (100, {4})])
def test_few_examples_get_smaller_batches(least, sizes):
    data = RawWindows(dataset=TRIALS[:28], test_fraction=0, val_fraction=0, batch_size=256, min_steps_per_epoch=least)
    assert {len(y) for _, y in data.train_dataloader()} == sizes


def test_a_fit_without_validation_trials_neither_warns_nor_leaves_a_filter():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        fitted(RawWindows(dataset=TRIALS, val_fraction=0))
        assert warnings.filters == filters
    assert not [warning for warning in caught if "is zero" in str(warning.message)]
