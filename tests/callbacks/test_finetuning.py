import re

import pytest
import torch
from lightning import Trainer

from tests.interrupting import no_reports  # noqa: F401
from tests.methods import TINY_BACKBONE, changed, method, plan_of, simulated
from tests.studies import dataset_options, save_raw, simulated_raw
from unspoken.callbacks import FineTuning
from unspoken.checkpoint import read_checkpoint
from unspoken.datamodules import RawWindows
from unspoken.datasets import Simulated
from unspoken.models import Network
from unspoken.training.checkpoint import restore
from unspoken.training.fit import train

STATISTICS = ("running_mean", "running_var", "num_batches_tracked")
# Written out from the architectures: the convolutions in order, and the head.
NETWORKS = {
    "deep_cnn": (["block1.conv.temporal", "block1.conv.spatial", *(f"block{n}.conv" for n in range(2, 7))], "head"),
    "compact_cnn": (["block1.conv.temporal", "block1.conv.spatial", "block2.conv", "block3.conv"], "head"),
    "shallow_cnn": (["conv_time", "conv_spat"], "final_layer"),
    "deep4": (["conv_time", "conv_spat", "conv_2", "conv_3", "conv_4"], "final_layer"),
    "eegnet": (["conv_temporal", "conv_spatial", "conv_separable_depth", "conv_separable_point"], "final_layer"),
    "spectrogram_cnn": (["block1.0", "block2.0", "block3.0"], "head"),
    "raw_lstm": ([], "head"),
    "raw_mlp": ([], "head"),
    "tangent_mlp": ([], "head"),
}


class Tuner:
    """A source model of one method, and the tensors that each fine-tuning of it changes."""

    def __init__(self, name, *options):
        # Weight decay moves even a parameter whose gradient happens to be zero.
        options = *options, "--trainer.max_epochs=1", "--model.weight_decay=0.01", "--data.val_fraction=0"
        options += f"--data.steps_per_epoch={2 if name.startswith('resnet') else 1}", "--model.schedule=constant"
        self.plan = plan_of("fit", name, *simulated(), *options)
        self.fold = self.plan.jobs[0].fold
        first = train(self.plan.config, self.plan.trials, self.fold, 0)
        self.source = first.model.checkpoint()
        self.parameters = set(first.model.layer_groups()["all"])
        self.before = self.whole_state(restore(self.source).model)

    @staticmethod
    def whole_state(model):
        frozen = model.pretrained.backbone.state_dict(prefix="backbone.") if hasattr(model, "pretrained") else {}
        return {key: value.clone() for key, value in (frozen | model.state_dict()).items()}

    def tune(self, **settings):
        config = self.plan.config | {"finetune": settings}
        self.latest = train(config, self.plan.trials, self.fold, 1, source=self.source)
        self.after = self.whole_state(self.latest.model)
        return changed(self.before, self.after)

    def named(self, *layers):
        return {key for key in self.parameters if any(f".{layer}." in f".{key}" for layer in layers)}


@pytest.mark.parametrize("name", NETWORKS)
def test_each_strategy_changes_its_layers_and_nothing_else(name):
    tuner, (convolutions, head) = Tuner(name), NETWORKS[name]
    expected = {"head": tuner.named(head), "all": tuner.parameters}
    if convolutions:
        layers = {"input": convolutions[:2], "output": convolutions[-2:], "convolutions": convolutions}
        expected |= {strategy: tuner.named(*own) for strategy, own in layers.items()}
    assert set(expected) == set(tuner.plan.method.model.layer_groups())
    for strategy, parameters in expected.items():
        assert tuner.tune(layers=[strategy]) == parameters != set(), strategy


def test_a_backbones_last_stage_trains_without_the_cache_and_leaves_the_shared_weights():
    tuner = Tuner("resnet50_connectivity", *TINY_BACKBONE, "--dataset.n_channels=40")
    convolutions = {key for key in tuner.parameters if tuner.before[key].ndim == 4}
    assert tuner.tune(layers=["head"]) == {key for key in tuner.parameters if key.startswith("head.")}
    assert tuner.latest.model.embedder is not None
    assert tuner.tune(layers=["convolutions"]) == convolutions
    assert tuner.tune(layers=["input"]) == tuner.named("layers.conv1.0", "layers.conv1.3")
    last = tuner.tune(layers=["output"])
    assert len(last) == 2 and last < convolutions & tuner.named("layer4")
    assert tuner.tune(layers=["all"]) == tuner.parameters
    assert tuner.tune(layers=["last_stage"]) == tuner.named("layer4")
    assert tuner.latest.model.embedder is None
    assert not changed(tuner.before, tuner.whole_state(restore(tuner.source).model))
    stored = tuner.latest.model.checkpoint()
    assert not changed(tuner.after, tuner.whole_state(restore(stored).model))


