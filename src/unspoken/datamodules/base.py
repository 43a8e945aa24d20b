"""What all DataModules share: preprocessing, windows, the cache and the batches."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor

from unspoken.cache import remember
from unspoken.datamodules.augmentation import Augmentation
from unspoken.datamodules.batches import (
    Batch,
    Embedder,
    EvaluationBatches,
    Examples,
    InputKind,
    InputSpec,
    Layout,
    TrainingBatches,
    in_chunks,
    per_view,
)
from unspoken.datamodules.scaling import Scaler, Scaling, by_subject
from unspoken.duplicates import group_shared_samples
from unspoken.errors import UnspokenError, require
from unspoken.preprocessing.filters import Preprocessing
from unspoken.trials import Trials


class TrialDataModule(LightningDataModule, ABC):
    """Turns trials into examples. A subclass implements `encode` and `encoding`.

    Args:
        preprocessing: Applied after the dataset's own.
        window: The length of a window in seconds; null for the whole trial.
        stride: Seconds from one window to the next; by default the window's length.
        batch_size: Examples in a training batch.
        val_fraction: The share of the training trials kept back for validation.
        balance: Drop training trials until each subject's classes are equal in size.
        remove_blinks: Remove blinks by an ICA fitted on the training trials.
        alignment: Whiten each subject by their mean covariance: `euclidean` for signals, `riemannian` for covariances.
        scaling: Scale each channel by the training trials' deviation (`standard`) or quartiles (`robust`), or
            within each `trial`.
        augmentation: Random changes, made to training batches only.
    """

    kind: ClassVar[InputKind]
    trials_per_decision = 1
    leaks = False
    recentres = False

    def __init__(
        self,
        preprocessing: Preprocessing = Preprocessing(),  # noqa: B008 - copied below
        window: float | None = None,
        stride: float | None = None,
        batch_size: int = 64,
        val_fraction: float = 0.15,
        balance: bool = False,
        remove_blinks: bool = False,
        alignment: Literal["none", "euclidean", "riemannian"] = "none",
        scaling: Scaling = "none",
        augmentation: Augmentation = Augmentation(),  # noqa: B008
    ) -> None:
        super().__init__()
        require(batch_size >= 2, "data.batch_size", "at least 2", batch_size)
        require(0 <= val_fraction < 1, "data.val_fraction", "at least 0 and below 1", val_fraction)
        allowed = "none or euclidean, since this method does not work on covariances"
        require(alignment != "riemannian" or self.recentres, "data.alignment", allowed, alignment)
        self.preprocessing, self.augmentation = replace(preprocessing), replace(augmentation)
        self.window, self.stride = window, stride
        self.batch_size, self.val_fraction = batch_size, val_fraction
        self.balance, self.alignment = balance, alignment
        self.conditioning = Scaler(remove_blinks, alignment == "euclidean", scaling)
        self.layout: Layout
        self.training_examples: Examples
        self.validation_examples: Examples | None = None

    @abstractmethod
    def encode(self, windows: Tensor) -> Tensor:
        """Deterministic, label-free work: `(n, n_channels, n_times)` to `(n, views a window, *stored shape)`."""

    @property
    @abstractmethod
    def encoding(self) -> tuple[object, ...]:
        """Every setting that `encode` and `render` depend on; part of the cache key."""

    def render(self, stored: Tensor) -> Tensor:
        """Cheap work that would make the examples too large to store."""
        return stored

    def prepare(self, trials: Trials) -> Trials:
        """The trials that are split into folds."""
        prepared = self.preprocessing.apply(group_shared_samples(trials).with_origin())
        if not len(prepared):
            raise UnspokenError(" ".join(["data.preprocessing leaves no trials.", *prepared.notes[-2:]]))
        return prepared

    def bind(self, layout: Layout) -> InputSpec:
        """Fix the data's layout, refuse settings that do not fit it, and describe the model's input."""
        self.layout = layout
        duration = layout.n_times / layout.sfreq
        if not 2 <= self.window_length <= layout.n_times:
            raise UnspokenError(
                f"data.window is {self.window} s, but the trials last {duration:g} s at {layout.sfreq:g} Hz. "
                "Choose a window that fits, or null for whole trials."
            )
        require(self.stride is None or self._stride_length >= 1, "data.stride", "at least one sample", self.stride)
        self.augmentation.check(len(layout.channels), self.window_length, layout.sfreq)
        probe = torch.randn(1, len(layout.channels), self.window_length, generator=torch.Generator().manual_seed(0))
        return InputSpec(self.kind, tuple(self.render(self.encode(probe)[0, :1]).shape[1:]), layout)

    @property
    def window_length(self) -> int:
        return self.layout.n_times if self.window is None else round(self.window * self.layout.sfreq)

    @property
    def _stride_length(self) -> int:
        return self.window_length if self.stride is None else round(self.stride * self.layout.sfreq)

    def windows(self, signals: Tensor, training: bool) -> Tensor:
        """A view `(n_trials, n_windows, n_channels, window length)`."""
        return signals.unfold(2, self.window_length, self._stride_length).transpose(1, 2)

    def fit(self, trials: Trials, train: np.ndarray, unlabelled: np.ndarray) -> None:
        """Learn from the training trials. `unlabelled` trials serve alignment only."""
        self.conditioning.fit(trials, train, unlabelled)

    def examples(
        self, trials: Trials, index: np.ndarray, *, training: bool = False, embedder: Embedder | None = None
    ) -> Examples:
        """The examples of some trials, subject by subject."""
        parts = by_subject(trials, index)
        stored = [self._stored(trials, subject, own, training, embedder) for subject, own in parts.items()]
        return self._collect(trials, np.concatenate(list(parts.values()))[:, None], stored, embedder)

    def encode_trials(self, signals: Tensor, subject: str, embedder: Embedder | None = None) -> Tensor:
        """Model inputs `(n_decisions, n_views, *shape)` of new signals, without the cache."""
        stored = self._encode(self.conditioning(signals, subject), training=False)
        stored = self._align(stored, np.full(len(stored), subject))
        return per_view(self.render, stored) if embedder is None else self._embed(stored, embedder)

    def first_input(self, signals: np.ndarray) -> np.ndarray:
        """What the model is shown first of one decision's trials, without the steps that learn from data."""
        stored = self._encode(torch.from_numpy(signals[..., : self.window_length]), training=True)
        return self.render(stored[0, :1])[0].numpy()

    @property
    def shares_work(self) -> bool:
        """Whether all folds find the same examples in the cache."""
        return not self.conditioning

    def fill_cache(self, trials: Trials, subject: str, embedder: Embedder | None) -> None:
        self._stored(trials, subject, trials.of_subject(subject)[:1], True, embedder)

    def use(self, trials: Trials, training: Examples, validation: Examples | None) -> None:
        """Choose what the loaders serve."""
        self.training_examples, self.validation_examples = training, validation
        if self.augmentation:
            parts = by_subject(trials, training.trials[:, 0])
            self._signals = torch.cat([self._conditioned(trials, subject, own) for subject, own in parts.items()])

    def release(self) -> None:
        """Let go of what `use` was given."""
        self.validation_examples = None
        del self.training_examples
        vars(self).pop("_signals", None)

    def train_dataloader(self) -> TrainingBatches:
        examples = self.training_examples
        place = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        draw = self._draw_augmented if self.augmentation else examples.draw
        return TrainingBatches(draw, len(examples), examples.n_views, self.batch_size, *place)

    def val_dataloader(self) -> EvaluationBatches | list[Batch]:
        return EvaluationBatches(self.validation_examples) if self.validation_examples else []

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        return Batch(batch.inputs.to(device), batch.labels.to(device), batch.rows.to(device), batch.embedded)

    def state_dict(self) -> dict[str, Any]:
        return dict(self.conditioning.state)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.conditioning.state = {key: value.cpu() for key, value in state_dict.items()}

    def _collect(self, trials: Trials, rows: np.ndarray, stored: list[Tensor], embedder: Embedder | None) -> Examples:
        subjects = trials.subjects[rows[:, 0]]
        inputs = self._align(stored[0] if len(stored) == 1 else torch.cat(stored), subjects)
        examples = Examples(inputs, torch.from_numpy(trials.labels[rows[:, 0]]), rows, subjects)
        return replace(examples, render=self.render) if embedder is None else replace(examples, embedded=True)

    def _conditioned(self, trials: Trials, subject: str, index: np.ndarray) -> Tensor:
        return self.conditioning(torch.from_numpy(trials.signals[index]), subject)

    def _encode(self, signals: Tensor, training: bool) -> Tensor:
        return in_chunks(lambda windows: per_view(self.encode, windows).flatten(1, 2), self.windows(signals, training))

    def _embed(self, stored: Tensor, embedder: Embedder) -> Tensor:
        def embed(views: Tensor) -> Tensor:
            return torch.cat([embedder.embed(self.render(few)).cpu() for few in views.split(32)])

        return per_view(partial(in_chunks, embed), stored)

    def _stored(
        self, trials: Trials, subject: str, index: np.ndarray, training: bool, embedder: Embedder | None
    ) -> Tensor:
        """A subject's trials are encoded together and cached; each part of each fold takes its rows."""
        everything = trials.of_subject(subject)
        fitted = [item for pair in self.conditioning.state.items() for item in (pair[0], pair[1].numpy())]
        windows = self.windows(torch.empty(0, 1, self.layout.n_times), training).shape[1::2]
        key = (trials.signal_digests[subject], self.conditioning.scaling, *fitted, tuple(windows), self._stride_length)
        stored = self._remember(
            key, lambda: self._encode(self._conditioned(trials, subject, everything), training), embedder
        )
        return stored[np.searchsorted(everything, index)]

    def _remember(self, key: tuple[object, ...], encode: Callable[[], Tensor], embedder: Embedder | None) -> Tensor:
        key = (*key, type(self).__qualname__, self.layout.sfreq, self.layout.channels, *self.encoding)

        def encoded() -> Tensor:
            return torch.from_numpy(remember(self.kind, key, lambda: encode().numpy()))

        if embedder is None:
            return encoded()
        embedded = remember("embeddings", (*key, *embedder.key), lambda: self._embed(encoded(), embedder).numpy())
        return torch.from_numpy(embedded)

    def _draw_augmented(self, rows: Tensor, views: Tensor) -> Batch:
        views_per_window = self.training_examples.n_views // self.windows(self._signals[:1], True).shape[1]
        labels = self.training_examples.labels[rows]
        starts = views // views_per_window * self._stride_length
        windows = self.augmentation.windows(self._signals[rows], starts, self.window_length, self.layout.sfreq, labels)
        stored = self.encode(windows)[torch.arange(len(rows)), views % views_per_window]
        inputs = self._align(stored, self.training_examples.subjects[rows.numpy()])
        return Batch(self.render(inputs), labels, rows, embedded=False)

    def _align(self, stored: Tensor, subjects: np.ndarray) -> Tensor:
        """Alignment that acts on encoded examples, one subject for each row."""
        return stored
