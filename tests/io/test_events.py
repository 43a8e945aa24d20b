"""Where a continuous recording's events come from: annotations, a stimulus channel, a file beside it, BIDS."""

import os
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.io.exports import (
    CAP,
    CODES,
    EVENTS,
    START,
    cut,
    eeg,
    make_raw,
    plain_columns,
    pulses,
    save,
    write_table,
)
from unspoken.datasets import Recordings
from unspoken.errors import UnspokenError

SIGNALS = eeg()
CLASSES = {"yes": [1], "no": [2]}
MATRIX = np.array([[at, 0, code] for at, code in EVENTS.items()])


def assert_right(path, events=CLASSES, **options):
    trials = Recordings(path, events, 0.25, 1, **options).load()
    assert (trials.classes, trials.label_names) == (("yes", "no"), ["yes", "no", "no", "yes"])
    assert (list(trials.channels), trials.onsets.tolist()) == (CAP, [1, 3, 5, 7])
    assert_allclose(trials.signals, cut(SIGNALS, 32), atol=0.02)
    return trials


@pytest.mark.parametrize("suffix", [".fif", ".fif.gz", ".edf", ".bdf", ".set"])
def test_annotations(tmp_path, suffix):
    assert_right(save(make_raw(SIGNALS), tmp_path / f"a_raw{suffix}"))


def test_brainvision_stimuli_answer_to_their_number_and_responses_do_not(tmp_path):
    raw = make_raw(SIGNALS)
    raw.annotations.rename({"1": "Stimulus/S  1", "2": "Stimulus/S  2"}).append(2, 0, "Response/R  1")
    assert_right(save(raw, tmp_path / "a.vhdr"))
    assert_right(tmp_path, {"yes": ["S 1"], "no": ["Stimulus/S  2"]})


@pytest.mark.parametrize("date", [None, START])
@pytest.mark.parametrize("source", ["annotations", "trigger", "a-eve.fif", "a.eve", "a-annot.fif", "a_annot.txt"])
def test_a_recording_that_starts_after_its_acquisition(tmp_path, source, date):
    extra = {"STI 014": ("stim", pulses(width=5))} if source == "trigger" else {}
    raw = make_raw(SIGNALS, extra, annotated=source == "annotations", first_samp=1000, date=date)
    save(raw, tmp_path / "a_raw.fif")
    if "eve" in source:
        mne.write_events(tmp_path / source, MATRIX + np.array([1000, 0, 0]), verbose="error")
    elif "annot." in source:
        onsets = (MATRIX[:, 0] + (1000 if date else 0)) / 128
        mne.Annotations(onsets, 0, CODES, raw.info["meas_date"]).save(tmp_path / source, verbose="error")
    assert assert_right(tmp_path).notes in ((), ("Channels not taken for EEG: STI 014.",))


@pytest.mark.parametrize(
    "extra",
    [
        {"Status": ("stim", pulses(width=5) + 2**20)},
        {"Marker": ("eeg", pulses() * 1e-6)},
        {"MarkerIndex": ("eeg", np.cumsum(pulses() > 0) * 1e-6), "MarkerValueInt": ("eeg", pulses() * 1e-6)},
        {"Trigger": ("stim", pulses()), "Photodiode": ("eeg", SIGNALS[0] * 1e-6)},
    ],
    ids=["BioSemi", "codes as microvolts", "Emotiv", "beside a sensor"],
)
def test_a_stimulus_channel_gives_events_and_is_never_an_input(tmp_path, extra):
    assert_right(save(make_raw(SIGNALS, extra, annotated=False), tmp_path / "a_raw.fif"))


def test_two_stimulus_channels_are_not_merged(tmp_path):
    extra = {"Cue": ("stim", pulses()), "Button": ("stim", pulses(events={260: 1}))}
    path = save(make_raw(SIGNALS, extra, annotated=False), tmp_path / "a_raw.fif")
    with pytest.raises(UnspokenError, match=r"a_raw\.fif has different triggers in Cue, Button.*marker_column"):
        assert_right(path)
    assert_right(path, marker_column="cue")


