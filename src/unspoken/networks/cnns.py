"""Cooney's deep CNN and Tamm's compact CNN. docs/methods.md says which sizes are the papers' and which are ours."""

from collections import OrderedDict
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from unspoken.networks.speedups.dropout import Dropout


class TemporalSpatial(nn.Module):
    """A temporal convolution, then one over all electrodes."""

    def __init__(self, n_channels: int, filters: int, kernel: int) -> None:
        super().__init__()
        # No biases: the batch norm that follows would cancel them.
        self.temporal = nn.Conv2d(1, filters, (1, kernel), bias=False)
        self.spatial = nn.Conv2d(filters, filters, (n_channels, 1), bias=False)

    def forward(self, signals: Tensor) -> Tensor:
        return filter_and_mix(signals, self.temporal.weight[:, 0, 0], self.spatial.weight[..., 0])


def filter_and_mix(signals: Tensor, temporal: Tensor, spatial: Tensor, bias: Tensor | None = None) -> Tensor:
    """Temporal kernels `(filters, length)`, then weights `(outputs, filters, n_channels)`, to `(n, outputs, 1, time)`.

    Nothing non-linear stands between the two, so they run as one kernel, which is many times faster.
    """
    kernel = torch.einsum("ofc,ft->oct", spatial, temporal)[:, :, None]
    return functional.conv2d(signals[:, :, None].contiguous(memory_format=torch.channels_last), kernel, bias)


class DeepCNN(nn.Sequential):
    """An opening block, then blocks of dropout, convolution, batch norm, leaky ReLU and mean pooling."""

    def __init__(
        self,
        shape: tuple[int, ...],
        n_classes: int,
        filters: Sequence[int] = (20, 20, 40, 100, 250, 500),
        kernels: Sequence[int] = (5, 5, 3, 3, 3, 3),
        dropout: float = 0.1,
    ) -> None:
        layers = _opening(shape[0], filters[0], kernels[0], nn.LeakyReLU())
        for number, (before, after, kernel) in enumerate(zip(filters[:-1], filters[1:], kernels[1:], strict=True), 2):
            block = OrderedDict(dropout=Dropout(dropout), **_convolution(before, after, kernel, nn.LeakyReLU()))
            layers[f"block{number}"] = nn.Sequential(block)
        super().__init__(_with_head(layers, shape, n_classes))


class CompactCNN(nn.Sequential):
    """An opening block, then blocks of convolution, batch norm, ReLU, mean pooling and dropout."""

    def __init__(
        self,
        shape: tuple[int, ...],
        n_classes: int,
        filters: Sequence[int] = (20, 20, 40),
        kernels: Sequence[int] = (5, 5, 3),
        dropout: float = 0.25,
    ) -> None:
        layers = _opening(shape[0], filters[0], kernels[0], nn.ReLU())
        for number, (before, after, kernel) in enumerate(zip(filters[:-1], filters[1:], kernels[1:], strict=True), 2):
            block = OrderedDict(**_convolution(before, after, kernel, nn.ReLU()), dropout=Dropout(dropout))
            layers[f"block{number}"] = nn.Sequential(block)
        super().__init__(_with_head(layers, shape, n_classes))


def _opening(n_channels: int, filters: int, kernel: int, activation: nn.Module) -> OrderedDict[str, nn.Module]:
    block = OrderedDict(conv=TemporalSpatial(n_channels, filters, kernel), norm=nn.BatchNorm2d(filters), act=activation)
    return OrderedDict(block1=nn.Sequential(block))


def _convolution(before: int, after: int, kernel: int, activation: nn.Module) -> dict[str, nn.Module]:
    convolution = nn.Conv2d(before, after, (1, kernel), bias=False)
    return {"conv": convolution, "norm": nn.BatchNorm2d(after), "act": activation, "pool": nn.AvgPool2d((1, 2))}


def _with_head(
    layers: OrderedDict[str, nn.Module], shape: tuple[int, ...], n_classes: int
) -> OrderedDict[str, nn.Module]:
    body = nn.Sequential(layers).eval()
    with torch.no_grad():
        width = body(torch.zeros(1, *shape)).numel()
    body.train()
    return OrderedDict(**layers, flatten=nn.Flatten(), head=nn.Linear(width, n_classes))
