from functools import partial

import numpy as np
import pytest
import pywt
import torch
from scipy import signal, stats

from unspoken.errors import UnspokenError
from unspoken.features.spectral import fourier_amplitudes, moments, spectrograms, wavelet_energies


@pytest.fixture(params=[(1, 0), (1e-6, 0), (1e6, 0), (1, 4200)])
def signals(request, mixed):
    gain, offset = request.param
    return mixed(2, 3, 500) * gain + offset


def test_fourier_amplitudes_match_numpy(signals):
    expected = np.abs(np.fft.rfft(signals.double().numpy()))[..., 1:81] / 250
    np.testing.assert_allclose(fourier_amplitudes(signals, 250), expected, rtol=1e-3)


@pytest.mark.parametrize(("segment", "length"), [(0.256, 64), (0.3, 75)])
def test_spectrograms_match_scipy(signals, segment, length):
    freqs, _, power = signal.spectrogram(signals.double().numpy(), 250, "hann", length, length // 2)
    found = spectrograms(signals, 250, segment)
    np.testing.assert_allclose(found, np.log(power[..., (freqs > 0) & (freqs <= 40), :]), atol=1e-3)


def test_moments_match_scipy(signals):
    exact = signals.double().numpy()
    expected = np.stack([exact.mean(-1), exact.var(-1), exact.std(-1), stats.skew(exact, -1)], -1)
    np.testing.assert_allclose(moments(signals), expected, rtol=1e-3)


def test_wavelet_energies_match_pywavelets(signals):
    parts = pywt.wavedec(signal.detrend(signals.double().numpy(), type="constant"), "db4", level=5)[:-1]
    energies = np.stack([(part**2).sum(-1) for part in parts], -1)
    np.testing.assert_allclose(wavelet_energies(signals), energies / energies.sum(-1, keepdims=True), atol=1e-5)


@pytest.mark.parametrize(
    "feature", [partial(fourier_amplitudes, sfreq=250), partial(spectrograms, sfreq=250), moments, wavelet_energies]
)
def test_flat_stretches_stay_finite_and_trials_independent(signals, feature):
    signals[0, 0], signals[0, 1, :200] = signals[0, 0, 0].item(), signals[0, 1, 0].item()
    found = feature(signals)
    assert found.isfinite().all() and found.dtype == torch.float32
    torch.testing.assert_close(found[1:], feature(signals[1:]))


@pytest.mark.parametrize(
    ("feature", "advice"),
    [
        (partial(fourier_amplitudes, sfreq=64), "Nyquist frequency, 32 Hz"),
        (partial(spectrograms, sfreq=1000), "at least 250 samples"),
        (partial(spectrograms, sfreq=100, segment=0.01), "segment must be"),
        (wavelet_energies, "at least 224 samples"),
        (partial(wavelet_energies, wavelet="db 4"), "Did you mean 'db4'"),
    ],
)
def test_refuses_with_advice(mixed, feature, advice):
    with pytest.raises(UnspokenError, match=advice):
        feature(mixed(1, 2, 128))
