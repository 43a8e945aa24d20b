"""LabRecorder's files."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.io.exports import CAP, EVENTS, cut, eeg, pulses, write_xdf
from unspoken.datasets import Recordings
from unspoken.errors import UnspokenError

SIGNALS = eeg()
SECONDS = 5000 + np.arange(1200) / 128
CUES = SECONDS[list(EVENTS)]
WORDS = ["yes", "no", "no", "yes"]


def amplifier(signals=SIGNALS, unit="microvolts", **more):
    channels = [(name, "EEG", unit) for name in CAP]
    return {
        "name": "Amp",
        "type": "EEG",
        "sfreq": 128,
        "seconds": SECONDS,
        "values": signals.T,
        "channels": channels,
    } | more


def markers(names=WORDS, **more):
    return {"name": "Cues", "type": "Markers", "sfreq": 0, "seconds": CUES, "values": [[name] for name in names]} | more


@pytest.fixture
def load(tmp_path):
    def run(*streams, **options):
        write_xdf(tmp_path / "run.xdf", *streams)
        return Recordings(tmp_path, **{"tmax": 1, **options}).load()

    return run


@pytest.mark.parametrize(("unit", "gain"), [("microvolts", 1), ("", 1), ("V", 1e-6), ("0", 1e-6), ("millivolts", 1e-3)])
def test_names_units_and_markers(load, unit, gain):
    motion = amplifier(name="Motion", type="Accelerometer")
    trials = load(markers([], seconds=[], name="Unused"), motion, amplifier(SIGNALS * gain, unit), markers())
    assert (list(trials.channels), trials.sfreq, trials.label_names) == (CAP, 128, WORDS)
    assert_allclose(trials.signals, cut(SIGNALS), atol=1e-3)


def test_a_compressed_file_and_a_wrong_unit(tmp_path):
    plain = write_xdf(tmp_path / "run", amplifier(unit="V"), markers())
    (tmp_path / "run.xdf.gz").write_bytes(gzip.compress(plain.read_bytes()))
    assert_allclose(Recordings(tmp_path, tmax=1, unit="uV").load().signals, cut(SIGNALS), atol=1e-3)


def test_markers_from_another_computer_whose_clock_was_reset(load):
    offsets = [(at - 4000, 4000) for at in (5000, 5002, 5004)] + [(at - 4990, 4990) for at in (5005, 5007, 5009)]
    trials = load(amplifier(), markers(seconds=CUES - [4000, 4000, 4990, 4990], offsets=offsets))
    assert_allclose(trials.signals, cut(SIGNALS), atol=1e-3)


@pytest.mark.parametrize("rate", [128.5, 119])
def test_jitter_and_a_rate_that_is_off_move_no_cue(load, rate):
    true = 5000 + np.arange(1200) / rate
    jittered = true + np.random.default_rng(0).uniform(-0.01, 0.01, 1200)
    trials = load(amplifier(seconds=jittered), markers(seconds=true[list(EVENTS)]))
    assert_allclose(trials.signals, cut(SIGNALS), atol=1e-3)


@pytest.mark.parametrize("pause", [0.05, 0.5, 60])
def test_a_break_costs_only_the_trial_that_it_is_in(load, pause):
    seconds = SECONDS + pause * (np.arange(1200) >= 420)
    trials = load(amplifier(seconds=seconds), markers(seconds=seconds[list(EVENTS)]))
    assert_allclose(trials.signals, cut(SIGNALS)[[0, 2, 3]], atol=1e-3)


def test_one_of_several_streams_of_eeg_must_be_chosen(load):
    streams = amplifier(), amplifier(-SIGNALS, name="Second", channels=[]), markers()
    with pytest.raises(UnspokenError, match=r"run\.xdf has several.*Amp \(stream 1\), Second.*dataset\.stream"):
        load(*streams)
    with pytest.raises(UnspokenError, match=r"dataset\.stream is 'Third'.*Amp"):
        load(*streams, stream="Third")
    for options, sign in (({"stream": "Second"}, -1), ({"stream": 1}, 1), ({"eeg_channels": CAP}, 1)):
        assert_allclose(load(*streams, **options).signals, sign * cut(SIGNALS), atol=1e-3)


def test_marker_streams_are_merged_unless_they_share_names(load):
    keys = markers(["space"] * 4, name="Keys", seconds=CUES + 0.5)
    assert load(amplifier(), markers(), keys, events={"a": "yes", "b": "space"}, tmax=0.25).class_counts == {
        "a": 2,
        "b": 4,
    }
    streams = amplifier(), markers([1, 2, 2, 1]), markers([2, 1, 1, 1], name="Answers", seconds=CUES + 0.5)
    with pytest.raises(UnspokenError, match=r"markers in Cues.*Answers.*marker_column"):
        load(*streams)
    assert load(*streams, marker_column="Answers").label_names == ["2", "1", "1", "1"]


def test_a_trigger_among_the_channels_is_no_eeg(load):
    channels = [*((name, "EEG", "uV") for name in CAP), ("Trig1", "Trigger", "uV"), ("X", "AUX", "uV")]
    trials = load(amplifier(np.vstack([SIGNALS, pulses(width=5), SIGNALS[0]]), channels=channels))
    assert (list(trials.channels), trials.label_names) == (CAP, ["1", "2", "2", "1"])


def test_a_file_that_breaks_off_says_so(tmp_path):
    path = write_xdf(tmp_path / "run.xdf", markers(), amplifier(), markers(name="Last"))
    path.write_bytes(path.read_bytes()[:-20])
    assert "Parts of run.xdf are cut short or damaged, and were left out." in Recordings(path, tmax=1).load().notes
