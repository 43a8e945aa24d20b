"""Plain pyRiemann, MNE, braindecode and sktime pipelines, as their own tutorials would build them, on our folds."""

from collections.abc import Callable
from itertools import pairwise

import mne
import numpy as np
import torch
from braindecode.models import ShallowFBCSPNet
from pyriemann.estimation import Covariances, ERPCovariances
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.mean import mean_riemann
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, RidgeClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch.utils.data import DataLoader, TensorDataset

from unspoken.errors import UnspokenError
from unspoken.networks.onednn import sound_gradients
from unspoken.trials import Trials

# From the indices of the training and the test trials to the labels predicted for the latter.
Classify = Callable[[np.ndarray, np.ndarray], np.ndarray]


def csp_lda(trials: Trials) -> Classify:
    def classify(train: np.ndarray, test: np.ndarray) -> np.ndarray:
        equal = np.full(len(trials.classes), 1 / len(trials.classes))
        pipeline = make_pipeline(mne.decoding.CSP(6, reg="oas"), LinearDiscriminantAnalysis(priors=equal))
        with mne.use_log_level("error"):
            pipeline.fit(trials.signals[train].astype(float), trials.labels[train])
            return pipeline.predict(trials.signals[test].astype(float))

    return classify


def tangent_logistic(trials: Trials, bank: tuple[float, float] | None = None, recentre: bool = False) -> Classify:
    """`bank` is the range of eight log-spaced bands. `recentre` uses all of each subject's trials, unlabelled."""
    signals = trials.signals.astype(float)
    bands = [signals]
    if bank:
        edges = np.geomspace(*bank, 9)
        bands = (
            mne.filter.filter_data(signals, trials.sfreq, low, high, method="iir", verbose="error")
            for low, high in pairwise(edges)
        )
    covariances = [Covariances("oas").transform(band) for band in bands]
    for band in covariances if recentre else []:
        for own in map(trials.of_subject, trials.subject_names):
            whitener = invsqrtm(mean_riemann(band[own]))
            band[own] = whitener @ band[own] @ whitener

    def classify(train: np.ndarray, test: np.ndarray) -> np.ndarray:
        spaces = [TangentSpace().fit(band[train]) for band in covariances]
        known, new = (
            np.hstack([space.transform(band[index]) for space, band in zip(spaces, covariances, strict=True)])
            for index in (train, test)
        )
        return _logistic().fit(known, trials.labels[train]).predict(new)

    return classify


def erp_covariances(trials: Trials) -> Classify:
    """Covariances of each trial at 1-30 Hz together with the classes' mean waveforms, in the tangent space."""
    signals = mne.filter.filter_data(trials.signals.astype(float), trials.sfreq, 1, 30, method="iir", verbose="error")
    components = 4 if len(trials.channels) > 8 else None

    def classify(train: np.ndarray, test: np.ndarray) -> np.ndarray:
        pipeline = make_pipeline(ERPCovariances(estimator="oas", svd=components), TangentSpace(), _logistic())
        return pipeline.fit(signals[train], trials.labels[train]).predict(signals[test])

    return classify


def minirocket(trials: Trials) -> Classify:
    try:
        from sktime.transformations.panel.rocket import MiniRocketMultivariate
    except ImportError as error:
        raise UnspokenError("MiniRocket needs the bench extra: pip install -e '.[bench]'") from error

    def classify(train: np.ndarray, test: np.ndarray) -> np.ndarray:
        rocket = MiniRocketMultivariate(random_state=0).fit(trials.signals[train])
        known, new = (rocket.transform(trials.signals[index]).to_numpy() for index in (train, test))
        ridge = make_pipeline(StandardScaler(), RidgeClassifierCV(np.logspace(-3, 6, 19), class_weight="balanced"))
        return ridge.fit(known, trials.labels[train]).predict(new)

    return classify


def _logistic() -> LogisticRegression:
    return LogisticRegression(max_iter=1000, class_weight="balanced")


def shallow_network(trials: Trials, high_pass: float | None, epochs: int = 20) -> Classify:
    """1 s windows with a stride of 0.5 s, whose probabilities are averaged by trial."""
    length = round(trials.sfreq)
    if length > trials.n_times:
        raise UnspokenError("The trials are shorter than its windows of 1 s.")
    signals = trials.signals
    if high_pass:
        signals = mne.filter.filter_data(
            signals.astype(float), trials.sfreq, high_pass, None, method="iir", verbose="error"
        )
    windows = torch.from_numpy(signals).float().unfold(2, length, length // 2).transpose(1, 2)

    def classify(train: np.ndarray, test: np.ndarray) -> np.ndarray:
        torch.manual_seed(0)
        scale = windows[train].std(dim=(0, 1, 3))[:, None]
        labels = torch.from_numpy(trials.labels[train]).repeat_interleave(windows.shape[1])
        loader = DataLoader(TensorDataset(windows[train].flatten(0, 1) / scale, labels), batch_size=32, shuffle=True)
        network = ShallowFBCSPNet(n_chans=len(trials.channels), n_outputs=len(trials.classes), n_times=length)
        optimizer = torch.optim.Adam(network.train().parameters(), lr=1e-3)
        with sound_gradients(network, windows.shape[2:]):
            for _ in range(epochs):
                for inputs, targets in loader:
                    optimizer.zero_grad()
                    torch.nn.functional.cross_entropy(network(inputs), targets).backward()
                    optimizer.step()
        with torch.no_grad():
            network.eval()
            return np.array([network(trial / scale).softmax(dim=1).mean(dim=0).argmax() for trial in windows[test]])

    return classify
