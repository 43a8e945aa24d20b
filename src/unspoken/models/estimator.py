"""Any scikit-learn classifier, on the same path as the networks."""

from contextlib import nullcontext
from inspect import signature
from typing import Any, Literal, Protocol, get_args, runtime_checkable

import mne
import numpy as np
import torch
from torch import Tensor

from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import Examples, InputSpec
from unspoken.environment import texts_in
from unspoken.errors import UnspokenError, listing, require, suggestion
from unspoken.estimators.description import call, create, create_each, describe, imported
from unspoken.estimators.storage import dump_estimator, load_estimator
from unspoken.models.base import TrialClassifier

Name = Literal["logistic", "lda", "svm", "forest", "elm", "rvm"]

_ARRAYS = ("signals", "covariances")


@runtime_checkable
class Fittable(Protocol):
    """What scikit-learn calls an estimator."""

    def fit(self, X: Any, y: Any) -> Any: ...


class Estimator(TrialClassifier):
    """Any scikit-learn classifier, fitted in one step on what the DataModule and the steps give.

    Each fit makes a new one, seeds what has no `random_state`, and gives it the classes as numbers from 0. A `cv`
    within it, as of a `GridSearchCV`, deals out whole trials, and keeps together those that share samples or a cue.
    The decisions are those of its `predict`. Without `predict_proba`, the probabilities are a softmax of its scores,
    which is not calibrated; without scores they are 0 and 1.

    It is stored through skops, not pickled. Estimators of scikit-learn, pyRiemann and MNE load anywhere, and your own
    once the program has imported them.

    Args:
        classifier: A classifier or pipeline, or one of the names `logistic`, `lda`, `svm`, `forest`, `elm` (extreme
            learning machine) and `rvm` (relevance vector machine). A config gives its `class_path` and `init_args`,
            which may hold others; a list of those, as a pipeline; or the import path of a class, of a function that
            returns a classifier, or of a classifier.
        options: Its parameters, as `set_params` takes them, such as `C` or `svc__C`.
        flatten: Give it each example as one vector. By default signals, in microvolts, and covariances stay arrays
            `(n, n_channels, n_times)` and `(n, n_channels, n_channels)`, unless its first step is scikit-learn's own.
            A pipeline that holds an `mne.Info`, as `Scaler(epochs.info)` does, is given volts.
        **kwargs: The arguments of `TrialClassifier`.

    Attributes:
        estimator: The fitted classifier.

    Example:
        >>> from sklearn.model_selection import GridSearchCV
        >>> from sklearn.svm import SVC
        >>> model = Estimator(GridSearchCV(SVC(), {"C": [1, 10]}, cv=3), transform="tangent")
        >>> data = Covariances(dataset=Simulated(n_subjects=1, n_channels=6, strength=3), val_fraction=0)
        >>> Trainer().fit(model, data)
        >>> Trainer().test(model, data, verbose=False)[0]["test_balanced_accuracy"] > 0.8
        True
    """

    def __init__(
        self,
        classifier: Name | str | dict | list | Fittable = "logistic",
        options: dict[str, Any] | None = None,
        *,
        flatten: bool | None = None,
        **kwargs: Any,
    ) -> None:
        if isinstance(classifier, str) and "." not in classifier and classifier not in get_args(Name):
            raise UnspokenError(
                f"model.classifier must be one of {listing(get_args(Name))}, a classifier, or the import path of one, "
                f"but is {classifier!r}.{suggestion(classifier.lower(), get_args(Name))}"
            )
        # Before Lightning takes the arguments for hyperparameters, which must be plain values.
        classifier, options = describe(classifier), describe(options)
        super().__init__(**kwargs)
        self.classifier, self.flatten = classifier, flatten
        self.options: dict[str, Any] = options or {}
        self.estimator: Any = None

    def given_arguments(self) -> dict[str, Any]:
        given = super().given_arguments()
        return given | {key: describe(given[key]) for key in ("classifier", "options") if key in given}

    def check_data(self, data: TrialDataModule) -> None:
        super().check_data(data)
        self._new_estimator()

    def build_classifier(self, spec: InputSpec) -> None:
        """What takes an import waits for the fit: a model that is being loaded must not import what its file names."""
        is_plain = self._is_named and not any(isinstance(value, dict | list) for value in self.options.values())
        self.estimator = self._new_estimator() if is_plain else None

    def fit_classifier(self, examples: Examples) -> None:
        from unspoken.estimators import fitting

        if self.estimator is None:
            self.estimator = self._new_estimator()
        inputs, labels = examples.flattened()
        array = self._as_array(inputs)
        fitting.number_class_weights(self.estimator, self.spec.layout.classes)
        try:
            with fitting.seeded(self.estimator, int(torch.randint(2**31, ()))), self._quiet():
                fitting.keep_groups_whole(self.estimator, labels.numpy(), _groups(examples))
                self.estimator.fit(array, labels.numpy())
        except Exception as error:
            raise UnspokenError(
                f"The {self._name} classifier could not be fitted: {_reason(error)} "
                f"It was given an array {array.shape}; see model.flatten."
            ) from error
        if not hasattr(self.estimator, "predict") and not self._is_named:
            raise UnspokenError(f"The fitted {self._name} cannot predict. If it holds a search, set refit=True.")

    def classify(self, embedded: Tensor) -> Tensor:
        from unspoken.estimators import fitting

        array = self._as_array(embedded)
        with self._quiet():
            logits = fitting.class_scores(self.estimator, array, len(self.spec.layout.classes))
            if not self._is_named:
                logits = fitting.with_own_decisions(logits, self.estimator, array)
        return torch.from_numpy(logits).float().to(embedded.device)

    def get_extra_state(self) -> Tensor:
        return torch.frombuffer(bytearray(dump_estimator(self.estimator)), dtype=torch.uint8)

    def set_extra_state(self, state: Tensor) -> None:
        paths = [text for text in texts_in([self.classifier, self.options]) if "." in text]
        self.estimator = load_estimator(state.cpu().numpy().tobytes(), {path.partition(".")[0] for path in paths})

    @property
    def _is_named(self) -> bool:
        return self.classifier in get_args(Name)

    @property
    def _name(self) -> str:
        return self.classifier if self._is_named else type(self.estimator).__name__

    def _quiet(self) -> Any:
        """MNE's estimators would print several lines for each fit."""
        return nullcontext() if self._is_named else mne.use_log_level("warning")

    def _new_estimator(self) -> Any:
        from unspoken.estimators.fitting import parameters

        options = create_each(self.options)
        estimator = _by_name(self.classifier) if self._is_named else _as_estimator(self.classifier, options)
        name = self.classifier if self._is_named else type(estimator).__name__
        known = parameters(estimator)
        if unknown := set(options) - set(known):
            raise UnspokenError(
                f"model.options: {name} takes no {listing(sorted(unknown))}. It takes {listing(known, 30)}."
            )
        if options:
            estimator.set_params(**options)
        return estimator

    def _as_array(self, inputs: Tensor) -> np.ndarray:
        from unspoken.estimators.fitting import parameters, takes_vectors

        flatten = self.flatten
        if flatten is None:
            flatten = self._is_named or self.spec.kind not in _ARRAYS or takes_vectors(self.estimator)
        if flatten:
            inputs = inputs.flatten(1)
        elif self.spec.kind == "covariances" and inputs.ndim == 4:
            inputs = inputs.squeeze(1)  # of a single band
        array = inputs.cpu().double().numpy()
        if self.spec.kind == "signals" and any(
            isinstance(each, mne.Info) for each in parameters(self.estimator).values()
        ):
            return array * 1e-6
        return array


