"""Speed-ups use some layers' weights without calling them. They step aside for pruning, Grad-CAM and other hooks."""

from torch import nn


def hooked_layers(network: nn.Module) -> list[nn.Module]:
    """PyTorch has no public way to ask a layer for its hooks."""
    return [
        layer
        for layer in network.modules()
        if layer._forward_hooks or layer._forward_pre_hooks or layer._backward_hooks or layer._backward_pre_hooks
    ]
