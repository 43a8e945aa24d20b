"""Whole experiments: ours through the fold runner, and as a careful user of the usual libraries would write them.

A baseline is timed on a part of its work and extrapolated, since the whole would take minutes to hours.
"""

import logging
import os
from tempfile import TemporaryDirectory
from typing import Any

import lightning
import numpy as np
import timm
import torch
from braindecode import EEGClassifier
from braindecode.models import Deep4Net
from joblib.externals.loky import get_reusable_executor
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.decomposition import PCA
from sklearn.ensemble import BaggingClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from skorch.dataset import ValidSplit
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from benchmarks.kernels import connectivity_scipy
from benchmarks.measuring import timed
from benchmarks.ours import CONFIGS, plan_run
from unspoken.cache import cache_entries
from unspoken.checkpoint import read_checkpoint
from unspoken.datasets import Simulated
from unspoken.protocols.execute import execute_plan
from unspoken.protocols.plan import Plan
from unspoken.splits import cross_validation
from unspoken.training.checkpoint import restore
from unspoken.trials import Trials

FOLDS, EPOCHS, WINDOWS = 10, 100, 17
RESNET = ("--model.patience=null", f"--folds={FOLDS}")


def asu_sized(n_subjects: int = 1) -> Trials:
    return Simulated(n_subjects, trials_per_class=100, n_channels=60, duration=5, strength=2).load()


def coretto_sized() -> Trials:
    return Simulated(15, n_classes=5, trials_per_class=50, n_channels=6, duration=4).load()


def run_ours(trials: Trials, command: str, method: str, *options: str, then: Any = None) -> tuple[float, Any]:
    """From parsing the options to the summary. `then(plan)` takes what is to be compared from the finished run."""

    def run() -> Plan:
        plan = plan_run(command, method, "--dataset=Simulated", f"--output={folder}", *options, trials=trials)
        execute_plan(plan)
        return plan

    with TemporaryDirectory() as folder:
        seconds, plan = timed(run)
        return seconds, then and then(plan)


def resnet_ours(n_subjects: int = 1, epochs: int = EPOCHS) -> tuple[float, np.ndarray]:
    """Also returns the embeddings of the first trial."""

    def embeddings(plan: Plan) -> np.ndarray:
        return (
            plan.method.data.examples(plan.trials, np.arange(1), embedder=plan.method.model.embedder).inputs[0].numpy()
        )

    options = *RESNET, f"--trainer.max_epochs={epochs}"
    return run_ours(asu_sized(n_subjects), "crossval", "resnet50_connectivity", *options, then=embeddings)


def resnet_again() -> tuple[float, tuple[float, int]]:
    """A second run with another learning rate. Also returns the first's time, and the entries cached anew."""
    trials, options = asu_sized(), ("crossval", "resnet50_connectivity", *RESNET, "--trainer.max_epochs=1")
    first = run_ours(trials, *options)[0]
    before = {path.stat().st_ino for path in cache_entries()}
    second = run_ours(trials, *options, "--model.lr=0.001")[0]
    return second, (first, len({path.stat().st_ino for path in cache_entries()} - before))


class _PlainModule(lightning.LightningModule):
    def __init__(self, frozen: nn.Module) -> None:
        super().__init__()
        self.frozen = frozen.requires_grad_(False)
        hidden = [(nn.Linear(*widths), nn.ReLU(), nn.Dropout(0.3)) for widths in ((2048, 128), (128, 64))]
        self.head = nn.Sequential(*hidden[0], *hidden[1], nn.Linear(64, 2))

    def _loss(self, batch: list[Tensor]) -> Tensor:
        with torch.no_grad():
            embeddings = self.frozen.eval()(batch[0])
        return nn.functional.cross_entropy(self.head(embeddings), batch[1])

    def training_step(self, batch: list[Tensor]) -> Tensor:
        return self._loss(batch)

    def validation_step(self, batch: list[Tensor]) -> None:
        self.log("val_loss", self._loss(batch))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.head.parameters(), lr=1e-4)


