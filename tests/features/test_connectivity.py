import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st

from benchmarks import kernels
from unspoken.errors import UnspokenError
from unspoken.features import connectivity_images


@pytest.mark.parametrize(
    ("sfreq", "n_times"), [(256, 256), (160, 160), (141, 141), (256, 28), (256, 77), (256, 1280), (1000, 5000)]
)
def test_agrees_with_scipy(mixed, sfreq, n_times):
    windows = mixed(2, 5, n_times).numpy()
    np.testing.assert_allclose(connectivity_images(windows, sfreq), kernels.scipy_images(windows, sfreq), atol=1e-4)


@given(
    sfreq=st.sampled_from([128, 250, 1000, 2048]),
    n_times=st.integers(64, 900),
    low=st.floats(0.5, 30),
    width=st.floats(1.1, 30),
)
@example(sfreq=2048, n_times=223, low=7.0, width=2.0)
def test_agrees_with_scipy_for_any_band(sfreq, n_times, low, width):
    windows = np.random.default_rng(0).standard_normal((1, 3, n_times))
    bands = [(low, low + width), (8, 13)]
    expected = kernels.scipy_images(windows, sfreq, bands)
    np.testing.assert_allclose(connectivity_images(windows, sfreq, bands), expected, atol=1e-4)


def test_agrees_with_scipy_on_real_eeg(recording):
    trials = recording[0][:2, :, :240].numpy()
    np.testing.assert_allclose(
        kernels.connectivity_ours(trials, 160), kernels.connectivity_scipy(trials, 160), atol=1e-4
    )


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (1e6, 0), (1, 4200), (1e-20, 0)])
def test_any_unit_and_offset(mixed, gain, offset):
    windows = mixed(2, 4, 256) * gain + offset
    expected = kernels.scipy_images(windows.numpy(), 256)
    np.testing.assert_allclose(connectivity_images(windows, 256), expected, atol=1e-4)


def test_a_flat_channel_has_no_links_and_disturbs_no_other(mixed):
    windows = mixed(2, 4, 256)
    windows[:, 3] = 4200.1
    images = connectivity_images(windows, 256)
    assert not images[..., 3, :].any() and not images[..., 3].any()
    torch.testing.assert_close(images[..., :3, :3], connectivity_images(windows[:, :3], 256))


def test_a_window_does_not_depend_on_its_batch(mixed):
    windows = mixed(40, 16, 256)
    torch.testing.assert_close(connectivity_images(windows, 256)[-1:], connectivity_images(windows[-1:], 256))
    assert connectivity_images(windows[:0], 256).shape == (0, 3, 16, 16)


def test_mixed_precision_and_gradients_change_nothing(mixed):
    windows = mixed(2, 4, 256)
    expected = connectivity_images(windows, 256)
    with torch.autocast("cpu"):
        torch.testing.assert_close(connectivity_images(windows.requires_grad_(), 256), expected)


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "<i2"])
def test_takes_arrays_as_they_come(mixed, dtype):
    windows = (100 * mixed(2, 3, 256)).round()
    array = windows.numpy().astype(dtype)
    array.flags.writeable = False
    images = connectivity_images(array[::-1], 256)
    assert isinstance(images, np.ndarray) and images.dtype == np.float32
    np.testing.assert_allclose(images[::-1], connectivity_images(windows, 256), atol=1e-6)


@pytest.mark.parametrize(
    ("windows", "sfreq", "bands", "advice"),
    [
        (torch.ones(1, 2, 128), 128, [(30, 70)], "sample rate above 140 Hz"),
        (torch.ones(1, 2, 20), 256, [(8, 13)], "at least 28 samples"),
        (torch.ones(2, 256), 256, [(8, 13)], "n_channels"),
        (torch.ones(1, 2, 256), 256, (8, 13), "pairs"),
        (torch.ones(1, 2, 256), 256, [(13, 8)], "low < high"),
        (torch.ones(1, 2, 256), 256, [(8.2, 8.8)], "whole frequency"),
        (torch.full((1, 2, 256), torch.nan), 256, [(8, 13)], "NaN"),
    ],
)
def test_refuses_with_advice(windows, sfreq, bands, advice):
    with pytest.raises(UnspokenError, match=advice):
        connectivity_images(windows, sfreq, bands)


@pytest.mark.parametrize("inference", [False, True])
def test_threads_give_the_same_images_and_pass_errors_on(inference):
    windows, before = torch.randn(50, 60, 256, generator=torch.Generator().manual_seed(0)), torch.get_num_threads()
    try:
        torch.set_num_threads(1)
        alone = connectivity_images(windows, 256)
        torch.set_num_threads(2)
        with torch.inference_mode(inference), torch.autocast("cpu"):
            torch.testing.assert_close(connectivity_images(windows, 256), alone)
        windows[40, 0, 0] = torch.nan
        with pytest.raises(UnspokenError, match="NaN"):
            connectivity_images(windows, 256)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)
