import mne
import numpy as np
import pytest
import torch


@pytest.fixture
def mixed():
    """Make float32 noise with a falling spectrum and correlated channels."""

    def make(*shape, seed=0):
        rng = np.random.default_rng(seed)
        white = rng.standard_normal(shape)
        mixing = np.eye(shape[-2]) + 0.3 * rng.standard_normal((shape[-2], shape[-2]))
        return torch.from_numpy(mixing @ (white + 0.2 * white.cumsum(-1))).float()

    return make


@pytest.fixture(scope="session")
def recording(real_eeg):
    """20 trials of 4 s `(20, 64, 640)` at 160 Hz, in volts, and their channel names."""
    raw = mne.io.read_raw_edf(real_eeg / "eegmmidb" / "S001" / "S001R03.edf", verbose="error")
    trials = raw.get_data(stop=20 * 640).reshape(64, 20, 640).swapaxes(0, 1)
    return torch.from_numpy(trials.astype(np.float32, order="C")), tuple(raw.ch_names)
