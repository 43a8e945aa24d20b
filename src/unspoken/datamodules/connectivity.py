"""Connectivity images (Panachakel and Ganesan 2021)."""

from typing import Any, Literal

from torch import Tensor

from unspoken.datamodules.base import TrialDataModule
from unspoken.errors import require
from unspoken.features.connectivity import connectivity_images


class ConnectivityImages(TrialDataModule):
    """Examples `(n_bands, n_channels, n_channels)`: phase coherence above the diagonal, coherence below.

    Values lie in [0, 1]. From Panachakel and Ganesan (2021).

    Args:
        bands: [low, high] in Hz, one for each image plane.
        test_on: Score a trial by the mean probability of its `windows`, or by one image of the whole `trial`.
        **kwargs: The arguments of `TrialDataModule`.

    Example:
        >>> data = ConnectivityImages(window=1, dataset=Simulated(n_subjects=1, n_channels=6))
        >>> data.setup("fit")
        >>> data.spec.shape
        (3, 6, 6)
    """

    kind = "images"

    def __init__(
        self,
        bands: tuple[tuple[float, float], ...] = ((8, 13), (13, 30), (30, 70)),
        test_on: Literal["windows", "trial"] = "windows",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        require(bands, "data.bands", "a list of [low, high]", bands)
        self.bands = tuple((float(low), float(high)) for low, high in bands)
        self.test_on = test_on

    @property
    def encoding(self) -> tuple[object, ...]:
        return self.bands

    def encode(self, windows: Tensor) -> Tensor:
        return connectivity_images(windows, self.layout.sfreq, self.bands)[:, None]

    def windows(self, signals: Tensor, training: bool) -> Tensor:
        return super().windows(signals, training) if training or self.test_on == "windows" else signals[:, None]
