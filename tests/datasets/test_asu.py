import shutil
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from tests.layouts import ASU_IMAGERY, cell_array, write_asu
from unspoken.datasets import ASU
from unspoken.errors import UnavailableError, UnspokenError

EYES = [0, 9, 32, 63]
EEG = [row for row in range(64) if row not in EYES]
TASKS = {
    "vowels": (("a", "i", "u"), [4, 5, 8, 9, 11, 12, 13, 15]),
    "short_words": (("out", "in", "up"), [1, 3, 5, 6, 8, 12]),
    "long_words": (("cooperate", "independent"), [2, 3, 6, 7, 9, 11]),
    "short_long_words": (("cooperate", "in"), [1, 5, 8, 9, 10, 14]),
}


@pytest.fixture(scope="module", params=[False, True], ids=["authors", "mirror"])
def whole(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("asu [copy]")
    options = {"n_trials": 2, "n_times": 10, "mirror": request.param}
    return folder, {task: write_asu(folder, task, n_subjects=len(TASKS[task][1]), **options) for task in TASKS}


@pytest.mark.parametrize("task", TASKS)
def test_each_person_has_their_own_rows_in_class_order_without_eyes_or_stray_files(whole, task):
    folder, written = whole
    classes, people = TASKS[task]
    trials = ASU(folder, task).load()
    assert trials.subject_names == [f"S{number}" for number in people]
    assert (trials.classes, trials.sfreq, len(trials.channels), trials.notes) == (classes, 256, 60, ())
    assert np.isnan(trials.onsets).all()
    for subject, (imagery, _) in written[task].items():
        own = trials[trials.of_subject(subject)]
        for row, name in enumerate(classes):
            assert_array_equal(own.signals[np.array(own.label_names) == name], imagery[row][:, EEG])


def test_subject_1_is_not_subject_12(whole):
    assert ASU(whole[0], "short_words", subjects=[1]).load().subject_names == ["S1"]
    with pytest.raises(UnspokenError, match="'1' is not in the data"):
        ASU(whole[0], "long_words", subjects=[1]).load()


def test_one_person_has_other_trial_ids_in_another_task(whole):
    first, second = (ASU(whole[0], task, subjects=[5]).load() for task in ("vowels", "short_words"))
    assert not set(first.ids) & set(second.ids)


def test_trial_counts_come_from_the_file_and_absent_subjects_are_named(tmp_path):
    write_asu(tmp_path, "short_long_words", n_subjects=3, n_trials=[100, 100, 80], n_times=5)
    trials = ASU(tmp_path, "short_long_words").load()
    assert [len(trials.of_subject(name)) for name in ("S1", "S5", "S8")] == [200, 200, 160]
    assert "S9, S10, S14" in trials.notes[0]


def test_rest_against_imagery_is_cut_alike_and_shares_parents(tmp_path):
    imagery, rest = write_asu(tmp_path, n_subjects=1, n_trials=2)["S2"]
    dataset = ASU(tmp_path, against_rest=True)
    trials = dataset.load()
    assert trials.class_counts == {"rest": 4, "imagery": 4}
    assert_array_equal(trials.signals[:4], rest.reshape(4, 64, 512)[:, EEG])
    assert_array_equal(trials.signals[4:], imagery.reshape(4, 64, 1280)[:, EEG, :512])
    assert trials.parents[:4].tolist() == trials.parents[4:].tolist() == ASU(tmp_path).load().ids.tolist()
    with pytest.raises(UnavailableError):
        dataset.load("rest")


def test_controls_and_eye_channels_of_an_80_row_file(whole):
    imagery, rest = (np.concatenate(period) for period in whole[1]["long_words"]["S3"])
    dataset = ASU(whole[0], subjects=[3])
    task = dataset.load()
    for part, expected in (("rest", rest[:, EEG]), ("non_eeg", imagery[:, EYES])):
        control = dataset.load(part)
        assert_array_equal(control.signals, expected)
        assert (control.ids.tolist(), control.label_names) == (task.ids.tolist(), task.label_names)
    assert_array_equal(ASU(whole[0], subjects=[3], eye_channels=True).load().signals, imagery[:, :64])


@pytest.mark.skipif(sys.platform == "win32", reason="making a link needs a privilege there")
def test_doubled_linked_and_macos_folders(tmp_path):
    write_asu(tmp_path / "disk/Long_words", n_times=5, mirror=True)
    shutil.copytree(tmp_path / "disk/Long_words", tmp_path / "disk/__MACOSX/Long_words")
    (tmp_path / "asu").mkdir()
    (tmp_path / "asu/all").symlink_to(tmp_path / "disk")
    (tmp_path / "disk/loop").symlink_to(tmp_path / "disk")
    assert ASU(tmp_path / "asu").load().subject_names == ["S2", "S3"]


def test_files_whose_person_is_in_doubt_are_refused(tmp_path):
    write_asu(tmp_path, n_times=5, mirror=True)
    write_asu(tmp_path, n_times=5)
    with pytest.raises(UnspokenError, match="S2 was found twice"):
        ASU(tmp_path).load()
    (tmp_path / "Long_words").rename(tmp_path / "mine")
    with pytest.raises(UnspokenError, match="neither the task nor the person"):
        ASU(tmp_path).load()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "cut short"),
        (lambda path: path.write_text("<html>Too many requests</html>"), "not a MATLAB file"),
        (lambda path: savemat(path, {"EEG": np.ones(3)}), "has no variable"),
        (lambda path: savemat(path, {ASU_IMAGERY: cell_array(np.ones((3, 2, 64, 5)))}), "a row for each of"),
        (lambda path: savemat(path, {ASU_IMAGERY: cell_array(np.ones((2, 2, 60, 5)))}), "64 or 80 rows"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, damage, message):
    write_asu(tmp_path, n_times=5, mirror=True)
    damage(tmp_path / "Long_words/sub-02.mat")
    with pytest.raises(UnspokenError, match=f"sub-02.mat.*{message}"):
        ASU(tmp_path).load()


def test_an_oversized_file_is_refused(whole, monkeypatch):
    monkeypatch.setattr("unspoken.io.base.MAX_MAT_BYTES", 100)
    with pytest.raises(UnspokenError, match="MATLAB files may have"):
        ASU(whole[0]).load()
