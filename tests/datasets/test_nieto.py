import os
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.layouts import nieto_events, write_nieto
from unspoken.datasets import Nieto
from unspoken.datasets.nieto import unpickle_table
from unspoken.errors import UnspokenError

CLASSES = np.array(["arriba", "abajo", "derecha", "izquierda"])


@pytest.fixture
def session(tmp_path):
    """One small session: the path of its events, and their values."""
    *_, events = write_nieto(tmp_path, n_sessions=1, n_channels=2)["sub-01_ses-01"]
    return next(tmp_path.rglob("*_events.dat")), events


def test_task_period_and_controls_of_each_session(tmp_path):
    written = write_nieto(tmp_path, conditions=(0, 1, 2))
    eeg, exg, events = (np.concatenate([arrays[at][4:8] for arrays in written.values()]) for at in range(3))
    task = Nieto(tmp_path, subjects=[1]).load()
    assert task.label_names == CLASSES[events[:, 1]].tolist()
    assert task.recordings.tolist() == ["sub-01_ses-01"] * 4 + ["sub-01_ses-02"] * 4
    assert task.sessions.tolist() == ["01"] * 4 + ["02"] * 4
    assert_allclose(task.onsets, events[:, 0] / 1024 + 1)
    assert "sub-01_ses-03" in task.notes[0]
    for part, expected in (("task", eeg[..., 384:1024]), ("rest", eeg[..., :128]), ("non_eeg", exg[:, 2:, 384:1024])):
        trials = Nieto(tmp_path).load(part)
        assert_allclose(trials.signals, expected, atol=1e-3)
        assert (trials.ids.tolist(), trials.label_names) == (task.ids.tolist(), task.label_names)


@pytest.mark.parametrize("form", ["array", "frame", "npy", "csv"])
def test_every_form_of_events_gives_each_condition(session, form):
    path, events = session
    path.write_bytes(nieto_events(events, form))
    for code, condition in enumerate(["spoken", "inner", "visualised"]):
        assert Nieto(path.parent, condition).load().label_names == CLASSES[events[events[:, 2] == code, 1]].tolist()


@pytest.mark.parametrize("protocol", range(2, 6))
def test_pickled_tables_keep_their_values(protocol):
    values = np.arange(12).reshape(3, 4) * 1001
    mixed = pd.DataFrame(values, columns=list("abcd")).astype({"c": float})
    arrays = [values, np.asfortranarray(values), values.astype(">i4"), values.astype(object)]
    for table in (*arrays, pd.DataFrame(values), mixed):
        assert_array_equal(unpickle_table(pickle.dumps(table, protocol)), values)


def test_a_pickle_runs_nothing(session, tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    session[0].write_bytes(pickle.dumps(MakesFolder()))
    with pytest.raises(UnspokenError, match=r"events\.dat.*pickled mkdir, which was not run"):
        Nieto(tmp_path).load()
    assert not (tmp_path / "ran").exists()


def test_subject_3s_mistaken_block_is_not_inner_speech(tmp_path):
    write_nieto(tmp_path, subjects=[3], conditions=[1] * 31, n_channels=1)
    trials = Nieto(tmp_path).load()
    first = [int(name.partition("#")[2]) for name in trials.ids[trials.recordings == "sub-03_ses-01"]]
    assert first == [*range(80), *range(120, 124)]
    assert (trials.recordings == "sub-03_ses-02").sum() == 124


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda events: events[:-1], "has 16 trials, but .* has 15"),
        (lambda events: np.column_stack([events[:, 0], 3 - events[:, 1], events[:, 2:]]), "disagree on the class"),
        (lambda events: events + np.array([0, 31, 0, 0]), "class codes run from 0 to 3"),
        (lambda events: events.T, "has the shape"),
    ],
)
def test_events_that_do_not_fit_the_epochs(session, edit, message):
    path, events = session
    path.write_bytes(pickle.dumps(edit(events)))
    with pytest.raises(UnspokenError, match=message):
        Nieto(path.parent).load()


@pytest.mark.parametrize("sample", ["20,480", "20.480"])
def test_a_thousands_separator_is_not_taken_for_a_decimal_mark(session, sample):
    session[0].write_text(f"Time;Code;condition;block\n{sample};0;1;1\n")
    with pytest.raises(UnspokenError, match=r"events\.dat.*20[,.]48"):
        Nieto(session[0].parent).load()


def test_a_truncated_file_points_to_the_repaired_version(session):
    path = session[0].with_name("sub-01_ses-01_eeg-epo.fif")
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(UnspokenError, match=r"eeg-epo\.fif is cut short.*2\.1\.0"):
        Nieto(path.parent).load()


def test_a_span_outside_the_epoch(session):
    with pytest.raises(UnspokenError, match=r"between -0\.5 and 4 s"):
        Nieto(session[0].parent, tmax=5).load()
