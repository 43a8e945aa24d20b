"""Learning from any `DataLoader` of `(x, y)`, where no DataModule of ours describes the data."""

from collections.abc import Iterable
from math import nan
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from torch import Tensor

from unspoken.datamodules.batches import Batch, Examples, InputKind, InputSpec, Layout
from unspoken.errors import UnspokenError


def as_batch(batch: Any, training: bool) -> Batch:
    """Each example counts as a trial of one view. Its row is a hash of its values, and so the same in each epoch."""
    if isinstance(batch, Batch):
        if isinstance(batch.embedded, Tensor):  # PyTorch's own collation made a list of it
            return batch._replace(embedded=bool(batch.embedded.all()))
        return batch
    parts = batch
    if isinstance(batch, Tensor):
        parts = [batch]
    if not (isinstance(parts, list | tuple) and all(isinstance(part, Tensor) for part in parts[:2])):
        raise UnspokenError(f"A batch must be the tensors (x, y), but is a {type(batch).__name__}.")
    inputs = parts[0].float()
    labels = torch.full((len(inputs),), -1, device=inputs.device)
    if len(parts) > 1:
        labels = parts[1]
    if labels.ndim != 1 or (labels.is_floating_point() and (labels % 1).any()):
        raise UnspokenError(f"y must be one class number for each example, but has the shape {tuple(labels.shape)}.")
    rows = inputs.flatten(1)[:, :64].contiguous().view(torch.int32).sum(dim=1)
    if not training:
        inputs = inputs[:, None]
    return Batch(inputs, labels.long(), rows, embedded=False)


def training_loader(trainer: Trainer) -> Iterable[Any]:
    """The loader that was given to `fit`. Lightning has no public way to it before the optimiser is made."""
    trainer.fit_loop.setup_data()
    return trainer.train_dataloader or []


def read_loader(loader: Iterable[Any], covariances: bool, keep_inputs: bool) -> tuple[InputSpec, Examples]:
    """One pass over a training loader. Without `keep_inputs` the examples hold only their labels."""
    inputs, labels, shape = [], [], tuple[int, ...]()
    with torch.random.fork_rng(devices=[]):
        for batch in (as_batch(batch, training=True) for batch in loader):
            shape = tuple(batch.inputs.shape[1:])
            inputs.append(batch.inputs if keep_inputs else torch.empty(len(batch.labels), 0))
            labels.append(batch.labels)
    if not labels or (found := torch.cat(labels)).min() < 0 or found.max() < 1:
        raise UnspokenError("The training loader must give (x, y), with y numbering two or more classes from 0.")
    kinds: dict[int, InputKind] = {2: "signals", 3: "covariances" if covariances else "images"}
    if covariances and (len(shape) != 3 or shape[-1] != shape[-2]):
        raise UnspokenError(f"This model takes covariances (n_bands, n_channels, n_channels), but x holds {shape}.")
    channels = tuple(map(str, range(shape[-2] if len(shape) > 1 else 0)))
    layout = Layout(channels, nan, shape[-1], tuple(map(str, range(int(found.max()) + 1))))
    rows = np.arange(len(found))[:, None]
    examples = Examples(torch.cat(inputs)[:, None], found, rows, np.full(len(found), "1"))
    return InputSpec(kinds.get(len(shape), "features"), shape, layout), examples
