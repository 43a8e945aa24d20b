"""One file a trial, with the class in its path."""

import shutil
import unicodedata

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.io.exports import CAP, EMOTIV, START, centred, eeg, plain_columns, write_edf, write_emotiv, write_table
from unspoken.datasets import Recordings
from unspoken.errors import UnspokenError

FOLDER = r"([^/]+)/[^/]+$"


def write_trials(folder, lengths=(130, 128, 129, 131)):
    return [
        write_table(folder / ("yes", "no")[at % 2] / f"{at}.csv", plain_columns(eeg(3, length, seed=at)))
        for at, length in enumerate(lengths)
    ]


def test_emotiv_trials_of_uneven_length_under_awkward_names(tmp_path):
    root, written = tmp_path / "my study [2024]", []
    for person in (2, 10):
        for at, word in enumerate(["يمين", "atrás", "atrás", "يمين"]):
            written.append(eeg(14, 130 + at - (person == 10) * 2, seed=person + at))
            name = unicodedata.normalize("NFD", f"Person {person}/{word}/take ({9 - at}).csv")  # as macOS stores it
            write_emotiv(root / name, written[-1], {}, START + 10 * at)
    for path in (root, root / "*/*/*.csv"):
        trials = Recordings(path, subject_pattern=r"Person (\d+)", label_pattern=FOLDER).load()
        assert (trials.subject_names, list(trials.channels), trials.sfreq) == (["2", "10"], EMOTIV, 128)
        assert trials.label_names == ["يمين", "atrás", "atrás", "يمين"] * 2
        assert trials.onsets.tolist() == [0, 10, 20, 30] * 2
        assert_allclose(trials.signals, [centred(signals)[:, :128] for signals in written], atol=1e-3)
        assert any(note.startswith("Cut trials of up to") for note in trials.notes)


def test_without_dates_the_order_is_unknown_and_events_rename_classes(tmp_path):
    write_trials(tmp_path)
    trials = Recordings(tmp_path, {"sí": ["yes"], "no": ["no"]}, 0.25, 0.75, label_pattern=FOLDER).load()
    assert trials.class_counts == {"sí": 2, "no": 2}
    assert np.isnan(trials.onsets).all()
    assert_allclose(trials.signals[0], eeg(3, 128, seed=1)[:, 32:96], atol=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "001_20260211_2242{}",
        "2017-02-09-17.17.{}",
        "2017-02-04-15_51_{}_7",
        "EPOCX_2021.05.03T14.22.{}+02.00.md",
        "2024-01-05 10h05m{}s",
        "202401051005{}",
        "17000000{}",
        "17000000{}250",
    ],
)
def test_dates_in_names_give_the_order(tmp_path, name):
    for at, second in enumerate([30, 10, 40, 20]):
        write_table(tmp_path / "ab"[at // 2] / f"t{at}_{name.format(second)}.csv", plain_columns(eeg(3, 128, seed=at)))
    trials = Recordings(tmp_path, label_pattern=FOLDER).load()
    assert (trials.label_names, trials.onsets.tolist()) == (["a", "b", "a", "b"], [0, 10, 20, 30])
    assert_allclose(trials.signals[0], eeg(3, 128, seed=1), atol=1e-4)


def test_dates_in_names_count_where_the_files_own_are_all_alike(tmp_path):
    for at, name in enumerate(["b_2024-01-05_1030", "a_2024-01-06_0900"]):
        write_edf(tmp_path / f"{name}.edf", dict(zip(CAP, eeg(3, 128, seed=at), strict=True)))
    trials = Recordings(tmp_path, label_pattern="^(.)_").load()
    assert (trials.label_names, trials.onsets.tolist()) == (["b", "a"], [0, 22.5 * 3600])


@pytest.mark.parametrize("options", [{}, {"eeg_channels": [2, 3, 4]}])
@pytest.mark.parametrize("per_second", [1, 1000])
def test_a_clock_and_a_counter_count_without_a_header(tmp_path, options, per_second):
    rows = np.arange(128)
    for at, name in enumerate(["b/0", "a/1", "a/torn"]):
        counter, stamps = rows + 50 * (rows > 60) * (at == 2), (START + 10 * at + rows / 250) * per_second
        write_table(tmp_path / f"{name}.csv", dict(enumerate([counter, *eeg(3, 128, at), stamps])), header=False)
    trials = Recordings(tmp_path, label_pattern=FOLDER, **options).load()
    assert (trials.channels, trials.sfreq, trials.label_names) == (("2", "3", "4"), 250, ["b", "a"])
    assert trials.onsets.tolist() == [0, 10]


def test_every_file_that_is_left_out_is_named(tmp_path):
    paths = write_trials(tmp_path, (130, 128, 129, 40))
    paths[0].write_text(paths[0].read_text() + "1.02,3.5")
    (tmp_path / "yes/empty.csv").touch()
    (tmp_path / "yes/._0.csv").write_bytes(b"\0\5\26\7")
    shutil.copy(paths[1], tmp_path / "calibration.csv")
    trials = Recordings(tmp_path, label_pattern="(yes|no)/").load()
    assert (trials.class_counts, trials.n_times) == ({"no": 1, "yes": 2}, 128)
    notes = " ".join(trials.notes)
    assert all(name in notes for name in ("no/3.csv", "yes/empty.csv", "calibration.csv", "last line of yes/0.csv"))
    assert "._0" not in notes


def test_a_spreadsheets_totals_are_not_a_sample(tmp_path):
    (path,) = write_trials(tmp_path, [128])
    path.write_text(path.read_text() + "Total,9000,9000,9000\n")
    assert Recordings(tmp_path, label_pattern=FOLDER).load().n_times == 128


def test_a_copy_cannot_leak_and_mains_hum_makes_no_copies(tmp_path):
    hum = 5000 * np.sin(2 * np.pi * 50 * np.arange(128) / 128)
    for at in range(3):
        path = write_table(tmp_path / f"yes/{at}.csv", plain_columns(eeg(3, 128, seed=at) + hum))
    shutil.copy(path, tmp_path / "yes/copy.csv")
    parents = Recordings(tmp_path, label_pattern=FOLDER).load().parents
    assert parents.tolist() == [f"yes/{at}.csv#0" for at in (0, 1, 2, 2)]


def test_arrays_of_one_trial_or_one_class(tmp_path):
    signals = eeg(12, 64).reshape(4, 3, 64)
    np.save(tmp_path / "up_1.npy", signals[0].T)
    np.save(tmp_path / "down_all.npy", signals[1:])
    trials = Recordings(tmp_path, label_pattern="(up|down)_", sfreq=64).load()
    assert trials.label_names == ["down"] * 3 + ["up"]
    assert_allclose(trials.signals, signals[[1, 2, 3, 0]], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"no events.*label_pattern"),
        ({"label_pattern": "left|right"}, r"label_pattern 'left\|right' is not found in no/1\.csv"),
        ({"label_pattern": "(yes"}, "not a regular expression"),
        ({"label_pattern": FOLDER, "tmax": 5}, "gave no trials.*run past"),
    ],
)
def test_settings_that_give_no_trials(tmp_path, options, message):
    write_trials(tmp_path)
    with pytest.raises(UnspokenError, match=message):
        Recordings(tmp_path, **options).load()
