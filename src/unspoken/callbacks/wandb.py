"""Logging to W&B in a way that cannot stop the training."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger

from unspoken.callbacks.early_stopping import scores_of_epoch

_log = logging.getLogger(__name__)
_said: set[str] = set()


def warn_once(message: str) -> None:
    """Hundreds of folds meet the same trouble."""
    if message not in _said:
        _said.add(message)
        _log.warning(message)


@contextmanager
def ignoring_wandb_errors() -> Iterator[None]:
    """Whatever goes wrong in this block costs its logging and nothing else."""
    try:
        yield
    except (Exception, SystemExit) as error:  # the client exits if its helper process has died
        _log.debug("W&B failed.", exc_info=error)
        warn_once("Some logging to W&B failed. The run goes on, and its folder holds all results.")


class WandbCurves(Callback):
    """Sends each epoch's loss and validation scores to W&B, and then the test scores.

    Use it in the place of `Trainer(logger=...)` for long studies: a trainer stops at its logger's errors, while here
    a lost connection costs only the logging. Finishing the run is up to you.

    Args:
        logger: Lightning's logger of the run to write to.

    Example:
        >>> logger = WandbLogger(project="unspoken", offline=True)
        >>> trainer = Trainer(max_epochs=2, logger=False, callbacks=[WandbCurves(logger)])
        >>> trainer.fit(Network("mlp"), RawWindows(dataset=Simulated(n_subjects=1)))
        >>> "val_loss" in logger.experiment.summary.keys()
        True
        >>> logger.experiment.finish()
    """

    def __init__(self, logger: WandbLogger) -> None:
        self.logger = logger
        with ignoring_wandb_errors():
            for curves in ("train_*", "val_*"):
                logger.experiment.define_metric(curves, step_metric="epoch")

    def on_train_epoch_end(self, trainer: Trainer, model: LightningModule) -> None:
        if (scores := scores_of_epoch(trainer, model)) is not None:
            with ignoring_wandb_errors():
                self.logger.log_metrics({"epoch": trainer.current_epoch, **scores})

    def on_test_end(self, trainer: Trainer, model: LightningModule) -> None:
        with ignoring_wandb_errors():
            self.logger.log_metrics({name: float(value) for name, value in trainer.callback_metrics.items()})


def named_scores(part: str, scores: dict[str, Any] | None) -> dict[str, float]:
    """Scores under their names on W&B, such as `validation/accuracy`."""
    return {f"{part}/{name}": value for name, value in (scores or {}).items() if isinstance(value, int | float)}
