"""Named groups of a network's parameters, for fine-tuning."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.modules.conv import _ConvNd

from unspoken.networks.backbones import Backbone
from unspoken.networks.readout import Readout


def layer_groups(model: nn.Module, head: nn.Module, unread: Collection[Tensor] = frozenset()) -> dict[str, list[str]]:
    """Parameter names by group. A group that the network does not have is left out.

    `input` is the first two convolutions and `output` the last two, not counting one that serves as the head.
    The `unread` parameters are in no group.
    """
    in_head = set(head.modules())
    convolutions = [module for module in model.modules() if isinstance(module, _ConvNd) and module not in in_head]
    convolutions = [module for module in convolutions if not any(own in unread for own in module.parameters())]
    groups: dict[str, Sequence[nn.Module]] = {
        "input": convolutions[:2],
        "output": convolutions[-2:],
        "convolutions": convolutions,
        "head": [head],
        "all": [model],
    }
    return {name: names for name, modules in groups.items() if (names := parameter_names(model, modules, unread))}


def parameter_names(
    model: nn.Module, modules: Sequence[nn.Module], unread: Collection[Tensor] = frozenset()
) -> list[str]:
    chosen = {id(parameter) for module in modules for parameter in module.parameters() if parameter not in unread}
    return [name for name, parameter in model.named_parameters() if id(parameter) in chosen]


def find_head(network: nn.Module) -> nn.Module:
    """The layer that maps to the classes: ours call it `head`, braindecode's `final_layer`."""
    for name in ("final_layer", "head"):
        head = getattr(network, name, None)
        if isinstance(head, nn.Module) and list(head.parameters()):
            return head
    return [module for module in network.modules() if list(module.parameters(recurse=False))][-1]


def last_stage(backbone: Backbone, readout: Readout) -> list[nn.Module]:
    """The layers of an image network from the first on that works at the lowest resolution that is read."""
    sizes: dict[nn.Module, int] = {}

    def record(module: nn.Module, _: object, output: Tensor) -> None:
        sizes[module] = output.shape[-1] if output.ndim == 4 else 1

    layers = [module for module in backbone.modules() if list(module.parameters(recurse=False))]
    hooks = [layer.register_forward_hook(record) for layer in layers if isinstance(layer, nn.Conv2d)]
    with torch.no_grad():
        replace(readout, size=backbone.native_size)(backbone, torch.zeros(1, 3, 1, 1))
    for hook in hooks:
        hook.remove()
    # Squeeze-and-excitation layers see 1 x 1 maps in every stage.
    final = min((size for size in sizes.values() if size > 1), default=None)
    first = next((layer for layer in layers if sizes.get(layer) == final), None)
    return layers[layers.index(first) :] if first else []
