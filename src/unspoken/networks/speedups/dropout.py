"""Dropout whose mask costs next to nothing on a CPU."""

import torch
from torch import Tensor, nn
from torch.nn import functional

_LEVELS = 2**16
_FEW_VALUES = 2**12


class Dropout(nn.Dropout):
    def forward(self, inputs: Tensor) -> Tensor:
        return dropout(inputs, self.p) if self.training else inputs


def dropout(inputs: Tensor, probability: float) -> Tensor:
    if _is_worthwhile(inputs, probability):
        return inputs * dropout_mask(inputs, probability)
    return functional.dropout(inputs, probability)


def dropout_mask(like: Tensor, probability: float) -> Tensor:
    """PyTorch draws a number for each value, which can take longer than a convolution. Here one draw serves four."""
    if not _is_worthwhile(like, probability):
        return functional.dropout(torch.ones_like(like), probability)
    dropped = round(probability * _LEVELS)
    draws = torch.empty(like.numel() // 4 + 1, dtype=torch.int64).random_(-(2**63), None).view(torch.int16)
    mask = torch.empty_like(like)  # in the layout of the inputs, so that the product needs no reordering
    flat = mask.as_strided((mask.numel(),), (1,))
    flat.copy_(draws[: mask.numel()].ge_(dropped - _LEVELS // 2)).mul_(_LEVELS / (_LEVELS - dropped))
    return mask


def _is_worthwhile(inputs: Tensor, probability: float) -> bool:
    return inputs.is_cpu and inputs.numel() >= _FEW_VALUES and 0 < round(probability * _LEVELS) < _LEVELS
