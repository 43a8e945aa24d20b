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
    """PyTorch draws a number for each value, which can take longer than a convolution. Here one draw serves four."""
    dropped = round(probability * _LEVELS)
    if inputs.device.type != "cpu" or inputs.numel() < _FEW_VALUES or not 0 < dropped < _LEVELS:
        return functional.dropout(inputs, probability)
    draws = torch.empty(inputs.numel() // 4 + 1, dtype=torch.int64).random_(-(2**63), None).view(torch.int16)
    mask = torch.empty_like(inputs)  # in the layout of the inputs, so that the product needs no reordering
    flat = mask.as_strided((mask.numel(),), (1,))
    flat.copy_(draws[: len(flat)]).sub_(dropped - _LEVELS // 2 - 1).clamp_(0, 1).mul_(_LEVELS / (_LEVELS - dropped))
    return inputs * mask
