"""Cooney's deep CNN and Tamm's compact CNN. docs/methods.md says which sizes are the papers' and which are ours."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional

from unspoken.errors import require
from unspoken.networks.speedups.hooks import hooked_layers
from unspoken.networks.speedups.layout import fast_layout

Head = Literal["dense", "mean"]


class TemporalSpatial(nn.Module):
    """A temporal convolution, then one over all electrodes."""

    def __init__(self, n_channels: int, filters: int, kernel: int) -> None:
        super().__init__()
        # No biases: the batch norm that follows would cancel them.
        self.temporal = nn.Conv2d(1, filters, (1, kernel), bias=False)
        self.spatial = nn.Conv2d(filters, filters, (n_channels, 1), bias=False)

    def forward(self, signals: Tensor) -> Tensor:
        if hooked_layers(self):
            return self.spatial(self.temporal(signals[:, None]))
        return filter_and_mix(signals, self.temporal.weight[:, 0, 0], self.spatial.weight[..., 0])


def filter_and_mix(signals: Tensor, temporal: Tensor, spatial: Tensor, bias: Tensor | None = None) -> Tensor:
    """Temporal kernels `(filters, length)`, then weights `(outputs, filters, n_channels)`, to `(n, outputs, 1, time)`.

    Nothing non-linear stands between the two, so they run as one kernel, which is many times faster.
    """
    kernel = torch.einsum("ofc,ft->oct", spatial, temporal)[:, :, None]
    return functional.conv2d(signals[:, :, None].contiguous(memory_format=fast_layout(signals.device)), kernel, bias)


class DeepCNN(nn.Sequential):
    """An opening block, then blocks of dropout, convolution, batch norm, leaky ReLU and mean pooling.

    A `dense` head has weights for each position in time. A `mean` head averages over time first, and has far fewer to
    memorise trials with; its convolutions are padded, so that short crops fit.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        n_classes: int,
        filters: Sequence[int] = (20, 20, 40, 100, 250, 500),
        kernels: Sequence[int] = (5, 5, 3, 3, 3, 3),
        dropout: float = 0.1,
        pool: int = 2,
        head: Head = "dense",
    ) -> None:
        layers = _opening(shape[0], filters[0], kernels[0], nn.LeakyReLU())
        for number, sizes in enumerate(zip(filters[:-1], filters[1:], kernels[1:], strict=True), 2):
            block = OrderedDict(dropout=nn.Dropout(dropout), **_convolution(*sizes, nn.LeakyReLU(), pool, head))
            layers[f"block{number}"] = nn.Sequential(block)
        super().__init__(_with_head(layers, shape, n_classes, head))


class CompactCNN(nn.Sequential):
    """An opening block, then blocks of convolution, batch norm, ReLU, mean pooling and dropout. Heads as above."""

    def __init__(
        self,
        shape: tuple[int, ...],
        n_classes: int,
        filters: Sequence[int] = (20, 20, 40),
        kernels: Sequence[int] = (5, 5, 3),
        dropout: float = 0.25,
        pool: int = 2,
        head: Head = "dense",
    ) -> None:
        layers = _opening(shape[0], filters[0], kernels[0], nn.ReLU())
        for number, sizes in enumerate(zip(filters[:-1], filters[1:], kernels[1:], strict=True), 2):
            block = OrderedDict(**_convolution(*sizes, nn.ReLU(), pool, head), dropout=nn.Dropout(dropout))
            layers[f"block{number}"] = nn.Sequential(block)
        super().__init__(_with_head(layers, shape, n_classes, head))


class _MeanOverTime(nn.Module):
    def forward(self, maps: Tensor) -> Tensor:
        return maps.mean(dim=(2, 3))


def _opening(n_channels: int, filters: int, kernel: int, activation: nn.Module) -> OrderedDict[str, nn.Module]:
    block = OrderedDict(conv=TemporalSpatial(n_channels, filters, kernel), norm=nn.BatchNorm2d(filters), act=activation)
    return OrderedDict(block1=nn.Sequential(block))


def _convolution(
    before: int, after: int, kernel: int, activation: nn.Module, pool: int, head: Head
) -> dict[str, nn.Module]:
    convolution = nn.Conv2d(before, after, (1, kernel), padding=(0, kernel // 2 if head == "mean" else 0), bias=False)
    pooling = nn.AvgPool2d((1, pool), ceil_mode=head == "mean")
    return {"conv": convolution, "norm": nn.BatchNorm2d(after), "act": activation, "pool": pooling}


def _with_head(
    layers: OrderedDict[str, nn.Module], shape: tuple[int, ...], n_classes: int, head: Head
) -> OrderedDict[str, nn.Module]:
    require(head in ("dense", "mean"), "model.options.head", "dense or mean", head)
    layers["flatten"] = _MeanOverTime() if head == "mean" else nn.Flatten()
    body = nn.Sequential(layers).eval()
    with torch.no_grad():
        width = body(torch.zeros(1, *shape)).numel()
    body.train()
    return OrderedDict(**layers, head=nn.Linear(width, n_classes))
