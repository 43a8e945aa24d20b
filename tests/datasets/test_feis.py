import json
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest

from tests.conftest import ROOT
from tests.layouts import FEIS_CHANNELS, write_feis
from unspoken.datasets import FEIS
from unspoken.errors import UnavailableError, UnspokenError
from unspoken.files import read_csv


@pytest.fixture
def unpacked(tmp_path):
    """One subject's `thinking.csv`, with trials of four samples."""
    write_feis(tmp_path, subjects=["01"], n_times=4)
    archive = tmp_path / "data_eeg/01/thinking.zip"
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(archive.parent)
    archive.unlink()
    return archive.with_suffix(".csv")


def test_the_published_files(real_eeg):
    trials = FEIS(real_eeg / "feis_articulators", "articulators").load()
    counts = {name: len(trials.of_subject(name)) for name in trials.subject_names}
    assert counts == {"01": 160, "02": 160, "03": 160, "04": 160, "12": 112}
    assert (list(trials.class_counts.values()), trials.n_times, trials.sfreq) == ([47] * 16, 256, 256)
    last = trials[trials.of_subject("12")]
    assert (last.label_names[:2], last.onsets[:2].tolist()) == (["goose", "thought"], [10, 32])
    assert last.signals[0, 0, 0] - last.signals[0, 0, 1] == pytest.approx(7.9487, abs=1e-3)


def test_the_fixation_phase_is_not_decoded_above_chance(cli, real_eeg, tmp_path):
    configs = [f"--config={ROOT}/configs/{name}.yaml" for name in ("methods/tangent_logistic", "datasets/feis")]
    options = (f"--dataset.path={real_eeg / 'feis_articulators'}", "--dataset.phase=articulators")
    cli("crossval", *configs, *options, "--folds=3", "--jobs=1", "--output=run")
    rows = read_csv(tmp_path / "run/predictions.csv")
    right = sum(row["label"] == row["predicted"] for row in rows)
    assert (len(rows), json.loads((tmp_path / "run/summary.json").read_text())["chance"]) == (752, 1 / 16)
    assert binomtest(right, len(rows), 1 / 16, alternative="greater").pvalue > 0.05


def test_phases_come_from_their_zips_without_the_offset(tmp_path):
    labels, signals = write_feis(tmp_path)["02"]
    dataset = FEIS(tmp_path, subjects=[2])
    task, rest = dataset.load(), dataset.load("rest")
    for trials, expected in ((task, signals["thinking"]), (rest, signals["resting"])):
        assert (trials.label_names, trials.channels) == (labels, tuple(FEIS_CHANNELS))
        assert_allclose(trials.signals, expected - expected.mean(axis=2, keepdims=True), atol=1e-4)
    assert task.ids.tolist() == rest.ids.tolist()
    assert_allclose(task.onsets, 11 + 22 * np.arange(16))


def test_controls_that_are_not_there(tmp_path):
    write_feis(tmp_path, phases=["thinking"])
    for part in ("rest", "non_eeg"):
        with pytest.raises(UnavailableError):
            FEIS(tmp_path).load(part)
    write_feis(tmp_path, phases=["resting"], seed=1)
    with pytest.raises(UnavailableError, match="the same label"):
        FEIS(tmp_path).load("rest")


def test_unlabelled_subjects_are_left_out_with_the_reason(tmp_path):
    write_feis(tmp_path, subjects=["01", "chinese-1"])
    assert "Left out chinese-1" in FEIS(tmp_path).load().notes[-1]
    assert FEIS(tmp_path, subjects=[1]).load().subject_names == ["01"]
    with pytest.raises(UnspokenError, match="no column Label"):
        FEIS(tmp_path / "data_eeg/chinese-1").load()


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ",").encode(),
        lambda text: ("My export\n\n" + text.replace("\n", "\n\n") + "," * 18).encode(),
        lambda text: text.replace(",", " , ").encode(),
    ],
    ids=["bom", "utf-16", "decimal commas", "title and empty rows", "spaces"],
)
def test_a_table_that_was_saved_again(unpacked, resave):
    expected = FEIS(unpacked).load().digest
    unpacked.write_bytes(resave(unpacked.read_text()))
    assert FEIS(unpacked).load().digest == expected


def test_a_short_trial_is_dropped_from_task_and_rest_alike(unpacked):
    unpacked.write_text("\n".join(unpacked.read_text().splitlines()[:-1]))
    task, rest = (FEIS(unpacked.parent).load(part) for part in ("task", "rest"))
    assert "Dropped 1 of 16 trials of subject 01: shorter than the usual 4 samples." in task.notes
    assert task.ids.tolist() == rest.ids.tolist() == [f"01#{number}" for number in range(15)]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: [*lines[:-1], lines[-1][:30]], "line 65: column .* is empty"),
        (lambda lines: [*lines[:3], lines[3].replace(",4", ",x", 1), *lines[4:]], "line 4: column F3 holds 'x"),
        (lambda lines: [lines[0], *reversed(lines[1:])], "line 3: time and Epoch must run forwards"),
        (lambda lines: [lines[0], *(line.replace(".", ",") for line in lines[1:])], "do not fit its header"),
        (lambda lines: [line.replace(",goose,", ",moose,") for line in lines], "'moose' is not one of"),
        (lambda lines: lines[:1], "no rows"),
        (lambda lines: lines[1:], "lacks the published table's header"),
    ],
)
def test_a_damaged_table_is_refused(unpacked, edit, message):
    unpacked.write_text("\n".join(edit(unpacked.read_text().splitlines())))
    with pytest.raises(UnspokenError, match=f"thinking.csv.*{message}"):
        FEIS(unpacked).load()


def test_a_truncated_or_oversized_zip(tmp_path, monkeypatch):
    write_feis(tmp_path)
    archive = tmp_path / "data_eeg/02/thinking.zip"
    archive.write_bytes(archive.read_bytes()[:500])
    with pytest.raises(UnspokenError, match=r"thinking\.zip is cut short"):
        FEIS(tmp_path).load()
    monkeypatch.setattr("unspoken.datasets.feis.MAX_CSV_BYTES", 100)
    with pytest.raises(UnspokenError, match="a FEIS table may have"):
        FEIS(tmp_path).load()
