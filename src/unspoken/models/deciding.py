"""One decision for each trial, and the scores of those decisions."""

import logging
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from unspoken.datamodules.batches import Batch, Examples, per_view
from unspoken.models.checkpointing import CheckpointedModule
from unspoken.models.loaders import as_batch
from unspoken.stats.confounds import check_design
from unspoken.stats.design import design_sentence, judge_design
from unspoken.stats.metrics import score_arrays
from unspoken.stats.spread import Spread, spread_of

_log = logging.getLogger(__name__)
_SPREAD_TRIALS = 96
_LOGGED = {
    "val": ("accuracy", "balanced_accuracy"),
    "test": ("accuracy", "balanced_accuracy", "kappa", "macro_f1", "auc", "chance", "n_trials"),
}


class DecidingModule(CheckpointedModule):
    """The part of `TrialClassifier` that validates, tests and predicts."""

    # Whether a second `fit` goes on from the weights of the first, and keeps its scaling.
    learns_by_gradient: ClassVar[bool] = False

    def __init__(self) -> None:
        super().__init__()
        self._decisions: list[tuple[Tensor, Tensor, np.ndarray]] = []  # probabilities, labels and subjects
        self._validation_scores: dict[str, float] = {}

    @abstractmethod
    def classify(self, embedded: Tensor) -> Tensor:
        """Logits `(n, n_classes)` for examples `(n, *spec.shape)`."""

    def further_scores(self, probabilities: Tensor, labels: Tensor) -> dict[str, float]:
        """Scores of the validation or test trials, to be logged beside the usual ones."""
        return {}

    def as_batch(self, batch: Any, training: bool = False) -> Batch:
        """Our DataModules' batches as they are, and a plain loader's `(x, y)` as one of them."""
        return as_batch(batch, training)

    def logits(self, inputs: Tensor, embedded: bool) -> Tensor:
        if embedded:
            return self.classify(inputs)
        return self(inputs)

    def predict_step(self, batch: Batch, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        """Probabilities `(n_trials, n_classes)`: the mean over each trial's windows or images."""
        batch = self.as_batch(batch)
        logits = per_view(lambda inputs: self.logits(inputs, batch.embedded), batch.inputs)
        return logits.float().softmax(dim=2).mean(dim=1)

    def validation_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._decide(batch)

    def test_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._decide(batch)

    def on_validation_start(self) -> None:
        self._decisions.clear()
        if not self.learns_by_gradient:  # a network's score before training is a usual baseline
            self._require_training()

    def on_test_start(self) -> None:
        self._decisions.clear()
        self._require_training()

    def on_predict_start(self) -> None:
        self._require_training()

    def on_validation_epoch_end(self) -> None:
        self._validation_scores = self._score("val")

    def on_test_epoch_end(self) -> None:
        scores = self._score("test")
        if data := self._datamodule:
            trials, fold = data.partition.trials, data.partition.fold
            used = trials[np.unique(np.concatenate([fold.train, fold.val, fold.test]))]
            overall = {name: scores[f"test_{name}"] for name in ("balanced_accuracy", "chance")}
            checks = check_design(used, pooled=fold.subject is None)
            design = judge_design(checks, overall, {})
            if design["status"] == "confounded" or "levels" in checks:
                _log.warning("%s", design_sentence(design))

    @torch.no_grad()
    def expected_spread(self, examples: Examples) -> Spread:
        """Of its decisions on new trials. Those on its own training examples lie too far apart, and are discounted."""
        rows = torch.arange(0, len(examples), len(examples) // _SPREAD_TRIALS + 1)
        few = replace(examples, inputs=examples.inputs[rows], labels=examples.labels[rows])
        modes = {module: module.training for module in self.modules()}
        self.eval()
        batches = (batch._replace(inputs=batch.inputs.to(self.device)) for batch in few.batches())
        probabilities = torch.cat([self.predict_step(batch).cpu() for batch in batches])
        for module, is_training in modes.items():
            module.training = is_training
        seen = spread_of(probabilities.numpy(), few.labels.numpy())
        return Spread(2 * seen.within, seen.between / 2)

    def _decide(self, given: Any) -> None:
        batch = self.as_batch(given)
        subjects = np.full(len(batch.labels), "")
        if self._datamodule and isinstance(given, Batch):
            subjects = self._datamodule.partition.trials.subjects[batch.rows.cpu().numpy()]
        self._decisions.append((self.predict_step(batch).cpu(), batch.labels.cpu(), subjects))

    def _score(self, part: str) -> dict[str, float]:
        probabilities, labels, subjects = map(np.concatenate, zip(*self._decisions, strict=True))
        self._decisions.clear()
        of_the_label = probabilities[np.arange(len(labels)), labels]
        logged = {f"{part}_loss": float(-np.log(np.maximum(of_the_label, 1e-12)).mean())}
        scores = score_arrays(labels, probabilities, subjects)
        for name in _LOGGED[part]:
            if scores[name] is not None:
                # Rounded, so that equal accuracies tie whatever the order in which they were summed.
                logged[f"{part}_{name}"] = round(float(scores[name]), 12)
        further = self.further_scores(torch.from_numpy(probabilities), torch.from_numpy(labels))
        logged |= {f"{part}_{name}": value for name, value in further.items()}
        self.log_dict(logged, prog_bar=part == "val")
        return logged
