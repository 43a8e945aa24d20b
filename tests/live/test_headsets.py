"""The streams of common headsets' programs, imitated over real LSL. The reference is the same EEG as a file."""

import json
import re
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock

from tests.io.exports import sent_in_bursts, unicorn, write_xdf
from tests.live.streams import PATIENCE, background, decisions_until, marker_outlet, unique, until
from tests.live.test_decoding import assert_same
from tests.studies import SFREQ, dataset_options, export, run, simulated_raw
from unspoken import Decoder, LiveDecoder, Replay, UnspokenError
from unspoken.datasets import Recordings
from unspoken.live import bids, watchdog
from unspoken.live.design import Design
from unspoken.live.lsl import find_streams
from unspoken.live.page import Page
from unspoken.live.participant import SimulatedParticipant
from unspoken.live.session import Session, cue_outlet
from unspoken.live.streams import EEGStream

pytestmark = pytest.mark.usefixtures("unhurried")


def outlet(name, channels, *, stype="EEG", sfreq=SFREQ, dtype="float64", **fields):
    """`channels` are their names or, if they have none, their number."""
    named = [] if isinstance(channels, int) else channels
    info = StreamInfo(name, stype, len(named) or channels, sfreq, dtype, "serial-1")
    listed = info.desc.append_child("channels")
    for label in named:
        node = listed.append_child("channel")
        for key, value in {"label": label, "type": stype, "unit": "microvolts", **fields}.items():
            node.append_child_value(key, value)
    return StreamOutlet(info)


def send(to, signals, start, stamps=None):
    stamps = np.arange(signals.shape[1]) / SFREQ if stamps is None else stamps
    to.push_chunk(np.ascontiguousarray(signals.T, dtype=to.dtype), start + stamps)


def cues_of(raw):
    return list(zip(raw.annotations.onset, raw.annotations.description, strict=True))


def assert_decides_as_on_the_file(live, decoder, raw, **options):
    expected = decoder.decode(raw, **options)
    assert_same(decisions_until(live, lambda found: len(found) + live.skipped.total() >= len(expected)), expected)


def test_eeg_in_unix_time_and_markers_on_lsls_clock(decoder, raw, caplog):
    amplifier, markers = outlet(unique(), raw.ch_names), marker_outlet(unique())
    with LiveDecoder(decoder, amplifier.name, markers=markers.name) as live:
        lsl_start, unix_start = local_clock(), time.time()
        for onset, word in cues_of(raw):
            markers.push_sample([word], lsl_start + onset)
        send(amplifier, raw.get_data(units="uV"), unix_start)
        assert_decides_as_on_the_file(live, decoder, raw)
    assert "different clocks" in caplog.text


def test_a_clock_of_the_devices_own_is_matched_by_arrival(decoder, raw):
    amplifier, markers = outlet(unique(), raw.ch_names), marker_outlet(unique())
    with LiveDecoder(decoder, amplifier.name, markers=markers.name) as live:
        signals, start = raw.get_data(units="uV"), 1e12 / 3
        for _ in range(2):  # the first may find the connection still opening
            send(amplifier, signals[:, :16], start := start + 0.1)
            time.sleep(0.1)
        markers.push_sample(["yes"], local_clock() + 1)
        decisions_until(live, lambda _: live._waiting)
        send(amplifier, signals[:, :800], start + 0.1)
        (decision,) = decisions_until(live, len)
    assert 1.2 < decision["onset"] < 3


def test_outlets_of_one_name_and_source_id_are_told_apart_by_type(decoder, raw):
    name = unique()
    motion, amplifier = outlet(name, ["X", "Y", "Z"], stype="ACC", sfreq=52), outlet(name, raw.ch_names)
    markers = marker_outlet(name)
    assert find_streams([f"{name}:acc"], PATIENCE)[0].sfreq == motion.sfreq
    with LiveDecoder(decoder, name, markers=name) as live:
        start = local_clock()
        for onset, word in cues_of(raw):
            markers.push_sample([word], start + onset)
        send(amplifier, raw.get_data(units="uV"), start)
        assert_decides_as_on_the_file(live, decoder, raw)


