"""Functions of symmetric positive definite matrices `(..., n, n)`. Each keeps its input's precision."""

from collections.abc import Callable

import torch
from torch import Tensor

from unspoken.features.numerics import TINY, precise


def _of_eigenvalues(matrices: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    values, vectors = torch.linalg.eigh(precise(matrices))
    return (vectors * function(values)[..., None, :] @ vectors.mT).to(matrices.dtype)


def _positive(values: Tensor) -> Tensor:
    """Lift the eigenvalues that rounding has left at or below zero."""
    return values.maximum(1e-10 * values[..., -1:]).clamp_min(TINY)


def inverse_sqrt(matrices: Tensor) -> Tensor:
    """The symmetric matrices that whiten the given ones."""
    return _of_eigenvalues(matrices, lambda values: _positive(values).rsqrt())


def exponential(matrices: Tensor) -> Tensor:
    """The matrix exponential of symmetric matrices."""
    return _of_eigenvalues(matrices, torch.exp)


def logarithm(matrices: Tensor) -> Tensor:
    """The matrix logarithm."""
    return _of_eigenvalues(matrices, lambda values: _positive(values).log())
