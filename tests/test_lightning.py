"""What a Lightning user does by habit, with a plain Trainer."""

import pickle
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from lightning import LightningModule, Trainer, seed_everything
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.loggers import CSVLogger
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from tests.interrupting import no_reports  # noqa: F401
from tests.methods import changed, config_of, method, predictions_of, score_of, simulated, summary_of
from tests.studies import cut, simulated_raw
from tests.test_methods import METHODS
from tests.test_stored_formats import KINDS, MODELS
from unspoken import Decoder, UnspokenError
from unspoken.callbacks import EarlyStoppingAtBest, FineTuning
from unspoken.config import construct, import_class, instantiate
from unspoken.datamodules import ConnectivityImages, Covariances, RawWindows
from unspoken.datasets import Simulated
from unspoken.errors import LeakageError
from unspoken.models import BaggedMLP, Estimator, FrozenBackbone, Network, TrialClassifier

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
DATASET = Simulated(n_subjects=1, n_channels=6, trials_per_class=20, strength=3)
TRIALS = DATASET.load()


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PL_GLOBAL_SEED", "0")  # so that it is removed again, whatever a test sets
    monkeypatch.delenv("PL_GLOBAL_SEED")


def quiet(max_epochs=2, **options):
    switches = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return Trainer(max_epochs=max_epochs, **switches | {"enable_checkpointing": "callbacks" in options} | options)


def probabilities(model, data):
    return torch.cat(quiet().predict(model, data)).numpy()


class Power(nn.Module):
    def __init__(self, n_channels, n_classes, hidden=4):
        super().__init__()
        self.mix, self.head = nn.Conv1d(n_channels, hidden, 9), nn.Linear(hidden, n_classes)

    def forward(self, signals):
        return self.head(self.mix(signals).var(dim=2).log())


@pytest.mark.parametrize("name", METHODS)
def test_a_plain_trainer_gives_each_method_the_commands_predictions(cli, name):
    options = *simulated(strength=1, n_channels=4), *METHODS[name][2], "--trainer.max_epochs=2", "--seed_everything=3"
    cli("fit", method(name), *options, "--test_fraction=0.3", "--output=run")
    config = config_of("fit", name, *options)
    selection = {"dataset": instantiate(config["dataset"]), "test_fraction": 0.3}
    seed_everything(3)
    data = construct(import_class(config["data"]["class_path"]), config["data"], **selection)
    model, best = instantiate(config["model"]), ModelCheckpoint(monitor="val_loss")
    trainer = quiet(callbacks=[best, EarlyStopping("val_loss")])
    trainer.fit(model, datamodule=data)
    assert trainer.test(model, datamodule=data)[0]["test_balanced_accuracy"] == pytest.approx(score_of("run"))
    expected = predictions_of("run").filter(regex="^p_").to_numpy()
    np.testing.assert_allclose(probabilities(model, data), expected, atol=1e-5)
    np.testing.assert_allclose(probabilities(type(model).load_from_checkpoint("run"), data), expected, atol=1e-5)
    assert probabilities(type(model).load_from_checkpoint(best.best_model_path), data).shape == expected.shape


def test_folds_are_those_of_crossval_and_subjects_count_equally(cli):
    options = method("tangent_logistic"), *simulated(n_subjects=2, strength=0.5, trials_per_class=12)
    cli("crossval", *options, "--folds=3", "--seed_everything=2", "--output=run")
    dataset = instantiate(config_of("fit", "tangent_logistic", *options[1:])["dataset"])
    model, rows = Estimator(transform="tangent"), []
    for fold in range(6):  # a model that is fitted in one step forgets the fold before
        data = Covariances(dataset=dataset, val_fraction=0, folds=3, fold=fold, seed=2)
        quiet().fit(model, data)
        rows.append(probabilities(model, data))
    np.testing.assert_allclose(np.vstack(rows), predictions_of("run").filter(regex="^p_"), atol=1e-5)
    cli("fit", *options, "--data.val_fraction=0.3", "--output=fit")
    data = Covariances(dataset=dataset, val_fraction=0.3)
    quiet().fit(model, data)
    for part, key, scores in (("val", "validation", quiet().validate), ("test", "overall", quiet().test)):
        found = scores(model, data, verbose=False)[0][f"{part}_balanced_accuracy"]
        assert found == pytest.approx(summary_of("fit")[key]["balanced_accuracy"])
    with pytest.raises(UnspokenError, match="from 0 to 5"):
        Covariances(dataset=dataset, folds=3, fold=6).setup()


