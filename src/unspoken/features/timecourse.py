"""What unfolds within a trial: the waveform and the power of octave bands, without offset or drift."""

from functools import lru_cache
from math import ceil

import numpy as np
import torch
from torch import Tensor

from unspoken.features.numerics import TINY, centred

_WAVEFORM_BANDS = ((0, 4), (4, 8), (8, 16), (16, 32))
_ENVELOPE_BANDS = ((4, 8), (8, 16), (16, 32), (32, 64), (64, 128))
_ENVELOPE_STEPS = 8
_ENVELOPE_FLOOR = 0.05  # of the mean power; the logarithm of a chance dip would outweigh any burst
_HIGHEST_DEGREE = 64


def without_drift(signals: Tensor, sfreq: float) -> Tensor:
    """Signals `(..., n_times)` less a polynomial: a line below 1 s, and otherwise of two degrees a second.

    That removes what is slower than about 0.5 Hz. A filter would ring for longer than a short trial lasts.
    """
    signals, n_times = centred(signals), signals.shape[-1]
    degree = min(max(1, int(2 * n_times / sfreq)), _HIGHEST_DEGREE, n_times - 2)
    basis = _polynomials(n_times, degree).to(signals.device)
    return signals - signals @ basis @ basis.T


@lru_cache(maxsize=8)
def _polynomials(n_times: int, degree: int) -> Tensor:
    values = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), degree)
    return torch.from_numpy(np.linalg.qr(values)[0]).float()


def band_waveforms(signals: Tensor, sfreq: float) -> list[Tensor]:
    """Signals `(..., n_times)` below 4 Hz and in the octaves up to 32 Hz, each sampled at twice its upper edge."""
    spectrum, waveforms = _mirrored_spectrum(signals), []
    for band in _WAVEFORM_BANDS:
        if terms := _terms(band, signals.shape[-1], sfreq):
            passed = torch.nn.functional.pad(spectrum[..., terms.start : terms.stop], (terms.start, 1))
            waveforms.append(torch.fft.irfft(passed, norm="forward")[..., : terms.stop])
    return waveforms


def band_envelopes(signals: Tensor, sfreq: float) -> list[Tensor]:
    """The log power `(..., 8)` in each eighth of signals `(..., n_times)`, less its mean, by octave from 4 Hz."""
    spectrum, envelopes = _mirrored_spectrum(signals), []
    for band in _ENVELOPE_BANDS:
        if 1.4 * band[0] <= sfreq / 2 and (terms := _terms(band, signals.shape[-1], sfreq)):
            length = _ENVELOPE_STEPS * ceil(len(terms) / _ENVELOPE_STEPS)
            analytic = torch.fft.ifft(spectrum[..., terms.start : terms.stop], 2 * length, norm="forward")[..., :length]
            power = (analytic.real.square() + analytic.imag.square()).unflatten(-1, (_ENVELOPE_STEPS, -1)).mean(dim=-1)
            levels = (power + _ENVELOPE_FLOOR * power.mean(dim=-1, keepdim=True) + TINY).log()
            envelopes.append(levels - levels.mean(dim=-1, keepdim=True))
    return envelopes


def _mirrored_spectrum(signals: Tensor) -> Tensor:
    """Mirroring, unlike wrapping, keeps a trial's end from leaking into its start."""
    return torch.fft.rfft(torch.cat([signals, signals.flip(-1)], dim=-1), norm="forward")


def _terms(band: tuple[float, float], n_times: int, sfreq: float) -> range:
    first, stop = (ceil(2 * n_times * edge / sfreq) for edge in band)
    return range(max(first, 1), min(stop, n_times))
