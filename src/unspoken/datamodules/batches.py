"""What a DataModule hands to a model: the description of an example, the examples, and a batch of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Literal, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from unspoken.features.numerics import in_blocks
from unspoken.trials import Trials

InputKind = Literal["signals", "images", "covariances", "features"]

_CHUNK_VALUES = 2**21


@dataclass(frozen=True)
class Layout:
    """What the trials look like after all preprocessing."""

    channels: tuple[str, ...]
    sfreq: float
    n_times: int
    classes: tuple[str, ...]


@dataclass(frozen=True)
class InputSpec:
    """What a model is built for. `shape` is that of one example."""

    kind: InputKind
    shape: tuple[int, ...]
    layout: Layout


class Batch(NamedTuple):
    """In training, `inputs` is `(n, *shape)`. Otherwise it holds whole trials: `(n, n_views, *shape)`."""

    inputs: Tensor
    labels: Tensor
    rows: Tensor  # in training, places among the examples; otherwise among the trials
    embedded: bool  # whether the model's frozen part has been applied already


class Pair(NamedTuple):
    """The `(x, y)` that a LightningModule of another kind is given: each window or image as an example of its own."""

    inputs: Tensor
    labels: Tensor


@dataclass(frozen=True)
class Embedder:
    """The frozen part of a model. `key` says all that its output depends on, and `n_values` is its size."""

    key: tuple[object, ...]
    embed: Callable[[Tensor], Tensor]
    n_values: int = 0


def unchanged(inputs: Tensor) -> Tensor:
    return inputs


@dataclass(frozen=True)
class Examples:
    """One part of a fold. A row is one decision: a trial, or a group of repetitions.

    Attributes:
        inputs: `(n_rows, n_views, *stored shape)`. The views of a row are its windows or images.
        trials: `(n_rows, trials a row)`, the trials that each row came from.
        render: turns stored views into model inputs, where those would be too large to store.
        parents: the group of each of `trials`, if known. Inner folds must keep a group whole.
    """

    inputs: Tensor
    labels: Tensor
    trials: np.ndarray
    subjects: np.ndarray
    render: Callable[[Tensor], Tensor] = unchanged
    embedded: bool = False
    parents: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def n_views(self) -> int:
        return self.inputs.shape[1]

    def flattened(self) -> tuple[Tensor, Tensor]:
        """Every view as an example of its own, with its label."""
        return self.render(self.inputs.flatten(0, 1)), self.labels.repeat_interleave(self.n_views)

    @property
    def rows_per_batch(self) -> int:
        if not len(self):
            return 1
        values = self.render(self.inputs[0, :1]).numel() * self.n_views
        return max(1, _CHUNK_VALUES // values)

    def batches(self) -> Iterator[Batch]:
        """Whole rows, in order."""
        return map(self.whole_rows, torch.arange(len(self)).split(self.rows_per_batch))

    def whole_rows(self, rows: Tensor) -> Batch:
        inputs = per_view(self.render, self.inputs.index_select(0, rows))
        first_trials = torch.from_numpy(self.trials[:, 0])
        return Batch(inputs, self.labels[rows], first_trials[rows], self.embedded)

    def through(self, embed: Callable[[Tensor], Tensor]) -> Self:
        """These examples with a model's frozen part applied once and for all."""
        with torch.no_grad():
            inputs = torch.cat([per_view(embed, batch.inputs) for batch in self.batches()])
        return replace(self, inputs=inputs, render=unchanged, embedded=True)

    def draw(self, rows: Tensor, views: Tensor) -> Batch:
        """One view of each of `rows`."""
        return Batch(self.render(self.inputs[rows, views]), self.labels[rows], rows, self.embedded)


def per_view(function: Callable[[Tensor], Tensor], inputs: Tensor) -> Tensor:
    """Apply a function of `(n, *shape)` to `(n_rows, n_views, *shape)`."""
    return function(inputs.flatten(0, 1)).unflatten(0, inputs.shape[:2])


def in_chunks(function: Callable[[Tensor], Tensor], inputs: Tensor) -> Tensor:
    """`function(inputs)` a few rows at a time, written into one tensor so that nothing is held twice."""
    return in_blocks(function, inputs, _CHUNK_VALUES // prod(inputs.shape[1:]))


def layout_of(trials: Trials) -> Layout:
    return Layout(trials.channels, trials.sfreq, trials.n_times, trials.classes)
