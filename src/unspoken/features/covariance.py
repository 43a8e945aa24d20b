"""Covariance matrices, their tangent space, and common spatial patterns."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from unspoken.errors import require
from unspoken.features.analytic import zero_phase_gain
from unspoken.features.checks import Bands, checked_bands, require_samples
from unspoken.features.numerics import TINY, centred, in_blocks, precise, symmetric_part
from unspoken.features.positive_definite import (
    from_spectrum,
    inverse_sqrt,
    joint_diagonaliser,
    karcher_mean,
    log_spectrum,
)

# Of the mean variance. A narrow band of a short trial leaves directions empty, whose logarithms would be mere noise.
_IMAGE_FLOOR = 0.003
_DIAGONAL_RANGE = 8


def band_covariances(signals: Tensor, sfreq: float, bands: Sequence[tuple[float, float]] | None) -> Tensor:
    """Shrunk (OAS) covariances `(n, n_bands, n_channels, n_channels)` of signals `(n, n_channels, n_times)`.

    Each band is a zero-phase fourth-order Butterworth band-pass of the signal mirrored at both ends. `None` stands
    for one unfiltered band. The results are positive definite whatever the rank of the signals.
    """
    require_samples(signals, 2, "a covariance", sfreq)
    _, n_channels, n_times = signals.shape
    gains = None if bands is None else _band_gains(n_times, sfreq, checked_bands(bands, sfreq), signals.device)

    def covariances(block: Tensor) -> Tensor:
        block = centred(block)
        if gains is None:
            parts = [block]
        else:
            cosines = _cosine_transform(block)
            parts = [cosines[..., bins] * gain for bins, gain in gains]
        return _shrunk(torch.stack([part @ part.mT for part in parts], 1).div_(n_times), n_times)

    return in_blocks(covariances, signals, 2**18 // (n_channels * n_times))


def covariance_images(signals: Tensor, sfreq: float, bands: Sequence[tuple[float, float]]) -> Tensor:
    """Images `(n, 1 + n_bands, n_channels, n_channels)` in (0, 1), of the unfiltered signals and then of each band.

    A plane is the logistic function of a covariance's matrix logarithm. The diagonal, which is about each channel's
    log power, is first divided by 8, so that no usual amplitude saturates it.
    """
    identity = torch.eye(signals.shape[1], device=signals.device)

    def images(block: Tensor) -> Tensor:
        covariances = torch.cat([band_covariances(block, sfreq, own) for own in (None, bands)], dim=1)
        variances = covariances.diagonal(0, -2, -1).mean(dim=-1)
        covariances += _IMAGE_FLOOR * variances[..., None, None] * identity
        logarithms = from_spectrum(*log_spectrum(covariances, None))
        logarithms.diagonal(0, -2, -1).div_(_DIAGONAL_RANGE)
        return logarithms.sigmoid_()

    return in_blocks(images, signals, 2**18 // signals.shape[1:].numel())


def _cosine_transform(signals: Tensor) -> Tensor:
    """The orthonormal DCT-II, but for its first term. Mirroring, unlike wrapping, turns no drift into a step."""
    n_times = signals.shape[-1]
    angles = torch.arange(n_times, device=signals.device) * (-torch.pi / (2 * n_times))
    turns = torch.polar(torch.full_like(angles, (2 / n_times) ** 0.5), angles)
    return (torch.fft.rfft(signals, 2 * n_times)[..., :n_times] * turns).real.contiguous()


@lru_cache(maxsize=8)
def _band_gains(n_times: int, sfreq: float, bands: Bands, device: torch.device) -> list[tuple[slice, Tensor]]:
    """For each band, the terms of the cosine transform that pass and their gains."""
    freqs = np.arange(n_times) * sfreq / (2 * n_times)
    gains = []
    for band in bands:
        gain = zero_phase_gain(band, freqs, sfreq)
        passed = np.flatnonzero(gain >= 1e-6 * gain.max())
        bins = slice(passed[0], passed[-1] + 1)
        gains.append((bins, torch.from_numpy(gain[bins]).float().to(device)))
    return gains


def _shrunk(covariances: Tensor, n_times: int) -> Tensor:
    """Oracle approximating shrinkage, by scikit-learn's formula."""
    n_channels = covariances.shape[-1]
    variance = covariances.diagonal(0, -2, -1).mean(-1, keepdim=True).clamp_min_(TINY)
    mean_square = (covariances / variance[..., None]).square_().mean((-2, -1))[..., None]
    spread = (mean_square - 1 / n_channels).clamp_min_(TINY)
    shrinkage = ((mean_square + 1) / ((n_times + 1) * spread)).clamp_max_(1)
    shrunk = symmetric_part(covariances).mul_(1 - shrinkage[..., None])
    shrunk.diagonal(0, -2, -1).add_(shrinkage * variance)
    return shrunk


