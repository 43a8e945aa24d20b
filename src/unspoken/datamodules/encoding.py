"""From trials to examples: windows, their encoding, and its cache."""

import inspect
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial
from math import ceil, inf
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from unspoken.cache import bypassing_cache, remember
from unspoken.config import OBJECT, Configurable, config_of
from unspoken.datamodules.batches import (
    Embedder,
    Examples,
    InputKind,
    Layout,
    in_chunks,
    per_view,
)
from unspoken.datamodules.scaling import Scaler, by_subject
from unspoken.datamodules.sessions import Sessions
from unspoken.environment import source_digest
from unspoken.errors import UnspokenError
from unspoken.preprocessing.electrodes import fill_silent, silent_channels
from unspoken.preprocessing.filters import repair_of
from unspoken.trials import Trials

_EMBEDDED_VALUES = 2**21
_OF_BATCHES = ("batch_size", "steps_per_epoch", "min_steps_per_epoch", "num_workers", "augmentation")
_NOT_OF_EXAMPLES = ("val_fraction", "balance", *_OF_BATCHES)


class TrialEncoder(Configurable, ABC):
    """The part of `TrialDataModule` that knows nothing of folds or Lightning."""

    kind: ClassVar[InputKind]
    python_only: ClassVar[tuple[str, ...]]
    layout: Layout
    window: float | None
    stride: float | None
    conditioning: Scaler
    sessions: Sessions
    channel_covariance: np.ndarray | None  # by which a bad channel of unknown position is repaired

    @abstractmethod
    def encode(self, windows: Tensor) -> Tensor:
        """Deterministic, label-free work: `(n, n_channels, n_times)` to `(n, views a window, *stored shape)`."""

    @property
    @abstractmethod
    def encoding(self) -> tuple[object, ...]:
        """What `encode` and `render` depend on. The cache key holds it, the constructor's arguments and the source."""

    def render(self, stored: Tensor) -> Tensor:
        """Cheap work that would make the examples too large to store."""
        return stored

    @property
    def window_length(self) -> int:
        return self.layout.n_times if self.window is None else round(self.window * self.layout.sfreq)

    @property
    def _stride_length(self) -> int:
        return self.window_length if self.stride is None else round(self.stride * self.layout.sfreq)

    def windows(self, signals: Tensor, training: bool) -> Tensor:
        """A view `(n_trials, n_windows, n_channels, window length)`."""
        return signals.unfold(2, self.window_length, self._stride_length).transpose(1, 2)

    def examples(
        self, trials: Trials, index: np.ndarray, *, training: bool = False, embedder: Embedder | None = None
    ) -> Examples:
        """The examples of some trials, subject by subject."""
        parts = by_subject(trials, index)
        stored = [self._stored(trials, subject, own, training, embedder) for subject, own in parts.items()]
        return self._collect(trials, np.concatenate(list(parts.values()))[:, None], stored, embedder)

    def encode_trials(self, signals: Tensor, subject: str, embedder: Embedder | None = None) -> Tensor:
        """Model inputs `(n_decisions, n_views, *shape)` of new signals, without the cache."""
        frames = self.sessions.guess(signals.numpy(), self.layout.sfreq, subject)
        stored = self._encode(self.conditioning(signals, frames), training=False)
        stored = self._align(stored, frames[:: len(frames) // len(stored)])
        return per_view(self.render, stored) if embedder is None else self._embed(stored, embedder)

    def filled(self, trials: Trials, index: np.ndarray) -> np.ndarray:
        """The signals of some trials, with the last step of their repair, which is learnt from training trials."""
        if repair_of(trials):
            return fill_silent(trials.signals[index], self.channel_covariance)
        return trials.signals[index]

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

    def _collect(self, trials: Trials, rows: np.ndarray, stored: list[Tensor], embedder: Embedder | None) -> Examples:
        subjects = trials.subjects[rows[:, 0]]
        frames = self.sessions.frames(trials, rows[:, 0])
        inputs = self._align(stored[0] if len(stored) == 1 else torch.cat(stored), frames)
        labels = torch.from_numpy(trials.labels[rows[:, 0]])
        examples = Examples(inputs, labels, rows, subjects, parents=trials.parents[rows])
        if embedder is None:
            return replace(examples, render=self.render)
        return replace(examples, embedded=True)

    def _conditioned(self, trials: Trials, subject: str, index: np.ndarray) -> Tensor:
        signals = torch.from_numpy(self.filled(trials, index))
        if not self.conditioning:
            return signals
        return self.conditioning(signals, self.sessions.frames(trials, index))

    def _encode(self, signals: Tensor, training: bool) -> Tensor:
        return in_chunks(lambda windows: per_view(self.encode, windows).flatten(1, 2), self.windows(signals, training))

    def _embed(self, stored: Tensor, embedder: Embedder) -> Tensor:
        _check_memory(stored.shape[:2].numel(), embedder.n_values)

        def embed(views: Tensor) -> Tensor:
            # oneDNN lays the weights out anew for each batch, which small images repay only in large ones.
            size = min(max(_EMBEDDED_VALUES // self.render(views[:1]).numel(), 32), 128)
            batches = views.tensor_split(ceil(len(views) / size))
            return torch.cat([embedder.embed(self.render(few)).cpu() for few in batches])

        return per_view(partial(in_chunks, embed), stored)

    def _stored(
        self, trials: Trials, subject: str, index: np.ndarray, training: bool, embedder: Embedder | None
    ) -> Tensor:
        """A subject's trials are encoded together and cached; each part of each fold takes its rows."""
        everything = trials.of_subject(subject)
        fitted = [item for pair in self.conditioning.state.items() for item in (pair[0], pair[1].numpy())]
        if self.conditioning.align:
            fitted.append(self.sessions.frames(trials, everything))
        if self.channel_covariance is not None and repair_of(trials) and silent_channels(trials.signals).any():
            fitted.append(self.channel_covariance)
        windows = self.windows(torch.empty(0, 1, self.layout.n_times), training).shape[1::2]
        key = (trials.signal_digests[subject], self.conditioning.scaling, *fitted, tuple(windows), self._stride_length)
        stored = self._remember(
            key, lambda: self._encode(self._conditioned(trials, subject, everything), training), embedder
        )
        return stored[np.searchsorted(everything, index)]

    @cached_property
    def _identity(self) -> str:
        return repr((config_of(self, without=(*self.python_only, *_NOT_OF_EXAMPLES)), source_digest(type(self))))

    def _remember(self, key: tuple[object, ...], encode: Callable[[], Tensor], embedder: Embedder | None) -> Tensor:
        key = (*key, self._identity, self.layout.sfreq, self.layout.channels, *self.encoding)

        def encoded() -> Tensor:
            return torch.from_numpy(remember(self.kind, key, lambda: encode().numpy()))

        # An argument such as a function cannot be told from another by its name.
        with bypassing_cache() if OBJECT in self._identity else nullcontext():
            if embedder is None:
                return encoded()
            whole_key = (*key, *embedder.key, _own_code(embedder.embed))
            embedded = remember("embeddings", whole_key, lambda: self._embed(encoded(), embedder).numpy())
        return torch.from_numpy(embedded)

    def _align(self, stored: Tensor, frames: np.ndarray) -> Tensor:
        """Alignment that acts on encoded examples, one frame for each row."""
        return stored


def _physical_memory() -> float:
    if not hasattr(os, "sysconf"):  # Windows, which promises no memory that it lacks
        return inf
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _check_memory(n_examples: int, n_values: int) -> None:
    """The system would promise the memory, and kill the process minutes later when it is filled."""
    needed = 3 * 4 * n_examples * n_values  # in float32: as cached, the fold's rows, and those after the steps
    present = _physical_memory()
    if needed > present:
        raise UnspokenError(
            f"{n_examples:,} examples of {n_values:,} values each would need {needed / 1e9:,.0f} GB, but this machine "
            f"has {present / 1e9:.0f}. Read less, with model.pooling, model.resize or later model.stages."
        )


def _own_code(function: Callable[[Tensor], Tensor]) -> str | None:
    """Of the user's model, module or function that this is or belongs to."""
    owner = getattr(function, "func", function)  # of a partial
    owner = getattr(owner, "__self__", owner)
    return source_digest(owner if inspect.isfunction(owner) else type(owner))
