"""The extreme learning machine, which scikit-learn lacks."""

from typing import Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import RidgeClassifier


class ExtremeLearningMachine(ClassifierMixin, BaseEstimator):
    """A random sigmoid layer that is never trained, and a least-squares read-out."""

    def __init__(self, hidden: int = 1000, alpha: float = 1.0, random_state: int | None = None) -> None:
        self.hidden, self.alpha, self.random_state = hidden, alpha, random_state

    def fit(self, features: np.ndarray, labels: np.ndarray) -> Self:
        rng = np.random.default_rng(self.random_state)
        spread = np.sqrt(features.var(axis=0).sum()) or 1.0  # keeps the sigmoids out of saturation
        self.weights_ = (rng.standard_normal((features.shape[1], self.hidden)) / spread).astype(np.float32)
        self.biases_ = rng.standard_normal(self.hidden) - features.mean(axis=0) @ self.weights_
        self.readout_ = RidgeClassifier(alpha=self.alpha).fit(self._activations(features), labels)
        self.classes_ = self.readout_.classes_
        return self

    def decision_function(self, features: np.ndarray) -> np.ndarray:
        return self.readout_.decision_function(self._activations(features))

    def _activations(self, features: np.ndarray) -> np.ndarray:
        return expit(features @ self.weights_ + self.biases_)