def test_a_trigger_that_is_also_annotated_is_one_trial(tmp_path):
    raw = make_raw(SIGNALS, {"STI": ("stim", pulses())})
    raw.annotations.rename({"1": "yes", "2": "no"})
    path = save(raw, tmp_path / "a_raw.fif")
    assert Recordings(path, tmax=1).load().class_counts == {"no": 2, "yes": 2}
    assert_right(path)


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("a_events.tsv", "onset\tduration\ttrial_type\n1\tn/a\t1\n3\tn/a\t2\n5\tn/a\t2\n7\tn/a\t1\n", "utf-8-sig"),
        ("a_events.csv", "Cues;\r\n\r\nOnset (s);Label\r\n1,0;1\r\n;\r\n3,0;2\r\n5,0;2\r\n7,0;1\r\n", "utf-16"),
        ("a-markers.CSV", "sample,word\n896,1\n128,1\n384,2\n640,2\n", "utf-8"),
        ("events.csv", "time_ms,name,code\n1000,a,1\n3000,b,2\n5000,b,2\n7000,a,1\n", "utf-8"),
        ("a_events.csv", "onset,trial_type,value\n1,1,2\n3,2,3\n5,2,3\n7,1,2\n8,0,1\n", "utf-8"),
    ],
    ids=["BIDS", "a spreadsheet", "samples", "by code", "a name wins over a code"],
)
def test_an_events_file_replaces_the_recordings_own(tmp_path, name, text, encoding):
    raw = make_raw(SIGNALS, annotated=False)
    raw.annotations.append(2, 0, "1")
    save(raw, tmp_path / "a.edf")
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert assert_right(tmp_path).notes == ()


def test_marker_column_chooses_in_the_events_file_or_in_the_recording(tmp_path):
    save(make_raw(SIGNALS, {"STI": ("stim", pulses())}, annotated=False), tmp_path / "a_raw.fif")
    (tmp_path / "a_events.csv").write_text("onset,trial_type,said\n1,cue,sí\n3,cue,no\n5,cue,no\n7,cue,sí\n", "utf-8")
    assert_right(tmp_path, {"yes": ["sí"], "no": ["no"]}, marker_column="said")
    assert_right(tmp_path, marker_column="STI")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,left\n3.5,right\n", "needs a header"),
        ("onset,label\n1,left\nsoon,right\n", "line 3: column onset holds 'soon'"),
        ("onset,label\n1,left\n#REF!,right\n", "line 3: column onset holds '#REF!'"),
        ("sample;label\n128;left\n1.024;right\n", "line 3: 1.024 is not a whole sample"),
        ("onset,label\n", "lists no event"),
        ("onset,said,heard\n1,a,b\n", "columns onset, said, heard.*marker_column"),
    ],
)
def test_a_wrong_events_file_is_named(tmp_path, text, message):
    save(make_raw(SIGNALS), tmp_path / "a_raw.fif")
    (tmp_path / "a_events.csv").write_text(text)
    with pytest.raises(UnspokenError, match=rf"a_events\.csv.*{message}"):
        assert_right(tmp_path)


def test_bids(tmp_path):
    raw = make_raw(SIGNALS, {"X1": ("eog", SIGNALS[0] * 1e-6)}, date=START)
    raw.info["bads"] = ["Cz"]
    for subject, kind in (("01", "BrainVision"), ("02", "EDF")):
        place = mne_bids.BIDSPath(subject, "a", "speech", root=tmp_path, datatype="eeg")
        mne_bids.write_raw_bids(raw, place, format=kind, allow_preload=True, verbose="error")
    save(raw, tmp_path / "derivatives/sub-01/clean_raw.fif")
    events = next(tmp_path.glob("sub-02/**/*_events.tsv"))
    events.write_text(events.read_text("utf-8") + "99.0\t0.0\t1\t1\t12672\n", "utf-8")
    first, second = (assert_right(tmp_path, subjects=[number]) for number in (1, 2))
    assert (first.subject_names, second.subject_names) == (["01"], ["02"])
    assert any(note.startswith("Kept Cz, marked bad") for note in first.notes)
    assert any(note.startswith("Dropped 1 of 5 trials of sub-02") for note in second.notes)
    assert not any("Passed over" in note for note in first.notes)
    assert Recordings(tmp_path, tmax=1).load("non_eeg").channels == ("X1",)


