"""Any method as a scikit-learn estimator."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from unspoken.api.methods import method_config
from unspoken.channels import find_channels
from unspoken.checkpoint import read_checkpoint
from unspoken.datamodules.batches import layout_of
from unspoken.errors import UnspokenError, listing, require
from unspoken.io.base import VOLTS, Unit
from unspoken.io.epoching import trials_from_epochs
from unspoken.io.judging import sensor_notes, sensors_in_trials
from unspoken.preprocessing.electrodes import fill_silent, find_faults, interpolate, repairable
from unspoken.preprocessing.filters import keep_channels
from unspoken.splits import derive_seed, holdout
from unspoken.training.checkpoint import restore
from unspoken.training.fit import train
from unspoken.training.method import Method
from unspoken.trials import Trials

_log = logging.getLogger(__name__)

_SECTIONS = ("data", "model", "trainer", "finetune", "optimizer", "lr_scheduler")


class Classifier(ClassifierMixin, BaseEstimator):
    """Any method as a scikit-learn classifier, for pipelines, searches and MOABB's evaluations.

    `X` is an array `(n_trials, n_channels, n_times)` or `mne.Epochs` of one subject. Windows and images are made
    after the split, and a method that stops early takes its validation trials from those that `fit` is given. The
    split itself is the caller's: give a splitter `groups` if trials overlap or repeat one cue.

    Args:
        method: The name of a shipped method, or the path of a method file.
        sfreq: The sample rate of an array, in Hz. Epochs bring their own.
        channels: The names of an array's channels. Only methods that need electrode positions depend on them.
        unit: The unit of an array's numbers. MOABB's arrays are in microvolts.
        settings: Any options of the command `fit`, such as `{"data.preprocessing.band": [8, 70]}`. `set_params`, and
            so a parameter grid, also takes them one by one, as in `model__lr`.
        random_state: The seed of the validation split and of the training.

    Attributes:
        classes_: The classes, in the order of the probabilities.

    Example:
        >>> from sklearn.model_selection import cross_val_score
        >>> trials = Simulated(n_subjects=1, n_channels=6, strength=3).load()
        >>> classifier = Classifier("tangent_logistic", sfreq=trials.sfreq)
        >>> bool(cross_val_score(classifier, trials.signals, trials.labels, cv=3).mean() > 0.8)
        True
    """

    def __init__(
        self,
        method: str | Path = "recommended",
        sfreq: float | None = None,
        *,
        channels: Sequence[str] | None = None,
        unit: Unit = "uV",
        settings: Mapping[str, Any] | None = None,
        random_state: int = 0,
    ) -> None:
        self.method, self.sfreq, self.channels, self.unit = method, sfreq, channels, unit
        self.settings, self.random_state = settings, random_state

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn. A name such as `model__lr` or `model.lr` goes into `settings`."""
        names = {key: key.replace("__", ".") for key in params}
        nested = {name: params.pop(key) for key, name in names.items() if name.partition(".")[0] in _SECTIONS}
        super().set_params(**params)
        self.settings = {**(self.settings or {}), **nested} if nested else self.settings
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train on the trials `X` with the classes `y`, `(n_trials,)`. Epochs may leave `y` to their events' names."""
        config = method_config("fit", self.method, {"seed_everything": self.random_state or 0, **(self.settings or {})})
        if config.get("tune"):
            raise UnspokenError("A Classifier does not take `tune`. Use GridSearchCV, or unspoken.crossval(tune=...).")
        data, trials = Method(config).data, self._trials(X)
        if data.leaks or data.trials_per_decision > 1:
            raise UnspokenError("A scikit-learn classifier decides on single trials. Set data.mode to single_trial.")
        layout = (trials.channels, trials.sfreq, trials.n_times, _holds_epochs(X))
        require(y is not None or _holds_epochs(X), "y", "the class of each trial", y)
        labels = np.asarray(trials.label_names if y is None else y)
        require(labels.shape == (len(trials),), "The shape of y", f"({len(trials)},), as X has trials", labels.shape)
        check_classification_targets(labels)
        classes, numbers = np.unique(labels, return_inverse=True)
        eeg = _eeg_of(trials)
        trials = keep_channels(trials, eeg)
        prepared = data.prepare(replace(trials, labels=numbers, classes=tuple(map(str, classes))))
        Method(config).build(layout_of(prepared))  # refuses or settles what does not fit, as a plan does
        seed, source = config["seed_everything"], config["finetune"]["source"]
        fold = holdout(prepared, 0, data.val_fraction, seed)
        self._method = train(
            config, prepared, fold, derive_seed(seed, "fit"), source=source and read_checkpoint(source)
        )
        self.classes_, self._layout = classes, layout
        self._eeg = eeg
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Probabilities `(n_trials, n_classes)`. Each trial's depend on that trial alone, and none is rejected."""
        check_is_fitted(self, "classes_")
        trials, (channels, sfreq, n_times, by_name) = self._trials(X), self._layout
        if by_name and _holds_epochs(X):
            trials = keep_channels(trials, find_channels(channels, trials.channels, "X"))
        if (len(trials.channels), trials.sfreq, trials.n_times) != (len(channels), sfreq, n_times):
            raise UnspokenError(
                f"The classifier was fitted on {len(channels)} channels and {n_times} samples at {sfreq:g} Hz, "
                f"but X has {len(trials.channels)} and {trials.n_times} at {trials.sfreq:g} Hz."
            )
        steps = self._method.data.preprocessing
        eeg = getattr(self, "_eeg", list(range(len(channels))))  # older pickles have none
        trials = steps.pick(keep_channels(replace(trials, channels=channels), eeg))
        if steps.repair:
            bad = repairable(find_faults(trials.signals))
            trials = replace(trials, signals=interpolate(trials.signals, bad, trials.channels))
        signals = steps.transform(trials, cached=False).signals
        if steps.repair:
            signals = fill_silent(signals, self._method.data.channel_covariance)
        probabilities = self._method.probabilities(signals, "1").astype(float)
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class of each trial, `(n_trials,)`."""
        chosen = self.predict_proba(X).argmax(axis=1)
        return self.classes_[chosen]

    def __getstate__(self) -> dict[str, Any]:
        """The trained model is pickled as a checkpoint, which later releases can read."""
        state = dict(super().__getstate__())
        return state | {"_method": self._method.model.checkpoint()} if "_method" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"_method": restore(state["_method"])} if "_method" in state else state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _trials(self, X: Any) -> Trials:
        if _holds_epochs(X):
            # scikit-learn's splitters hand Epochs over as a list of single ones.
            parts = [X] if isinstance(X, mne.BaseEpochs) else X
            trials = Trials.concatenate([trials_from_epochs(part, "1", str(at)) for at, part in enumerate(parts)])
            require(self.sfreq in (None, trials.sfreq), "sfreq", f"None or the epochs' {trials.sfreq:g}", self.sfreq)
        else:
            signals = np.asarray(X, dtype=np.float64)
            shape = "(n_trials, n_channels, n_times)"
            require(signals.ndim == 3 and signals.size, "The shape of X", shape, signals.shape)
            require(self.sfreq and self.sfreq > 0, "sfreq", "the array's sample rate in Hz", self.sfreq)
            require(self.unit in VOLTS, "unit", f"one of {listing(VOLTS)}", self.unit)
            names = [f"ch{at + 1}" for at in range(signals.shape[1])] if self.channels is None else self.channels
            trials = Trials.create(signals * (VOLTS[self.unit] * 1e6), [""] * len(signals), names, self.sfreq or 0)
        if len(broken := np.flatnonzero(~np.isfinite(trials.signals).all(axis=(1, 2)))):
            raise UnspokenError(f"X has NaN or infinite values in the trials {listing(broken, 5)}.")
        return trials


def _eeg_of(trials: Trials) -> list[int]:
    """The channels that behave like EEG, as for a file."""
    sensors = sensors_in_trials(trials.signals, trials.channels)
    for note in sensor_notes(sensors, "Left out", "To keep one, give the signals to `crossval` as Trials."):
        _log.warning("%s", note)
    return [at for at, name in enumerate(trials.channels) if name not in sensors]


def _holds_epochs(X: Any) -> bool:
    return isinstance(X[0] if isinstance(X, list | tuple) and X else X, mne.BaseEpochs)
