"""LabRecorder's files."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.io.exports import CAP, EVENTS, START, cut, eeg, pulses, sent_in_bursts, unicorn, write_xdf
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


def assert_right(trials, labels=WORDS, channels=CAP):
    assert (list(trials.channels), trials.label_names) == (channels, labels)
    assert_allclose(trials.signals[:, :3], cut(SIGNALS), atol=1e-3)


@pytest.mark.parametrize("name", ["HardwareMarker", "X9"])
@pytest.mark.parametrize("is_used", [True, False])
def test_a_trigger_that_states_the_type_eeg_is_left_out(load, name, is_used):
    channels = [(label, "EEG", "uV") for label in ("Timestamp", "Counter", *CAP, name)]
    rows = np.vstack([START + SECONDS, np.arange(1200) % 128, SIGNALS, pulses(width=128) * is_used])
    trials = load(amplifier(rows, channels=channels), markers())
    assert_right(trials)
    assert name in str(trials.notes)


def test_names_for_some_unnamed_channels_go_to_the_eeg(load):
    names = [*CAP, "Fz", "Pz", "PO7", "Oz", "PO8"]
    stream = amplifier(unicorn(np.vstack([SIGNALS, eeg(5, seed=1)])), channels=[])
    assert_right(load(stream, markers()), channels=list("12345678"))
    assert_right(load(stream, markers(), eeg_channels=names), channels=names)
    assert_right(load(stream, markers(), eeg_channels=["ch1", "ch2", "ch3"]), channels=["ch1", "ch2", "ch3"])
    with pytest.raises(UnspokenError, match=r"4 unnamed channels, but dataset\.eeg_channels has 3 names"):
        load(amplifier(eeg(4), channels=[]), markers(), eeg_channels=CAP)


def test_counts_are_scaled(load):
    assert_right(load(amplifier(SIGNALS * 10, scale="0.100000"), markers()))
    assert "scaling_factor, which is not used" in str(load(amplifier(scale="0.1"), markers(), unit="uV").notes)


@pytest.mark.parametrize("options", [{}, {"marker_column": "obci_eeg2"}, {"marker_column": 2}])
def test_a_trigger_line_in_a_stream_of_its_own_with_the_type_eeg(load, options):
    line = amplifier(pulses(width=3)[None], name="obci_eeg2", channels=[])
    assert_right(load(amplifier(), line, **options), list("1221"))


@pytest.mark.parametrize("sfreq", [0.5, 1, 128])
def test_markers_that_state_a_rate_are_not_lost_when_they_repeat(load, sfreq):
    assert_right(load(amplifier(), markers([1, 2, 2, 1], sfreq=sfreq)), list("1221"))


@pytest.mark.parametrize("labels", [("MarkerTime", "MarkerValue", "CurrentTime"), ()])
def test_of_a_marker_of_three_numbers_the_code_counts(load, labels):
    rows = np.column_stack([START + CUES, [1, 2, 2, 1], START + CUES + 0.01])
    assert_right(load(amplifier(), markers(values=rows, channels=[(name, "", "") for name in labels])), list("1221"))


def test_clocks_that_differ_are_linked_by_a_channel_or_named(load):
    with pytest.raises(UnspokenError, match=r"different clocks: Cues from 5001\.0 .*Amp from 1700005000\.0"):
        load(amplifier(seconds=START + SECONDS), markers())
    rows = np.column_stack([START + CUES, [1, 2, 2, 1]])
    assert_right(load(amplifier(seconds=START + SECONDS), markers(values=rows)), list("1221"))
    channels = [(name, "EEG", "uV") for name in (*CAP, "Timestamp")]
    linked = load(amplifier(np.vstack([SIGNALS, START + SECONDS]), channels=channels), markers(seconds=START + CUES))
    assert_right(linked)
    assert "different clocks" in str(linked.notes)


@pytest.mark.parametrize("wrong", [[0], [300], [1199], range(400, 432)], ids=["first", "one", "last", "a chunk"])
@pytest.mark.parametrize("error", [-4000, 7, START])
def test_a_wrong_timestamp_moves_nothing(load, wrong, error):
    seconds = SECONDS.copy()
    seconds[list(wrong)] += error
    assert_right(load(amplifier(seconds=seconds), markers()))


@pytest.mark.parametrize("dated_back", [True, False])
@pytest.mark.parametrize("jitter", [0.02, 0.3])
def test_bursts_of_a_second_are_no_gaps(load, dated_back, jitter):
    signals, samples = eeg(3, 128 * 60), np.arange(128, 128 * 58, 200)
    seconds = 5000 + sent_in_bursts(128 * 60, 128, dated_back=dated_back, jitter=jitter)
    cues = markers(["a"] * len(samples), seconds=5000 + samples / 128)
    trials = load(amplifier(signals, seconds=seconds), cues)
    assert_allclose(trials.onsets, samples / 128, atol=1 / 128 + jitter / 8)


def test_a_stream_is_known_by_name_type_and_source(load):
    streams = amplifier(eeg(3, seed=1), type="ACC"), amplifier(source_id="a1"), markers(name="Amp")
    for wanted in ("Amp", "a1", "eeg", "Amp:EEG"):
        assert_right(load(*streams, stream=wanted, marker_column="Amp"))


def test_a_number_that_hits_signals_is_refused(load):
    with pytest.raises(UnspokenError, match=r"has signals in '2', not markers.*Cues \(stream 1\)"):
        load(markers([1, 2, 2, 1]), amplifier(channels=[]), marker_column=2)
    with_line = amplifier(np.vstack([SIGNALS, pulses()]), channels=[])
    assert_right(load(with_line, marker_column=4), list("1221"), list("123"))


@pytest.mark.parametrize("key", ["stream", "marker_column"])
@pytest.mark.parametrize("differs", ["name", "source_id"])
def test_a_number_must_mean_one_source_in_all_files(tmp_path, key, differs):
    make, other = (amplifier, markers()) if key == "stream" else (markers, amplifier())
    first, second = make(**{differs: "left"}), make(**{differs: "right"})
    write_xdf(tmp_path / "a.xdf", first, second, other)
    write_xdf(tmp_path / "b.xdf", first, second, other)
    assert Recordings(tmp_path, tmax=1, **{key: 1}).load().origin.streams == {key: "left"}
    write_xdf(tmp_path / "b.xdf", second, first, other)
    with pytest.raises(UnspokenError, match=rf"dataset\.{key} is a stream's number.*left.*a\.xdf.*right.*b\.xdf"):
        Recordings(tmp_path, tmax=1, **{key: 1}).load()
    assert len(Recordings(tmp_path, tmax=1, **{key: "left"}).load()) == 8


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ('{"word": "%s", "trial": %d}', {"events": {"yes": "yes", "no": "no"}}),
        ('{"cue": {"word": "%s"}, "by": "x", "trial": %d}', {"event_field": "cue.word"}),
        ("{'word': 'say %s', 'trial': %d}", {"event_field": "word", "event_pattern": r"\w+$"}),
        ("word=%s;trial=%d", {"event_pattern": r"word=(\w+)"}),
    ],
)
def test_the_word_is_found_within_a_marker(load, form, options):
    cues = markers([form % (word, number) for number, word in enumerate(WORDS)])
    assert_right(load(amplifier(), cues, markers(["start"], name="Log", seconds=[5000.1]), **options))
    with pytest.raises(UnspokenError, match=r"dataset\.event_(field|pattern)"):
        load(amplifier(), cues, events={"a": "maybe"})
    with pytest.raises(UnspokenError, match=r"event_pattern 'nothing' finds nothing in the events of run\.xdf: .*yes"):
        load(amplifier(), cues, event_pattern="nothing")


def test_markers_far_outside_the_signals_cast_doubt_on_the_others(load):
    trials = load(amplifier(), markers(seconds=np.array([5001, 5004, 5025, 5030])))
    assert "2 of the 4 markers of Cues lie over 10 s outside Amp" in str(trials.notes)
