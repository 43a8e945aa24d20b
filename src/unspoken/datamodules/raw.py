"""Windows of the signal itself."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import Batch, Embedder, Examples
from unspoken.datamodules.scaling import Scaling, by_subject
from unspoken.errors import require
from unspoken.trials import Trials


class RawWindows(TrialDataModule):
    """Examples `(n_channels, n_times)`. Windows are views of the trials, copied only into a batch.

    Args:
        scaling: As for `TrialDataModule`, but `standard` by default. With `none` the values are microvolts.
        random_crop: Train on crops of this many seconds from random places in the trial, and decide by the mean
            probability of such crops, a quarter of their length apart. A shorter trial is taken whole. `window` and
            `stride`, if set, take the place of that length and that distance.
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

    def __init__(self, scaling: Scaling = "standard", *, random_crop: float | None = None, **kwargs: Any) -> None:
        super().__init__(scaling=scaling, **kwargs)
        require(random_crop is None or random_crop > 0, "data.random_crop", "above 0 s, or null", random_crop)
        self.random_crop = random_crop

    @property
    def window_length(self) -> int:
        if self.random_crop is None or self.window is not None:
            return super().window_length
        return min(max(2, round(self.random_crop * self.layout.sfreq)), self.layout.n_times)

    @property
    def _stride_length(self) -> int:
        return max(1, self.window_length // 4) if self.random_crop and self.stride is None else super()._stride_length

    @property
    def draws_anew(self) -> bool:
        return super().draws_anew or self.random_crop is not None

    def encode(self, windows: Tensor) -> Tensor:
        return windows[:, None]

    def examples(
        self, trials: Trials, index: np.ndarray, *, training: bool = False, embedder: Embedder | None = None
    ) -> Examples:
        if embedder:  # embeddings are worth caching
            return super().examples(trials, index, training=training, embedder=embedder)
        parts = by_subject(trials, index)
        signals = torch.cat([self._conditioned(trials, subject, own) for subject, own in parts.items()])
        rows = np.concatenate(list(parts.values()))[:, None]
        return self._collect(trials, rows, [self.windows(signals, training)], None)

    def _draw_augmented(self, rows: Tensor, views: Tensor) -> Batch:
        if self.random_crop is None:
            return super()._draw_augmented(rows, views)
        crops, labels = self._signals.unfold(2, self.window_length, 1), self.training_examples.labels[rows]
        starts = torch.randint(crops.shape[2], rows.shape)
        if self.augmentation.time_shift:
            windows = self.augmentation.windows(
                self._signals[rows], starts, self.window_length, self.layout.sfreq, labels
            )
        else:
            windows = self.augmentation.change(crops[rows, :, starts], labels)
        return Batch(self.encode(windows)[:, 0], labels, rows, embedded=False)
