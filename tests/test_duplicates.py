from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from tests.methods import real
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.datamodules import Covariances
from unspoken.datasets import Dataset, Preprocessing, Simulated
from unspoken.datasets.base import build_dataset
from unspoken.duplicates import find_duplicates, group_shared_samples, groups, is_copy
from unspoken.duplicates.candidates import candidate_pairs
from unspoken.errors import LeakageError
from unspoken.splits import cross_validation
from unspoken.trials import Trials

BAND = signal.butter(4, (8, 30), "band", fs=128, output="sos")
CHANGES = {
    "exact": lambda x: x,
    "rescaled": lambda x: -1e-3 * x,
    "demeaned": lambda x: x - x.mean(axis=2, keepdims=True),
    "standardised": lambda x: x / x.std(axis=2, keepdims=True),
    "detrended": signal.detrend,
    "average reference": lambda x: x - x.mean(axis=1, keepdims=True),
    "other reference": lambda x: x - x[:, :2].mean(axis=1, keepdims=True),
    "filtered": lambda x: signal.sosfiltfilt(BAND, x),
    "filtered causally": lambda x: signal.sosfilt(BAND, x),
    "all at once": lambda x: 5 * signal.sosfiltfilt(BAND, x - x.mean(axis=1, keepdims=True)) + 100,
}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 10, shape)


def recording(signals, name="a", subject="1"):
    channels = [f"E{at}" for at in range(signals.shape[1])]
    return Trials.create(signals, np.arange(len(signals)) % 2, channels, 128, subject=subject, recording=name)


class Given(Dataset):
    def __init__(self, *recordings, **options):
        super().__init__(**options)
        self.recordings = recordings

    def read(self, part):
        yield from self.recordings


def simulated(**settings):
    return Simulated(n_subjects=1, n_recordings=2, trials_per_class=10, n_channels=4, **settings).load()


@given(gain=st.sampled_from([1, -1, 1e-6, 0.3, 1e3]), offset=st.floats(-5000, 5000))
def test_a_copy_is_found_whatever_its_gain_and_offset(gain, offset):
    trials = simulated()
    trials.signals[15] = gain * (trials.signals[2] + offset) * np.array([[1], [2], [3], [0.5]])
    found = find_duplicates(trials)
    assert (found.trials, found.recordings) == ([["sub-1_run-1#2", "sub-1_run-2#5"]], [])


@pytest.mark.parametrize("band", [None, (8, 30)])
def test_a_recording_saved_again_with_coarser_steps_is_found(band):
    trials = simulated()
    trials.signals[10:] = np.round(trials.signals[:10] / 0.5) + 4200
    found = find_duplicates(Preprocessing(band=band).apply(trials))
    assert (found.n_copies, found.recordings) == (10, [("sub-1_run-1", "sub-1_run-2")])
    assert "sub-1_run-1 = sub-1_run-2" in found.reason


def test_three_copies_are_one_group_also_with_a_nan_channel():
    trials = simulated()
    trials.signals[:, 0, 7] = np.nan
    trials.signals[[4, 9]] = trials.signals[1]
    assert find_duplicates(trials).trials == [trials.ids[[1, 4, 9]].tolist()]


@pytest.mark.parametrize("shared", [lambda t: 3000 * np.sin(2 * np.pi * 50.3 * t), lambda t: 4200 + 5000 * t])
def test_shared_hum_or_drift_makes_no_copies(shared):
    trials = simulated()
    signals = trials.signals + shared(np.arange(trials.n_times, dtype=np.float32) / trials.sfreq)
    assert np.corrcoef(signals[0, 0], signals[1, 0])[0, 1] > 0.9999
    assert find_duplicates(replace(trials, signals=signals)).trials == []


def test_flat_trials_and_strong_evoked_responses_are_no_copies():
    trials = simulated(strength=3, evoked=10)
    trials.signals[:3] = 4200.1
    trials.signals[3:5] = np.nan
    assert find_duplicates(trials).trials == []


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("n_channels", [4, 20])
def test_a_changed_copy_stays_with_its_original_and_is_refused_in_another_subject(change, n_channels):
    signals, kept = noise(30, n_channels, 256), np.delete(np.arange(30), [3, 4, 5, 17])
    copy = CHANGES[change](signals)[kept]
    trials = Given(recording(signals, "raw"), recording(copy, "clean")).load()
    assert trials.parents.tolist() == [f"raw#{at}" for at in (*range(30), *kept)]
    assert "52 trials of raw, clean are duplicates" in trials.notes[0]
    with pytest.raises(LeakageError, match=r"raw \(subject 1\) and clean \(subject 2\)"):
        Covariances().prepare(Given(recording(signals, "raw"), recording(copy[:1], "clean", "2")).load())


