"""Images of each band's covariance, which hold power as well as coupling."""

from typing import Any

import numpy as np
from torch import Tensor

from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import InputSpec, Layout
from unspoken.datamodules.filterbank import check_bank, overlapping_bands
from unspoken.features.covariance import covariance_images
from unspoken.features.timecourse import without_drift


class CovarianceImages(TrialDataModule):
    """Examples `(1 + n_bands, n_channels, n_channels)`: power on the diagonal, and coupling without lag beside it.

    Each plane is the matrix logarithm of a covariance, squeezed into (0, 1) with zero at 0.5. The first is that of
    the whole signal, less its offset and drift. No image depends on another trial, so all folds share them.

    Args:
        band: The range of the bank in Hz. It ends earlier if the sample rate does not reach so far.
        octaves: The width of each band. Neighbours overlap by half.
        bands: [low, high] in Hz for each band, in the place of that bank.
        **kwargs: The arguments of `TrialDataModule`.

    Example:
        >>> data = CovarianceImages(bands=[(8, 13), (13, 30)], dataset=Simulated(n_subjects=1, n_channels=6))
        >>> data.setup("fit")
        >>> data.spec.shape
        (3, 6, 6)
    """

    kind = "images"

    def __init__(
        self,
        band: tuple[float, float] = (4, 128),
        octaves: float = 0.5,
        bands: list[tuple[float, float]] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        check_bank(band, octaves)
        self.band, self.octaves = band, octaves
        self._given_bands = [(float(low), float(high)) for low, high in bands or ()]
        self.bands: list[tuple[float, float]] = []

    def bind(self, layout: Layout) -> InputSpec:
        self.bands = self._given_bands or overlapping_bands(self.band, self.octaves, layout.sfreq)
        return super().bind(layout)

    @property
    def encoding(self) -> tuple[object, ...]:
        return (self.bands,)

    def encode(self, windows: Tensor) -> Tensor:
        sfreq = self.layout.sfreq
        return covariance_images(without_drift(windows, sfreq), sfreq, self.bands)[:, None]

    def first_input(self, signals: np.ndarray) -> np.ndarray:
        """The first image of three planes."""
        return super().first_input(signals)[:3]
