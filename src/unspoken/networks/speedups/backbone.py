"""A frozen backbone made fast: batch norm folded away, channels last, and bfloat16 where that holds."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_weights

from unspoken.networks.backbones import Backbone, Pretrained
from unspoken.networks.readout import Readout
from unspoken.networks.speedups.layout import fast_layout

Precision = Literal["auto", "float32", "bfloat16"]

_FOLDING_TOLERANCE = 1e-3
_BFLOAT16_TOLERANCE = 0.01


class FastBackbone:
    """Gives what `readout` reads of `backbone`, within a tolerance. For inference only."""

    def __init__(
        self,
        backbone: Any,
        shape: tuple[int, ...],
        precision: Precision,
        device: torch.device,
        readout: Readout = Readout(),  # noqa: B008 - it is frozen
    ) -> None:
        self.device, self.dtype, self.readout = device, torch.float32, readout
        self.backbone = deepcopy(backbone).to(device)
        # An EEG model has no batch norm, and runs as it is.
        if isinstance(backbone, Backbone) and readout.needs_backbone:
            self._speed_up(shape, precision)

    @torch.no_grad()
    def __call__(self, examples: Tensor) -> Tensor:
        if not isinstance(self.backbone, Backbone):
            return self.backbone(examples.to(self.device)).to(examples.device)
        return self.readout(self.backbone, examples.to(self.device)).to(examples.device)

    @torch.no_grad()
    def _speed_up(self, shape: tuple[int, ...], precision: Precision) -> None:
        probe = torch.rand(2, 3, *shape[1:], generator=torch.Generator().manual_seed(0)).to(self.device)
        run = partial(replace(self.readout, pixels=False), examples=probe)
        exact = run(self.backbone)
        folded = _fold_batch_norms(deepcopy(self.backbone), run)
        if _error(run(folded), exact) <= _FOLDING_TOLERANCE:
            self.backbone = folded
        self.backbone.to(memory_format=fast_layout(self.device))
        if precision == "bfloat16" or (precision == "auto" and has_bfloat16(self.device)):
            halved = deepcopy(self.backbone)
            halved.layers.to(torch.bfloat16)
            if precision == "bfloat16" or _error(run(halved), exact) <= _BFLOAT16_TOLERANCE:
                self.backbone, self.dtype = halved, torch.bfloat16


@lru_cache(maxsize=2)
def fast_backbone(
    pretrained: Pretrained, shape: tuple[int, ...], precision: Precision, device: torch.device, readout: Readout
) -> FastBackbone:
    return FastBackbone(pretrained.backbone, shape, precision, device, readout)


@cache
def has_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    if device.type != "cpu" or not hasattr(torch.cpu, "get_capabilities"):  # an older torch does not say
        return False
    capabilities = torch.cpu.get_capabilities()
    return bool(capabilities.get("avx512_bf16") or capabilities.get("amx_bf16"))


def _error(found: Tensor, exact: Tensor) -> float:
    return float(((found - exact).norm() / exact.norm().clamp_min(1e-30)).nan_to_num(nan=1.0))


def _fold_batch_norms(backbone: Backbone, run: Callable[[Backbone], Tensor]) -> Backbone:
    """Merge each batch norm into the convolution that feeds it. The caller checks that the result agrees."""
    latest: list[tuple[nn.Conv2d, Tensor]] = []
    pairs: dict[nn.Module, nn.Conv2d] = {}

    def after_convolution(module: nn.Conv2d, _: object, output: Tensor) -> None:
        latest[:] = [(module, output)]

    def before_norm(module: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        if latest and latest[0][1] is inputs[0]:
            pairs[module] = latest.pop()[0]

    hooks = [m.register_forward_hook(after_convolution) for m in backbone.modules() if isinstance(m, nn.Conv2d)]
    hooks += [m.register_forward_pre_hook(before_norm) for m in backbone.modules() if isinstance(m, nn.BatchNorm2d)]
    run(backbone)
    for hook in hooks:
        hook.remove()
    for name, norm in list(backbone.named_modules()):
        if (
            isinstance(norm, nn.BatchNorm2d)
            and norm in pairs
            and norm.running_mean is not None
            and norm.running_var is not None
        ):
            conv = pairs[norm]
            conv.weight, conv.bias = fuse_conv_bn_weights(
                conv.weight, conv.bias, norm.running_mean, norm.running_var, norm.eps, norm.weight, norm.bias
            )
            backbone.set_submodule(name, getattr(norm, "act", nn.Identity()))  # timm's norms hold their activation
    return backbone
