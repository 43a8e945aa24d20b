"""Aligning covariances band by band. Bands are half an octave apart, counted down from the Nyquist frequency."""

import torch
from torch import Tensor

from unspoken.features.covariance import inverse_sqrt

_N_BANDS = 10
_SHRINKAGE = 0.02
_FLOOR = 0.003  # of the mean over all frequencies, so that a band which a filter has emptied stays small


def spectral_covariances(signals: Tensor) -> Tensor:
    """The typical trial's covariance at one frequency of each band, `(n_bands, n_channels, n_channels)`."""
    n_channels, n_times = signals.shape[1:]
    weights = _band_weights(n_times)
    weights = weights / weights.sum(dim=1, keepdim=True).clamp_min(1e-9)
    shapes, logarithms = torch.zeros(_N_BANDS, n_channels, n_channels), torch.zeros(_N_BANDS)
    for few in signals.split(64):
        spectra = torch.view_as_real(torch.fft.rfft(few, norm="ortho")).permute(2, 1, 0, 3)
        sizes = (weights @ spectra.square().sum(dim=3).mean(dim=1)).clamp_min(1e-30)
        logarithms += sizes.log().sum(dim=1)
        for band, own in enumerate(weights):  # each trial at unit size, so that no loud one dominates
            scaled = spectra[own > 0] * (own[own > 0, None] / sizes[band]).sqrt()[:, None, :, None]
            shapes[band] += torch.einsum("fanp,fbnp->ab", scaled, scaled)
    sizes = (logarithms / len(signals)).exp()
    overall = (_band_weights(n_times).sum(dim=1) * sizes).sum() / weights.shape[1]
    ridge = (_SHRINKAGE * sizes + _FLOOR * overall).clamp_min(1e-30)[:, None, None] * torch.eye(n_channels)
    return shapes / len(signals) * sizes[:, None, None] + ridge


def align_by_band(signals: Tensor, own: Tensor, target: Tensor) -> Tensor:
    """Filter signals `(n, n_channels, n_times)` whose `spectral_covariances` are `own`, so that they become `target`.

    Whitening each band outright would serve a new subject too, but it lifts weak directions that are mostly noise.
    """
    if torch.equal(own, target):
        return signals
    whiteners = torch.tensordot(_band_weights(signals.shape[2]).T, target @ inverse_sqrt(target) @ inverse_sqrt(own), 1)
    spectra = torch.view_as_real(torch.fft.rfft(signals))
    whitened = torch.einsum("fab,nbfp->nafp", whiteners, spectra).contiguous()
    return torch.fft.irfft(torch.view_as_complex(whitened), signals.shape[2])


def _band_weights(n_times: int) -> Tensor:
    """`(n_bands, n_freqs)`: triangles that sum to one at each frequency."""
    places = (-2 * (2 * torch.fft.rfftfreq(n_times)).log2()).clamp(0, _N_BANDS - 1)
    return (1 - (places - torch.arange(_N_BANDS)[:, None]).abs()).clamp_min(0)
