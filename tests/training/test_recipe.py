"""The recipe for few trials, and the papers' own recipes."""

import numpy as np
import pytest
import torch

from tests.interrupting import no_reports  # noqa: F401
from tests.methods import CONFIGS, method, plan_of, score_of, simulated, summary_of
from unspoken.datamodules import Augmentation, RawWindows
from unspoken.datasets import Simulated
from unspoken.networks.speedups.layout import fast_layout
from unspoken.networks.waveform import WaveformFilter
from unspoken.networks.wavelet_cnn import WaveletCNN
from unspoken.training.fit import train

NETWORKS = ["deep_cnn", "compact_cnn", "deep4", "eegnet", "recommended_cnn"]


def recipe(name):
    return f"--config={CONFIGS / 'recipes' / name}.yaml"


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_as_shipped_learns_a_weak_signal_from_48_trials(cli, name):
    """Chance is 33. On whole trials with early stopping, these networks score under 55 here."""
    data = simulated(n_classes=3, n_channels=16, trials_per_class=50, strength=1.0, evoked=0.5, seed=7)
    cli("fit", method(name), *data, "--test_fraction=0.68", "--data.val_fraction=0", "--output=run")
    assert score_of("run") > 0.7


def test_recommended_cnn_sees_a_waveform_whose_power_tells_nothing():
    trials = Simulated(n_subjects=1, n_channels=8, trials_per_class=100, strength=0, duration=1).load()
    bump = np.exp(-0.5 * ((np.arange(256) - 100) / 12) ** 2) * np.linspace(-1, 1, 8)[:, None]
    trials.signals[:] += 10 * (2 * trials.labels - 1)[:, None, None] * bump
    plan = plan_of("fit", "recommended_cnn", "--dataset=Simulated", "--test_fraction=0.5", trials=trials)
    fold = plan.jobs[0].fold
    fitted = train(plan.config, plan.trials, fold, 0)
    assert (
        fitted.predict(plan.trials, fold.test).probabilities.argmax(axis=1) == trials.labels[fold.test]
    ).mean() > 0.8
    assert fitted.model.network.power_share < 0.2


@pytest.mark.parametrize("n_copies", [1, 3])
def test_the_waveform_filter_is_nearly_always_silent_on_noise(n_copies):
    torch.manual_seed(0)
    groups = np.arange(60) // n_copies
    labels = torch.from_numpy(groups % 2)
    heard = [WaveformFilter((4, 64), 2, 128).fit(torch.randn(60, 4, 64)[groups], labels, groups) for _ in range(40)]
    assert np.count_nonzero(heard) <= 4


def test_band_power_is_that_of_a_convolution():
    network, signals = WaveletCNN((3, 129), 2, 128, filters=5), torch.randn(2, 3, 129)
    mixed = network.spatial.weight.detach().numpy() @ np.diff(signals.numpy(), prepend=signals[..., :1].numpy())
    response = np.pad(network.temporal.gains(129).detach().numpy() ** 0.5, ((0, 0), (1, 0)))
    filtered = np.fft.irfft(np.fft.rfft(mixed) * response, 129)
    np.testing.assert_allclose(network._log_powers(signals).detach(), np.log((filtered**2).sum(axis=2) / 2), atol=1e-3)


def test_an_epoch_is_a_budget_of_balanced_crops_from_anywhere_in_the_training_trials():
    trials = Simulated(n_subjects=1, n_channels=4, trials_per_class=20).load()
    trials = trials[np.flatnonzero((trials.labels == 0) | (np.arange(40) % 4 == 0))]
    data = RawWindows("none", dataset=trials, random_crop=0.5, steps_per_epoch=30, batch_size=16)
    torch.manual_seed(0)
    inputs, labels = (torch.cat(parts) for parts in zip(*data.train_dataloader(), strict=True))
    assert inputs.shape == (480, 4, 128)
    assert abs(labels.float().mean() - 0.5) < 0.08
    places = np.array([np.argwhere(trials.signals[:, 0] == float(crop[0, 0]))[0] for crop in inputs])
    assert set(places[:, 0]) <= set(data.partition.fold.train)
    assert labels.tolist() == trials.labels[places[:, 0]].tolist()
    assert len(set(places[:, 1])) > 200
    assert data.validation_examples.n_views == 13


def test_mixing_stays_within_a_class_and_keeps_power():
    torch.manual_seed(0)
    labels = torch.arange(64) % 2
    windows = torch.randn(64, 2, 2000) * torch.eye(2)[labels, :, None]
    mixed = Augmentation(mixing=True).change(windows, labels)
    torch.testing.assert_close(mixed.std(dim=2), torch.eye(2)[labels], atol=0.08, rtol=0)
    assert not torch.allclose(mixed, windows, atol=0.1)


def test_the_rate_rises_and_falls_to_nothing_over_the_trainers_steps():
    from lightning import Callback

    class Rates(Callback):
        def on_train_batch_start(self, trainer, *_):
            rates.append(trainer.optimizers[0].param_groups[0]["lr"])

    rates, plan = [], plan_of("fit", "compact_cnn", *simulated(), "--trainer.max_steps=30", "--model.lr=0.01")
    train(plan.config, plan.trials, plan.jobs[0].fold, 0, callbacks=[Rates()])
    assert (len(rates), int(np.argmax(rates)), max(rates)) == (30, 5, 0.01)
    assert rates[-1] < 1e-4


