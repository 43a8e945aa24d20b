"""A weighted sum of squares with its gradient written out. Autograd's thin matrix products take three times as long."""

from typing import Any

import torch
from torch import Tensor


def weighted_power(spectra: Tensor, gains: Tensor) -> Tensor:
    """`(filters, n, n_freqs)` squared, and summed over the frequencies with the weights `(filters, n_freqs)`."""
    return _WeightedPower.apply(spectra, gains.to(spectra.dtype))


class _WeightedPower(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, spectra: Tensor, gains: Tensor) -> Tensor:
        squares = spectra * spectra
        ctx.save_for_backward(spectra, squares, gains)
        return (gains[:, None] @ squares.mT)[:, 0]

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, errors: Tensor) -> tuple[Tensor, Tensor]:
        spectra, squares, gains = ctx.saved_tensors
        errors = errors.to(squares.dtype).contiguous()
        return (spectra * errors[:, :, None]).mul_(2 * gains[:, None]), (errors[:, None] @ squares)[:, 0]