@pytest.mark.parametrize("dataset", [DATASET, TRIALS, cut(simulated_raw(trials_per_class=20))], ids=type)
def test_a_default_trainer_learns_from_each_kind_of_dataset(dataset):
    data = RawWindows(dataset=dataset, window=1, stride=0.5, scaling="standard", batch_size=8, test_fraction=0.4)
    model, trainer = Network("ShallowFBCSPNet"), Trainer(max_epochs=8)
    trainer.fit(model, datamodule=data)
    scores = trainer.test(datamodule=data, ckpt_path="best")[0]
    assert scores["test_balanced_accuracy"] > 0.85
    assert scores["test_n_trials"] == 16


def test_hyperparameters_are_kept_logged_and_plain():
    data = RawWindows(dataset=TRIALS, preprocessing={"band": [4, 40]}, window=1)
    model, logger = Network("mlp", {"hidden": [3]}, lr=0.01), CSVLogger(".")
    assert (model.hparams.network, model.hparams.lr, model.hparams.patience) == ("mlp", 0.01, 30)
    trainer = quiet(logger=logger)
    trainer.fit(model, data)
    logged = yaml.safe_load(Path(logger.log_dir, "hparams.yaml").read_text())
    assert (logged["lr"], logged["window"], logged["preprocessing"]["band"]) == (0.01, 1, [4, 40])
    trainer.save_checkpoint("own.ckpt")
    assert torch.load("own.ckpt", weights_only=True)["hyper_parameters"]["lr"] == 0.01
    assert Network.load_from_checkpoint("own.ckpt", lr=0.5).hparams.lr == 0.5
    assert RawWindows.load_from_checkpoint("own.ckpt", dataset=TRIALS).preprocessing.band == [4, 40]
    with pytest.raises(UnspokenError, match="holds a Network, not a Estimator"):
        Estimator.load_from_checkpoint("own.ckpt")


@pytest.mark.parametrize("kind", [kind for kind in MODELS if kind != "rvm"])
def test_models_of_the_first_release_load_and_predict_what_they_did(kind):
    config = torch.load(KINDS / kind / "folds" / "fit" / "best.ckpt", weights_only=True)["config"]
    selection = {"dataset": instantiate(config["dataset"]), "test_fraction": 0.3}
    data = construct(import_class(config["data"]["class_path"]), config["data"], **selection)
    found = probabilities(TrialClassifier.load_from_checkpoint(KINDS / kind), data)
    np.testing.assert_allclose(found, predictions_of(KINDS / kind).filter(regex="^p_"), atol=1e-3)


def test_a_checkpoint_made_by_hand_serves_the_commands_and_a_new_model(cli):
    data, model = RawWindows(dataset=DATASET, window=1, test_fraction=0.3), Network("compact_cnn")
    trainer = quiet(1, callbacks=[last := ModelCheckpoint()])
    trainer.fit(model, data)
    expected = probabilities(model, data)
    cli("test", "--ckpt_path", last.best_model_path, "--output=tested")
    np.testing.assert_allclose(predictions_of("tested").filter(regex="^p_"), expected, atol=1e-5)
    cli("export", last.best_model_path, "--output=decoder.pt")
    assert not {"callbacks", "optimizer_states"} & set(torch.load("decoder.pt", weights_only=True))
    described = {"channels": TRIALS.channels, "sfreq": TRIALS.sfreq, "unit": "uV"}
    raw = Simulated(n_subjects=1, n_channels=6, trials_per_class=20, strength=3).load().signals
    found = Decoder.load("decoder.pt").predict_proba(raw[data.partition.fold.test], **described)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    fresh = RawWindows(dataset=TRIALS, window=1, test_fraction=0.3)
    again = quiet().predict(Network("compact_cnn"), fresh, ckpt_path=last.best_model_path)
    np.testing.assert_allclose(torch.cat(again), expected, atol=1e-6)


