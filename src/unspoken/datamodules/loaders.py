"""From examples to `DataLoader`s. A batch is cut from tensors in memory in one go, not gathered item by item."""

from collections.abc import Callable, Iterator, Sequence
from math import ceil, prod
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import BatchSampler, DataLoader, Dataset, DistributedSampler, Sampler, default_collate

from unspoken.datamodules.batches import Batch, Examples, Pair

Draw = Callable[[Tensor, Tensor], Batch]


class ExampleSet(Dataset[Any]):
    """A map-style dataset. `cut` makes the batch of some indices, and an item is a row of such a batch."""

    def __init__(self, cut: Callable[[Tensor], Batch | Pair], labels: Tensor) -> None:
        self.cut, self.labels = cut, labels

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: int) -> Batch | Pair:
        return self.__getitems__([range(len(self))[index]])[0]

    def __getitems__(self, indices: Sequence[int]) -> Sequence[Batch | Pair]:
        return _Items(self.cut(torch.as_tensor(indices)))


class ViewSet(ExampleSet):
    """Each window or image is an item. With `plain` that is `(x, y)`."""

    def __init__(self, examples: Examples, draw: Draw, plain: bool) -> None:
        super().__init__(self._views, examples.labels.repeat_interleave(examples.n_views))
        self.draw, self.plain, self.n_views = draw, plain, examples.n_views

    def _views(self, indices: Tensor) -> Batch | Pair:
        batch = self.draw(indices // self.n_views, indices % self.n_views)
        if self.plain:
            return Pair(batch.inputs, batch.labels)
        return batch


class EvenBatches(BatchSampler):
    """Batches of nearly one size, since a last batch of one example would upset batch norm."""

    def __iter__(self) -> Iterator[list[int]]:
        for indices in torch.tensor(list(self.sampler)).tensor_split(len(self)):
            yield indices.tolist()


class BalancedBatches(BatchSampler):
    """A fixed number of full batches, drawn at random with each class equally likely.

    Of `sampler` it takes only which process this is: under DDP, Lightning makes that a `DistributedSampler`.
    """

    def __init__(self, sampler: Sampler[int], batch_size: int, views: ViewSet, steps: int) -> None:
        super().__init__(sampler, batch_size, drop_last=False)
        self.steps = steps
        self.n_views = views.n_views
        self.labels = views.labels[:: views.n_views]
        self.rank = getattr(sampler, "rank", 0)
        self.world_size = getattr(sampler, "num_replicas", 1)

    def __len__(self) -> int:
        return max(self.steps, ceil(len(self.labels) / self.world_size / self.batch_size))

    def __iter__(self) -> Iterator[list[int]]:
        shape = (self.world_size, len(self), self.batch_size)
        chances = 1 / self.labels.bincount()[self.labels]
        rows = torch.multinomial(chances, prod(shape), replacement=True).view(shape)
        indices = rows * self.n_views + torch.randint(self.n_views, shape)
        yield from indices[self.rank].tolist()


class SeededLoader(DataLoader[Any]):
    """A `DataLoader` whose randomness follows torch's generator as it stands when the first batch is asked for.

    Lightning makes the first iterator before the epoch is seeded. Workers would by then have drawn their batches.
    """

    def __iter__(self) -> Iterator[Any]:  # type: ignore[override]
        # The workers' seed comes from a copy, so that validating or adding workers changes no later number.
        self.generator = torch.Generator().set_state(torch.get_rng_state())
        yield from super().__iter__()


def decision_loader(examples: Examples, batch_size: int) -> DataLoader[Any]:
    """All rows in order. Under DDP every process scores all of them, so none is counted twice or left out."""
    decisions = ExampleSet(examples.whole_rows, examples.labels)
    everything = DistributedSampler[int](decisions, num_replicas=1, rank=0, shuffle=False)
    return SeededLoader(decisions, batch_size=batch_size, sampler=everything, collate_fn=collate)


def collate(items: Sequence[Any]) -> Any:
    """PyTorch's own collation, which items that were cut as one batch do not need."""
    if isinstance(items, _Items):
        return items.batch
    return default_collate(list(items))


class _Items(Sequence[Any]):
    """A batch that any other `collate_fn` can read as the list of its items."""

    def __init__(self, batch: Batch | Pair) -> None:
        self.batch = batch

    def __len__(self) -> int:
        return len(self.batch.labels)

    def __getitem__(self, index: Any) -> Batch | Pair:
        tensors: list[Any] = [field[index] for field in self.batch[:3] if isinstance(field, Tensor)]
        return type(self.batch)(*tensors, *self.batch[3:])