@pytest.mark.parametrize("lag", [1, 64, 128, 220])
@pytest.mark.parametrize("band", [None, (8, 13)])
def test_overlaps_are_found_from_the_samples_in_any_order_and_under_any_preprocessing(lag, band):
    long, order = noise(15, 6, 256 + lag).cumsum(axis=2), np.random.default_rng(1).permutation(30)
    pieces = CHANGES["demeaned"](np.concatenate([long[..., :256], long[..., lag:]]))
    trials = Given(recording(pieces[order]), preprocessing=Preprocessing(band=band)).load()
    parents = trials.parents[np.argsort(order)]
    assert parents[:15].tolist() == parents[15:].tolist()
    assert len(set(parents)) == 15
    assert "overlap in time" in trials.notes[-1]


def test_windows_that_slide_over_one_recording_cannot_be_split():
    windows = np.lib.stride_tricks.sliding_window_view(noise(4, 3000), 256, axis=1)[:, ::64].swapaxes(0, 1)
    with pytest.raises(LeakageError, match="they overlap"):
        cross_validation(Given(recording(windows)).load(), "within", 5, 0, 0)


def test_a_recording_is_held_out_with_its_copy():
    first, second = noise(2, 10, 4, 128)
    parts = recording(first, "a"), recording(second, "b"), recording(2 * first, "c")
    trials = Given(*parts).load()
    folds = cross_validation(trials, "recording", 5, 0, 0)
    assert [set(trials.recordings[fold.test]) for fold in folds] == [{"a", "c"}, {"b"}]
    with pytest.raises(LeakageError, match="a, c share samples"):
        cross_validation(Given(*parts[::2]).load(), "recording", 5, 0, 0)


def test_a_datamodule_groups_the_trials_that_it_is_handed_and_looks_once(monkeypatch):
    plain, twice = recording(noise(10, 4, 128)), recording(np.tile(noise(10, 4, 128), (2, 1, 1)))
    assert group_shared_samples(plain) is plain
    prepared = Covariances().prepare(twice)
    assert len(set(prepared.parents)) == 10
    monkeypatch.setattr(groups, "candidate_pairs", None)
    assert Covariances().prepare(prepared).notes == prepared.notes


@pytest.mark.parametrize("band", [None, (1, 8), (8, 30)])
def test_a_step_that_two_trials_share_makes_no_copy(band):
    signals = noise(6, 3, 500)
    signals[[0, 2], :, 0] -= 9000
    signals[[1, 3], :, 200:] += 9000
    assert len(set(Given(recording(signals), preprocessing=Preprocessing(band=band)).load().parents)) == 6
    assert not is_copy(signals[0], signals[2])
    assert is_copy(signals[0], np.round(2 * signals[0]))


@pytest.mark.parametrize("n_channels", [1, 3, 8])
def test_strong_responses_hum_and_padding_make_no_copies(n_channels):
    times, signals = np.arange(256) / 128, noise(60, n_channels, 256)
    phases = np.random.default_rng(0).uniform(0, 7, (60, 1, 1))
    smooth = signal.sosfiltfilt(signal.butter(4, 0.2, output="sos"), noise(2, n_channels, 256, seed=1))
    for shared in (
        500 * np.exp(-(((times - 1) / 0.05) ** 2)),
        3000 * np.sin(2 * np.pi * 50.2 * times + phases),
        100 * sum(np.sin(2 * np.pi * hertz * times) for hertz in (13, 26, 39)),
        10 * smooth[np.arange(60) % 2],
        2 * noise(2, n_channels, 256, seed=1)[np.arange(60) % 2],
        -signals * (times > 0.8),
    ):
        assert len(set(group_shared_samples(recording(signals + shared)).parents)) == 60


def test_the_pairs_to_compare_grow_no_faster_than_the_trials():
    for n_trials in (500, 4000):
        assert (
            len(candidate_pairs(noise(n_trials, 4, 128).astype("f4"), np.arange(n_trials), np.arange(4)))
            < n_trials / 20
        )


@pytest.mark.parametrize("name", ["ssvep_exo", "eegmmidb"])
def test_real_recordings_have_no_copies_until_one_is_added(real_eeg, name):
    options = [*real(name, real_eeg), "--dataset.preprocessing.band=null"]
    trials = build_dataset(parse(method_parser("crossval"), list(map(str, options)), ("data", "model"))).load()
    assert len(set(trials.parents)) == len(trials)
    trials.signals[9] = CHANGES["all at once"](trials.signals[2:3])
    assert find_duplicates(trials).trials == [trials.ids[[2, 9]].tolist()]
