"""Lightning's own callbacks that look at a model's layers before training."""

import pytest
import torch
from lightning import Callback
from lightning.pytorch.callbacks import (
    BaseFinetuning,
    EMAWeightAveraging,
    ModelCheckpoint,
    ModelPruning,
    StochasticWeightAveraging,
    WeightAveraging,
)
from torch.utils.data import DataLoader, TensorDataset

from tests.methods import changed
from tests.test_lightning import TRIALS, Power, quiet, scratch  # noqa: F401
from unspoken.datamodules import RawWindows
from unspoken.models import Network

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")


class Snapshots(Callback):
    def __init__(self):
        self.steps, self.epochs = [], []

    def on_train_batch_end(self, trainer, model, *_):
        self.steps.append(next(model.parameters()).detach().clone())

    def on_train_epoch_start(self, trainer, model):
        self.epochs.append(next(model.parameters()).detach().clone())


def fitted(*callbacks, epochs=4, ckpt_path=None, network="compact_cnn", **options):
    model = Network(network, lr=0.01, **options)
    trainer = quiet(epochs, callbacks=list(callbacks))
    trainer.fit(model, RawWindows(dataset=TRIALS, batch_size=8), ckpt_path=ckpt_path)
    return model


@pytest.mark.parametrize("network", ["compact_cnn", "wavelet_cnn"])
def test_the_model_ends_with_the_average_of_its_steps(network):
    seen = Snapshots()
    model = fitted(WeightAveraging(), seen, network=network)
    assert not torch.allclose(seen.steps[0], seen.steps[-1], atol=1e-3)
    torch.testing.assert_close(next(model.parameters()), torch.stack(seen.steps).mean(dim=0))


def test_stochastic_weight_averaging_averages_the_epochs():
    seen, model = Snapshots(), Network(Power(6, 2), lr=0.01)
    swa = StochasticWeightAveraging(0.01, swa_epoch_start=2)
    quiet(5, callbacks=[swa, seen]).fit(model, RawWindows(dataset=TRIALS))
    torch.testing.assert_close(next(model.parameters()), torch.stack(seen.epochs[1:]).mean(dim=0))


def test_an_average_is_resumed():
    saving = ModelCheckpoint("half")
    fitted(EMAWeightAveraging(decay=0.9), saving, epochs=2)
    resumed = fitted(EMAWeightAveraging(decay=0.9), ckpt_path=saving.best_model_path)
    assert not changed(resumed.state_dict(), fitted(EMAWeightAveraging(decay=0.9)).state_dict())


@pytest.mark.parametrize(
    ("network", "layer"),
    [
        ("mlp", "dense1.0"),
        ("compact_cnn", "block1.conv.spatial"),
        ("wavelet_cnn", "spatial"),
        ("EEGNet", "conv_temporal"),
    ],
)
def test_a_pruned_layer_goes_on_learning(network, layer):
    class Pruning(ModelPruning):
        def setup(self, trainer, model, stage):
            self._parameters_to_prune = [(model.network.get_submodule(layer), "weight")]
            super().setup(trainer, model, stage)

    once = {"amount": lambda epoch: 0.3 if epoch == 0 else None, "use_lottery_ticket_hypothesis": False}
    early, late = (
        fitted(Pruning("l1_unstructured", **once), network=network, epochs=epochs).network.get_submodule(layer).weight
        for epochs in (1, 3)
    )
    assert (late == 0).float().mean() == pytest.approx(0.3, abs=0.01)
    assert (early == 0).equal(late == 0) and not torch.allclose(early, late, atol=1e-3)


def test_pruning_finds_the_layers():
    model = fitted(ModelPruning("l1_unstructured", parameter_names=["weight"], amount=0.3), network="mlp")
    assert (model.network.dense1[0].weight == 0).float().mean() > 0.25


@pytest.mark.parametrize("network", ["mlp", "compact_cnn", "wavelet_cnn"])
def test_pruning_thins_a_whole_network(network):
    model = fitted(ModelPruning("l1_unstructured", amount=0.3), network=network)
    weights = torch.cat([value.flatten() for name, value in model.named_parameters() if name.endswith("weight")])
    assert (weights == 0).float().mean() > 0.25


def test_lightnings_fine_tuning_freezes_a_layer_of_a_model_that_learns_from_a_plain_loader():
    class FreezeFirst(BaseFinetuning):
        def freeze_before_training(self, model):
            self.freeze(model.network.dense1)

        def finetune_function(self, *_):
            pass

    seen, examples = Snapshots(), TensorDataset(torch.from_numpy(TRIALS.signals), torch.from_numpy(TRIALS.labels))
    quiet(callbacks=[FreezeFirst(), seen]).fit(Network("mlp"), DataLoader(examples, 8))
    assert seen.steps[0].equal(seen.steps[-1])


def test_a_callback_that_a_subclass_brings_along_finds_the_layers():
    class Averaged(Network):
        def configure_callbacks(self):
            return [*super().configure_callbacks(), WeightAveraging()]

    seen, model = Snapshots(), Averaged("mlp")
    quiet(callbacks=[seen]).fit(model, RawWindows(dataset=TRIALS, batch_size=8))
    torch.testing.assert_close(next(model.parameters()), torch.stack(seen.steps).mean(dim=0))


def test_a_callback_that_only_looks_changes_nothing():
    class Looking(Callback):
        def setup(self, trainer, model, stage):
            self.size = sum(parameter.numel() for parameter in model.parameters())

    model = fitted(looking := Looking())
    assert looking.size == sum(parameter.numel() for parameter in model.parameters())
    assert not changed(model.state_dict(), fitted().state_dict())
