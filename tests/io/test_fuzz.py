"""Whatever is done to a table, a stream, a structure or a file beside them, reading ends in trials or our message."""

import copy
import json
import random
import traceback

import numpy as np
import pytest
from scipy.io import savemat

from tests.io import exports
from tests.io.exports import START, eeg, plain_columns, pulses, write_table
from tests.io.test_matlab import LAYOUTS
from unspoken.datasets import Recordings
from unspoken.errors import UnspokenError

N_ROUNDS = 40
EVENTS = {10: 1, 30: 2, 50: 1}
CELLS = [
    "",
    " ",
    "nan",
    "inf",
    "-inf",
    "1e400",
    "1e30",
    "-1",
    "0",
    "9" * 30,
    "1,5",
    "1:2",
    "1:2:x",
    '"',
    "#",
    "%",
    "\0",
]
CELLS += ["µV", "x", "²", "25:61:00", "2024-13-45", "0001-01-01 00:00:00", "time", "C3", "BAD_x", "\n", "\t", ";", "{"]


def write_samples(folder):
    signals, rows, marks = eeg(3, 80), np.arange(80), pulses(80, EVENTS).astype(int)
    codes = np.where(marks, np.char.add("768:", marks.astype(str)), "")
    dated = {"Event Id": codes, "Event Date": np.where(marks, [f"{at / 128}:{at / 128}" for at in rows], "")}
    stamps = np.datetime_as_string((START * 1000 + rows * 8).astype("M8[ms]"))
    events = {"onset": [0.1, 0.3, 0.4], "duration": 0.1, "trial_type": ["a", "b", "BAD"], "value": [1, 2, 3]}
    headerless = dict(enumerate([rows, *signals, START + rows / 128, marks]))
    old = "%OpenBCI Raw EEG Data\n%Number of channels = 3\n%Sample Rate = 128 Hz\n"
    write_table(folder / "a.csv", plain_columns(signals))
    (folder / "a.json").write_text('{"eeg": {"sfreq": 128}, "unit": "uV"}')
    write_table(folder / "h_ExG.csv", plain_columns(signals, time=50 + rows / 128))
    write_table(folder / "i.csv", plain_columns(signals, marker=marks > 0))
    cues = {"time": [50.1, 50.3, 50.4], "code": [1, 2, 1]}
    cells = [json.dumps({"cue": {"word": f"w{code}"}}) if code else "" for code in marks]
    short = plain_columns(signals, marker=marks)
    return {
        "clocked cues": (write_table(folder / "h_Marker.csv", cues), {"path": folder / "h_ExG.csv"}),
        "labels": (
            write_table(folder / "said.txt", {"label": list("aba")}),
            {"path": folder / "i.csv", "labels": "said.txt"},
        ),
        "json markers": (
            write_table(folder / "j.csv", plain_columns(signals, marker=cells)),
            {"event_field": "cue.word"},
        ),
        "no last heading": (write_table(folder / "k.csv", short, "time,C3,Cz,C4\n", header=False), {}),
        "sensors": (write_table(folder / "l.log", plain_columns(signals, ch4=marks, ch5=rows, ch6=87)), {}),
        "table": (write_table(folder / "b.csv", plain_columns(signals, marker=marks, counter=rows % 32)), {}),
        "dates": (write_table(folder / "c.csv", plain_columns(signals, time=stamps, marker=marks), sep=";"), {}),
        "emotiv": (exports.write_emotiv(folder / "d.csv", eeg(14, 80), EVENTS, interval=5), {}),
        "openvibe": (write_table(folder / "e.csv", plain_columns(signals, **dated)), {"events": {"a": 1, "b": 2}}),
        "no header": (write_table(folder / "f.txt", headerless, header=False, sep="\t"), {"marker_column": 6}),
        "old openbci": (write_table(folder / "g.txt", headerless, old, header=False), {"marker_column": 6}),
        "events file": (write_table(folder / "a_events.tsv", events, sep="\t"), {}),
        "json file": (folder / "a.json", {}),
        "channels file": (write_table(folder / "a_channels.tsv", {"name": exports.CAP, "units": "uV"}, sep="\t"), {}),
    }