def test_resuming_ends_where_an_unbroken_training_does_and_refuses_another_split():
    def fit(epochs, ckpt_path=None, seed=0):
        model, trainer = Network("compact_cnn"), quiet(epochs, callbacks=[ModelCheckpoint(f"{epochs}")])
        trainer.fit(model, RawWindows(dataset=TRIALS, seed=seed), ckpt_path=ckpt_path)
        return model.state_dict(), trainer.checkpoint_callback.best_model_path

    half = fit(2)[1]
    assert not changed(fit(4, half)[0], fit(4)[0])
    with pytest.raises(UnspokenError, match="another split"):
        fit(4, half, seed=1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Network("ShallowFBCSPNet"),
        lambda: Network(Power(6, 2), lr=0.03),
        lambda: Estimator(transform="tangent"),
        lambda: BaggedMLP(members=5, transform="tangent", lr=0.01),
    ],
)
def test_a_plain_dataloader_is_enough(make):
    torch.manual_seed(0)
    model, x = make(), torch.from_numpy(TRIALS.signals).double() / 10
    x = x if isinstance(model, Network) else (x @ x.mT / x.shape[2])[:, None]
    both = TensorDataset(x, torch.from_numpy(TRIALS.labels))
    train, test = (DataLoader(part, 8, shuffle=True) for part in torch.utils.data.random_split(both, [24, 16]))
    trainer = quiet(15)
    trainer.fit(model, train, test)
    assert trainer.test(model, test, verbose=False)[0]["test_accuracy"] > 0.8
    trainer.save_checkpoint("own.ckpt")
    given = {"network": Power(6, 2)} if isinstance(getattr(model, "network", None), Power) else {}
    loaded = type(model).load_from_checkpoint("own.ckpt", **given)
    np.testing.assert_allclose(
        probabilities(loaded, DataLoader(x, 7)), probabilities(model, DataLoader(x, 9)), atol=1e-5
    )


def test_a_backbone_learns_from_a_plain_dataloader_of_images():
    images, labels = torch.rand(16, 3, 8, 8) / 2, torch.arange(16) % 2
    loader = DataLoader(TensorDataset(images + labels[:, None, None, None] / 2, labels), 8)
    model = FrozenBackbone("test_resnet", "random", standardize=True, lr=0.01)
    quiet(10).fit(model, loader)
    assert quiet().test(model, loader, verbose=False)[0]["test_accuracy"] == 1


def test_any_lightning_module_gets_plain_pairs():
    class Plain(LightningModule):
        def __init__(self):
            super().__init__()
            self.network, self.shapes = Power(6, 2), set()

        def training_step(self, batch):
            x, y = batch
            self.shapes.add(x.shape[1:])
            return nn.functional.cross_entropy(self.network(x), y)

        validation_step = test_step = training_step

        def configure_optimizers(self):
            return torch.optim.Adam(self.parameters())

    model, data = Plain(), RawWindows(dataset=TRIALS, window=1)
    quiet().fit(model, data)
    quiet().test(model, data)
    assert model.shapes == {(6, 256)}


def test_lightnings_own_cli_builds_and_runs_them():
    arguments = ["fit", "--model.network=mlp", "--data.dataset=unspoken.datasets.Simulated", "--trainer.max_epochs=1"]
    made = LightningCLI(Network, RawWindows, args=[*arguments, "--data.preprocessing.resample=64"])
    assert Network.load_from_checkpoint(made.trainer.checkpoint_callback.best_model_path).spec.layout.sfreq == 64


@pytest.mark.parametrize("reused", ["model", "network", "checkpoint"])
def test_what_was_trained_on_the_fold_before_is_not_scored(reused):
    network = Power(6, 2)
    model = Network(Power if reused == "checkpoint" else network)
    (trainer := quiet(1)).fit(model, RawWindows(dataset=TRIALS, folds=2, fold=0))
    trainer.save_checkpoint("first.ckpt")
    model = {"model": lambda: model, "network": lambda: Network(network)}.get(
        reused, lambda: Network.load_from_checkpoint("first.ckpt")
    )()
    second = RawWindows(dataset=TRIALS, folds=2, fold=1)
    quiet(1).fit(model, second)
    with pytest.raises(LeakageError, match="20 of the 20 test trials"):
        quiet().test(model, second)


