import numpy as np
import pytest
import torch
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from pyriemann.spatialfilters import CSP
from scipy import signal
from sklearn.covariance import oas

from unspoken.errors import UnspokenError
from unspoken.features.covariance import (
    band_covariances,
    csp_filters,
    inverse_sqrt,
    log_variances,
    riemannian_mean,
    tangent_vectors,
)


def at_own_mean(covariances):
    return tangent_vectors(covariances, inverse_sqrt(riemannian_mean(covariances)))


def assert_matches_pyriemann(covariances, tolerance):
    exact = covariances.double().numpy()
    mean = mean_riemann(exact, maxiter=500)
    assert distance_riemann(riemannian_mean(covariances).double().numpy(), mean) < 5 * tolerance
    np.testing.assert_allclose(at_own_mean(covariances), tangent_space(exact, mean), atol=tolerance)


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 4200)])
@pytest.mark.parametrize("shape", [(6, 200), (12, 8), (1, 50)])
def test_unfiltered_covariance_is_scikit_learns_oas(mixed, shape, gain, offset):
    signals = mixed(2, *shape) * gain + offset
    expected = np.array([oas(trial.T)[0] for trial in signals.double().numpy()])
    np.testing.assert_allclose(band_covariances(signals, 100, None)[:, 0], expected, atol=1e-5 * expected.max())


@pytest.mark.parametrize("n_times", [256, 601])
def test_bands_are_scipys_zero_phase_filter_of_the_mirrored_signal(mixed, n_times):
    signals, bands = mixed(1, 5, n_times), [(1, 4), (8, 13), (30, 120)]
    mirrored = np.pad(signals[0].double(), [(0, 0), (3000, 3000)], "symmetric")
    for band, found in zip(bands, band_covariances(signals, 256, bands)[0], strict=True):
        filtered = signal.sosfiltfilt(signal.butter(4, band, "bandpass", fs=256, output="sos"), mirrored)
        expected = oas(filtered[:, 3000:-3000].T)[0]
        np.testing.assert_allclose(found, expected, atol=1e-4 * expected.max())


@pytest.mark.parametrize("bands", [None, [(8, 13)]])
def test_tangent_space_of_average_referenced_real_eeg_matches_pyriemann(recording, bands):
    signals = recording[0] - recording[0].mean(1, keepdim=True)
    assert_matches_pyriemann(band_covariances(signals, 160, bands)[:, 0], 1e-3)


def test_mean_of_widely_scattered_matrices_matches_pyriemann():
    logs = torch.randn(7, 6, 6, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    assert_matches_pyriemann(torch.matrix_exp(0.8 * (logs + logs.mT)).float(), 2e-3)


def test_without_a_whitener_the_reference_is_the_identity(mixed):
    covariances = band_covariances(mixed(3, 8, 2000) * torch.logspace(-6, -3, 8)[:, None], 100, None)[:, 0]
    expected = tangent_space(covariances.double().numpy(), np.eye(8))
    np.testing.assert_allclose(tangent_vectors(covariances, None), expected, atol=1e-3)


def test_bands_and_trials_are_independent(mixed):
    covariances = band_covariances(mixed(9, 5, 200), 100, [(4, 8), (8, 30)])
    torch.testing.assert_close(at_own_mean(covariances)[:, 1], at_own_mean(covariances[:, 1]))
    whitener = inverse_sqrt(riemannian_mean(covariances))
    torch.testing.assert_close(tangent_vectors(covariances, whitener)[:1], tangent_vectors(covariances[:1], whitener))
    assert at_own_mean(covariances[:1]).abs().max() < 1e-4


@pytest.mark.parametrize("gain", [1e-6, 1e6])
def test_tangent_vectors_have_no_unit_and_survive_flat_signals(mixed, gain):
    signals = mixed(6, 5, 200)
    signals[0, 2] = 3
    expected = at_own_mean(band_covariances(signals, 100, [(8, 30)]))
    torch.testing.assert_close(
        at_own_mean(band_covariances(signals * gain, 100, [(8, 30)])), expected, atol=1e-3, rtol=0
    )
    signals[1] = 3
    assert at_own_mean(band_covariances(signals * gain, 100, [(8, 30)])).isfinite().all()


@pytest.mark.parametrize("n_classes", [2, 3, 5])
def test_csp_matches_pyriemann(n_classes):
    rng = np.random.default_rng(0)
    labels = np.arange(10 * n_classes) % n_classes
    sources = rng.standard_normal((len(labels), 6, 400)) * rng.uniform(0.4, 2, (n_classes, 6, 1))[labels]
    covariances = band_covariances(torch.from_numpy(1e-6 * rng.standard_normal((6, 6)) @ sources), 100, None)[:, 0]
    filters = csp_filters(torch.stack([covariances[labels == label].mean(0) for label in range(n_classes)]), 4)
    found = log_variances(covariances, filters)
    expected = CSP(4).fit_transform(covariances.double().numpy() * 1e12, labels)
    # A filter's length is a convention, which shifts its log variance by a constant.
    np.testing.assert_allclose(found - found.mean(0), expected - expected.mean(0), atol=5e-3)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_csp_of_rank_deficient_eeg_ignores_the_empty_direction(recording, n_classes):
    signals = recording[0] - recording[0].mean(1, keepdim=True)
    covariances = band_covariances(signals, 160, [(8, 30)])[:, 0]
    filters = csp_filters(torch.stack([covariances[start::n_classes].mean(0) for start in range(n_classes)]), 6)
    assert log_variances(covariances, filters).isfinite().all()
    assert (filters.sum(1).abs() / 8 < 0.5 * filters.norm(dim=1)).all()


def test_refuses_with_advice(mixed):
    with pytest.raises(UnspokenError, match="Nyquist"):
        band_covariances(mixed(1, 2, 100), 100, [(8, 50)])
    with pytest.raises(UnspokenError, match="too short"):
        band_covariances(mixed(1, 2, 1), 100, None)
    with pytest.raises(UnspokenError, match="number of channels, 3"):
        csp_filters(torch.eye(3).expand(2, 3, 3), 4)