def test_marker_column_wins_over_an_annotation_on_its_trigger(tmp_path):
    raw = make_raw(SIGNALS, {"STI": ("stim", pulses())}, annotated=False)
    path = save(raw.set_annotations(mne.Annotations([1], 0, ["block"])), tmp_path / "a_raw.fif")
    assert Recordings(path, tmax=1, marker_column="STI").load().label_names == CODES
    assert_right(path)


def test_an_annotation_and_its_trigger_one_sample_later_are_one_trial(tmp_path):
    assert_right(save(make_raw(SIGNALS, {"STI": ("stim", np.roll(pulses(), 1))}), tmp_path / "a_raw.fif"))


@pytest.mark.parametrize("name", ["BADblink", "BAD-move", "bad", "bad blink"])
@pytest.mark.parametrize("beside", [False, True])
def test_the_spans_that_mne_rejects_drop_their_trials(tmp_path, name, beside):
    raw = make_raw(SIGNALS)
    raw.annotations.append(3, 0.5, name)
    kept = mne.Epochs(raw, MATRIX, tmin=0, tmax=1, baseline=None, preload=True, verbose="error").events[:, 0] / 128
    if beside:
        raw.annotations.save(tmp_path / "a_annot.txt")
        raw.set_annotations(None)
    assert (
        Recordings(save(raw, tmp_path / "a_raw.fif"), CLASSES, 0, 1).load().onsets.tolist() == list(kept) == [1, 5, 7]
    )


@pytest.mark.parametrize("prompt", ["bad word", "bad", "badge", "はい"])
def test_an_odd_prompt_is_a_class(tmp_path, prompt):
    raw = make_raw(SIGNALS)
    raw.annotations.rename({"1": prompt}).set_durations(1)
    assert_right(save(raw, tmp_path / "a_raw.fif"), {"yes": [prompt], "no": [2]})
    unasked = Recordings(tmp_path, tmax=1).load()
    assert (prompt in unasked.classes) != any(prompt in note for note in unasked.notes)


def test_a_marker_column_may_rest_at_minus_one(tmp_path):
    path = write_table(tmp_path / "a.csv", plain_columns(SIGNALS, marker=pulses() - 1))
    assert Recordings(path, tmax=1).load().label_names == ["0", "1", "1", "0"]


def test_epochs_that_mne_cannot_read_back_are_refused_for_that_reason(tmp_path):
    epochs = mne.Epochs(make_raw(SIGNALS), MATRIX, {"да": 1, "нет": 2}, 0, 1, None, verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    with pytest.raises(UnspokenError, match="outside Latin-1"):
        Recordings(tmp_path).load()


def test_a_damaged_trial_is_named(tmp_path):
    signals = SIGNALS.copy()
    signals[:, 384:512] = 0
    notes = Recordings(save(make_raw(signals), tmp_path / "a_raw.fif"), tmax=1).load().notes
    assert notes == ("Kept 1 of 4 trials that are flat on every channel: a_raw.fif#384.",)
    signals[1, 650] = np.nan
    with pytest.raises(UnspokenError, match=r"channels Cz, in 1 of 4 trials; the first is a_raw\.fif#640 at 5 s"):
        Recordings(save(make_raw(signals), tmp_path / "a_raw.fif"), tmax=1).load()


def test_an_events_file_keeps_its_spelling_on_a_disk_that_ignores_case(tmp_path, monkeypatch):
    save(make_raw(SIGNALS, annotated=False), tmp_path / "a.edf")
    (tmp_path / "a-Markers.CSV").write_text("sample,word\n896,1\n128,1\n384,2\n640,2\n")
    is_file = os.path.isfile
    monkeypatch.setattr(os.path, "isfile", lambda name: is_file(name) or Path(name).name.lower() == "a-markers.csv")
    assert assert_right(tmp_path).notes == ()
