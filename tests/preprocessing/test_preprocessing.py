from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import signal

from unspoken.channels import laplacian_matrix
from unspoken.datasets import Preprocessing, Simulated
from unspoken.errors import UnspokenError
from unspoken.preprocessing import filters as preprocessing
from unspoken.trials import Trials


@pytest.fixture
def trials():
    return Simulated(n_subjects=1, trials_per_class=3, n_channels=8, duration=4).load()


def tones(*hertz, sfreq=256, duration=4):
    times = np.arange(round(duration * sfreq)) / sfreq
    return Trials.create(sum(np.sin(2 * np.pi * f * times) for f in hertz)[None, None], ["a"], ["Cz"], sfreq)


def middle(trials):
    return trials.signals[..., 3 * trials.n_times // 8 : 5 * trials.n_times // 8]


@pytest.mark.parametrize(
    ("band", "edges", "kind"), [((8, 30), (8, 30), "bandpass"), ((None, 30), 30, "lowpass"), ((8, None), 8, "highpass")]
)
def test_band_is_scipys_zero_phase_butterworth(trials, band, edges, kind):
    centred = trials.signals - trials.signals.mean(axis=2, keepdims=True)
    expected = signal.sosfiltfilt(signal.butter(4, edges, kind, fs=256, output="sos"), centred)
    found = Preprocessing(band=band).apply(replace(trials, signals=trials.signals + 4200))
    assert found.signals.dtype == np.float32
    np.testing.assert_allclose(middle(found), middle(replace(trials, signals=expected)), atol=1e-2)


def test_notch_removes_the_mains_and_nothing_else():
    found = Preprocessing(notch=[50, 100]).apply(tones(40, 50, 100))
    np.testing.assert_allclose(middle(found), middle(tones(40)), atol=0.02)


@pytest.mark.parametrize(("old", "new"), [(256, 128), (160, 256), (1000, 256), (250, 128), (1024, 100)])
def test_resampling_keeps_time_and_removes_aliases(old, new):
    found = Preprocessing(resample=new).apply(tones(30, *([0.45 * old] if new < old else []), sfreq=old))
    assert (found.sfreq, found.n_times) == (new, 4 * new)
    np.testing.assert_allclose(middle(found), middle(tones(30, sfreq=new)), atol=0.02)


@pytest.mark.parametrize("reference", ["average", ["C3", "C4"]])
def test_reference_agrees_with_mne(trials, reference):
    epochs = mne.EpochsArray(trials.signals, mne.create_info(list(trials.channels), 256, "eeg"), verbose="error")
    found = Preprocessing(reference=reference).apply(trials)
    expected = epochs.set_eeg_reference(reference, verbose="error").get_data(list(found.channels))
    assert len(found.channels) == (8 if reference == "average" else 6)
    np.testing.assert_allclose(found.signals, expected, atol=1e-4)


def test_laplacian_is_applied_to_the_chosen_channels(trials):
    found = Preprocessing(exclude=[trials.channels[0]], reference="laplacian").apply(trials)
    np.testing.assert_allclose(found.signals, laplacian_matrix(trials.channels[1:]) @ trials.signals[:, 1:], atol=1e-3)


def test_channels_come_in_the_order_asked_and_may_use_another_as_reference(trials):
    found = Preprocessing(channels=["o1", "EEG.F3", "C4"], exclude=["c4"], reference=["C3"]).apply(trials)
    o1, f3, c3 = map(trials.channels.index, ("O1", "F3", "C3"))
    assert found.channels == ("O1", "F3")
    np.testing.assert_array_equal(found.signals, trials.signals[:, [o1, f3]] - trials.signals[:, [c3]])


def test_crop_excludes_its_end(trials):
    np.testing.assert_array_equal(Preprocessing(crop=(0.5, 1)).apply(trials).signals, trials.signals[..., 128:256])


def test_a_trial_does_not_depend_on_the_others_the_blocks_or_the_cache(trials, monkeypatch):
    steps = Preprocessing(notch=50, band=(1, 40), resample=100, reference="average", crop=(1, 3))
    original, together = trials.signals.copy(), steps.apply(trials).signals
    monkeypatch.setattr(preprocessing, "_BLOCK_SAMPLES", 10_000)
    np.testing.assert_allclose(steps.transform(trials, cached=False).signals, together, atol=1e-4)
    np.testing.assert_allclose(steps.apply(trials[2:3]).signals, together[2:3], atol=1e-4)
    np.testing.assert_array_equal(trials.signals, original)


def test_a_flat_channel_stays_flat_and_nan_stays_in_its_channel(trials):
    trials.signals[:, 0], trials.signals[1, 2, 5] = 4200.1, np.nan
    found = Preprocessing(notch=50, band=(1, 40), resample=128).apply(trials).signals
    assert not found[:, 0].any()
    assert np.argwhere(np.isnan(found).any(axis=2)).tolist() == [[1, 2]]


def test_rejection_is_counted_and_is_for_amplitude_alone(trials):
    trials.signals[[1, 4], 0, 10] = 900
    trials.signals[[2, 4], 3, 10] = np.nan
    found = Preprocessing(reject=500).apply(trials)
    assert found.ids.tolist() == trials.ids[[0, 2, 3, 5]].tolist()
    assert "Dropped 2 of 6 trials of recording sub-1_run-1" in found.notes[-1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"band": (8, 128)}, "band .* Nyquist frequency, 128 Hz"),
        ({"band": (8, 70), "resample": 128}, "band .* Nyquist frequency, 64 Hz"),
        ({"band": (30, 8)}, "band must be"),
        ({"band": (-1, 8)}, "band must be"),
        ({"notch": 150}, "notch must be"),
        ({"resample": 0}, "resample must be"),
        ({"resample": 0.01}, "resample must be"),
        ({"crop": (1, 5)}, "crop .* 4 s"),
        ({"crop": (0, float("inf"))}, "crop .* 4 s"),
        ({"reject": 0}, "reject must be"),
        ({"channels": ["C3", "c3"]}, "free of repeats"),
        ({"channels": ["Xy"]}, "channels Xy are missing"),
        ({"channels": ["C3"], "reference": ["C3"]}, "leave no channel"),
        ({"channels": ["C3"], "reference": "average"}, "reference .* one channel"),
        ({"reference": "C3"}, "reference must be"),
    ],
    ids=str,
)
def test_bad_settings_are_named(trials, settings, message):
    with pytest.raises(UnspokenError, match=message):
        Preprocessing(**settings).apply(trials)
