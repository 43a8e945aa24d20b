"""A guard against oneDNN, PyTorch's CPU backend, which silently gives wrong gradients for some convolutions.

With torch 2.14 and AVX-512, the first convolution of braindecode's own `Deep4Net` and `ShallowFBCSPNet` is wrong for 14
to 19 channels, which is what most headsets have.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

_TOLERANCE = 0.01


@contextmanager
def sound_gradients(network: nn.Module, shape: tuple[int, ...]) -> Iterator[None]:
    """Switch oneDNN off if that changes the gradients of the network's kernels on inputs of this shape."""
    kernels = [parameter for parameter in network.parameters() if parameter.ndim > 2 and parameter.is_floating_point()]
    sound = True
    if kernels and kernels[0].device.type == "cpu":
        fast, plain = (_gradients(network, shape, kernels, onednn) for onednn in (True, False))
        sound = not (fast - plain).norm() > _TOLERANCE * plain.norm()
    with _onednn(sound):
        yield


def _gradients(network: nn.Module, shape: tuple[int, ...], kernels: list[nn.Parameter], onednn: bool) -> Tensor:
    modes = {module: module.training for module in network.modules()}
    frozen = [kernel.requires_grad_() for kernel in kernels if not kernel.requires_grad]  # they may unfreeze later
    with _onednn(onednn), torch.random.fork_rng(devices=[]), torch.enable_grad():
        torch.default_generator.manual_seed(0)
        loss = network.eval()(torch.randn(2, *shape)).square().sum()
        gradients = torch.autograd.grad(loss, kernels, materialize_grads=True)
    for kernel in frozen:
        kernel.requires_grad_(False)
    for module, mode in modes.items():
        module.training = mode
    return torch.cat([gradient.flatten() for gradient in gradients])


@contextmanager
def _onednn(allowed: bool) -> Iterator[None]:
    before = torch.backends.mkldnn.enabled
    torch.backends.mkldnn.enabled = before and allowed  # type: ignore[assignment]
    try:
        yield
    finally:
        torch.backends.mkldnn.enabled = before