def test_a_trained_model_keeps_its_scaling_and_fine_tunes_on_a_new_subject(caplog):
    trials = Simulated(n_subjects=2, n_channels=6, trials_per_class=8).load()
    source, own = Network("compact_cnn"), RawWindows(dataset=trials[trials.subjects == "1"], test_fraction=0)
    quiet().fit(source, own)
    model, target = deepcopy(source), RawWindows(dataset=trials[trials.subjects == "2"], folds=2)
    stopping = EarlyStoppingAtBest(patience=1)
    quiet(callbacks=[FineTuning("input"), stopping]).fit(model, target)
    assert not changed(own.state_dict(), target.state_dict())
    assert {key.split(".")[1] for key in changed(source.state_dict(), model.state_dict())} == {"block1"}
    assert len(stopping.history) == 2
    assert all(parameter.requires_grad for parameter in model.parameters())
    quiet().fit(Network("mlp"), target)  # a new model does not inherit the source's scaling
    assert changed(own.state_dict(), target.state_dict())
    everything = RawWindows(dataset=trials[trials.subjects == "2"], test_fraction=1, preprocessing={"band": [8, 13]})
    assert quiet().test(source, everything, verbose=False)[0]["test_n_trials"] == 16
    assert "data.preprocessing.band was None and is now [8, 13]" in caplog.text


def test_fitting_leaves_the_programs_random_numbers_alone_and_models_can_be_pickled():
    torch.manual_seed(5)
    expected = torch.rand(3)
    torch.manual_seed(5)
    model, data = Network("ShallowFBCSPNet"), RawWindows(dataset=TRIALS, window=1)
    quiet(1).fit(model, data)
    assert torch.equal(torch.rand(3), expected)
    np.testing.assert_array_equal(probabilities(pickle.loads(pickle.dumps(model)), data), probabilities(model, data))


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: quiet().fit(Network(), RawWindows()), "has no data"),
        (lambda: quiet().fit(Network(), RawWindows(dataset="folder")), "a Dataset, Trials"),
        (lambda: quiet().test(Network(), RawWindows(dataset=TRIALS)), "has not been trained"),
        (lambda: quiet().validate(Network(), RawWindows(dataset=TRIALS, val_fraction=0)), "Raise val_fraction"),
        (lambda: RawWindows(dataset=TRIALS, fold=1), "Also give `folds`"),
        (lambda: RawWindows(scaling="zscore"), "one of none, standard"),
        (lambda: quiet().fit(Network(Power(6, 3)), RawWindows(dataset=TRIALS)), r"returns \(3,\) for each example"),
        (lambda: quiet().fit(Network("EEGNet"), ConnectivityImages(dataset=TRIALS)), "cannot read images"),
    ],
)
def test_mistakes_are_named(act, message):
    with pytest.raises(UnspokenError, match=message):
        act()


@pytest.mark.parametrize("blocked", [True, False])
def test_a_confounded_test_score_comes_with_a_warning(blocked, caplog):
    dataset = Simulated(n_subjects=1, n_channels=6, strength=0, drift=3, blocked=blocked)
    model, data = Estimator(transform="tangent"), Covariances(dataset=dataset)
    quiet().fit(model, data)
    quiet().test(model, data, verbose=False)
    assert ("The design is confounded" in caplog.text) == blocked


def test_the_recipe_keeps_validation_trials_only_where_they_have_a_use(cli, caplog):
    options = method("compact_cnn"), *simulated(n_channels=4), "--trainer.max_epochs=1", "--data.steps_per_epoch=2"
    cli("fit", *options, "--output=fit")
    cli("validate", "--ckpt_path=fit", "--output=validated")
    assert len(predictions_of("validated")) == summary_of("fit")["validation"]["n_trials"] > 0
    cli("crossval", *options, "--folds=2", "--output=all")
    cli("crossval", *options, "--folds=2", "--model.patience=3", "--output=stopped")
    assert not summary_of("all").get("validation") and summary_of("stopped")["validation"]
    for patience in (None, 3):
        data = RawWindows(dataset=TRIALS, val_fraction=None, folds=2)
        quiet(1).fit(Network("mlp", monitor=None, patience=patience), data)
        assert bool(len(data.partition.fold.val)) == bool(patience)
    data, model = RawWindows(dataset=TRIALS, val_fraction=None, folds=2), Network("mlp", monitor=None, patience=None)
    quiet(1, callbacks=[EarlyStoppingAtBest(patience=3)]).fit(model, data)
    assert "EarlyStoppingAtBest cannot choose an epoch" in caplog.text
