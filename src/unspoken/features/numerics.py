"""Arithmetic that several features share."""

from collections.abc import Callable

import torch
from torch import Tensor

from unspoken.errors import UnspokenError

# A floor for divisors and logarithms: far below any power in volts, far above float32's underflow.
TINY = 1e-30


def in_blocks(function: Callable[[Tensor], Tensor], items: Tensor, size: int) -> Tensor:
    """Apply `function` to `size` items at a time, so that what it holds on the way stays in the processor's cache."""
    # An accelerator gains nothing from small blocks, and pays for every call.
    size = max(size, 1) * (1 if items.device.type == "cpu" else 32)
    # A trainer's mixed precision would cost these features all but two digits.
    with torch.no_grad(), torch.autocast(items.device.type, enabled=False):
        # Not every torch routine takes an empty batch, so one blank item gives the result's shape.
        first = function(items[:size] if len(items) else items.new_ones(1, *items.shape[1:]))
        result = first.new_empty(len(items), *first.shape[1:])
        result[:size] = first
        for start in range(size, len(items), size):
            result[start : start + size] = function(items[start : start + size])
    return result


def precise(values: Tensor) -> Tensor:
    """The values in float64, if their device has it."""
    return values.float() if values.device.type == "mps" else values.double()


def centred(signals: Tensor) -> Tensor:
    """Signals `(..., n_times)` without their mean, in float32. A flat one becomes exactly zero."""
    if signals.dtype != torch.float64:
        signals = signals.float()
    # Subtracting a sample is exact where a large offset would round the mean.
    shifted = (signals - signals[..., :1]).float()
    means = shifted.mean(-1, keepdim=True)
    if not means.isfinite().all():
        raise UnspokenError("The signals hold NaN or infinite values. Leave out or repair those channels or trials.")
    return shifted.sub_(means)


def unit_peak(signals: Tensor) -> Tensor:
    """Signals `(..., n_times)` centred and scaled into [-1, 1], where their squares neither overflow nor vanish."""
    signals = centred(signals)
    return signals.div_(signals.abs().amax(-1, keepdim=True).clamp_min_(TINY))


def unit_phasors(parts: Tensor, dim: int) -> Tensor:
    """Scale complex numbers, whose real and imaginary parts lie along `dim`, to length one. Zero stays zero."""
    real, imaginary = parts.split(1, dim)
    return parts * (real * real).addcmul_(imaginary, imaginary).add_(TINY).rsqrt_()


def cross_products(parts: Tensor) -> Tensor:
    """Real plus imaginary part of `Z^H Z`, for `Z` given as `(..., 2, n_samples, n_channels)`.

    The real part is symmetric and the imaginary part antisymmetric, so this one real product `M` holds both, for half
    the work of a complex one: `|Z^H Z|^2` is the symmetric part of `M^2`, element by element.
    """
    real, imaginary = parts.unbind(-3)
    mixed = torch.empty_like(parts)
    torch.add(real, imaginary, out=mixed.select(-3, 0))
    torch.sub(imaginary, real, out=mixed.select(-3, 1))
    return parts.flatten(-3, -2).mT @ mixed.flatten(-3, -2)


def symmetric_part(matrices: Tensor) -> Tensor:
    """The mean of matrices `(..., n, n)` and their transposes."""
    return (matrices + matrices.mT).mul_(0.5)
