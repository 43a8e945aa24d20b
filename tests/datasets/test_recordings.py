"""Finding files, cutting trials, the audit's controls, and bad input."""

import json
import sys
import tracemalloc

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.reading import measure_reading
from tests.conftest import ROOT
from tests.io.exports import START, cut, eeg, make_raw, plain_columns, pulses, save, write_table
from unspoken.datasets import Preprocessing, Recordings
from unspoken.errors import UnavailableError, UnspokenError
from unspoken.io import discover as finding
from unspoken.io import epoching as cutting

SIGNALS = eeg()
TEMPLATE = ("--config", ROOT / "configs/datasets/recordings.yaml")


@pytest.fixture
def recording(tmp_path):
    return save(make_raw(SIGNALS), tmp_path / "sub-01_raw.fif")


def test_subjects_are_in_natural_order_and_their_recordings_in_the_order_made(tmp_path):
    names = {"sub-10/a": None, "sub-2/run1": START + 60, "sub-2/run2": START, "sub-3/r10": None, "sub-3/r9": START}
    for seed, (name, date) in enumerate(names.items()):
        save(make_raw(eeg(seed=seed), date=date), tmp_path / f"{name}_raw.fif")
    trials = Recordings(tmp_path, tmax=1).load()
    order = ["sub-2/run2", "sub-2/run1", "sub-3/r9", "sub-3/r10", "sub-10/a"]
    assert trials.recordings[::4].tolist() == [f"{name}_raw.fif" for name in order]
    assert_allclose(trials.signals[:4], cut(eeg(seed=2)), atol=1e-4)
    chosen = Recordings(tmp_path, tmax=1, subjects=[3], classes=[2]).load()
    assert chosen.ids.tolist() == [f"{name}_raw.fif#{at}" for name in order[2:4] for at in (384, 640)]


def test_a_recording_without_a_subject_is_refused_and_a_stray_file_is_not(tmp_path, recording):
    (tmp_path / "notes.txt").write_text("The cap was loose.")
    assert any("Passed over 1" in note and "notes.txt" in note for note in Recordings(tmp_path, tmax=1).load().notes)
    save(make_raw(SIGNALS), tmp_path / "pilot_raw.fif")
    with pytest.raises(UnspokenError, match=r"subject_pattern .* not found in pilot_raw\.fif"):
        Recordings(tmp_path, tmax=1).load()
    assert len(Recordings(tmp_path, tmax=1, file_pattern="sub-").load()) == 4


def test_a_recording_that_is_named_like_an_events_file_is_read(tmp_path):
    for seed, name in enumerate(["adam.csv", "eve.csv", "kim_with_markers.csv"]):
        write_table(tmp_path / name, plain_columns(eeg(seed=seed), marker=pulses()))
    assert Recordings(tmp_path, tmax=1, subject_pattern="^[a-z]+").load().subject_names == ["adam", "eve", "kim"]


@pytest.mark.parametrize("name", ["sub-01.edf", "sub-01_export.edf"])
def test_an_export_to_another_format_is_not_more_trials(tmp_path, recording, name):
    save(make_raw(SIGNALS), tmp_path / name)
    trials = Recordings(tmp_path, tmax=1).load()
    assert len(trials) == 4
    assert any("another format" in note for note in trials.notes)


def test_a_recording_saved_in_parts_is_read_once(tmp_path):
    make_raw(eeg(3, 130_000)).save(tmp_path / "a_raw.fif", split_size="2MB", buffer_size_sec=50, verbose="error")
    assert len(list(tmp_path.iterdir())) > 1
    trials = Recordings(tmp_path, tmax=1).load()
    assert (len(trials), trials.notes) == (4, ())


def test_trials_outside_the_recording_or_in_a_bad_span_are_counted(tmp_path):
    raw = make_raw(SIGNALS)
    raw.annotations.append([3.2, 9], [0.1, 0], ["BAD_cough", "1"])
    trials = Recordings(save(raw, tmp_path / "a_raw.fif"), tmin=-1.25, tmax=0.5).load()
    assert trials.onsets.tolist() == [5, 7]
    assert [note.partition(" trials")[0] for note in trials.notes] == ["Dropped 2 of 5", "Dropped 1 of 3"]


def test_overlapping_trials_share_a_parent_and_one_long_chain_is_refused(tmp_path):
    raw = make_raw(SIGNALS)
    raw.annotations.append(1.5, 0, "1")
    parents = Recordings(save(raw, tmp_path / "a_raw.fif"), tmax=1).load().parents
    assert parents.tolist() == [f"a_raw.fif#{at}" for at in (128, 128, 384, 640, 896)]
    raw.set_annotations(mne.Annotations(np.arange(12) / 2, 0, ["1", "2"] * 6))
    with pytest.raises(UnspokenError, match=r"12 trials of a_raw\.fif overlap.*0\.5 s apart"):
        Recordings(save(raw, tmp_path / "a_raw.fif"), tmax=1).load()


def test_controls_hold_the_same_trials_and_no_trigger_or_unused_input(tmp_path):
    for run in (1, 2):
        extra = {
            "VEOG": ("eeg", SIGNALS[0] * 2e-6),
            "EMG": ("emg", SIGNALS[1] * 1e-6 * (run == 1)),
            "Trigger": ("eeg", pulses()),
        }
        save(make_raw(eeg(seed=run), extra), tmp_path / f"run{run}_raw.fif")
    dataset = Recordings(tmp_path, tmax=1, rest=(-0.5, 0))
    task, rest, other = (dataset.load(part) for part in ("task", "rest", "non_eeg"))
    assert (task.channels, rest.channels, other.channels) == (("C3", "Cz", "C4"), task.channels, ("VEOG",))
    assert task.ids.tolist() == rest.ids.tolist() == other.ids.tolist()
    assert task.label_names == rest.label_names == other.label_names
    assert_allclose(rest.signals[:4], cut(eeg(seed=1), -64, 0), atol=1e-4)
    assert_allclose(other.signals[:4], cut(SIGNALS[:1] * 2), atol=1e-4)


