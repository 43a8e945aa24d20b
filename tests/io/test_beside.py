"""Events and labels in a file beside the recording: whose they are, and what their times mean."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from tests.io import exports
from tests.io.exports import CAP, CODES, EVENTS, START, cut, eeg, make_raw, plain_columns, save, write_table
from unspoken.datasets import Recordings
from unspoken.errors import UnspokenError

SIGNALS = np.round(eeg(3, 1280) * 4) / 4
SECONDS, ONSETS = np.arange(1280) / 128, np.array(list(EVENTS)) / 128
WORDS = ["yes", "no", "no", "yes"]


def assert_right(path, expected=CODES, **options):
    trials = Recordings(path, tmax=1, **options).load()
    assert trials.label_names == expected
    assert_allclose(trials.signals, cut(SIGNALS), atol=0.02)
    return " ".join(trials.notes)


def bare(path):
    return save(make_raw(SIGNALS, annotated=False), path)


@pytest.mark.parametrize(
    ("heading", "times", "start"),
    [
        ("time", 1.5 + ONSETS, 1.5),
        ("time", ONSETS, 6000),
        ("timestamp", 6000 + ONSETS, 6000),
        ("onset", START + ONSETS + 0.001, START),
        ("time", 1000 * (START + ONSETS), START),
        ("onset", ONSETS, 0.5),
    ],
    ids=["one clock", "from the start", "another heading", "Unix time", "Unix milliseconds", "onsets"],
)
def test_events_on_the_tables_clock(tmp_path, heading, times, start):
    write_table(tmp_path / "run.csv", plain_columns(SIGNALS, time=start + SECONDS))
    write_table(tmp_path / "run_markers.csv", {heading: times, "code": CODES})
    assert_right(tmp_path)


@pytest.mark.parametrize(
    ("heading", "stamped"),
    [
        ("time", lambda seconds: 5000 + 1000 * seconds),
        ("sample", lambda seconds: 100 + 128 * seconds),
        ("time", lambda seconds: pd.to_datetime(START + seconds, unit="s")),
        ("time", lambda seconds: pd.to_datetime(86_398 + seconds, unit="s").strftime("%H:%M:%S.%f")),
    ],
    ids=["milliseconds", "numbered rows", "dates", "over midnight"],
)
def test_one_heading_means_the_same_in_both_files(tmp_path, heading, stamped):
    write_table(tmp_path / "run.csv", plain_columns(SIGNALS, **{heading: stamped(SECONDS)}))
    write_table(tmp_path / "run_markers.csv", {heading: stamped(ONSETS), "code": CODES})
    assert_right(tmp_path)


def test_a_clock_that_runs_fast_moves_no_event(tmp_path):
    write_table(tmp_path / "run.csv", plain_columns(SIGNALS, time=50 + SECONDS * 1.008))
    write_table(tmp_path / "run_markers.csv", {"time": 50.001 + ONSETS * 1.008, "code": CODES})
    assert_right(tmp_path)


@pytest.mark.parametrize(
    ("heading", "times", "message"),
    [
        ("timestamp", 1.5 + ONSETS, "may count from the first sample or be on the recording's own clock"),
        ("time", 90_000.5 + ONSETS, "different clocks"),
        ("onset", 300 * ONSETS, "seems to be in milliseconds"),
    ],
)
def test_times_that_cannot_be_told_are_named(tmp_path, heading, times, message):
    write_table(tmp_path / "run.csv", plain_columns(SIGNALS, time=1.5 + SECONDS))
    write_table(tmp_path / "run_markers.csv", {heading: times, "code": CODES})
    with pytest.raises(UnspokenError, match=rf"run_markers\.csv.*{message}"):
        assert_right(tmp_path)


@pytest.mark.parametrize(("factor", "unit"), [(1000, "milliseconds"), (128, "samples"), (1e6, "microseconds")])
def test_onsets_plainly_in_another_unit(tmp_path, factor, unit):
    bare(tmp_path / "run.edf")
    write_table(tmp_path / "run_events.tsv", {"onset": factor * ONSETS, "trial_type": CODES}, sep="\t")
    assert f"only as {unit}" in assert_right(tmp_path)


@pytest.mark.parametrize("row", [0, 200, 1279])
@pytest.mark.parametrize("stamp", [0, 6000.7, 9e9])
def test_one_wrong_timestamp_moves_no_event(tmp_path, row, stamp):
    seconds = 6000 + SECONDS
    seconds[row] = stamp
    write_table(tmp_path / "run.csv", plain_columns(SIGNALS, time=seconds))
    write_table(tmp_path / "run_events.csv", {"onset": ONSETS, "code": CODES})
    assert "Ignored 1 wrong timestamps" in assert_right(tmp_path)


@pytest.mark.parametrize(
    ("recording", "events"),
    [("run_ExG", "run_Marker"), ("eeg_1", "triggers_1"), ("Run1", "Run1Cues"), ("session", "markers")],
)
def test_a_file_named_like_the_recordings_events_is_read(tmp_path, recording, events):
    write_table(tmp_path / f"{recording}.csv", {"TimeStamp": 6000 + SECONDS, **dict(zip(CAP, SIGNALS, strict=True))})
    write_table(tmp_path / f"{events}.csv", {"TimeStamp": 6000 + ONSETS, "Code": WORDS})
    assert f"The events are those of {events}.csv." in assert_right(tmp_path, WORDS)


@pytest.mark.parametrize("own", [(), ("+0.5\x14start\x14",)])
def test_annotations_in_a_second_bdf_file(tmp_path, own):
    exports.write_edf(tmp_path / "data.bdf", dict(zip(CAP, SIGNALS, strict=True)), annotations=own)
    exports.write_annotations_bdf(tmp_path / "evt.bdf", dict(zip(ONSETS, CODES, strict=True)))
    assert "evt.bdf" in assert_right(tmp_path, WORDS, events={"yes": 1, "no": 2})


@pytest.mark.parametrize("name", ["run_triggers.csv", "run.csv", "cues final.csv", "behaviour.csv", "run_events.xlsx"])
def test_a_file_that_is_not_used_is_named_and_can_be_chosen(tmp_path, name):
    path = save(make_raw(SIGNALS), tmp_path / "run.edf")
    write_table(tmp_path / name, {"onset": ONSETS, "label": ["2", "2", "1", "3"]})
    assert f"Not used, though they may hold events or labels: {name}" in assert_right(path)
    if name.endswith(".csv"):
        assert_right(path, ["2", "2", "1", "3"], marker_column=name[-7:])


@pytest.mark.parametrize("name", ["run10_events.csv", "events.csv", "run2_cues.csv"])
def test_another_recordings_events_are_never_taken(tmp_path, name):
    path = bare(tmp_path / "run1.edf")
    for other in ("run10.bdf", "run2.bdf"):
        bare(tmp_path / other)
    write_table(tmp_path / name, {"onset": ONSETS, "label": CODES})
    with pytest.raises(UnspokenError, match="events.csv" if name == "events.csv" else "has no events"):
        assert_right(path)


@pytest.fixture
def bids(tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "a", "BIDSVersion": "1.9.0"}')
    return save(make_raw(SIGNALS), tmp_path / "sub-01/eeg/sub-01_task-words_eeg.edf")


def test_bids_events_are_inherited_only_from_fewer_entities(tmp_path, bids):
    table = {"onset": [*ONSETS, 1], "duration": 1, "trial_type": [*WORDS, "BAD_x"]}
    write_table(bids.with_name("sub-01_task-words_acq-pilot_events.tsv"), table, sep="\t")
    assert_right(bids)
    write_table(tmp_path / "task-words_events.tsv", {"onset": ONSETS, "duration": 1, "trial_type": WORDS}, sep="\t")
    assert_right(bids, WORDS)


def test_a_refusal_lists_the_other_columns(bids):
    table = {"onset": ONSETS, "duration": 0, "trial_type": "STATUS", "value": WORDS}
    write_table(bids.with_name("sub-01_task-words_events.tsv"), table, sep="\t")
    with pytest.raises(UnspokenError, match=r"STATUS.*\n.*value \(no, yes\); dataset\.marker_column"):
        Recordings(bids).load()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("onset\tduration\ttrial_type\n", "lists no event"),
        ("onset\tduration\ttrial_type\n1\t0\tn/a\n", "no labels"),
        ("onset\tduration\n1\t0\n", "no labels"),
    ],
)
def test_an_events_file_without_rows_or_labels_is_the_cause(bids, text, message):
    bids.with_name("sub-01_task-words_events.tsv").write_text(text)
    with pytest.raises(UnspokenError, match=rf"words_events\.tsv.*{message}") as refusal:
        assert_right(bids)
    assert "has no events" not in str(refusal.value)


def test_an_empty_file_of_markers_or_labels_is_the_cause(tmp_path):
    path = bare(tmp_path / "run.edf")
    (tmp_path / "run_triggers.csv").touch()
    with pytest.raises(UnspokenError, match=r"run_triggers\.csv is empty"):
        assert_right(path)
    with pytest.raises(UnspokenError, match=r"run_triggers\.csv lists no labels"):
        assert_right(path, labels="run_triggers.csv")


def trial_events(cues):
    return sorted([*((at - 64, 768, 250) for at in EVENTS), *zip(EVENTS, cues, [100] * 4, strict=True)])


def test_gdfs_unknown_cues_take_the_labels_beside_them(tmp_path):
    exports.write_gdf(tmp_path / "run.gdf", SIGNALS, trial_events([783] * 4))
    savemat(tmp_path / "run.mat", {"classlabel": np.uint8([[1], [2], [2], [1]])})
    assert "The labels are those of run.mat" in assert_right(tmp_path)
    assert_right(tmp_path, WORDS, events={"yes": 1, "no": 2})


@pytest.mark.parametrize("length", [250, 0])
def test_gdfs_rejected_trials_are_dropped(tmp_path, length):
    events = [*trial_events([769, 770, 770, 769]), (320, 1023, length)]
    path = exports.write_gdf(tmp_path / "run.gdf", SIGNALS, events)
    trials = Recordings(path, {"yes": 769, "no": 770}, tmax=1).load()
    assert trials.onsets.tolist() == [1, 5, 7]
    assert "1023 (rejected)" in str(trials.notes)


def test_labels_as_a_list_in_trial_order(tmp_path):
    raw = make_raw(SIGNALS)
    raw.annotations.rename({"1": "cue", "2": "cue"}).append(0.2, 0, "start")
    path = save(raw, tmp_path / "a_raw.fif")
    assert_right(path, WORDS, labels=WORDS)
    assert_right(path, WORDS, labels=WORDS, events={"trial": "cue"})
    assert_right(path, WORDS, labels=[7, 8, 8, 7], events={"yes": 7, "no": 8})
    with pytest.raises(UnspokenError, match=r"3 labels for a_raw\.fif.*1 times 'start', 4 times 'cue'"):
        assert_right(path, labels=WORDS[:3])


def test_labels_for_several_recordings(tmp_path):
    for seed, name in enumerate("ab"):
        np.save(tmp_path / f"{name}.npy", cut(eeg(seed=seed)))
        (tmp_path / f"{name}-said.txt").write_text("\n".join(name + word for word in WORDS))
    expected = [name + word for name in "ab" for word in WORDS]
    for labels in (expected, "{stem}-said.txt"):
        assert Recordings(tmp_path, sfreq=128, labels=labels).load().label_names == expected
    for labels in ([*expected, "more"], WORDS, "a-said.txt"):
        with pytest.raises(UnspokenError, match="Give one label each"):
            Recordings(tmp_path, sfreq=128, labels=labels).load()


@pytest.mark.parametrize("labels", ["[yes, no, no, yes]", "{stem}.said"])
def test_labels_on_the_command_line_stay_text(cli, labels):
    np.savez("a.npz", A=cut(SIGNALS), fs=128)
    Path("a.said").write_text("\n".join(WORDS))
    options = ["--dataset.path=a.npz", f"--dataset.labels={labels}", "--dataset.variables={signals: A}"]
    assert json.loads(cli("inspect", "--dataset=Recordings", *options, "--json").out)["classes"] == {"no": 2, "yes": 2}


@pytest.mark.parametrize(
    ("own", "heading", "start"),
    [("t", "t", 1.5), ("Elapsed", "Elapsed", 1.5), ("device_clock", "time", 300), ("time", "onset", 0.503)],
)
def test_a_clock_of_any_name_dates_the_events(tmp_path, own, heading, start):
    write_table(tmp_path / "run.csv", {own: start + SECONDS, **dict(zip(CAP, SIGNALS, strict=True))})
    write_table(tmp_path / "run_events.csv", {heading: start + ONSETS, "label": CODES})
    assert_right(tmp_path, sfreq=128)


@pytest.mark.parametrize(("heading", "start", "shift"), [("Counter", 9, 9), ("sample", 900, 900), ("sample", 9, 0)])
def test_sample_numbers_beside_a_counter_that_starts_late(tmp_path, heading, start, shift):
    write_table(tmp_path / "run.csv", plain_columns(SIGNALS, Counter=start + np.arange(1280)))
    write_table(tmp_path / "run_events.csv", {heading: shift + np.array(list(EVENTS)), "label": CODES})
    assert ("the recording's column counter" in assert_right(tmp_path)) == (heading == "sample")


@pytest.mark.parametrize(("name", "text"), [("answers.txt", "a\nb\n" * 4), ("behaviour.csv", "word,rt\na,1\nb,2\n")])
def test_a_table_that_is_named_after_the_recording_is_named_in_a_note(tmp_path, name, text):
    for run in ("run1", "run2"):
        (tmp_path / f"{run}_{name}").write_text(text)
    notes = assert_right(save(make_raw(SIGNALS), tmp_path / "run1_raw.fif"))
    assert f"may hold events or labels: run1_{name}." in notes


def test_codes_as_savetxt_writes_them(tmp_path):
    np.savetxt(tmp_path / "run.txt", np.vstack([SIGNALS, exports.pulses(1280)]).T)
    assert_right(tmp_path, sfreq=128, eeg_channels=[1, 2, 3], marker_column=4)
