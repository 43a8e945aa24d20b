from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from unspoken.errors import LeakageError, UnspokenError
from unspoken.splits import Fold, balance, check_fold, cross_validation, group_repetitions, holdout, take_per_class
from unspoken.trials import Trials


def study(counts=(12, 12), n_subjects=2, n_recordings=3, pieces=1):
    """Each recording holds `counts` original trials of the classes, each cut into `pieces`."""
    labels = np.random.default_rng(0).permutation(np.repeat(list("abcd")[: len(counts)], counts)).repeat(pieces)
    return Trials.concatenate(
        [
            Trials.create(
                np.zeros((len(labels), 1, 2)),
                labels,
                ["Cz"],
                100,
                subject=str(subject),
                recording=f"{subject}-{recording}",
                parents=np.arange(len(labels)) // pieces,
                onsets=np.arange(len(labels)),
            )
            for subject in range(n_subjects)
            for recording in range(n_recordings)
        ]
    )


@given(
    split=st.sampled_from(["within", "pooled", "recording", "time"]),
    counts=st.lists(st.integers(3, 9), min_size=2, max_size=4),
    n_folds=st.integers(2, 6),
    pieces=st.integers(1, 3),
    seed=st.integers(0, 1000),
)
def test_every_trial_is_tested_once_and_no_parts_share_an_original(split, counts, n_folds, pieces, seed):
    trials = study(counts, pieces=pieces)
    folds = cross_validation(trials, split, n_folds, 0.2, seed)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(trials)))
    for fold in folds:
        parts = [set(trials.parents[part]) for part in (fold.train, fold.val, fold.test)]
        assert not any(first & second for first, second in combinations(parts, 2))
        assert set(trials.labels[fold.train]) == set(range(len(counts)))
        used = np.concatenate([fold.train, fold.val, fold.test])
        assert len(used) == len(trials) // (1 if split == "pooled" else 2)
        assert split == "pooled" or set(trials.subjects[used]) == {fold.subject}


def test_shuffled_folds_are_stratified():
    trials = study((7, 13))
    sizes = np.array([np.bincount(trials.labels[f.test]) for f in cross_validation(trials, "within", 4, 0, 0)])
    assert (np.ptp(sizes, axis=0) <= 1).all()


def test_recordings_are_held_out_whole_and_time_in_stretches():
    trials = study()
    for fold in cross_validation(trials, "recording", 5, 0.1, 0):
        assert not set(trials.recordings[fold.test]) & set(trials.recordings[fold.train])
    assert all((np.diff(fold.test) == 1).all() for fold in cross_validation(trials, "time", 5, 0.1, 0))


def test_a_subjects_folds_depend_on_the_seed_and_on_nobody_else():
    def tested(trials, seed):
        return [trials.ids[f.test].tolist() for f in cross_validation(trials, "within", 3, 0, seed) if f.subject == "1"]

    trials = study()
    assert tested(trials, 0) == tested(trials[trials.of_subject("1")], 0) != tested(trials, 1)


def test_holdout_takes_its_shares_of_each_class():
    trials = study((50, 50), n_subjects=1, n_recordings=1)
    fold = holdout(trials, 0.2, 0.25, 0)
    counts = [np.bincount(trials.labels[part]).tolist() for part in (fold.train, fold.val, fold.test)]
    assert counts == [[30, 30], [10, 10], [10, 10]]


@pytest.mark.parametrize("parts", [([0], [], [0]), ([0], [1], [4]), ([4], [0], [1])])
def test_a_fold_that_shares_a_trial_or_pieces_of_one_is_refused(parts):
    with pytest.raises(LeakageError, match="share trials: 0-0#0"):
        check_fold(study(pieces=2), Fold(None, 1, *(np.array(part, dtype=int) for part in parts)))


@pytest.mark.parametrize(
    ("trials", "split", "message"),
    [
        (study((3, 9), n_recordings=1), "within", "3 trials of class 'a', fewer than the 5 folds. Use --folds 3"),
        (study(n_recordings=1), "recording", "one recording"),
        (replace(study(), onsets=np.full(144, np.nan)), "time", "does not give the order"),
        (study((9,)), "within", "two or more classes"),
        (replace(study(), labels=(np.arange(144) % 72 >= 10) * 1), "time", "tied to time or recording"),
    ],
)
def test_impossible_splits_say_why(trials, split, message):
    with pytest.raises(UnspokenError, match=message):
        cross_validation(trials, split, 5, 0.1, 0)


def test_balancing_and_calibration_only_drop_trials():
    trials = study((4, 9))
    everything = np.arange(len(trials))
    kept = balance(trials, everything, 0)
    assert len(set(kept)) == len(kept) == 48
    assert np.bincount(trials.labels[kept]).tolist() == [24, 24]
    assert set(take_per_class(trials, everything, 2, 0)) < set(take_per_class(trials, everything, 5, 0))


def test_repetitions_are_disjoint_groups_of_one_subject_and_class():
    trials = study((5, 4), n_recordings=1)
    groups = group_repetitions(trials, np.arange(len(trials)), 2)
    assert len(np.unique(groups)) == groups.size == 16
    assert all(len({(trials.subjects[at], trials.labels[at]) for at in group}) == 1 for group in groups)