@pytest.mark.parametrize(
    ("name", "overlay", "block", "shape"),
    [
        ("deep_cnn", "cooney2019", "block6", (500, 1, 1)),  # Coretto's 512 samples end at exactly one
        ("compact_cnn", "tamm2020", "block3", (20, 1, 124)),
        ("shallow_cnn", "cooney_shallow", "pool", (40, 31, 1)),
        ("deep4", "cooney_deep", "pool_4", (1500, 2, 1)),
        ("deep4", "schirrmeister2017", "pool_4", (200, 8, 1)),
        ("raw_cnn", "singh2020", "block4", (32, 1, 57)),
        ("eegnet", "early_stopping", "pool_2", (16, 1, 16)),
    ],
)
def test_a_papers_recipe_has_its_sizes_and_trains(name, overlay, block, shape):
    plan = plan_of("fit", name, recipe(overlay), *simulated(duration=4), "--trainer.max_epochs=1")
    fitted = train(plan.config, plan.trials, plan.jobs[0].fold, 0)
    assert "val_loss" in fitted.history[0]
    network, found = fitted.model.network.eval(), []
    vars(network).pop("forward", None)  # braindecode's own order of layers
    network.get_submodule(block).register_forward_hook(lambda *seen: found.append(seen[2].shape[1:]))
    network(torch.zeros(2, *fitted.model.spec.shape))
    assert found == [shape]
    if overlay == "tamm2020":
        assert repr(network.block2) == repr(network.block3)


def test_a_method_file_still_takes_another_network(cli):
    quick = *simulated(duration=5), "--trainer.max_epochs=1", "--data.steps_per_epoch=1"
    assert "Warning" not in cli("fit", method("deep_cnn"), *quick, "--model.network=EEGNet").err
    assert "whole trials" in cli("fit", method("eegnet"), *quick, "--model.network=Deep4Net").err


def test_a_source_with_other_filters_is_named_and_that_of_loso_can_be_tested(cli):
    quick = method("compact_cnn"), "--trainer.max_epochs=1", "--data.steps_per_epoch=1"
    both = *simulated(n_subjects=2), "--data.preprocessing.band=[8,13]"
    cli("loso", *quick, *both, "--strategies=[none]", "--calibration=[]", "--folds=2", "--output=run")
    source = "run/folds/1-source/best.ckpt"
    cli("test", "--ckpt_path", source, "--output=tested.csv")
    assert np.loadtxt("tested.csv", delimiter=",", skiprows=1, usecols=0).tolist() == [1] * 20
    tuning = *quick, *simulated(), f"--finetune.source={source}"
    said = cli("crossval", *tuning, "--folds=2", "--data.preprocessing.band=[30,60]").err
    assert said.count("data.preprocessing.band was [8.0, 13.0] and is now [30.0, 60.0]") == 1
    assert "other preprocessing" not in cli("fit", *tuning, "--data.preprocessing.band=[8,13]").err


def test_a_result_names_its_imagenet_weights(cli):
    options = *simulated(), "--model.backbone=resnet18", "--trainer.max_epochs=1", "--data.stride=1", "--output=run"
    assert "resnet18.a1_in1k" in cli("fit", method("resnet50_connectivity"), *options).out
    assert "later retraining" in " ".join(summary_of("run")["notes"])


def test_apples_gpus_are_not_given_channels_last():
    assert [fast_layout(torch.device(kind)) for kind in ("mps", "cpu")] == [
        torch.contiguous_format,
        torch.channels_last,
    ]


def test_spectral_alignment_undoes_a_subjects_own_filter_and_leaves_a_lone_subject_whitened():
    from scipy.signal import lfilter, welch

    trials = Simulated(n_subjects=2, n_channels=4, trials_per_class=20, variability=0).load()
    second = trials.subjects == "2"
    trials.signals[second, 0] = lfilter([1, -0.8], 1, trials.signals[second, 0])

    def signals(alignment, chosen):
        data = RawWindows(alignment=alignment, dataset=trials[chosen], test_fraction=0, val_fraction=0)
        data.setup("fit")
        return data.training_examples.inputs[:, 0].numpy()

    def gap(alignment):
        power = np.log(welch(signals(alignment, slice(None))[:, 0], nperseg=32)[1][:, 1:-1])
        return np.abs(power[second].mean(axis=0) - power[~second].mean(axis=0)).max()

    assert gap("spectral") < 0.3 < 1 < gap("euclidean")
    np.testing.assert_allclose(signals("spectral", second), signals("euclidean", second), atol=1e-5)


def test_a_network_that_falls_back_on_whole_trials_still_stops_early():
    options = *simulated(duration=4), "--model.network=Deep4Net", "--model.patience=5"
    plan = plan_of("crossval", "eegnet", *options)
    assert plan.method.data.random_crop is None
    assert all(len(job.fold.val) for job in plan.jobs)