@pytest.mark.parametrize("kind", ["three numbers", "a line of type EEG", "codes that state a rate", "JSON"])
def test_each_marker_gives_one_decision_and_its_code(decoder, raw, kind):
    coded = raw.copy()
    coded.annotations.rename({"yes": "1", "no": "2"})
    amplifier, options = outlet(unique(), raw.ch_names), {"events": [1, 2]}
    if kind == "three numbers":
        markers = outlet(unique(), ["MarkerTime", "MarkerValue", "CurrentTime"], stype="Markers", sfreq=0)
    elif kind == "JSON":
        markers, options = marker_outlet(unique()), options | {"event_field": "code"}
    else:
        markers = outlet(unique(), 1, stype="EEG" if "EEG" in kind else "Markers", dtype="float32")
    with LiveDecoder(decoder, amplifier.name, markers=markers.name, **options) as live:
        start, line = local_clock(), np.zeros((1, raw.n_times))
        for number, (onset, code) in enumerate(cues_of(coded)):
            line[0, round(onset * SFREQ) :][:5] = int(code)
            if kind == "three numbers":
                markers.push_sample(np.array([time.time(), int(code), time.time()]), start + onset)
            elif kind == "JSON":
                markers.push_sample([json.dumps({"trial": number, "code": int(code)})], start + onset)
            elif "EEG" not in kind:
                markers.push_sample(np.float32([code]), start + onset)
        if "EEG" in kind:
            send(markers, line, start)
        send(amplifier, raw.get_data(units="uV"), start)
        assert_decides_as_on_the_file(live, decoder, coded, events=[1, 2])


@pytest.mark.parametrize("dated_back", [True, False])
def test_bursts_of_a_second_cost_no_window(decoder, raw, dated_back):
    amplifier = outlet(unique(), raw.ch_names)
    with LiveDecoder(decoder, amplifier.name, step=2) as live:
        stamps = sent_in_bursts(raw.n_times, round(SFREQ), dated_back=dated_back)
        send(amplifier, raw.get_data(units="uV"), local_clock(), stamps)
        assert_decides_as_on_the_file(live, decoder, raw, step=2)


def test_counts_are_scaled(decoder, raw):
    raw.apply_function(lambda volts: np.round(volts, 7))
    amplifier = outlet(unique(), raw.ch_names, dtype="int16", scaling_factor="0.1")
    with LiveDecoder(decoder, amplifier.name, step=2) as live:
        send(amplifier, np.rint(raw.get_data(units="uV") * 10), local_clock())
        assert_decides_as_on_the_file(live, decoder, raw, step=2)


def test_eight_names_for_seventeen_unnamed_channels(decoder, raw):
    amplifier = outlet(unique(), 17)
    with LiveDecoder(decoder, amplifier.name, step=2, channels=raw.ch_names) as live:
        send(amplifier, np.roll(unicorn(raw.get_data(units="uV")), 2, axis=0), local_clock())
        assert_decides_as_on_the_file(live, decoder, raw, step=2)


@pytest.mark.parametrize("kind", ["unnamed", "eight names", "a hardware marker"])
def test_record_takes_for_eeg_only_what_is(tmp_path, raw, kind):
    signals, names, expected = unicorn(raw.get_data(units="uV")), None, raw.ch_names
    if kind == "a hardware marker":
        amplifier = outlet(unique(), ["Counter", *raw.ch_names, "HardwareMarker"])
        signals = np.vstack([signals[15], signals[:8], 0 * signals[0]])
    else:
        amplifier = outlet(unique(), 17)
        names = raw.ch_names if kind == "eight names" else None
        expected = names or [f"ch{at}" for at in range(1, 9)]
    stream = EEGStream(amplifier.name, find_streams([amplifier.name], PATIENCE)[0], 20, eeg_channels=names)
    stream.speed = 100  # the session goes by the samples, and not by the wall clock
    with closing(stream), Page() as page, closing(cue_outlet(amplifier.name)) as cues:
        session = Session(stream, Design(("yes", "no"), 1), page, cues, tmp_path, "1", autostart=True)
        advance, seen, start = session._advance, [0], local_clock()
        session._advance = lambda: (advance(), seen.append(stream.n_times))
        with background(session.run) as running:
            try:
                for first in range(0, raw.n_times, 16):
                    send(amplifier, signals[:, first : first + 16], start + first / SFREQ)
                    until(lambda: seen[-1] == first + 16 or first < SFREQ or running.done())  # noqa: B023
            finally:
                page.receive({"action": "finish"})
        running.result()
    channels = pd.read_csv(next(tmp_path.rglob("*_channels.tsv")), sep="\t")
    assert channels["name"][channels["type"] == "EEG"].tolist() == expected
    assert list(Recordings(tmp_path).load().channels) == expected


def test_a_decoder_keeps_a_streams_name_and_the_way_to_its_events(tmp_path):
    raw = simulated_raw()
    described = {"sfreq": SFREQ, "seconds": raw.times, "channels": [(name, "EEG", "uV") for name in raw.ch_names]}
    amplifier = {"name": "Amp", "type": "EEG", "values": raw.get_data(units="uV").T, **described}
    other = amplifier | {"name": "Other", "values": amplifier["values"][::-1]}
    words = [[f"trial {number}: {word}"] for number, (_, word) in enumerate(cues_of(raw))]
    cues = {"name": "Cues", "type": "Markers", "sfreq": 0, "seconds": raw.annotations.onset, "values": words}
    options = dataset_options(write_xdf(tmp_path / "a.xdf", amplifier, other, cues))
    options += ["--dataset.stream=1", "--dataset.marker_column=3", r"--dataset.event_pattern=\w+$"]
    decoder = Decoder.load(export(run("fit", "tangent_logistic", tmp_path / "run", *options)))
    assert_same(decoder.decode(write_xdf(tmp_path / "b.xdf", other, cues, amplifier)), decoder.decode(raw))
    assert decoder.event_namer("trial 9: no") == "no"