def _groups(examples: Examples) -> np.ndarray:
    """For each view, a name that it shares with those that no split may part from it."""
    groups = examples.trials if examples.parents is None else examples.parents
    return np.repeat(np.unique(groups[:, 0], return_inverse=True)[1], examples.n_views)


def _reason(error: Exception) -> str:
    """A search reports the tracebacks of all its fits, of which the last line says most."""
    text = str(error).strip()
    if "Traceback" in text:
        return text.splitlines()[-1][:300]
    return f"{type(error).__name__}: {' '.join(text.split())[:300]}"


def _as_estimator(described: Any, options: dict[str, Any]) -> Any:
    """A class or function takes out of `options` those that are its own arguments."""
    from sklearn.base import clone
    from sklearn.pipeline import Pipeline, make_pipeline

    def made(part: Any, arguments: dict[str, Any]) -> Any:
        found = imported(part) if isinstance(part, str) else create(part)
        if isinstance(found, type) or (callable(found) and not hasattr(found, "fit")):
            own = {key: arguments.pop(key) for key in signature(found).parameters if key in arguments}
            return call(found, own)
        return clone(found, safe=False)

    if isinstance(described, list) and described:
        estimator = make_pipeline(*(made(part, {}) for part in described))
    else:
        estimator = made(described, options)
    last = estimator
    if isinstance(estimator, Pipeline):
        are_named = estimator.steps and all(isinstance(step, tuple | list) for step in estimator.steps)
        require(are_named, "The steps of a Pipeline", "pairs [name, estimator]", estimator.steps)
        last = estimator.steps[-1][1]
    require(_is_classifier(last), "model.classifier", "a classifier, with `fit` and `predict`", last)
    return estimator


def _is_classifier(estimator: Any) -> bool:
    """Some have `predict` only once they are fitted, and some do not say of what kind they are."""
    predicts = hasattr(estimator, "predict") or hasattr(type(estimator), "predict")
    kind = estimator.__sklearn_tags__().estimator_type if hasattr(estimator, "__sklearn_tags__") else None
    return hasattr(estimator, "fit") and predicts and kind in (None, "classifier")


def _by_name(classifier: str) -> Any:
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
