"""What a model logs for each epoch, through torchmetrics."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn
from torchmetrics import MeanMetric, Metric, MetricCollection
from torchmetrics.classification import MulticlassAccuracy

from unspoken.errors import UnspokenError, listing, require

Metrics = Metric | list[Metric] | dict[str, Metric]

_LOGGED_ALREADY = {"loss", "accuracy", "balanced_accuracy", "kappa", "macro_f1", "auc", "chance", "n_trials"}


class EpochMetrics:
    """Gathers an epoch's steps and scores them once, since a metric's update costs as much as a small layer.

    It is no module of the model: it works on the CPU, and nothing of it belongs in a checkpoint.
    """

    def __init__(self, metrics: Metrics | None) -> None:
        self._users = _by_name(metrics)
        self.reset()

    def reset(self) -> None:
        self.losses: list[Tensor] = []
        self._logits: list[Tensor] = []
        self._labels: list[Tensor] = []
        self._training_scores: dict[str, float] | None = None

    def add_loss(self, loss: Tensor) -> None:
        self.losses.append(loss.detach())
        self._training_scores = None

    def add_examples(self, logits: Tensor, labels: Tensor) -> None:
        self._logits.append(logits.detach())
        self._labels.append(labels)

    def of_training(self) -> dict[str, float]:
        """Over the examples of the epoch so far, as the model saw them: with dropout and augmentation."""
        if self._training_scores is None:
            self._training_scores = {f"train_{name}": value for name, value in self._score_training().items()}
        return self._training_scores

    def _score_training(self) -> dict[str, float]:
        scores = {}
        if self.losses:
            scores["loss"] = _score(MeanMetric(nan_strategy="disable"), torch.stack(self.losses).float().cpu())
        if self._logits:
            probabilities = torch.cat(self._logits).float().softmax(dim=1).cpu()
            labels = torch.cat(self._labels).cpu()
            accuracy = MulticlassAccuracy(probabilities.shape[1], average="micro", validate_args=False)
            scores["accuracy"] = _score(accuracy, probabilities, labels)
            scores |= self.of_users(probabilities, labels)
        return scores

    def of_users(self, probabilities: Tensor, labels: Tensor) -> dict[str, float]:
        """The user's own metrics. One that gives a value for each class gets a name for each."""
        scores = {}
        for name, metric in self._users.items():
            given = probabilities
            if type(metric).__name__.startswith("Binary") and probabilities.shape[1] == 2:
                given = probabilities[:, 1]
            try:
                values = _computed(metric, given, labels).flatten().tolist()
            except (RuntimeError, ValueError, TypeError, IndexError, AttributeError) as error:
                raise UnspokenError(
                    f"model.metrics: {name} gives no number for probabilities of {probabilities.shape[1]} classes: "
                    + str(error).partition("\n")[0]
                ) from error
            if len(values) == 1:
                scores[name] = float(values[0])
            else:
                scores |= {f"{name}_{at}": float(value) for at, value in enumerate(values)}
        return scores


def _by_name(metrics: Metrics | None) -> dict[str, Metric]:
    """Copies, so that folds share no state."""
    if metrics is None:
        return {}
    listed: object = metrics
    if isinstance(metrics, Mapping | nn.ModuleDict):
        listed = list(metrics.values())
    elif isinstance(metrics, Metric):
        listed = [metrics]
    are_metrics = isinstance(listed, Sequence) and all(isinstance(each, Metric) for each in listed)
    require(are_metrics, "model.metrics", "a metric of torchmetrics, or a list or mapping of them", metrics)
    try:
        collection = metrics if isinstance(metrics, MetricCollection) else MetricCollection(metrics)  # type: ignore[arg-type]
    except (ValueError, KeyError) as error:
        raise UnspokenError(f"model.metrics: {error}. Give a mapping from a name to each metric.") from error
    named = {str(name): metric.clone().cpu() for name, metric in collection.items()}
    if taken := _LOGGED_ALREADY & set(named):
        raise UnspokenError(f"model.metrics: {listing(sorted(taken))} is logged already. Choose another name.")
    return named


def _never() -> bool:
    return False


def _score(metric: Metric, *values: Tensor) -> float:
    return float(_computed(metric, *values))


def _computed(metric: Metric, *values: Tensor) -> Tensor:
    metric.distributed_available_fn = _never  # under DDP each process scores all validation trials itself
    metric.reset()
    metric.update(*values)
    return metric.compute()
