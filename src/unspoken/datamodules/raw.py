"""Windows of the signal itself."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import Embedder, Examples
from unspoken.datamodules.scaling import Scaling, by_subject
from unspoken.trials import Trials


class RawWindows(TrialDataModule):
    """Examples `(n_channels, n_times)`. Windows are views of the trials, copied only into a batch.

    Args:
        scaling: As for `TrialDataModule`, but `standard` by default. With `none` the values are microvolts.
        **kwargs: The arguments of `TrialDataModule`, such as `dataset`, `window` and `stride`.

    Example:
        >>> data = RawWindows(window=1, stride=0.5, dataset=Simulated(n_subjects=1, n_channels=6))
        >>> data.setup("fit")
        >>> data.spec.shape
        (6, 256)
    """

    kind = "signals"
    encoding = ()
    shares_work = False  # views cost nothing, so none is cached

    def __init__(self, scaling: Scaling = "standard", **kwargs: Any) -> None:
        super().__init__(scaling=scaling, **kwargs)

    def encode(self, windows: Tensor) -> Tensor:
        return windows[:, None]

    def examples(
        self, trials: Trials, index: np.ndarray, *, training: bool = False, embedder: Embedder | None = None
    ) -> Examples:
        parts = by_subject(trials, index)
        signals = torch.cat([self._conditioned(trials, subject, own) for subject, own in parts.items()])
        rows = np.concatenate(list(parts.values()))[:, None]
        return self._collect(trials, rows, [self.windows(signals, training)], None)
