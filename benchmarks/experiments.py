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
from joblib.externals.loky import get_reusable_executor
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.decomposition import PCA
from sklearn.ensemble import BaggingClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from benchmarks.kernels import connectivity_scipy
from benchmarks.measuring import timed
from benchmarks.ours import plan_run
from unspoken.cache import cache_entries
from unspoken.datasets import Simulated
from unspoken.protocols.execute import execute_plan
from unspoken.protocols.plan import Plan
from unspoken.splits import cross_validation
from unspoken.trials import Trials

FOLDS, EPOCHS, WINDOWS = 10, 100, 17
RESNET = ("--model.patience=null", f"--folds={FOLDS}")


def asu_sized() -> Trials:
    return Simulated(1, trials_per_class=100, n_channels=60, duration=5, strength=2).load()


def run_ours(trials: Trials, command: str, method: str, *options: str, then: Any = None) -> tuple[float, Any]:
    """From parsing the options to the summary. `then(plan)` takes what is to be compared from the finished run."""

    def run() -> Plan:
        plan = plan_run(command, method, "--dataset=Simulated", f"--output={folder}", *options, trials=trials)
        execute_plan(plan)
        return plan

    with TemporaryDirectory() as folder:
        seconds, plan = timed(run)
        return seconds, then and then(plan)


def resnet_ours() -> tuple[float, np.ndarray]:
    """Also returns the embeddings of the first trial."""

    def embeddings(plan: Plan) -> np.ndarray:
        return (
            plan.method.data.examples(plan.trials, np.arange(1), embedder=plan.method.model.embedder).inputs[0].numpy()
        )

    options = *RESNET, f"--trainer.max_epochs={EPOCHS}"
    return run_ours(asu_sized(), "crossval", "resnet50_connectivity", *options, then=embeddings)


def resnet_again() -> tuple[float, tuple[float, int]]:
    """A second run with another learning rate. Also returns the first's time, and the entries cached anew."""
    trials, options = asu_sized(), ("crossval", "resnet50_connectivity", *RESNET, "--trainer.max_epochs=1")
    first = run_ours(trials, *options)[0]
    before = {path.stat().st_ino for path in cache_entries()}
    second = run_ours(trials, *options, "--model.lr=0.001")[0]
    return second, (first, len({path.stat().st_ino for path in cache_entries()} - before))


class _PlainModule(lightning.LightningModule):
    def __init__(self) -> None:
        super().__init__()
        hidden = [(nn.Linear(*widths), nn.ReLU(), nn.Dropout(0.3)) for widths in ((2048, 128), (128, 64))]
        self.head = nn.Sequential(*hidden[0], *hidden[1], nn.Linear(64, 2))

    def _loss(self, batch: list[Tensor]) -> Tensor:
        return nn.functional.cross_entropy(self.head(batch[0]), batch[1])

    def training_step(self, batch: list[Tensor]) -> Tensor:
        return self._loss(batch)

    def validation_step(self, batch: list[Tensor]) -> None:
        self.log("val_loss", self._loss(batch))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.head.parameters(), lr=1e-4)


def resnet_lightning() -> tuple[float, np.ndarray]:
    """On embeddings made once, and without a logger, a progress bar or checkpoints, all of which would slow it."""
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
    epochs = 10

    def loader(part: np.ndarray, shuffle: bool) -> DataLoader:
        rows = torch.arange(len(part) * WINDOWS)
        return DataLoader(TensorDataset(embeddings[rows % len(embeddings)], rows % 2), 256, shuffle)

    training, validation = loader(fold.train, True), loader(fold.val, False)
    quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
    trainer = lightning.Trainer(max_epochs=epochs, num_sanity_val_steps=0, **quiet)
    fitting = timed(trainer.fit, _PlainModule(), training, validation)[0]
    once = (imaging + embedding) * len(trials) / few
    return once + fitting / epochs * EPOCHS * FOLDS, embeddings[:WINDOWS].numpy()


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
