import mne
import numpy as np
import pytest
import torch
from matplotlib import colormaps

from benchmarks import kernels
from unspoken.channels import laplacian_matrix, placed_info
from unspoken.errors import UnspokenError
from unspoken.features.synchrony import pairs, phase_clustering, phase_lag_index
from unspoken.features.timefrequency import colour_images, sliding_windows, timefrequency_maps
from unspoken.features.wavelets import morlet_bank, morlet_coefficients

MEASURES = [(phase_lag_index, "pli"), (phase_clustering, "plv")]
CPU = torch.device("cpu")


def coefficients(signals, sfreq, samples):
    return morlet_coefficients(signals, morlet_bank(sfreq, kernels.FREQS, kernels.CYCLES), samples)


def test_wavelets_match_mne_up_to_the_edges(mixed):
    signals = mixed(2, 3, 300)
    real, imaginary = coefficients(signals, 256, range(300)).permute(2, 3, 4, 0, 1).numpy()
    expected = mne.time_frequency.tfr_array_morlet(signals.double().numpy(), 256, kernels.FREQS, kernels.CYCLES)
    np.testing.assert_allclose(real + 1j * imaginary, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize(("measure", "method"), MEASURES)
@pytest.mark.parametrize("n_channels", [4, 5])
def test_synchrony_across_trials_matches_mne_connectivity(mixed, measure, method, n_channels):
    signals = mixed(6, n_channels, 256)
    found = torch.stack(
        [measure(part, torch.arange(32)[:, None]) for part in coefficients(signals, 256, range(4, 256, 8))]
    )
    expected = kernels.mne_synchrony(kernels.mne_coefficients(signals.double().numpy(), 256), method)
    np.testing.assert_allclose(found.permute(2, 0, 1), expected[pairs(n_channels, CPU)], atol=1e-4)


def test_synchrony_pools_trials_and_time(mixed):
    parts = coefficients(mixed(2, 3, 256), 256, range(0, 256, 16))[5]
    windows = torch.arange(16).unfold(0, 7, 3)
    first, second = pairs(3, CPU)
    phases = np.arctan2(parts[:, 1].numpy(), parts[:, 0].numpy())[windows]
    lags = phases[..., first] - phases[..., second]
    np.testing.assert_allclose(phase_lag_index(parts, windows), abs(np.sign(np.sin(lags)).mean((1, 2))), atol=1e-6)
    np.testing.assert_allclose(phase_clustering(parts, windows), abs(np.exp(1j * lags).mean((1, 2))), atol=1e-5)


def test_laplacian_matches_mne_on_real_eeg(recording):
    trials, names = recording
    epochs = mne.EpochsArray(trials[:2].double().numpy(), placed_info(names, 160, "A test"), verbose="error")
    expected = mne.preprocessing.compute_current_source_density(epochs, (0, 0.015, 0.045, 0.095), verbose="error")
    found = laplacian_matrix(names) @ trials[:2].numpy() * 1e4
    np.testing.assert_allclose(found, expected.get_data(), atol=1e-6 * np.abs(found).max())


def test_maps_of_real_eeg_match_mne(recording):
    trials, laplacian = recording[0][:16, ::4].numpy(), laplacian_matrix(recording[1][::4])
    found, expected = (
        kernels.timefrequency_ours(trials, 160, laplacian),
        kernels.timefrequency_mne(trials, 160, laplacian),
    )
    # Rounding can carry a link across the threshold.
    assert (found[:2] == expected[:2]).mean() > 0.999
    np.testing.assert_allclose(found[2], expected[2], atol=1e-3)


@pytest.mark.parametrize("n_trials", [1, 2, 5, 15, 16])
@pytest.mark.parametrize("band", [(8, 70), (2, 50)])
def test_unrelated_noise_is_not_synchronous(monkeypatch, n_trials, band):
    strengths = []
    monkeypatch.setattr(
        "unspoken.features.timefrequency.degrees", lambda values, _: strengths.append(values.mean()) or 0
    )
    noise = torch.randn(1, n_trials, 8, 1280, generator=torch.Generator().manual_seed(0))
    timefrequency_maps(noise, 256, torch.eye(8), band=band, n_freqs=6)
    assert len(strengths) == 12 and max(strengths) < 0.5


@pytest.mark.parametrize("n_trials", [1, 3, 20])
def test_finds_who_is_coupled_when_and_at_what_frequency(n_trials):
    signals = torch.randn(1, n_trials, 16, 1280, generator=torch.Generator().manual_seed(0))
    signals[:, :, :5, 640:] += 3 * torch.sin(
        2 * torch.pi * 30 * torch.arange(640) / 256 + 0.6 * torch.arange(5)[:, None]
    )
    at_30_hz = timefrequency_maps(signals, 256, torch.eye(16), band=(10, 70), n_freqs=4)[0, :, :, 1]
    during, before = at_30_hz[..., 20:].mean(-1), at_30_hz[..., :12].mean(-1)
    assert (during[:2, :5] >= 4).all() and (during[:2, 5:].mean(1) < 2).all() and (before[:2].mean(1) < 3.5).all()
    assert (during[2, :5] > before[2, :5] + 10).all()


@pytest.mark.parametrize("n_times", [40, 256, 4839])
def test_windows_keep_their_width_and_stay_inside_the_trial(n_times):
    samples, windows = sliding_windows(n_times, 32, np.array([256.0, 1000.0]))
    assert min(samples) >= 0 and max(samples) < n_times
    for window in windows:
        assert len(window) == 32 and window.shape[1] >= 16
        assert window.min() == 0 and window.max() == len(samples) - 1


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (1e6, 0), (1, 4200)])
def test_only_power_has_a_unit_and_groups_are_independent(mixed, gain, offset):
    signals = mixed(2, 1, 6, 512).double()
    expected = timefrequency_maps(signals[1:], 256, torch.eye(6), n_freqs=5)[0]
    signals[1] = signals[1] * gain + offset
    found = timefrequency_maps(signals, 256, torch.eye(6), n_freqs=5)[1]
    assert (found[:2] == expected[:2]).float().mean() > 0.99
    torch.testing.assert_close(found[2], expected[2] + 20 * np.log10(gain), atol=1e-3, rtol=0)