@pytest.mark.parametrize("part", ["rest", "non_eeg"])
def test_controls_that_are_not_there(recording, part):
    with pytest.raises(UnavailableError):
        Recordings(recording, tmax=1).load(part)


def test_a_file_in_the_wrong_unit_is_pointed_out_and_can_be_put_right(tmp_path):
    path = save(make_raw(SIGNALS * 1e6), tmp_path / "a_raw.fif")
    assert "Check dataset.unit" in Recordings(path, tmax=1).load().notes[0]
    assert_allclose(Recordings(path, tmax=1, unit="uV").load().signals, cut(SIGNALS), atol=1e-4)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a_raw.fif", "a.set", "a.npz"])
@pytest.mark.parametrize("damage", ["cut short", "another file", "empty"])
def test_a_damaged_file_is_named_and_not_passed_over(tmp_path, recording, name, damage):
    path = tmp_path / f"sub-02_{name}"
    np.savez(path, data=SIGNALS) if name == "a.npz" else save(make_raw(SIGNALS), path)
    content = path.read_bytes()
    path.write_bytes({"cut short": content[: len(content) * 2 // 3], "another file": b"<html>" * 99}.get(damage, b""))
    with pytest.raises(UnspokenError, match=rf"sub-02_{name} is cut short"):
        Recordings(tmp_path, tmax=1).load()


def test_brainvision_whose_signals_are_cut_short_or_missing(tmp_path):
    signals = save(make_raw(SIGNALS), tmp_path / "a.vhdr").with_suffix(".eeg")
    signals.write_bytes(signals.read_bytes()[: 600 * 3 * 4])
    trials = Recordings(tmp_path, tmax=1).load()
    assert len(trials) == 2
    assert trials.notes[0].startswith("Dropped 2 events of a.vhdr")
    signals.unlink()
    with pytest.raises(UnspokenError, match=r"a\.vhdr needs something that is missing.*a\.eeg"):
        Recordings(tmp_path, tmax=1).load()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("path=absent", "absent does not exist"),
        ("events={a: [1], b: [3]}", "names '3', which no recording has. The events are '1', '2'"),
        ("events={a: [1], b: [1]}", "in both"),
        ("tmax=null", "with the events 1, 2. Say how long"),
        ("tmax=1000", "run past the start or end"),
        ("tmin=2", "above tmin"),
        ("rest=[-1, 0.5]", "outside the task"),
        ("subjects=[4]", "Choose from 01"),
        ("eeg_channels=[C3, C5]", "C5 are missing"),
        ("preprocessing.band=[8, 70]", "64"),
        ("tmaxx=1", "tmax"),
    ],
)
def test_a_mistake_gets_a_short_message(cli, recording, option, message):
    good = (f"--dataset.path={recording}", "--dataset.tmax=1")
    error = cli("inspect", *TEMPLATE, *good, f"--dataset.{option}", fails=True).err
    assert message in " ".join(error.split())
    assert len(error) < 600


@pytest.mark.parametrize(("value", "problem"), [(np.nan, "NaN or infinite values"), (0, "a flat signal")])
def test_a_broken_channel_is_named(tmp_path, value, problem):
    path = save(make_raw(SIGNALS * [[1], [value], [1]]), tmp_path / "a_raw.fif")
    with pytest.raises(UnspokenError, match=rf"a_raw\.fif .* has {problem} in channels Cz"):
        Recordings(path, tmax=1, preprocessing=Preprocessing(repair=False)).load()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_as_people_write_it(cli, tmp_path, encoding):
    raw = make_raw(SIGNALS)
    raw.annotations.rename({"1": "yes", "2": "no"})
    save(raw, tmp_path / "sub-010_raw.fif")
    text = "dataset:\n  class_path: unspoken.datasets.Recordings\n  init_args:\n    path: .\n    subjects: [010]\n"
    text += "    events: {yes: [yes], no: no}\n    tmin: 1e-4\n    tmax: 5e-1\n"
    (tmp_path / "mine.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    found = json.loads(cli("inspect", "--json", "--config", "mine.yaml").out)
    assert (found["classes"], found["n_times"], found["subjects"]) == ({"yes": 2, "no": 2}, 64, ["010"])


@pytest.mark.parametrize(("module", "limit"), [(finding, "MAX_FILES"), (cutting, "MAX_TRIAL_VALUES")])
def test_limits(tmp_path, recording, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 0)
    with pytest.raises(UnspokenError, match="more than 0"):
        Recordings(tmp_path, tmax=1).load()


@pytest.mark.slow
def test_what_preprocessing_discards_is_not_held_for_later_recordings(tmp_path):
    def peak(pattern):
        dataset = Recordings(tmp_path, tmax=200, file_pattern=pattern, preprocessing=Preprocessing(crop=(0, 1)))
        tracemalloc.start()
        dataset.load()
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    for run in range(20):
        save(make_raw(eeg(3, 27_000, seed=run)), tmp_path / f"sub-01_run{run}_raw.fif")
    assert peak("run") < 1.3 * peak("run[0-2]_")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.slow
def test_joining_subjects_does_not_hold_their_trials_twice():
    (cost,) = measure_reading(".fif", (40,))
    assert 0.8 < cost["peak_mb"] / cost["trials_mb"] < 1.5
