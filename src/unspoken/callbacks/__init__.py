"""Lightning callbacks for fine-tuning, early stopping and W&B."""

from unspoken.callbacks.early_stopping import EarlyStoppingAtBest
from unspoken.callbacks.finetuning import FineTuning
from unspoken.callbacks.wandb import WandbCurves

__all__ = ["EarlyStoppingAtBest", "FineTuning", "WandbCurves"]
