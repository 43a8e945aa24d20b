"""Classical classifiers, on the same path as the networks."""

from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from unspoken.datamodules.batches import Examples, InputSpec
from unspoken.errors import UnspokenError, listing
from unspoken.models.base import TrialClassifier

# Beyond skops' own list, a stored classifier may hold these types and no others.
_TRUSTED = ["unspoken.networks.elm.ExtremeLearningMachine", "fastrvm._rvc.RVC", "sklearn.tree._tree.Tree"]


class Estimator(TrialClassifier):
    """A scikit-learn style classifier on the flattened output of the steps. It is stored through skops.

    It is fitted in one step, under `Trainer.fit` like any model.

    Args:
        classifier: Logistic regression, LDA, an SVM, a random forest, an extreme learning machine or a relevance
            vector machine. The probabilities of `svm` and `elm` are a softmax of their scores, not calibrated.
        options: Arguments of the classifier's constructor.
        **kwargs: The arguments of `TrialClassifier`.

    Example:
        >>> model = Estimator("logistic", transform="tangent")
        >>> data = Covariances(dataset=Simulated(n_subjects=1, n_channels=6, strength=3), val_fraction=0)
        >>> Trainer().fit(model, data)
        >>> Trainer().test(model, data, verbose=False)[0]["test_balanced_accuracy"] > 0.8
        True
    """

    def __init__(
        self,
        classifier: Literal["logistic", "lda", "svm", "forest", "elm", "rvm"] = "logistic",
        options: dict[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.classifier, self.options = classifier, options or {}

    def build_classifier(self, spec: InputSpec) -> None:
        self.estimator = _create(self.classifier)
        known = self.estimator.get_params()
        if unknown := set(self.options) - set(known):
            raise UnspokenError(
                f"model.options: {self.classifier} takes no {listing(sorted(unknown))}. It takes {listing(known, 30)}."
            )
        self.estimator.set_params(**self.options)

    def fit_classifier(self, examples: Examples) -> None:
        if self.estimator.get_params().get("random_state", 0) is None:
            self.estimator.set_params(random_state=int(torch.randint(2**31, ())))
        inputs, labels = examples.flattened()
        try:
            self.estimator.fit(_as_array(inputs), labels.numpy())
        except ValueError as error:
            raise UnspokenError(f"The {self.classifier} classifier could not be fitted: {error}") from error

    def classify(self, embedded: Tensor) -> Tensor:
        features = _as_array(embedded)
        if hasattr(self.estimator, "predict_proba"):
            scores = np.log(np.clip(self.estimator.predict_proba(features), 1e-12, None))
        else:
            scores = self.estimator.decision_function(features)
            scores = np.column_stack([-scores, scores]) if scores.ndim == 1 else scores
        logits = np.full((len(features), len(self.spec.layout.classes)), -np.inf, dtype=np.float32)
        logits[:, self.estimator.classes_] = scores
        return torch.from_numpy(logits).to(embedded.device)

    def get_extra_state(self) -> Tensor:
        from skops.io import dumps

        return torch.frombuffer(bytearray(dumps(self.estimator)), dtype=torch.uint8)

    def set_extra_state(self, state: Tensor) -> None:
        from skops.io import loads
        from skops.io.exceptions import UntrustedTypesFoundException

        try:
            self.estimator = loads(state.cpu().numpy().tobytes(), trusted=_TRUSTED)
        except UntrustedTypesFoundException as error:
            raise UnspokenError(f"The stored classifier is not one of ours and was not loaded. {error}") from error


def _as_array(inputs: Tensor) -> np.ndarray:
    return inputs.flatten(1).cpu().double().numpy()


def _create(classifier: str) -> Any:
    match classifier:
        case "logistic":
            from sklearn.linear_model import LogisticRegression

            return LogisticRegression(max_iter=1000)
        case "lda":
            from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

            return LinearDiscriminantAnalysis()
        case "svm":
            from sklearn.svm import SVC

            return SVC()
        case "forest":
            from sklearn.ensemble import RandomForestClassifier

            return RandomForestClassifier()
        case "rvm":
            try:
                from fastrvm import RVC
            except ImportError as error:
                raise UnspokenError(
                    "The relevance vector machine (tangent_rvm) needs fastrvm, which is built only for Linux on x86-64 "
                    "and for macOS on Apple silicon. There, run: pip install fastrvm. Elsewhere, use tangent_logistic."
                ) from error
            return RVC()
    from unspoken.networks.elm import ExtremeLearningMachine

    return ExtremeLearningMachine()
