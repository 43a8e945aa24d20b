"""Files that real programs wrote, against MNE's reading of them."""

import json

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.conftest import ROOT
from unspoken.datasets import Recordings
from unspoken.errors import UnspokenError

CONTINUOUS = str.split(
    "duplicate_channel_labels.edf test.bdf test.edf test.vhdr test_stim_channel.edf test_uneven_samp.edf testv2.vhdr "
    "test_bdf_stim_channel.bdf Analyzer_nV_Export.vhdr chtypes_edf.edf test_raw.set test_raw_2021.set "
    "test_raw_event_duration.set test_raw_h5.set"
)
PARTS = {
    "test.eeg": "test.vhdr",
    "test.vmrk": "test.vhdr",
    "testv2.vmrk": "testv2.vhdr",
    "Analyzer_nV_Export.eeg": "Analyzer_nV_Export.vhdr",
    "Analyzer_nV_Export.vmrk": "Analyzer_nV_Export.vhdr",
    "test_raw.fdt": "test_raw.set",
}
EPOCHED = ["test_epochs.set", "test_epochs.fdt", "epoched_v7.mat", "epoched_v73.mat"]
REFUSED = {
    "LICENSE.txt": "has no rows of numbers",
    "test_chans.locs": "is not in a format of EEG",
    "test_1ch.gdf": "has no EEG channel, only ECG",
    "scan41_short.cnt": "does not say whether its samples have 16 or 32 bits",
}


@pytest.fixture(scope="module")
def files(real_eeg):
    return {path.name: path for path in (real_eeg / "formats").rglob("*.*")}


def assert_whole(path, raw, **options):
    """The whole file as one trial, which also serves for files without events."""
    trials = Recordings(path, label_pattern=r"\w+$", **options).load(check=False)
    assert trials.sfreq == raw.info["sfreq"]
    assert_allclose(trials.signals[0], raw.get_data(list(trials.channels)) * 1e6, rtol=1e-6)


def test_every_file_is_covered(files):
    assert set(files) == {*CONTINUOUS, *PARTS, *EPOCHED, *REFUSED}


@pytest.mark.parametrize("name", [*CONTINUOUS, *PARTS])
def test_continuous_files_have_mnes_values(files, name):
    assert_whole(files[name], mne.io.read_raw(files[PARTS.get(name, name)], verbose="error"))


@pytest.mark.parametrize("name", EPOCHED)
def test_epoch_files_have_mnes_values(files, name):
    trials = Recordings(files[name]).load(check=False)
    with mne.use_log_level("error"):
        if name.endswith(".mat"):  # MNE takes FieldTrip's microvolts for volts
            epochs, gain = mne.read_epochs_fieldtrip(files[name], None), 1
        else:
            epochs, gain = mne.read_epochs_eeglab(files["test_epochs.set"]), 1e6
    at_time_0 = ["S255", "S  8", "S255", "S  9"]  # MNE joins the names of all the events in an EEGLAB epoch
    assert trials.label_names == (list(map(str, epochs.events[:, 2])) if name.endswith(".mat") else at_time_0)
    assert_allclose(trials.signals, epochs.get_data(list(trials.channels)) * gain, rtol=1e-6)


@pytest.mark.parametrize("name", REFUSED)
def test_the_others_are_refused_with_the_reason(files, name):
    with pytest.raises(UnspokenError, match=f"{name} {REFUSED[name]}"):
        Recordings(files[name], tmax=1).load()


def test_an_option_settles_what_a_file_leaves_open(files):
    assert_whole(files["test_1ch.gdf"], mne.io.read_raw(files["test_1ch.gdf"], verbose="error"), eeg_channels=["ECG"])
    trials = Recordings(files["scan41_short.cnt"], tmax=0.5, sample_width="int16").load()
    raw = mne.io.read_raw_cnt(files["scan41_short.cnt"], data_format="int16", verbose="error")
    starts = np.rint(raw.annotations.onset[: len(trials)] * 400).astype(int)
    assert_allclose(trials.signals, [raw.get_data(trials.channels, at, at + 200) * 1e6 for at in starts], rtol=1e-6)


def test_trials_are_those_of_mnes_epochs(files):
    raw = mne.io.read_raw(files["test_bdf_stim_channel.bdf"], verbose="error")
    events = mne.find_events(raw, shortest_event=1, verbose="error")
    epochs = mne.Epochs(raw, events, tmin=-0.1, tmax=0.098, baseline=None, picks="eeg", preload=True, verbose="error")
    trials = Recordings(files["test_bdf_stim_channel.bdf"], tmin=-0.1, tmax=0.1).load()
    assert trials.label_names == [str(code) for code in epochs.events[:, 2]]
    assert_allclose(trials.signals, epochs.get_data() * 1e6, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "shape", "classes"),
    [("eegmmidb", (64, 480), {"rest": 45, "move": 45}), ("ssvep_exo", (8, 768), {"13Hz": 16, "17Hz": 16, "21Hz": 16})],
)
def test_the_shipped_files_for_real_recordings(cli, real_eeg, name, shape, classes):
    options = (f"--dataset.path={real_eeg / name}", "--dataset.subjects=[1]")
    found = json.loads(cli("inspect", "--json", "--config", ROOT / f"configs/datasets/{name}.yaml", *options).out)
    assert ((len(found["channels"]), found["n_times"]), found["classes"]) == (shape, classes)
