"""Time-frequency images of each electrode (Bisla and Anand 2024)."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from unspoken.cache import remember
from unspoken.channels import laplacian_matrix
from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import Embedder, Examples, in_chunks
from unspoken.datamodules.scaling import by_subject
from unspoken.errors import UnspokenError, require
from unspoken.features.timefrequency import colour_images, timefrequency_maps
from unspoken.splits import group_repetitions
from unspoken.trials import Trials

_MEASURES = ("phase lag", "phase clustering", "power")
_LEAK = (
    "THIS RESULT LEAKS. As published, images are averaged over all trials of a class and then split, so training "
    "and test images show the same trials. It is no measure of decoding, and its rows are images, not trials."
)


class TimeFrequencyImages(TrialDataModule):
    """Examples `(3, image_size, image_size)`: one colour image for each electrode and measure, whose votes are pooled.

    Values lie in [0, 1]. The channels must have standard names, for their positions. From Bisla and Anand (2024).

    Args:
        mode: Images of a `single_trial`; of `repetitions` of one prompt, grouped after the split; or
            `as_published`, of class averages that are then split by image, which leaks.
        repetitions: The trials in a group, in that mode. Trials that fill no group are left out and counted.
        band: The lowest and highest wavelet frequency in Hz.
        n_freqs: The number of wavelets.
        image_size: Pixels along each side.
        together: Stack a trial's images into one example of `9 * n_channels` planes, so that the model knows which
            electrode and measure each shows.
        **kwargs: The arguments of `TrialDataModule`.

    Example:
        >>> data = TimeFrequencyImages(n_freqs=4, image_size=16, dataset=Simulated(n_subjects=1, n_channels=6))
        >>> data.setup("fit")
        >>> data.spec.shape
        (3, 16, 16)
    """

    kind = "images"

    def __init__(
        self,
        mode: Literal["single_trial", "repetitions", "as_published"] = "single_trial",
        repetitions: int = 4,
        band: tuple[float, float] = (8, 70),
        n_freqs: int = 30,
        image_size: int = 100,
        together: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        require(repetitions >= 2, "data.repetitions", "at least 2", repetitions)
        require(image_size >= 4, "data.image_size", "at least 4", image_size)
        if mode != "single_trial" and (self.augmentation.changes_signals or self.window):
            raise UnspokenError(f"data.mode={mode} works on whole trials. Switch data.window and augmentation off.")
        if mode == "as_published" and together:
            raise UnspokenError("data.mode=as_published splits single images. Switch data.together off.")
        if mode == "as_published" and self.conditioning:
            raise UnspokenError(
                "data.mode=as_published has no training trials to fit on. "
                "Switch off data.scaling, alignment and remove_blinks."
            )
        self.mode, self.band, self.n_freqs, self.image_size = mode, (band[0], band[1]), n_freqs, image_size
        self.together = together
        self.trials_per_decision = repetitions if mode == "repetitions" else 1
        self.leaks = mode == "as_published"

    @property
    def encoding(self) -> tuple[object, ...]:
        return self.mode, self.band, self.n_freqs, self.image_size

    def prepare(self, trials: Trials) -> Trials:
        trials = super().prepare(trials)
        return self._class_averages(trials) if self.leaks else trials

    def encode(self, windows: Tensor) -> Tensor:
        if self.leaks:  # as published, the "trials" are maps already
            return windows[:, None]
        return self._views(windows[:, None])

    def render(self, stored: Tensor) -> Tensor:
        images = colour_images(stored.flatten(0, -3), size=self.image_size)
        return images.view(len(stored), 3 * stored.shape[1:-2].numel(), self.image_size, self.image_size)

    def first_input(self, signals: np.ndarray) -> np.ndarray:
        return super().first_input(signals)[:3]

    def examples(
        self, trials: Trials, index: np.ndarray, *, training: bool = False, embedder: Embedder | None = None
    ) -> Examples:
        if self.mode != "repetitions":
            return super().examples(trials, index, training=training, embedder=embedder)
        rows, stored = [], []
        for subject, own in by_subject(trials, index).items():
            if len(groups := group_repetitions(trials, own, self.trials_per_decision)):
                signals = self._conditioned(trials, subject, groups.ravel())
                key = (signals.numpy(), self.trials_per_decision)
                rows.append(groups)
                stored.append(self._remember(key, partial(self._encode, signals, training), embedder))
        return self._collect(trials, np.concatenate(rows), stored, embedder)

    @property
    def shares_work(self) -> bool:
        return super().shares_work and self.mode != "repetitions"  # groups differ from fold to fold

    def _encode(self, signals: Tensor, training: bool) -> Tensor:
        if self.mode != "repetitions":
            return super()._encode(signals, training)
        groups = signals.unflatten(0, (-1, self.trials_per_decision))
        return in_chunks(self._views, groups)

    def _views(self, groups: Tensor) -> Tensor:
        maps = self._maps(groups, self.layout.channels, self.layout.sfreq)
        if self.together:
            return maps[:, None]
        return maps

    def _maps(self, groups: Tensor, channels: tuple[str, ...], sfreq: float) -> Tensor:
        laplacian = torch.as_tensor(laplacian_matrix(channels), dtype=torch.float32)
        return timefrequency_maps(groups, sfreq, laplacian, band=self.band, n_freqs=self.n_freqs).flatten(1, 2)

    def _average_maps(self, signals: np.ndarray, channels: tuple[str, ...], sfreq: float) -> np.ndarray:
        key = (signals, channels, sfreq, self.band, self.n_freqs)
        return remember(
            "averages", key, lambda: self._maps(torch.from_numpy(signals)[None], channels, sfreq)[0].numpy()
        )

    def _class_averages(self, trials: Trials) -> Trials:
        """Each image as if it were a trial, which is how the paper splits them."""
        images = []
        for subject in trials.subject_names:
            for label in np.unique(trials.labels[trials.of_subject(subject)]):
                group = trials.signals[(trials.subjects == subject) & (trials.labels == label)]
                maps = self._average_maps(group, trials.channels, trials.sfreq)
                name = trials.classes[label]
                images.append(
                    Trials.create(
                        maps,
                        [name] * len(maps),
                        [f"wavelet {number + 1}" for number in range(self.n_freqs)],
                        maps.shape[2] / trials.duration,
                        subject=subject,
                        recording=f"{subject}/mean of {name}",
                        classes=trials.classes,
                        numbers=[f"{measure} at {channel}" for measure in _MEASURES for channel in trials.channels],
                    )
                )
        return replace(Trials.concatenate(images), notes=(_LEAK, *trials.notes), origin=trials.origin)
