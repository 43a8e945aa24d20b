"""braindecode's three classic networks with their own layers and weights, but the arithmetic in a faster order.

Time runs along the last axis, channels last in memory, which is what the convolution libraries are tuned for.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from unspoken.networks.cnns import filter_and_mix
from unspoken.networks.speedups.hooks import hooked_layers

_POOLS: dict[type, Any] = {nn.MaxPool2d: functional.max_pool2d, nn.AvgPool2d: functional.avg_pool2d}


def reorder(network: nn.Module, shape: tuple[int, ...]) -> None:
    """Give `network`, in eval mode, the faster forward pass, if there is one and its options leave the result equal."""
    forward = _FORWARDS.get(type(network).__name__)
    if forward is not None:
        probe = torch.randn(2, *shape, generator=torch.Generator().manual_seed(0))
        with torch.no_grad(), suppress(AttributeError, RuntimeError, ValueError):
            if torch.allclose(forward(network, probe), network(probe), rtol=1e-3, atol=1e-4):
                network.forward = partial(_unless_hooked, forward, network)  # a bound method could not be pickled


def _unless_hooked(forward: Callable[[Any, Tensor], Tensor], network: nn.Module, signals: Tensor) -> Tensor:
    return type(network).forward(network, signals) if hooked_layers(network) else forward(network, signals)


def _schirrmeister(network: Any, signals: Tensor) -> Tensor:
    temporal, spatial = network.conv_time_spat.conv_time, network.conv_time_spat.conv_spat
    bias = spatial.weight.sum(dim=(2, 3)) @ temporal.bias + (0 if spatial.bias is None else spatial.bias)
    maps = filter_and_mix(signals, temporal.weight[:, 0, :, 0], spatial.weight[:, :, 0], bias)
    for layer in _between(network, network.conv_time_spat, network.final_layer):
        maps = _turned(layer, maps)
    return network.final_layer(maps.transpose(2, 3))


def _turned(layer: Any, maps: Tensor) -> Tensor:
    """Apply a layer that was made for `(n, filters, time, 1)` to `(n, filters, 1, time)`."""
    if isinstance(layer, nn.Conv2d):
        return functional.conv2d(maps, layer.weight.transpose(2, 3), layer.bias, layer.stride[::-1])
    if pool := _POOLS.get(type(layer)):
        return pool(maps, layer.kernel_size[::-1], layer.stride[::-1])
    return layer(maps)


def _eegnet(network: Any, signals: Tensor) -> Tensor:
    """Mixes the electrodes first, so that 16 mixtures are filtered in place of every electrode eight times."""
    temporal, norm, spatial = network.conv_temporal, network.bnorm_temporal, network.conv_spatial
    kernels, mixing = temporal.weight[:, 0, 0], spatial.weight[:, 0, :, 0]
    padded = functional.pad(signals, (temporal.padding[1],) * 2)
    mean, variance = (
        _batch_statistics(norm, padded, kernels) if norm.training else (norm.running_mean, norm.running_var)
    )
    gain = norm.weight * (variance + norm.eps).rsqrt()
    depth = len(mixing) // len(kernels)
    offset = (norm.bias - mean * gain).repeat_interleave(depth) * mixing.sum(dim=1)
    kernels = (kernels * gain[:, None]).repeat_interleave(depth, dim=0)
    maps = (_correlate(mixing @ padded, kernels) + offset[:, None])[:, :, None]
    for layer in _between(network, spatial, network.final_layer):
        maps = layer(maps)
    return network.final_layer(maps)


def _correlate(signals: Tensor, kernels: Tensor) -> Tensor:
    """Each of `(n, n_kernels, n_times)` with its own kernel, where they overlap whole."""
    dtype, n_times = signals.dtype, signals.shape[2]
    signals, kernels = (part.to(torch.promote_types(dtype, torch.float32)) for part in (signals, kernels))
    spectra = torch.fft.rfft(signals) * torch.fft.rfft(kernels, n_times).conj()
    return torch.fft.irfft(spectra, n_times)[..., : n_times - kernels.shape[1] + 1].to(dtype)


def _batch_statistics(norm: Any, padded: Tensor, kernels: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance that each kernel's output would have, from the signals' own moments. Updates `norm`."""
    with torch.autocast(padded.device.type, enabled=False):
        rows, length = padded.flatten(0, 1), kernels.shape[1]
        n_times = rows.shape[1] - length + 1
        count = len(rows) * n_times
        mean = kernels @ rows.sum(dim=0).unfold(0, n_times, 1).sum(dim=1) / count
        products = torch.zeros(length, length, dtype=rows.dtype, device=rows.device)
        for start in range(0, n_times, 2 * length):  # only samples within a kernel's length of each other meet
            block = rows[:, start : start + 3 * length - 1]
            width = block.shape[1]
            products += (block.T @ block).as_strided((width - length + 1, length, length), (width + 1, width, 1)).sum(0)
        variance = ((kernels @ products * kernels).sum(dim=1) / count - mean.square()).clamp_min(0)
    with torch.no_grad():
        norm.running_mean.lerp_(mean, norm.momentum)
        norm.running_var.lerp_(variance * count / (count - 1), norm.momentum)
        norm.num_batches_tracked += 1
    return mean, variance


def _between(network: nn.Module, first: nn.Module, last: nn.Module) -> list[nn.Module]:
    layers = list(network.children())
    return layers[layers.index(first) + 1 : layers.index(last)]


_FORWARDS: dict[str, Callable[[Any, Tensor], Tensor]] = {
    "ShallowFBCSPNet": _schirrmeister,
    "Deep4Net": _schirrmeister,
    "EEGNet": _eegnet,
}