def mutated(text, rng):
    mark = max(",;\t", key=text.count)
    rows = [line.split(mark) for line in text.splitlines()]
    for _ in range(rng.randint(1, 3)):
        at = rng.choice([0, min(1, len(rows) - 1), len(rows) - 1, rng.randrange(len(rows))])
        column, cell, change = rng.randrange(len(rows[at]) or 1), rng.choice(CELLS), rng.randrange(8)
        if change < 3:
            rows[at][column : column + 1] = [cell] * change
        elif change == 3:
            rows = [*rows[:at], *([*row[:column], cell, *row[column + 1 :]] for row in rows[at:])]
        elif change == 4:
            rows = rows[: at + 1]
        elif change == 5:
            rows = rows[:at] + rows[at + rng.randint(1, 30) :] or rows
        elif change == 6:
            rows = rows[:at] + rows[at:][::-1]
        else:
            rows = rows + rows[at:]
    return "\n".join(map(mark.join, rows))


def assert_trials_or_a_message(dataset):
    try:
        assert np.isfinite(dataset.load().signals).all()
    except UnspokenError as error:
        # Any failure is turned into this message, so make sure that it hides no slip of ours.
        if "is cut short, damaged or not" in str(error):
            raised_at = traceback.extract_tb((error.__cause__.__cause__ or error.__cause__).__traceback__)[-1]
            assert raised_at.line.startswith("raise ValueError") and "unspoken" in raised_at.filename, error


@pytest.mark.parametrize(
    "kind",
    [
        *("table", "dates", "emotiv", "openvibe", "no header", "old openbci", "json markers", "no last heading"),
        *("sensors", "events file", "json file", "channels file", "clocked cues", "labels"),
    ],
)
def test_damage_ends_in_trials_or_a_message(tmp_path, kind):
    file, options = write_samples(tmp_path)[kind]
    dataset = Recordings(**{"path": tmp_path / "a.csv" if kind.endswith("file") else file, "tmax": 0.1} | options)
    assert len(dataset.load()) >= 2
    original, rng = file.read_text(encoding="utf-8"), random.Random(kind)
    for _ in range(N_ROUNDS):
        file.write_text(mutated(original, rng), encoding="utf-8")
        assert_trials_or_a_message(dataset)


def test_odd_streams_end_in_trials_or_a_message(tmp_path):
    rng, seconds = random.Random(0), 50 + np.arange(300) / 128
    for _ in range(3 * N_ROUNDS):
        channels = [(name, rng.choice(["EEG", "", "x"]), rng.choice(["uV", "", "0"])) for name in exports.CAP]
        amplifier = {"name": "Amp", "type": "EEG", "sfreq": 128, "seconds": seconds.copy(), "values": eeg(3, 300).T}
        amplifier |= {"channels": channels[: rng.randrange(5)], "scale": rng.choice(["", "0.1", "0", "x", "1e99"])}
        values = rng.choice([[[1], [2], [1]], np.ones((3, 3)), [[rng.choice(CELLS).strip("\0")]] * 3])
        cues = {"name": "Cues", "type": rng.choice(["Markers", "", "EEG"]), "sfreq": rng.choice([0, 1, 128])}
        cues |= {"seconds": seconds[[10, 90, 200]], "values": np.array(values)}
        stream = rng.choice([amplifier, cues])
        target = stream[rng.choice(["seconds", "values"])]
        if target.dtype.kind == "f":
            start = rng.choice([0, len(target) // 2, len(target) - 1])
            target[start : start + rng.choice([1, 5, 300])] = rng.choice([0, -1, 1e30, START, np.nan, np.inf])
        options = rng.choice([{}, {"marker_column": 2}, {"eeg_channels": ["a", "b"]}, {"event_field": "a"}])
        assert_trials_or_a_message(
            Recordings(exports.write_xdf(tmp_path / "a.xdf", amplifier, cues), tmax=0.1, **options)
        )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_odd_matlab_files_end_in_trials_or_a_message(tmp_path, layout):
    """A structure with a field of the wrong kind may be called damaged, which it is."""
    rng = random.Random(layout)
    for _ in range(N_ROUNDS // 4):
        holder = variables = copy.deepcopy(LAYOUTS[layout][0])
        while isinstance(holder[key := rng.choice(list(holder))], dict):
            holder = holder[key]
        holder[key] = rng.choice([[], "x", np.nan, -1, np.eye(3), np.atleast_1d(holder[key])[:-1]])
        savemat(tmp_path / "a.mat", variables)
        try:
            assert np.isfinite(Recordings(tmp_path, tmax=1).load().signals).all()
        except UnspokenError as error:
            assert "a.mat" in str(error) or str(tmp_path) in str(error)
