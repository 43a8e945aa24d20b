import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from tests.layouts import write_coretto
from unspoken.datasets import Coretto, Preprocessing
from unspoken.errors import UnavailableError, UnspokenError
from unspoken.splits import balance

PROMPTS = ["a", "e", "i", "o", "u", "arriba", "abajo", "adelante", "atrás", "derecha", "izquierda"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coretto")
    return folder, write_coretto(folder, n_subjects=1, n_trials=2)["S01"]


@pytest.mark.parametrize(("modality", "code"), [("imagined", 1), ("spoken", 2)])
def test_modalities_are_apart_and_each_channel_is_its_block_of_columns(written, modality, code):
    rows = written[1][written[1][:, 24576] == code]
    trials = Coretto(written[0], modality=modality).load()
    assert trials.label_names == [PROMPTS[int(stimulus) - 1] for stimulus in rows[:, 24577]]
    assert (trials.channels, trials.sfreq) == (("F3", "F4", "C3", "C4", "P3", "P4"), 1024)
    for channel in range(6):
        assert_array_equal(trials.signals[:, channel], rows[:, 4096 * channel : 4096 * (channel + 1)])
    assert np.isnan(trials.onsets).all()


def test_tasks_choose_among_the_same_trials(written):
    everything = Coretto(written[0]).load()
    prompt = dict(zip(everything.ids, everything.label_names, strict=True))
    for task, classes in (("vowels", PROMPTS[:5]), ("words", PROMPTS[5:])):
        trials = Coretto(written[0], task).load()
        assert trials.class_counts == dict.fromkeys(classes, 2)
        assert trials.label_names == [prompt[name] for name in trials.ids]
    merged = Coretto(written[0], "vowel_word").load()
    assert merged.label_names == ["vowel" if len(prompt[name]) == 1 else "word" for name in merged.ids]


def test_only_code_2_is_a_blink_and_drops_are_counted(written):
    flags = written[1][written[1][:, 24576] == 1, 24578]
    kept, dropped = (Coretto(written[0], blinks=blinks).load() for blinks in ("keep", "drop"))
    assert dropped.ids.tolist() == kept.ids[flags == 1].tolist()
    assert f"Dropped {(flags == 2).sum()} of 22 trials of S01: flagged for blinks." in dropped.notes


def test_cleaning_touches_flagged_trials_only_and_each_on_its_own(written):
    flagged = written[1][written[1][:, 24576] == 1, 24578] == 2
    kept, cleaned = (Coretto(written[0], blinks=blinks).load() for blinks in ("keep", "clean"))
    assert_array_equal(cleaned.signals[~flagged], kept.signals[~flagged])
    before, after = (trials.signals[flagged, 0, 1950:2050].mean() for trials in (kept, cleaned))
    assert abs(after) < before / 4
    vowels = Coretto(written[0], "vowels", blinks="clean").load()
    assert_allclose(vowels.signals, cleaned.signals[np.isin(cleaned.ids, vowels.ids)], atol=1e-4)


def test_balancing_draws_no_trial_twice(tmp_path):
    write_coretto(tmp_path, n_subjects=1)
    trials = Coretto(tmp_path, "vowel_word").load()
    kept = trials[balance(trials, np.arange(len(trials)), seed=0)]
    assert (sorted(trials.class_counts.values()), list(kept.class_counts.values())) == ([15, 18], [15, 15])
    assert len(set(kept.ids)) == 30


def test_a_filter_does_not_reach_into_the_next_channel(tmp_path):
    write_coretto(tmp_path, n_subjects=1, n_trials=1)
    path = next(tmp_path.rglob("S01_EEG.mat"))
    dataset = Coretto(tmp_path, preprocessing=Preprocessing(band=(2, 40)))
    before, table = dataset.load().signals, loadmat(path)["EEG"]
    table[:, :4096] *= 100
    savemat(path, {"EEG": table})
    assert np.array_equal(dataset.load().signals[:, 1:], before[:, 1:])


def test_the_mirror_names_the_same_subjects(tmp_path):
    write_coretto(tmp_path, n_trials=1, mirror=True)
    assert Coretto(tmp_path).load().subject_names == ["S01", "S02"]
    with pytest.raises(UnavailableError):
        Coretto(tmp_path).load("rest")


def test_a_subject_without_such_trials_is_named(written, tmp_path):
    savemat(tmp_path / "S01_EEG.mat", {"EEG": written[1]})
    savemat(tmp_path / "S02_EEG.mat", {"EEG": written[1][written[1][:, 24576] == 1]})
    assert "Left out S02" in Coretto(tmp_path, modality="spoken").load().notes[-1]


def test_other_shapes_and_codes_are_refused(written, tmp_path):
    from_zero = np.column_stack([written[1][:, :-1], written[1][:, -1] - 1])
    for table, message in ((written[1].T, "24579 numbers"), (from_zero, "artefact codes run from 1 to 2")):
        savemat(tmp_path / "S01_EEG.mat", {"EEG": table})
        with pytest.raises(UnspokenError, match=f"S01_EEG.mat.*{message}"):
            Coretto(tmp_path).load()
