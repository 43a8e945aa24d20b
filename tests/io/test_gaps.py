"""Pauses and lost samples: trials stay at their cues, and only those with a hole are dropped."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.io.exports import CAP, START, cut, eeg, plain_columns, pulses, write_edf, write_table
from unspoken.datasets import Recordings
from unspoken.io.gaps import counted_losses

SIGNALS = np.round(eeg(3, 1280) * 4) / 4
CHANNELS = dict(zip(CAP, SIGNALS, strict=True))
ROWS = np.arange(1280)
COUNTERS = {
    "Cyton": np.arange(3000) % 256,
    "Daisy": np.arange(3000) * 2 % 256,
    "Ganglion": (np.arange(3000) % 201 + 1) // 2,
    "Ganglion without accelerometer": np.resize([0, *np.repeat(range(101, 201), 2)], 3000),
    "Ganglion, newer firmware": 100 + np.arange(3000) // 2 % 100,
    "Emotiv": np.arange(3000) % 128,
    "never starting over": np.arange(3000) + 70_000,
}


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize("in_events_file", [False, True])
def test_after_the_pauses_of_edf_plus_d_trials_are_at_their_cues(tmp_path, suffix, in_events_file):
    cues = {1: "yes", 2.5: "torn", 5: "paused", 13.5: "no", 41: "yes", 43: "spoilt"}
    lists = [f"+{0.25 + at}\x14{name}\x14" for at, name in cues.items()] + ["+43.75\x150.2\x14BAD_move\x14"]
    starts = 0.25 + np.array([0, 1, 2, 13, 14, 15, 40.5, 41.5, 42.5, 43.5])
    path = write_edf(tmp_path / f"run{suffix}", CHANNELS, starts=starts, annotations=lists[6 * in_events_file :])
    if in_events_file:
        write_table(tmp_path / "run_events.csv", {"onset": list(cues), "label": list(cues.values())})
    trials = Recordings(path, tmax=1).load()
    assert trials.label_names == ["yes", "no", "yes"]
    assert_allclose(trials.signals, cut(SIGNALS, samples=[128, 448, 832]), atol=1e-3)
    assert f"Dropped 1 events of run{'_events.csv' if in_events_file else suffix} that fall in a gap" in str(
        trials.notes
    )


def test_an_events_file_follows_the_clock_of_a_table_with_a_pause(tmp_path):
    path = write_table(tmp_path / "a.csv", plain_columns(SIGNALS, time=ROWS / 128 + 20 * (ROWS >= 500)))
    write_table(tmp_path / "a_events.csv", {"onset": [1, 25], "label": ["yes", "no"]})
    assert_allclose(Recordings(path, tmax=1).load().signals, cut(SIGNALS, samples=[128, 640]), atol=1e-3)


def test_biosemi_flags_the_end_of_a_pause(tmp_path):
    status = pulses(1280) + 2**20 + 2**16 * ((ROWS < 128) | ((ROWS >= 400) & (ROWS < 528)))
    trials = Recordings(write_edf(tmp_path / "a.bdf", CHANNELS | {"Status": status}), tmax=1).load()
    assert trials.onsets.tolist() == [1, 5, 7]


@pytest.mark.parametrize("board", COUNTERS)
def test_a_counter_shows_what_was_lost_and_nothing_else(board):
    counter = COUNTERS[board].astype(float)
    for start, length in ((0, 3000), (90, 100), (90, 300), (190, 100)):
        assert counted_losses(counter[start : start + length])[0] == {}
    assert counted_losses(np.delete(counter, range(1011, 1051)))[0] == {
        1011: pytest.approx(40, abs=2)
    }  # to within a packet
    assert list(counted_losses(np.delete(counter, range(1000, 1040)))[0]) == [1000]  # over the end of a round
    assert counted_losses(np.append(0, counter[46:]))[0] == {}


def test_other_numbers_are_no_counter():
    assert all(counted_losses(column) is None for column in (SIGNALS[0].round(), ROWS * 4.0, ROWS // 100 * 1.0))


@pytest.mark.parametrize("n_times", [130, 603, 630, 720])
@pytest.mark.parametrize("has_counter", [True, False])
def test_a_file_that_ends_inside_a_burst_has_no_gap(tmp_path, n_times, has_counter):
    rows = ROWS[:n_times]
    columns = plain_columns(SIGNALS[:, rows], time=START + rows // 120 * 0.48 + rows % 120 * 1e-5)
    path = write_table(tmp_path / "yes.csv", columns | ({"Sample Index": rows % 256} if has_counter else {}))
    trials = Recordings(path, label_pattern="yes", sfreq=250).load()
    assert_allclose(trials.signals[0], SIGNALS[:, rows], atol=1e-3)
    assert not any("rate is" in note for note in trials.notes)


@pytest.mark.parametrize(
    ("lost", "delay", "kept"),
    [(93, 0, [0, 2, 3]), (1, 0, [0, 1, 2, 3]), (0, 0.4, [0, 1, 2, 3]), (256, 1.024, [0, 2, 3])],
    ids=["only the counter jumps", "one sample", "only arrival is late", "a whole round"],
)
def test_the_counter_decides_over_arrival_times(tmp_path, lost, delay, kept):
    arrival = START + ROWS // 30 * 0.12 + delay * (ROWS >= 420)
    counter = (ROWS + lost * (ROWS >= 420)) % 256
    columns = plain_columns(SIGNALS, time=arrival, marker=pulses(1280)) | {"Sample Index": counter}
    trials = Recordings(write_table(tmp_path / "a.csv", columns), tmax=0.512, sfreq=250).load()
    assert_allclose(trials.signals, cut(SIGNALS)[kept], atol=1e-3)
    assert ("one or two samples" in str(trials.notes)) == (lost == 1)


@pytest.mark.parametrize("clock", [("TimestampS", "TimestampMs", "Or"), ("TIME_STAMP_s", "TIME_STAMP_ms", "OR_")])
@pytest.mark.parametrize("fault", [None, "clock", "counter", "interpolated"])
def test_emotivs_edf_means_what_its_csv_means(tmp_path, clock, fault):
    late = ROWS >= 420
    seconds = ROWS / 128 + 3 * late * (fault == "clock")
    ends = {at + 100: code for at, code in {128: 1, 384: 2, 640: 2, 896: 1}.items()}
    shared = {
        "Counter": (ROWS + 30 * late * (fault == "counter")) % 128,
        "Interpolated": late * ((460 if fault == "interpolated" else 423) > ROWS) * 1,
        **CHANNELS,
        "HighBitFlex": ROWS % 2,
        "SomethingNew": ROWS % 3,
        "MarkerIndex": pulses(1280) - pulses(1280, ends),
        "MarkerValueInt": pulses(1280) + pulses(1280, ends),
    }
    stamps = {clock[0]: seconds // 1, clock[1]: seconds % 1 * 1000 // 1}
    edf = write_edf(tmp_path / "a.edf", stamps | {clock[2] + name: row for name, row in stamps.items()} | shared)
    for path in (edf, write_table(tmp_path / "a.csv", {"Timestamp": START + seconds} | shared)):
        trials = Recordings(path, tmax=0.5, sfreq=128).load()
        assert list(trials.channels) == CAP
        assert_allclose(trials.signals, cut(SIGNALS, stop=64)[[0, 2, 3] if fault else slice(None)], atol=1e-3)
