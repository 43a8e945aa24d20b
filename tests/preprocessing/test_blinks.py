import mne
import numpy as np
import pytest
from scipy import signal

from unspoken.channels import channel_positions
from unspoken.datasets import Simulated
from unspoken.errors import UnspokenError
from unspoken.preprocessing.blinks import blink_filter

SIX = ["F3", "F4", "C3", "C4", "P3", "P4"]


def six_channel_trials():
    trials = Simulated(n_subjects=1, n_channels=8, sfreq=1024, duration=4, trials_per_class=5).load()
    return trials.signals[:, [trials.channels.index(name) for name in SIX]]


def pulses(signals, pattern, sfreq):
    times = np.arange(signals.shape[2]) / sfreq
    centres = np.random.default_rng(0).uniform(0.3, times[-1] - 0.3, size=(len(signals), 1, 1))
    return np.array(pattern)[:, None] * np.exp(-0.5 * ((times - centres) / 0.08) ** 2)


def share_left(matrix, signals):
    return np.linalg.norm(matrix @ signals) / np.linalg.norm(signals)


def test_a_blink_is_removed_from_one_six_channel_trial():
    clean = six_channel_trials()
    for trial, blink in zip(clean, pulses(clean, [120, 120, 50, 50, 20, 20], 1024), strict=True):
        matrix = blink_filter((trial + blink + 4200)[None], SIX, 1024)
        assert share_left(matrix, blink) < 0.25
        assert np.corrcoef(trial[4], (matrix @ (trial + blink))[4])[0, 1] > 0.9


@pytest.mark.parametrize("pattern", [[0] * 6, [0, 0, 20, 20, 120, 120], [120, -120, 40, -40, 0, 0]], ids=str)
def test_nothing_is_removed_without_a_blink(pattern):
    clean = six_channel_trials()
    for trial in clean + pulses(clean, pattern, 1024):
        np.testing.assert_array_equal(blink_filter(trial[None], SIX, 1024), np.eye(6))


@pytest.mark.parametrize("reference", [np.eye(64), np.eye(64) - 1 / 64], ids=["full rank", "average"])
def test_blinks_are_removed_from_a_training_set(reference):
    trials = Simulated(n_subjects=1, n_channels=64, trials_per_class=15).load()
    distances = np.linalg.norm(channel_positions(trials.channels) - [0, 0.13, 0], axis=1)
    clean = reference @ trials.signals
    blinks = reference @ pulses(clean, 300 * np.exp(-distances / 0.06), trials.sfreq)
    matrix = blink_filter(clean + blinks, trials.channels, trials.sfreq)
    assert share_left(matrix, blinks) < 0.1
    assert share_left(np.eye(64) - matrix, clean) < 0.4
    np.testing.assert_array_equal(matrix, blink_filter(clean + blinks, trials.channels, trials.sfreq))
    np.testing.assert_array_equal(blink_filter(clean, trials.channels, trials.sfreq), np.eye(64))


def test_flat_signals_give_the_identity():
    np.testing.assert_array_equal(blink_filter(np.ones((1, 6, 512)), SIX, 256), np.eye(6))


@pytest.mark.parametrize(
    ("signals", "channels", "message"),
    [
        (np.ones((1, 3, 512)), ["C3", "FCz", "odd"], "needs a frontal channel .* C3, FCz, odd"),
        (np.full((1, 6, 512), np.nan), SIX, "NaN"),
        (np.ones((1, 6, 64)), SIX, "at least 0.5 s"),
    ],
)
def test_refusals(signals, channels, message):
    with pytest.raises(UnspokenError, match=message):
        blink_filter(signals, channels, 256)


def test_real_blinks_shrink_and_the_back_of_the_head_stays(real_eeg):
    raw = mne.io.read_raw_edf(real_eeg / "eegmmidb/S001/S001R03.edf", verbose="error")
    signals = np.stack(np.split(raw.get_data(units="uV", stop=30 * 640), 30, axis=1))
    matrix = blink_filter(signals, raw.ch_names, 160)
    before = signal.sosfiltfilt(signal.butter(2, (1, 30), "bandpass", fs=160, output="sos"), signals)
    after, front, back = matrix @ before, raw.ch_names.index("Fp1."), raw.ch_names.index("Oz..")
    assert np.percentile(after[:, front], 99.5) < 0.4 * np.percentile(before[:, front], 99.5)
    assert np.corrcoef(before[:, back].ravel(), after[:, back].ravel())[0, 1] > 0.97
