"""A channel is EEG only if it behaves like EEG, and a dead electrode still is one."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.io.exports import CAP, CODES, START, cut, eeg, make_raw, plain_columns, pulses, save, unicorn, write_table
from unspoken.datasets import Recordings
from unspoken.datasets.in_memory import InMemory
from unspoken.io import judging
from unspoken.io.sensors import Sensor, find_sensors

SIGNALS, ROWS = eeg(), np.arange(1200)
NOISE = np.random.default_rng(1).standard_normal(1200)
SENSORS = {
    "pulses": (pulses(), Sensor.TRIGGER),
    "one pulse": (pulses(events={300: 2}, width=5), Sensor.TRIGGER),
    "held codes": (10 * pulses(width=250), Sensor.TRIGGER),
    "resting high": (255 - pulses(width=5), Sensor.TRIGGER),
    "five volts": (5e6 * (pulses(width=20) > 0), Sensor.TRIGGER),
    "analogue trigger": (50 * pulses(width=100) + 0.3 * NOISE, Sensor.TRIGGER),
    "counter": (ROWS % 256, Sensor.COUNTER),
    "short counter": (ROWS % 4, Sensor.COUNTER),
    "toggling": (ROWS % 2, Sensor.COUNTER),
    "upright": (9.81 + 0.05 * NOISE, Sensor.MOTION),
    "packets": (ROWS // 12 % 32, Sensor.COUNTER),
    "clock": (START + ROWS / 128 + 0.001 * NOISE, Sensor.COUNTER),
    "whole seconds": (ROWS // 128, Sensor.COUNTER),
    "battery": (90 - ROWS // 400, Sensor.LEVEL),
    "draining battery": (4100 - ROWS / 100, Sensor.LEVEL),
    "swaying": (1 + 0.2 * np.sin(ROWS / 60) + 0.002 * NOISE, Sensor.MOTION),
    "codes above a port's idle bits": (65280 + pulses(width=50), Sensor.TRIGGER),
    "single codes above idle bits": (32768 + pulses(), Sensor.TRIGGER),
    "scaled codes": (pulses(width=50) / 10, Sensor.TRIGGER),
    "analogue trigger with an offset": (2000 + 500 * pulses(width=100) + NOISE, Sensor.TRIGGER),
    "battery that drops once": (87 - (ROWS > 500), Sensor.LEVEL),
    "noisy battery": (87 - ROWS / 1000 + 0.05 * NOISE, Sensor.LEVEL),
    "noisy millivolts": (np.rint(4100 - ROWS / 100 + NOISE), Sensor.LEVEL),
    "gyroscope": (40 * np.sin(ROWS / 25) + 0.05 * NOISE, Sensor.MOTION),
    "slower sensor": (np.repeat(NOISE[:300], 4) / 10, Sensor.MOTION),
}
ELECTRODES = {
    "zero": 0 * ROWS,
    "railed": np.full(1200, -187500.0),
    "railed after a row of its own": np.append(0, np.full(1199, 187500.0)),
    "from rail to rail": 187500 * np.sign(np.sin(ROWS / 50 + 1)),
    "clipped": np.clip(3000 * np.sin(ROWS / 50) + 10 * NOISE, -1000, 1000),
    "dying": SIGNALS[0] * (ROWS < 100),
    "on and off": np.where(ROWS % 200 < 80, SIGNALS[0], 0.01 * NOISE),
    "its last bit": np.rint(0.4 * NOISE),
    "seldom its last bit": np.rint(0.23 * NOISE),
    "its last bit at the rail": 187500 - 0.02 * (NOISE > 2),
    "nearly silent at an offset": 400 + 0.01 * NOISE,
    "sweating": 300 * np.sin(ROWS / 25) + SIGNALS[0],
    "nearly silent": 0.01 * NOISE,
    "settling": 9000 * np.exp(-ROWS / 100),
    "drifting": 30_000 + 2 * ROWS + 3 * NOISE,
    "mains": 2000 * np.sin(ROWS * 2 * np.pi * 50 / 128),
    "popping": 5 * NOISE + 400 * (ROWS // 150 % 2),
    "muscle": np.rint(1900 + NOISE * (2 + 80 * (ROWS % 300 < 60))),
    "missing": np.full(1200, np.nan),
}


@pytest.mark.parametrize("names", [[*CAP, "Pz"], ["ch1", "ch2", "ch3", "ch4"]])
def test_sensors_show_and_electrodes_do_not_whatever_their_name(names):
    def found(row):
        return find_sensors(np.vstack([SIGNALS, row]), names)

    assert {name: found(row) for name, (row, _) in SENSORS.items()} == {
        name: {3: sensor} for name, (_, sensor) in SENSORS.items()
    }
    assert [name for name, row in ELECTRODES.items() if found(row)] == []


def test_an_accelerometer_that_counts_shows_beside_eeg_without_offsets():
    rows, names = eeg(7) + np.array([0, 0, 0, 0, 200, -300, 16380])[:, None], list("1234567")
    assert find_sensors(rows, names) == dict.fromkeys([4, 5, 6], Sensor.MOTION)
    assert find_sensors(rows + np.array([9000, 0, 0, 0, 0, 0, 0])[:, None], names) == {}


def test_three_axes_in_counts_show_but_not_three_electrodes_that_drift():
    sway = 300 * np.sin(ROWS / np.array([[25], [31], [43]]))
    names, rest = [*CAP, "Pz", "O1", "Oz", "O2"], eeg(3, seed=2)
    tilted = np.vstack([eeg(4), rest + np.array([[300], [-900], [4000]])])
    assert find_sensors(tilted, names) == dict.fromkeys([4, 5, 6], Sensor.MOTION)
    assert list(find_sensors(np.vstack([eeg(4), np.rint(sway + rest / 4)]), list("1234567"))) == [4, 5, 6]
    assert find_sensors(np.vstack([eeg(4), sway + rest]), list("1234567")) == {}


@pytest.mark.parametrize(("at", "level", "noise"), [(2, 37, 0), (2, 37, 0.05), (5, -22, 0.05), (5, 1000, 0.05)])
def test_a_dead_electrode_without_a_name_stays_and_so_do_its_neighbours(at, level, noise):
    assert find_sensors(np.insert(eeg(5), at, level + noise * NOISE, axis=0), list("123456")) == {}


def test_eeg_beside_loud_electrodes_and_in_another_unit_stays():
    signals, names = eeg(8), [f"ch{at}" for at in range(8)]
    for gains in ([1] * 3 + [300] * 5, [1e-6] * 8, [1e-3] * 7 + [1], [1e6] * 8):
        assert find_sensors(signals * np.array(gains)[:, None], names) == {}


@pytest.mark.parametrize("gyroscope", [1, 30])
def test_a_headsets_other_sensors_are_left_out_and_motion_goes_to_the_audit(tmp_path, gyroscope):
    rows = unicorn(eeg(8) + 200_000)
    rows[11:14] *= gyroscope
    columns = {f"ch{at}": row for at, row in enumerate(rows, 1)} | {"marker": pulses()}
    dataset = Recordings(write_table(tmp_path / "a.csv", columns), tmax=1, sfreq=128)
    assert dataset.load().channels == tuple(f"ch{at}" for at in range(1, 9))
    assert dataset.load("non_eeg").channels == tuple(f"ch{at}" for at in range(9, 15))


@pytest.mark.parametrize("kind", ["table", "recording", "long recording", "epochs", "in memory"])
def test_a_trigger_and_a_counter_are_left_out_with_a_note(tmp_path, monkeypatch, kind):
    extra = {"Pz": 10 * pulses(width=100), "Oz": ROWS % 256}
    raw = make_raw(SIGNALS, {name: ("eeg", row * 1e-6) for name, row in extra.items()})
    epochs = mne.Epochs(raw, tmin=0, tmax=1, baseline=None, preload=True, verbose="error")
    if kind == "table":
        write_table(tmp_path / "a.csv", plain_columns(SIGNALS, **extra, marker=pulses()))
    elif kind == "epochs":
        epochs.save(tmp_path / "a-epo.fif", verbose="error")
    else:
        save(raw, tmp_path / "a_raw.fif")
    if kind == "long recording":
        monkeypatch.setattr(judging, "_MOST_VALUES", 3000)
        monkeypatch.setattr(judging, "_N_STRETCHES", 3)
    trials = (InMemory(epochs) if kind == "in memory" else Recordings(tmp_path, tmax=1)).load()
    assert (list(trials.channels), trials.label_names) == (CAP, CODES)
    assert_allclose(trials.signals[..., :128], cut(SIGNALS), atol=1e-3)
    assert "Pz like a trigger line; Oz like a counter" in str(trials.notes)
    kept = Recordings(tmp_path, tmax=1, eeg_channels=["C3", "Oz"]).load()
    assert kept.channels == ("C3", "Oz")
    assert "Kept channels that do not behave like EEG: Oz" in str(kept.notes)


def test_a_trigger_line_that_is_idle_in_the_first_files_is_left_out_of_all(tmp_path):
    for number, line in enumerate([0 * ROWS, pulses()]):
        write_table(tmp_path / f"{number}.csv", plain_columns(eeg(seed=number), Pz=line, marker=pulses()))
    assert list(Recordings(tmp_path, tmax=1).load().channels) == CAP


def test_the_only_trigger_line_gives_the_events_where_nothing_else_does(tmp_path):
    np.save(tmp_path / "a.npy", np.vstack([SIGNALS, pulses(width=4)]))
    trials = Recordings(tmp_path, tmax=1, sfreq=128).load()
    assert (trials.channels, trials.label_names) == (("1", "2", "3"), CODES)
    assert "The events are the steps of channel 4." in trials.notes


@pytest.mark.parametrize(
    ("path", "options"),
    [
        ("muse_erp/p300/session1", {"tmax": 0.6}),
        ("eegmmidb/S001/S001R03.edf", {"tmax": 2}),
        ("bci4als_mi", {}),
        ("somach_emg/covert1", {"label_pattern": "[A-Z]{2,}", "file_pattern": r"0\.csv"}),
    ],
)
def test_no_false_alarm_on_real_electrodes(real_eeg, path, options):
    assert "behave like EEG" not in str(Recordings(real_eeg / path, **options).load(check=False).notes)