def riemannian_mean(covariances: Tensor) -> Tensor:
    """The affine-invariant mean `(..., n_channels, n_channels)` of covariances `(n, ..., n_channels, n_channels)`."""
    require(len(covariances), "The number of covariances to average", "at least 1", 0)
    groups = covariances.reshape(len(covariances), -1, *covariances.shape[-2:]).unbind(1)
    return torch.stack([karcher_mean(group) for group in groups]).view(covariances.shape[1:])


def tangent_vectors(covariances: Tensor, whitener: Tensor | None) -> Tensor:
    """Covariances `(n, ..., n_channels, n_channels)` as vectors `(n, ..., n_channels * (n_channels + 1) / 2)`.

    `whitener` is `inverse_sqrt` of the reference; `None` stands for the identity. As in pyRiemann, a vector is the
    upper triangle by rows, weighted so that its length is the Riemannian distance to the reference.
    """
    n_channels = covariances.shape[-1]
    rows, columns = torch.triu_indices(n_channels, n_channels, device=covariances.device)
    weights = torch.where(rows == columns, 1.0, 2**0.5)

    def vectors(block: Tensor) -> Tensor:
        logarithms = from_spectrum(*log_spectrum(block, whitener))
        return logarithms.flatten(-2).index_select(-1, rows * n_channels + columns).mul_(weights)

    return in_blocks(vectors, covariances, 2**17 // covariances.shape[1:].numel())


def csp_filters(class_covariances: Tensor, n_components: int) -> Tensor:
    """Common spatial patterns: the `(n_components, n_channels)` filters that best tell the classes apart, best first.

    Two classes are solved exactly. More are diagonalised jointly (Pham) and ranked by mutual information
    (Grosse-Wentrup and Buss), as in MNE and pyRiemann. Each filter passes unit variance of the classes' mean.
    """
    n_classes, n_channels, _ = class_covariances.shape
    require(n_classes >= 2, "The number of classes for CSP", "at least 2", n_classes)
    allowed = f"between 1 and the number of channels, {n_channels}"
    require(1 <= n_components <= n_channels, "n_components", allowed, n_components)
    covariances = class_covariances.cpu().double()
    whitener = inverse_sqrt(covariances.mean(0))
    whitened = whitener @ covariances @ whitener
    if n_classes == 2:
        values, vectors = torch.linalg.eigh(whitened[0])
        filters, scores = vectors.mT, (values - 1).abs()
    else:
        filters = joint_diagonaliser(whitened)
        variances = (filters @ whitened * filters).sum(-1).clamp_min(TINY)
        scores = -(variances.log().mean(0) / 2 + 3 / 16 * (variances.square().mean(0) - 1) ** 2)
    best = scores.argsort(descending=True, stable=True)[:n_components]
    return (filters[best] @ whitener).float().to(class_covariances.device)


def log_variances(covariances: Tensor, filters: Tensor) -> Tensor:
    """The log variance `(n, n_components)` that each spatial filter passes."""
    filters = precise(filters)
    return (filters @ precise(covariances) * filters).sum(-1).clamp_min(TINY).log().float()