@pytest.mark.parametrize(
    ("fault", "message"),
    [("silence", "has sent no samples"), ("NaN", r"The channels \w+ are NaN"), ("flat", "All channels are flat")],
)
def test_a_stream_that_gives_no_decision_ends_the_command_early(cli, model, raw, monkeypatch, fault, message):
    monkeypatch.setattr(watchdog, "_GRACE", 0.2)
    amplifier, signals = outlet(unique(), raw.ch_names), raw.get_data(units="uV") * (fault != "flat")
    signals[0] *= np.nan if fault == "NaN" else 1

    def play():
        if fault != "silence" and amplifier.wait_for_consumers(PATIENCE):
            send(amplifier, signals, local_clock())

    with background(play):
        error = cli("decode", model, "--stream", amplifier.name, "--timeout=2", "--output=a.csv", fails=True).err
    assert re.search(rf"No decision was made\..*{message}", error)
    assert not Path("a.csv").exists()


def test_markers_that_do_not_come_or_fit_are_named_at_once_and_at_the_end(decoder, raw, monkeypatch, caplog):
    monkeypatch.setattr(watchdog, "_GRACE", 0)
    amplifier, markers = outlet(unique(), raw.ch_names), marker_outlet(unique())
    with LiveDecoder(decoder, amplifier.name, markers=markers.name, events=["go"]) as live:
        send(amplifier, raw.get_data(units="uV"), local_clock())
        decisions_until(live, lambda _: "No marker has come from" in caplog.text)
        markers.push_sample(["stop"])
        decisions_until(live, lambda _: "The markers 'stop' are none of the events to decode (go)" in caplog.text)
        with pytest.raises(UnspokenError, match=r"No decision was made\. The markers 'stop'"):
            live.require_decision()


def test_many_markers_of_which_none_fits_end_the_wait(decoder, raw, monkeypatch):
    monkeypatch.setattr(watchdog, "_GRACE", 0)
    amplifier, markers = outlet(unique(), raw.ch_names), marker_outlet(unique())
    with LiveDecoder(decoder, amplifier.name, markers=markers.name, events=["go"], timeout=2) as live:
        send(amplifier, raw.get_data(units="uV"), local_clock())
        for _ in range(5):
            markers.push_sample(["stop"])
        with pytest.raises(UnspokenError, match=r"The markers 'stop' are none .* A timeout above 2 s"):
            decisions_until(live, lambda _: False)


def test_a_stream_that_ends_before_a_whole_window_is_an_error(decoder, raw):
    with (
        Replay(raw.crop(0, 1), speed=50) as replay,
        LiveDecoder(decoder, replay.name) as live,
        pytest.raises(UnspokenError, match=r"ended after 1\.0 s of samples, before a whole window"),
    ):
        list(live)


def test_record_ends_early_on_a_silent_stream(cli, monkeypatch):
    monkeypatch.setattr(watchdog, "_GRACE", 0.2)
    amplifier = outlet(unique(), ["C3", "C4"])
    done = cli("record", "--stream", amplifier.name, "--words=yes,no", "--timeout=2", fails=True)
    assert "No trial was recorded. The stream" in done.err


@pytest.mark.parametrize("n_refusals", [5, np.inf])
def test_record_survives_an_events_file_that_is_held_open(cli, monkeypatch, n_refusals):
    replace, attempts = Path.replace, []

    def held(path, target):
        if target.name.endswith("_events.tsv"):
            attempts.append(target)
            if 1 < len(attempts) <= 1 + n_refusals:
                raise PermissionError(13, "Access is denied", str(path), None, str(target))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(bids, "_PATIENCE", 0.3 if n_refusals == np.inf else PATIENCE)
    with SimulatedParticipant(unique(), ["yes", "no"], speed=200) as participant:
        options = ["--words=yes,no", "--trials=2", "--output=study", "--autostart"]
        done = cli("record", "--stream", participant.name, *options, fails=n_refusals == np.inf)
    assert "4 of 4 trials recorded" in done.out
    if n_refusals == np.inf:
        assert "No trial is lost" in done.err
        replace(next(Path("study").rglob("*.unsaved")), attempts[0])
    assert len(Recordings("study").load()) == 4
