"""Learning from any `DataLoader` of `(x, y)`, where no DataModule of ours describes the data."""

from collections.abc import Iterable
from math import nan
from typing import Any

import numpy as np
import torch
from torch import Tensor

from unspoken.datamodules.batches import Batch, Examples, InputKind, InputSpec, Layout
from unspoken.errors import UnspokenError


def as_batch(batch: Any, training: bool) -> Batch:
    """Each example counts as a trial of one view. Its row is a hash of its values, and so the same in each epoch."""
    if isinstance(batch, Batch):
        return batch
    parts = [batch] if isinstance(batch, Tensor) else batch
    if not (isinstance(parts, list | tuple) and all(isinstance(part, Tensor) for part in parts[:2])):
        raise UnspokenError(f"A batch must be the tensors (x, y), but is a {type(batch).__name__}.")
    inputs = parts[0].float()
    if len(parts) > 1 and (parts[1].ndim != 1 or (parts[1].is_floating_point() and (parts[1] % 1).any())):
        raise UnspokenError(f"y must be one class number for each example, but has the shape {tuple(parts[1].shape)}.")
    labels = parts[1].long() if len(parts) > 1 else torch.full((len(inputs),), -1, device=inputs.device)
    rows = inputs.flatten(1)[:, :64].contiguous().view(torch.int32).sum(dim=1)
    return Batch(inputs if training else inputs[:, None], labels, rows, embedded=False)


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
