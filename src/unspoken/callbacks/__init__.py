"""Lightning callbacks."""

from unspoken.callbacks.finetuning import FineTuning, FineTuningSettings

__all__ = ["FineTuning", "FineTuningSettings"]