def test_flat_signals_have_no_links(mixed):
    signals = mixed(2, 1, 6, 512)
    signals[0], signals[1, :, 0] = 4200, 4200
    maps = timefrequency_maps(signals, 256, torch.eye(6), n_freqs=5)
    assert maps.isfinite().all() and not maps[0, :2].any() and not maps[1, :2, 0].any()


def test_refuses_with_advice(mixed):
    with pytest.raises(UnspokenError, match="Nyquist"):
        timefrequency_maps(mixed(1, 1, 3, 512), 128, torch.eye(3))
    with pytest.raises(UnspokenError, match=r"at least 512 samples \(2 s\)"):
        timefrequency_maps(mixed(1, 1, 3, 256), 256, torch.eye(3), band=(2, 50))


def test_colours_are_matplotlibs_with_each_map_on_its_own_scale(mixed):
    values = mixed(1, 8, 8)[0]
    images = colour_images(torch.stack([values, 1e-6 * values, torch.ones(8, 8)]), size=8).permute(0, 2, 3, 1)
    expected = colormaps["jet"](((values - values.min()) / (values.max() - values.min())).flip(0).numpy())[..., :3]
    np.testing.assert_allclose(images[:2], [expected, expected], atol=1e-6)
    np.testing.assert_allclose(images[2], colormaps["jet"](np.zeros((8, 8)))[..., :3], atol=1e-6)
    assert colour_images(mixed(20, 30, 32)).shape == (20, 3, 100, 100)
