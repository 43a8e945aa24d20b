"""The Python way in: `crossval` for MNE Epochs, and `Classifier` for scikit-learn. Both train as the commands do."""

from unspoken.api.classifier import Classifier
from unspoken.api.cross_validation import Result, crossval

__all__ = ["Classifier", "Result", "crossval"]
