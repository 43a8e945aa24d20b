"""Covariance matrices, optionally in bands and recentred for each subject."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.scaling import reference_of
from unspoken.features.covariance import band_covariances, inverse_sqrt, riemannian_mean
from unspoken.features.memo import memoised
from unspoken.trials import Trials


class Covariances(TrialDataModule):
    """Examples `(n_bands, n_channels, n_channels)`, shrunk so that rank-deficient EEG works.

    Values are squared microvolts unless the data is scaled or aligned. The input of Singh and Gumaste (2020).

    Args:
        bands: [low, high] in Hz for a filter bank; null for one matrix of the signal as it is.
        **kwargs: The arguments of `TrialDataModule`.

    Example:
        >>> data = Covariances(bands=[(8, 13), (13, 30)], dataset=Simulated(n_subjects=1, n_channels=6))
        >>> data.setup("fit")
        >>> data.spec.shape
        (2, 6, 6)
    """

    kind = "covariances"
    recentres = True

    def __init__(self, bands: list[tuple[float, float]] | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.bands = [(float(low), float(high)) for low, high in bands] if bands else None
        self._references: dict[str, Tensor] = {}

    @property
    def encoding(self) -> tuple[object, ...]:
        return (self.bands,)

    def encode(self, windows: Tensor) -> Tensor:
        return band_covariances(windows, self.layout.sfreq, self.bands)[:, None]

    def fit(self, trials: Trials, train: np.ndarray, unlabelled: np.ndarray) -> None:
        super().fit(trials, train, unlabelled)
        if self.alignment == "riemannian":
            for frame, index in self.sessions.members(trials, np.union1d(train, unlabelled)).items():
                covariances = self._stored(trials, trials.subjects[index[0]], index, True, None).flatten(0, 1)
                self._references[f"reference/{frame}"] = memoised(riemannian_mean, covariances)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | self._references

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        own = {key for key in state_dict if key.startswith("reference/") and self.alignment == "riemannian"}
        self._references = {key: state_dict[key].cpu() for key in state_dict if key in own}
        super().load_state_dict({key: value for key, value in state_dict.items() if key not in own})

    def _align(self, stored: Tensor, frames: np.ndarray) -> Tensor:
        if self.alignment != "riemannian":
            return stored
        aligned = torch.empty_like(stored)
        for frame in np.unique(frames):
            whitener = memoised(inverse_sqrt, reference_of(self._references, frame))
            rows = torch.from_numpy(frames == frame)
            aligned[rows] = whitener @ stored[rows] @ whitener
        return aligned
