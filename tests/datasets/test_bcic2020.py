import zipfile

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from tests.io.exports import CAP, eeg
from tests.methods import CONFIGS, method, plan_of, summary_of
from unspoken.datasets import BCIC2020, Recordings
from unspoken.errors import UnspokenError
from unspoken.io.matlab import SHUFFLED_REPETITIONS

NAMES = ["Hello", "Helpme", "Stop", "Thankyou", "Yes"]
PROMPTS = ["hello", "help me", "stop", "thank you", "yes"]
TIMES = np.arange(795) / 0.256 - 500
CLASSES = np.array([3, 0, 4, 1, 2] * 2)


def signals_of(subject, part):
    return eeg(30, 795, seed=10 * subject + part).reshape(10, 3, 795)


def write_version_73(path, signals):
    """HDF5 holds MATLAB's axes in reverse, and text as numbers that cells refer to."""
    with h5py.File(path, "w", userblock_size=512) as file:
        epo, texts = file.create_group("epo_test"), file.create_group("#refs#")
        epo.attrs["MATLAB_class"] = np.bytes_("struct")
        for key, value in {"x": signals, "y": np.zeros((10, 5)), "t": TIMES[:, None], "fs": [[256.0]]}.items():
            epo.create_dataset(key, data=value).attrs["MATLAB_class"] = np.bytes_("double")
        for name in CAP:
            texts.create_dataset(name, data=[[ord(c)] for c in name], dtype="u2").attrs["MATLAB_class"] = np.bytes_(
                "char"
            )
        cells = epo.create_dataset("clab", data=[[texts[name].ref] for name in CAP], dtype=h5py.ref_dtype)
        cells.attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture
def root(tmp_path):
    root = tmp_path / "data/bcic2020"
    for folder in ("Training set", "Validation set", "Test set"):
        (root / folder).mkdir(parents=True)
    cells = ""
    for subject, columns in ((1, "BC"), (14, ("AB", "AC"))):
        name = f"Data_Sample{subject:02d}.mat"
        for part, (folder, variable) in enumerate(
            (("Training set", "epo_train"), ("Validation set", "epo_validation"))
        ):
            epo = {"x": signals_of(subject, part).T, "y": np.eye(5)[CLASSES].T, "fs": 256, "t": TIMES}
            epo |= {"clab": np.array(CAP, object), "className": np.array(NAMES, object)}
            savemat(root / folder / name, {variable: epo, "mnt": {"x": [0, 1, 2], "clab": epo["clab"]}})
        write_version_73(root / "Test set" / name, signals_of(subject, 2))
        cells += f'<c r="{columns[0]}2" t="s"><v>{subject}</v></c>'
        for at, answer in enumerate(np.roll(CLASSES, subject) + 1):
            cells += f'<c r="{columns[0]}{at + 4}"><v>{at + 1}</v></c><c r="{columns[1]}{at + 4}"><v>{answer}</v></c>'
    with zipfile.ZipFile(root / "Test set/Track3_Answer Sheet_Test.xlsx", "w") as workbook:
        workbook.writestr("xl/worksheets/sheet1.xml", f'<worksheet xmlns="urn:sheet"><row>{cells}</row></worksheet>')
    return root


def test_the_three_sets_with_their_labels(root):
    trials = BCIC2020(root, subjects=[14]).load()
    assert (trials.subject_names, list(trials.channels), list(trials.classes)) == (["S14"], CAP, PROMPTS)
    for part, (name, labels) in enumerate(
        (("training", CLASSES), ("validation", CLASSES), ("test", np.roll(CLASSES, 14)))
    ):
        own = trials[trials.recordings == f"S14/{name}"]
        assert own.labels.tolist() == labels.tolist()
        assert_allclose(own.signals, signals_of(14, part)[:, :, 128:640], atol=1e-4)
    assert np.isnan(trials.onsets).all()


def test_without_the_answers_the_test_set_is_left_out(root):
    next(root.rglob("*.xlsx")).unlink()
    trials = BCIC2020(root).load()
    assert len(trials) == 40 and "Left out the test set" in str(trials.notes)
    with pytest.raises(UnspokenError, match=r"has no labels\. Put Track3_Answer"):
        BCIC2020(root, sets=["test"]).load()
    with pytest.raises(UnspokenError, match=r"holds no Training set/Data_Sample01\.mat"):
        BCIC2020(root / "Test set/none").load()


def test_a_file_read_as_ones_own_has_the_caveat_too(root):
    trials = Recordings(root / "Training set/Data_Sample01.mat", tmin=0, tmax=2).load()
    assert trials.label_names == [NAMES[at] for at in CLASSES] and SHUFFLED_REPETITIONS in trials.notes
    assert_allclose(trials.signals, signals_of(1, 0)[:, :, 128:640], atol=1e-4)


def test_the_caveat_stands_in_the_results(cli, root, tmp_path):
    dataset = "--dataset=unspoken.datasets.BCIC2020", "--dataset.subjects=[1]"
    shown = cli("crossval", method("tangent_logistic"), *dataset, "--folds=2", "--jobs=1", "--output=run")
    assert SHUFFLED_REPETITIONS in summary_of("run")["notes"]
    assert SHUFFLED_REPETITIONS in " ".join(shown.out.split())
    assert SHUFFLED_REPETITIONS in (tmp_path / "run/report.html").read_text(encoding="utf-8")


def test_the_fixed_split_is_the_official_one(root):
    dataset = f"--config={CONFIGS / 'datasets/bcic2020.yaml'}", f"--dataset.path={root}"
    plan = plan_of("crossval", "tangent_logistic", *dataset, "--split=fixed")
    assert [job.fold.subject for job in plan.jobs] == plan.trials.subject_names
    for fold in (job.fold for job in plan.jobs):
        assert set(plan.trials.recordings[fold.test]) == {f"{fold.subject}/test"}
        assert set(plan.trials.recordings[fold.train]) == {f"{fold.subject}/training", f"{fold.subject}/validation"}
