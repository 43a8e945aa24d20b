"""Units and rates, wherever a file states them, and messages that name the true cause."""

import json
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.io.exports import CAP, CODES, EVENTS, cut, eeg, make_raw, pulses, save, write_bci2000, write_edf, write_table
from unspoken.datasets import Recordings
from unspoken.errors import UnspokenError

SIGNALS = np.round(eeg(3, 1280) * 4) / 4
CHANNELS = dict(zip(CAP, SIGNALS, strict=True))
CUES = [f"+{at / 128}\x14{code}\x14" for at, code in EVENTS.items()]


def check(path, gain=1, **options):
    trials = Recordings(path, tmax=1, **options).load()
    assert (trials.sfreq, trials.label_names) == (128, CODES)
    assert_allclose(trials.signals / gain, cut(SIGNALS), atol=0.01)
    return trials


@pytest.mark.parametrize(("unit", "gain"), [("mV", 1e3), ("nV", 1e-3), ("UV", 1), ("microV", 1), ("µV", 1), ("", 1e6)])
def test_an_edfs_unit_is_used_unless_the_option_overrides_it(tmp_path, unit, gain):
    path = write_edf(tmp_path / "a.edf", CHANNELS, unit=unit, annotations=CUES)
    check(path, gain)
    check(path, unit="uV")


def test_the_option_overrides_brainvision_and_eeglab(tmp_path):
    for name in ("a.vhdr", "b.set"):
        path = save(make_raw(SIGNALS), tmp_path / name)
        trials = Recordings(path, tmax=1, unit="mV").load()
        assert_allclose(trials.signals / 1e3, cut(SIGNALS), atol=0.01)


@pytest.mark.parametrize(("name", "listed", "gain"), [("a.edf", "µV", 1), ("a.set", "mV", 1e3), ("a.set", "V", 1)])
def test_a_list_of_channels_gives_the_unit_that_a_file_lacks(tmp_path, name, listed, gain):
    path = tmp_path / name
    write_edf(path, CHANNELS, unit="", annotations=CUES) if name == "a.edf" else save(make_raw(SIGNALS), path)
    write_table(tmp_path / "a_channels.tsv", {"name": CAP, "type": "EEG", "units": listed}, sep="\t")
    table = tmp_path / "a_channels.tsv"
    table.write_bytes(table.read_text(encoding="utf-8").encode("cp1252"))
    check(path, gain)


@pytest.mark.parametrize(
    ("above", "beside"),
    [
        ("# Units: millivolts\n# sampling_rate_hz: 128\n# notch: 50 Hz\n", None),
        ("% battery in V\n% EEG data in mV, sampled at 128 Hz\n", None),
        ("unit,mV\nfs,128\n", None),
        ("", {"SamplingFrequency": 128.0, "units": "mV"}),
        ("", {"eeg": {"sample_rate": "128 Hz", "unit": "millivolts"}, "motion": {"sample_rate": 50}}),
    ],
)
def test_a_tables_header_or_json_file_gives_unit_and_rate(tmp_path, above, beside):
    path = write_table(tmp_path / "a.csv", CHANNELS | {"Battery (V)": 3.7, "marker": pulses(1280)}, above)
    if beside:
        (tmp_path / "a.json").write_text(json.dumps(beside))
    assert "guessed" not in str(check(path, 1e3).notes)
    check(path, unit="uV")


def test_each_column_has_its_own_unit(tmp_path):
    columns = {"Battery (V)": 3.7, "C3 (mV)": SIGNALS[0] / 1e3, "Cz [µV]": SIGNALS[1], "C4_volts": SIGNALS[2] / 1e6}
    assert list(check(write_table(tmp_path / "a.csv", columns | {"fs": 128, "marker": pulses(1280)})).channels) == CAP


def test_an_array_states_its_unit_inside_or_beside(tmp_path):
    np.savez(tmp_path / "a.npz", signals=SIGNALS, events=list(EVENTS.items()), SamplingRate=128, unit="mV")
    check(tmp_path / "a.npz", 1e3)
    np.save(tmp_path / "b.npy", np.vstack([SIGNALS, pulses(1280)]))
    (tmp_path / "b.json").write_text('{"sfreq": 128, "unit": "nV"}')
    check(tmp_path / "b.npy", 1e-3, marker_column=4)


@pytest.mark.parametrize(("data_format", "state"), [("int16", "StimulusCode"), ("float32", "TargetCode")])
def test_bci2000_with_its_gains_and_offsets(tmp_path, data_format, state):
    parameters = [
        "int SamplingRate= 128Hz 256Hz 1 %",
        "floatlist SourceChOffset= 3 100 0 -7 0 % %",
        "floatlist SourceChGain= { a b c } 0.25 0.125muV 2.5e-4mV 1 % %",
        "list ChannelNames= 3 C3 Cz Left%20ear % % %",
        "string StorageTime= 2024-01-05T10:00:00 % % %",
    ]
    numbers = SIGNALS * [[4], [8], [4]] + [[100], [0], [-7]]
    path = write_bci2000(
        tmp_path / "S001R01.dat", numbers, pulses(1280, width=60) * 300, parameters, data_format, state
    )
    (tmp_path / "other.dat").write_bytes(bytes(100))
    trials = Recordings(tmp_path, {"1": 300, "2": 600}, tmax=1).load()
    assert (trials.channels, trials.sfreq, trials.label_names) == (("C3", "Cz", "Left ear"), 128, CODES)
    assert_allclose(trials.signals, cut(SIGNALS), atol=1e-3)
    with pytest.raises(UnspokenError, match=f"no state 'Cue', only Running, {state}, Feedback"):
        Recordings(path, tmax=1, marker_column="Cue").load()


@pytest.mark.parametrize(("name", "package"), [("a.cnt", "antio"), ("a.cdt", "curryreader")])
def test_a_missing_reader_is_named_and_the_file_is_not_blamed(tmp_path, monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).write_bytes(b"RIFF" + bytes(1000))
    (tmp_path / "a.cdt.dpa").write_text("SampleTimeUsec = 4000\nSampleFreqHz = 250\n")
    with pytest.raises(UnspokenError, match=f"{name} needs the package {package}. Run: pip install {package}$"):
        Recordings(tmp_path / name, tmax=1).load()
