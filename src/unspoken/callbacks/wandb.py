"""Logging to W&B in a way that cannot stop the training."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger

from unspoken.models.gradient import GradientClassifier

_log = logging.getLogger(__name__)
_said: set[str] = set()


def warn_once(message: str) -> None:
    """Hundreds of folds meet the same trouble."""
    if message not in _said:
        _said.add(message)
        _log.warning(message)


@contextmanager
def expendable() -> Iterator[None]:
    """Whatever goes wrong in this block costs its logging and nothing else."""
    try:
        yield
    except (Exception, SystemExit) as error:  # the client exits if its helper process has died
        _log.debug("W&B failed.", exc_info=error)
        warn_once("Some logging to W&B failed. The run goes on, and its folder holds all results.")


class LogCurves(Callback):
    """Sends each epoch's scores. The trainer is not given the logger, since it would stop at the logger's errors."""

    def __init__(self, logger: WandbLogger) -> None:
        self.logger = logger
        with expendable():
            for curves in ("train_*", "val_*"):
                logger.experiment.define_metric(curves, step_metric="epoch")

    def on_train_epoch_end(self, trainer: Trainer, model: LightningModule) -> None:
        assert isinstance(model, GradientClassifier)
        with expendable():
            self.logger.log_metrics({"epoch": trainer.current_epoch, **model.epoch_scores()})


def named_scores(part: str, scores: dict[str, Any] | None) -> dict[str, float]:
    """Scores under their names on W&B, such as `validation/accuracy`."""
    return {f"{part}/{name}": value for name, value in (scores or {}).items() if isinstance(value, int | float)}
