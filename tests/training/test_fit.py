import numpy as np
import pytest
import timm
import torch
from sklearn.metrics import log_loss

from tests.interrupting import no_reports  # noqa: F401
from tests.methods import TINY_BACKBONE, changed, method, plan_of, predictions_of, score_of, simulated
from unspoken.networks.speedups.backbone import FastBackbone
from unspoken.training.fit import train


def trained(name, *options):
    plan = plan_of("fit", name, *simulated(), *options)
    return train(plan.config, plan.trials, plan.jobs[0].fold, 0), plan


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_frozen_backbone_stays_bit_identical(noise):
    options = "--model.backbone=resnet18", "--data.stride=1"
    fitted, _ = trained(
        "resnet50_connectivity", *options, "--trainer.max_epochs=2", f"--data.augmentation.noise={noise}"
    )
    own = fitted.model.pretrained.backbone.state_dict().values()
    assert all(map(torch.equal, own, timm.create_model("resnet18.a1_in1k", pretrained=True).state_dict().values()))
    assert not any(key.startswith("backbone") for key in fitted.model.stored_state())


@pytest.mark.parametrize("precision", ["float32", "auto"])
def test_cached_and_on_the_fly_logits_are_the_same(precision):
    options = *TINY_BACKBONE, f"--model.precision={precision}", "--trainer.max_epochs=2"
    fitted, plan = trained("resnet50_connectivity", *options)
    model, data, index = fitted.model.eval(), fitted.data, plan.jobs[0].fold.train
    cached = fitted.examples(plan.trials, index, training=True)
    data.augmentation.noise = 1e-30  # takes the other path and changes no sample
    data.use(plan.trials, cached, None)
    rows, views = torch.tensor([0, 3, 7]), torch.tensor([4, 0, 2])
    batch = data._draw_augmented(rows, views)
    assert cached.embedded and not batch.embedded
    torch.testing.assert_close(model(batch.inputs), model.classify(cached.inputs[rows, views]), atol=1e-4, rtol=0)


def test_each_image_is_embedded_once_for_all_epochs_folds_and_runs(cli, monkeypatch):
    seen, embed = [], FastBackbone.__call__
    monkeypatch.setattr(FastBackbone, "__call__", lambda self, images: seen.append(len(images)) or embed(self, images))
    options = method("resnet50_connectivity"), *simulated(seed=77), *TINY_BACKBONE, "--folds=2", "--jobs=1"
    cli("crossval", *options, "--trainer.max_epochs=2")
    cli("crossval", *options, "--trainer.max_epochs=1", "--model.lr=0.01")
    assert sum(count for count in seen if count > 2) == 20 * 5  # the others are probes


def test_training_stops_early_and_ends_on_the_best_epoch():
    options = "--dataset.strength=0", "--data.val_fraction=0.4", "--model.patience=3", "--data.window=1"
    fitted, plan = trained("raw_mlp", *options)
    losses, val = [epoch["val_loss"] for epoch in fitted.history], plan.jobs[0].fold.val
    assert len(losses) == np.argmin(losses) + 4
    # One loss for each trial, not for each of its windows.
    by_trial = log_loss(plan.trials.labels[val], fitted.predict(plan.trials, val).probabilities)
    assert by_trial == pytest.approx(min(losses), rel=1e-4)


def test_the_same_seed_gives_the_same_predictions(cli):
    options = (
        method("compact_cnn"),
        *simulated(),
        "--trainer.max_epochs=2",
        "--data.augmentation.noise=0.2",
        "--folds=2",
    )
    for output, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli("crossval", *options, f"--seed_everything={seed}", f"--output={output}")
    assert predictions_of("a").equals(predictions_of("b"))
    assert not predictions_of("a").equals(predictions_of("c"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("shallow_cnn", ["--trainer.max_epochs=4"]),
        ("resnet50_connectivity", [*TINY_BACKBONE, "--trainer.max_epochs=10", "--model.lr=0.003"]),
        ("tangent_logistic", []),
    ],
)
def test_windows_of_fingerprinted_trials_stay_at_chance(cli, name, options):
    data = simulated(strength=0, fingerprint=3, trials_per_class=50, n_channels=10)
    cli("crossval", method(name), *data, *options, "--data.window=1", "--data.stride=0.25", "--folds=2", "--output=run")
    assert abs(score_of("run") - 0.5) < 0.165  # 3.3 standard errors of 100 trials


def test_those_fingerprints_would_fool_a_split_by_window():
    from sklearn.model_selection import StratifiedKFold, cross_val_score
    from sklearn.neighbors import KNeighborsClassifier

    data = simulated(strength=0, fingerprint=3, trials_per_class=50, n_channels=10)
    plan = plan_of("fit", "tangent_logistic", *data, "--data.window=1", "--data.stride=0.25")
    windows, labels = plan.method.data.examples(plan.trials, np.arange(100)).flattened()
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    assert cross_val_score(KNeighborsClassifier(1), windows.flatten(1), labels, cv=folds).mean() > 0.9


@pytest.mark.parametrize("network", ["EEGConformer", "ATCNet"])
def test_any_braindecode_model_trains_by_name(network):
    untrained = plan_of("fit", "eegnet", *simulated(), f"--model.network={network}", "--dataset.duration=5").method
    fitted, _ = trained("eegnet", f"--model.network={network}", "--dataset.duration=5", "--trainer.max_epochs=1")
    assert type(fitted.model.network).__name__ == network
    assert changed(untrained.model.state_dict(), fitted.model.state_dict())
