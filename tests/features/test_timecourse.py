from itertools import combinations

import numpy as np
import pytest
import torch
from scipy import linalg, signal

from unspoken.features.convolutions import LEVELS, _mixtures, response_quantiles, shares_above
from unspoken.features.positive_definite import bounded_logarithm
from unspoken.features.timecourse import band_envelopes, band_waveforms, without_drift

NOISE = torch.randn(3, 1, 512, generator=torch.Generator().manual_seed(0))
TIMES = torch.arange(512) / 256


def test_a_short_trial_loses_its_least_squares_line():
    np.testing.assert_allclose(without_drift(NOISE[..., :200], 256), signal.detrend(NOISE[..., :200]), atol=1e-5)


@pytest.mark.parametrize(("hertz", "least", "most"), [(0.2, 0, 0.01), (2, 0.95, 1)])
def test_drift_goes_and_slow_waves_stay(hertz, least, most):
    wave = torch.sin(2 * torch.pi * hertz * TIMES + 1)
    assert least <= without_drift(wave + 1000, 256).std() / wave.std() <= most


def test_a_wave_comes_back_in_its_octave_alone():
    def wave(times):
        return torch.cos(2 * torch.pi * 12 * times) * torch.exp(-(((times - 0.7) / 0.2) ** 2))

    waveforms = band_waveforms(wave(TIMES), 256)
    np.testing.assert_allclose(waveforms.pop(2), wave(torch.arange(64) / 32), atol=0.02)
    assert all(other.abs().max() < 0.02 for other in waveforms)


def test_an_envelope_peaks_at_the_burst_whatever_the_gain():
    burst = NOISE + 5 * torch.sin(2 * torch.pi * 24 * TIMES) * ((TIMES > 1.25) & (TIMES < 1.5))
    assert band_envelopes(burst, 256)[2].argmax(dim=2).flatten().tolist() == [5] * 3
    torch.testing.assert_close(band_envelopes(burst * 1e-6, 256), band_envelopes(burst, 256), atol=1e-3, rtol=0)


def test_shares_from_quantiles_are_near_those_counted_on_the_convolution():
    kernels = [[2 if at in high else -1 for at in range(9)] for high in combinations(range(9), 3)]
    responses = np.array([[np.correlate(trial[0], kernel, "same") for kernel in kernels] for trial in NOISE.numpy()])
    quantiles = response_quantiles(NOISE, 256)[:, :84]
    signs = np.where(np.isclose(quantiles[0, :, -1], responses[0].max(axis=1), atol=1e-4), 1, -1)[:, None]
    expected = np.quantile(signs * responses, LEVELS, axis=2, method="nearest").transpose(1, 2, 0)
    np.testing.assert_allclose(quantiles, expected, atol=1e-4)
    thresholds = torch.tensor([-99.0, -4, 0, 6, 99]).expand(84, -1)
    counted = ((signs * responses)[..., None] > thresholds[0].numpy()).mean(axis=2)
    np.testing.assert_allclose(shares_above(quantiles, thresholds), counted, atol=0.04)


def test_the_bounded_logarithm_is_near_the_exact_one_at_any_size():
    covariance = torch.cov(NOISE[:, 0, :40]) * 1e4
    np.testing.assert_allclose(bounded_logarithm(covariance), linalg.logm(covariance.double().numpy()), atol=0.02)


def test_the_channel_mixtures_are_those_that_stored_decoders_learnt_with():
    assert _mixtures(2, 4).sum(dim=1).tolist() == [[3, -9, -11, 6], [-3, -8, 1, -16]]


@pytest.mark.parametrize(("sfreq", "n_times"), [(128, 50), (256, 301), (1000, 777)])
def test_responses_are_those_of_a_dilated_convolution_at_any_rate(sfreq, n_times):
    signals = torch.randn(2, 5, n_times, generator=torch.Generator().manual_seed(0))
    kernels = torch.tensor([[[2.0 if at in high else -1 for at in range(9)]] for high in combinations(range(9), 3)])
    spacings = sorted({max(1, int(2 ** (step / 2) * sfreq / 256)) for step in range(11)})
    dilations = [spacing for spacing in spacings if 8 * spacing < n_times]
    responses = [
        torch.conv1d(mixture @ signals, kernels, None, dilations[0], 4 * dilation, dilation, groups=84)
        for dilation, mixture in zip(dilations, _mixtures(len(dilations), 5), strict=True)
    ]
    expected = np.quantile(torch.cat(responses, dim=1), LEVELS, axis=2, method="nearest").transpose(1, 2, 0)
    np.testing.assert_allclose(response_quantiles(signals, sfreq), expected, atol=1e-4)
