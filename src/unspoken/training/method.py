"""A method: the DataModule and the model of one config, which together turn trials into probabilities."""

import logging
import os
from dataclasses import dataclass

import numpy as np
import torch
from lightning.pytorch.utilities import move_data_to_device

from unspoken.config import Config, instantiate
from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import Examples, Layout
from unspoken.datasets.base import build_dataset
from unspoken.errors import UnspokenError
from unspoken.models.base import TrialClassifier
from unspoken.models.gradient import GradientClassifier
from unspoken.models.own_module import make_model
from unspoken.models.pretrained import BackboneClassifier
from unspoken.networks.registry import InputTooShortError
from unspoken.stats.spread import Spread
from unspoken.training.adaptation import SessionAdapter
from unspoken.trials import Trials

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Predictions:
    """One row for each decision: the `trials` that it came from, and the classes' `probabilities`."""

    trials: np.ndarray
    probabilities: np.ndarray


class Method:
    """Untrained when made. `training.fit.train` returns a trained one, `training.checkpoint.restore` a stored one."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.model: TrialClassifier = make_model(config["model"])
        self.data = self._make_data()
        self.device = _device(config) if isinstance(self.model, GradientClassifier) else torch.device("cpu")
        if isinstance(self.model, BackboneClassifier):
            self.model.backbone_device = self.device
        if isinstance(self.model, GradientClassifier):
            self.model.use_optimizer(instantiate(config.get("optimizer")), instantiate(config.get("lr_scheduler")))
        self.history: list[dict[str, float]] = []

    def load_trials(self) -> Trials:
        return self.data.prepare(build_dataset(self.config).load())

    def build(self, layout: Layout) -> "Method":
        """Size the model for the data. Settings that do not fit it are refused here, before any training."""
        self.model.check_data(self.data)
        try:
            self.model.build(self.data.bind(layout))
        except InputTooShortError:
            arguments = self.config["data"].get("init_args") or {}
            if not arguments.get("random_crop") or arguments.get("window") or self.data.window_length == layout.n_times:
                raise
            # A method file's crops are sized for its own network, and the user has chosen another.
            arguments["random_crop"] = None
            self.data = self._make_data()
            self.model.build(self.data.bind(layout))
            _log.warning("This network needs more than data.random_crop gives it, so it trains on whole trials.")
        self.model.weigh_classes(torch.ones(len(layout.classes)))
        return self

    def has_decisions(self, trials: Trials, index: np.ndarray) -> bool:
        return self.data.has_decisions(trials, index)

    def examples(self, trials: Trials, index: np.ndarray, *, training: bool = False) -> Examples:
        return self.data.examples_for(self.model, trials, index, training=training)

    @property
    def adapts(self) -> bool:
        """Whether it follows a new session by itself."""
        return self.data.aligns_sessions and self.data.trials_per_decision == 1

    def adapter(self, subject: str, every: int = 1) -> SessionAdapter:
        """For one session of a subject. It leaves this method as it is."""
        spread = (self.model.provenance or {}).get("spread")
        return SessionAdapter(self.data, self._classify, subject, spread and Spread(**spread), every)

    def predict(self, trials: Trials, index: np.ndarray, *, adapt: bool = True) -> Predictions:
        """Decide on some of the trials. Rows come subject by subject.

        If it `adapts`, a known subject's new session is taken as a decoder takes it, one trial after another.
        """
        if not self.has_decisions(trials, index):
            return Predictions(np.zeros((0, 1), dtype=np.int64), np.zeros((0, len(self.data.layout.classes))))
        examples = self.examples(trials, index)
        probabilities = self._probabilities(examples)
        if adapt and self.adapts:
            row_of = {trial: row for row, trial in enumerate(examples.trials[:, 0].tolist())}
            for subject, session in self.data.sessions.new_sessions(trials, index):
                if (ordered := trials.in_time_order(session)) is None:
                    ordered = session
                rows = [row_of[trial] for trial in ordered.tolist()]
                probabilities[rows] = self.adapter(subject).probabilities(self.data.filled(trials, ordered))
        return Predictions(examples.trials, probabilities)

    def probabilities(self, signals: np.ndarray, subject: str) -> np.ndarray:
        """`(n_decisions, n_classes)` for preprocessed signals `(n_trials, n_channels, n_times)`, without the cache."""
        return self._classify(signals, subject, self.data)

    def _classify(self, signals: np.ndarray, subject: str, data: TrialDataModule) -> np.ndarray:
        inputs = data.encode_trials(torch.from_numpy(signals), subject, self.model.embedder)
        rows = np.arange(len(inputs))
        examples = Examples(
            inputs, torch.zeros(len(rows), dtype=torch.long), rows[:, None], np.full(len(rows), subject)
        )
        return self._probabilities(self.model.through_steps(examples))

    def _make_data(self) -> TrialDataModule:
        data: TrialDataModule = instantiate(self.config["data"])
        if self.model.picks_an_epoch:
            data.demand_validation()
        return data

    def _probabilities(self, examples: Examples) -> np.ndarray:
        self.model.eval().to(self.device)
        with torch.no_grad():
            batches = (move_data_to_device(batch, self.device) for batch in examples.batches())
            probabilities = torch.cat([self.model.predict_step(batch).cpu() for batch in batches])
        self.model.cpu()
        if not probabilities.isfinite().all():
            raise UnspokenError("The model gives NaN for some trials. Look for extreme amplitudes with `inspect`.")
        return probabilities.numpy()


def _device(config: Config) -> torch.device:
    """Always with an index: without one, its meaning would change when Lightning selects a GPU."""
    trainer = config.get("trainer") or {}
    found = None if trainer.get("accelerator") == "cpu" else torch.accelerator.current_accelerator(check_available=True)
    if found is None:
        return torch.device("cpu")
    devices, rank = trainer.get("devices"), int(os.environ.get("LOCAL_RANK", 0))
    return torch.device(found.type, devices[rank] if isinstance(devices, list) else rank)