def resnet_lightning(embed_once: bool) -> tuple[float, np.ndarray]:
    """Without a logger, a progress bar or checkpoints, all of which would slow it."""
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    trials, few = asu_sized(), 15
    fold = cross_validation(trials, "within", FOLDS, 0.15, 0)[0]
    backbone = timm.create_model("resnet50.a1_in1k", pretrained=True, num_classes=0).eval()
    mean, deviation = (torch.tensor(backbone.pretrained_cfg[key])[:, None, None] for key in ("mean", "std"))
    imaging, images = timed(connectivity_scipy, trials.signals[:few], trials.sfreq)
    images = (torch.from_numpy(images).float() - mean) / deviation
    with torch.no_grad():
        backbone(images[:64])
        embedding, embeddings = timed(lambda: torch.cat([backbone(batch) for batch in images.split(64)]))
    inputs, share, epochs = (embeddings, 1, 10) if embed_once else (images, 0.1, 1)
    training, validation = (
        DataLoader(TensorDataset(inputs[rows % len(inputs)], rows % 2), batch_size=64, shuffle=part is fold.train)
        for part in (fold.train, fold.val)
        for rows in [torch.arange(round(len(part) * WINDOWS * share))]
    )
    quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
    trainer = lightning.Trainer(max_epochs=epochs, num_sanity_val_steps=0, **quiet)
    fitting = timed(trainer.fit, _PlainModule(nn.Identity() if embed_once else backbone), training, validation)[0]
    once = (imaging + embedding * embed_once) * len(trials) / few
    return once + fitting / share / epochs * EPOCHS * FOLDS, embeddings[:WINDOWS].numpy()


def tangent_ours() -> tuple[float, np.ndarray]:
    """Also returns the probabilities of the first fold's test trials."""

    def first_fold(plan: Plan) -> np.ndarray:
        return plan.folder.predictions().query("fold == 1").filter(like="p_").to_numpy()

    return run_ours(asu_sized(), "crossval", "tangent_mlp", f"--folds={FOLDS}", then=first_fold)


def bagged_mlps(n_jobs: int = -1) -> Any:
    """scikit-learn's twin of `tangent_mlp`, from covariances on."""
    member = MLPClassifier(100, alpha=0, max_iter=200, n_iter_no_change=200)
    return make_pipeline(TangentSpace(), PCA(40), BaggingClassifier(member, 100, n_jobs=n_jobs, random_state=0))


def tangent_sklearn() -> tuple[float, np.ndarray]:
    trials = asu_sized()
    fold = cross_validation(trials, "within", FOLDS, 0, 0)[0]
    once, covariances = timed(Covariances("oas").transform, trials.signals.astype(float))
    os.environ["PYTHONWARNINGS"] = "ignore"  # joblib's helper process would report the folders that it tidies up
    BaggingClassifier(n_estimators=8, n_jobs=-1).fit(covariances[:, 0], trials.labels)  # starts the worker processes
    seconds, pipeline = timed(bagged_mlps().fit, covariances[fold.train], trials.labels[fold.train])
    probabilities = pipeline.predict_proba(covariances[fold.test])
    get_reusable_executor(reuse=True).shutdown()  # idle workers would hold this process up for five minutes
    return once + FOLDS * seconds, probabilities


def loso_ours() -> tuple[float, float]:
    """One epoch for each source model. Also returns how far braindecode's own forward pass is from ours."""

    def difference(plan: Plan) -> float:
        network = restore(read_checkpoint(plan.folder.checkpoints()[0])).model.network.eval()
        plain = Deep4Net(n_chans=6, n_outputs=5, n_times=1024).eval()
        plain.load_state_dict(network.state_dict())
        signals = torch.from_numpy(plan.trials.signals[:32] / plan.trials.signals.std())
        with torch.no_grad():
            return float((network(signals).softmax(dim=1) - plain(signals).softmax(dim=1)).abs().max())

    options = "--strategies=[none]", "--calibration=[]", "--trainer.max_epochs=1", "--data.preprocessing.band=null"
    return run_ours(
        coretto_sized(),
        "loso",
        "deep4",
        f"--config={CONFIGS / 'recipes' / 'schirrmeister2017.yaml'}",
        *options,
        then=difference,
    )


def loso_braindecode() -> tuple[float, None]:
    trials = coretto_sized()
    signals, source = trials.signals / trials.signals.std(), trials.subjects != "1"

    def one_target() -> None:
        network = Deep4Net(n_chans=6, n_outputs=5, n_times=1024)
        settings = {"optimizer": torch.optim.Adam, "lr": 1e-3, "batch_size": 32, "max_epochs": 1, "verbose": 0}
        classifier = EEGClassifier(network, train_split=ValidSplit(0.15), **settings)
        classifier.fit(signals[source], trials.labels[source]).predict(signals[~source])

    return timed(one_target)[0] * len(trials.subject_names), None