def test_batch_norm_statistics_follow_the_choice():
    tuner = Tuner("compact_cnn")

    def statistics(*blocks):
        return {f"network.block{number}.norm.{name}" for number in blocks for name in STATISTICS}

    assert tuner.tune(layers=["block2"], batch_norm="frozen") == tuner.named("block2")
    assert tuner.tune(layers=["block2"], batch_norm="trained") == tuner.named("block2") | statistics(2)
    assert tuner.tune(layers=["block2"], batch_norm="all") == tuner.named("block2") | statistics(1, 2, 3)


def test_layers_unfreeze_at_their_epoch_and_learn_at_their_rate():
    tuner = Tuner("compact_cnn")
    gradual = {"layers": ["head"], "unfreeze": {"block3.*": 1, "input": 2}}
    assert tuner.tune(**gradual, epochs=1) == tuner.named("head")
    assert tuner.tune(**gradual, epochs=2) == tuner.named("head", "block3")
    tuner.tune(layers=["head", "block3.conv"], lr=1e-2, group_lr={"block3": 1e-4}, epochs=1)
    # Adam's first step is as long as its learning rate.
    for key, rate in (("network.head.weight", 1e-2), ("network.block3.conv.weight", 1e-4)):
        assert float((tuner.after[key] - tuner.before[key]).abs().max()) == pytest.approx(rate, rel=0.01)


def test_the_factor_scales_the_models_rate_only_after_a_source_and_yields_to_a_given_rate():
    def rate(model, **settings):
        trainer = Trainer(max_steps=1, barebones=True, callbacks=[FineTuning(lr_factor=0.25, **settings)])
        trainer.fit(model, RawWindows(dataset=Simulated(n_subjects=1, n_channels=4, trials_per_class=10)))
        return trainer.optimizers[0].param_groups[0]["lr"]

    model = Network("mlp", lr=0.04)
    assert [rate(model), rate(model), rate(model, lr=0.5)] == [0.04, 0.01, 0.5]


def test_fit_starts_from_another_run_and_gives_other_classes_a_new_head(cli):
    start = method("compact_cnn"), "--trainer.max_epochs=1"
    cli("fit", *start, *simulated(), "--output=source")
    tuning = "--finetune.source=source", "--finetune.layers=input"
    shown = cli("fit", *start, *simulated(seed=1, n_classes=3), *tuning, "--output=tuned").err
    assert re.search("parameters train: block1.conv.temporal, block1.conv.spatial, head.*head is new", shown)
    before, after = (read_checkpoint(run)["state_dict"] for run in ("source", "tuned"))
    assert {key.split(".")[1] for key in changed(before, after)} == {"block1", "head"}
    assert after["network.head.bias"].shape == torch.Size([3])
    refusal = cli("fit", *start, *simulated(), *tuning, "--seed_everything=5", fails=True).err
    assert "has been trained on" in refusal
    assert "trained on the channels" in cli("fit", *start, *simulated(seed=1, n_channels=7), *tuning, fails=True).err
    reordered = *simulated(seed=1, classes="[class2,class1]"), *tuning
    assert "Set dataset.classes to [class1, class2]" in cli("fit", *start, *reordered, fails=True).err


def test_a_source_knows_its_trials_after_a_move_and_another_filter(cli, tmp_path):
    start = method("compact_cnn"), "--trainer.max_epochs=1"
    here, there = (dataset_options(save_raw(simulated_raw(), tmp_path / place / "s_raw.fif")) for place in "ab")
    cli("fit", *start, *here, "--output=source")
    tuning = "--finetune.source=source", "--dataset.preprocessing.band=[8,30]"
    assert "has been trained on" in cli("crossval", *start, *there, *tuning, fails=True).err


def test_a_network_without_a_source_learns_its_batch_norm_statistics():
    plan = plan_of("fit", "compact_cnn", *simulated(), "--trainer.max_epochs=1", "--finetune.group_lr={head: 0.01}")
    state = train(plan.config, plan.trials, plan.jobs[0].fold, 0).model.state_dict()
    assert all(state[f"network.block{number}.norm.running_mean"].any() for number in (1, 2, 3))
