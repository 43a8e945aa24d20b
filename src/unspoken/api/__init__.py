"""The Python way in: `crossval` and `loso`, and `Classifier` for scikit-learn. All train as the commands do."""

from unspoken.api.classifier import Classifier
from unspoken.api.cross_validation import crossval, loso
from unspoken.api.result import Result

__all__ = ["Classifier", "Result", "crossval", "loso"]
