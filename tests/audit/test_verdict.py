from dataclasses import replace

import numpy as np
import pytest

from tests.audit.cases import audit, causes, experiment, flagged, in_blocks, louder, plan

BOTH = ("rest", "non_eeg")


@pytest.mark.parametrize("split", ["within", "recording", "pooled"])
def test_a_planted_signal_with_mild_drift_is_signal(split):
    result = audit(strength=2, drift=0.3, n_recordings=2, parts=BOTH, split=split)
    assert result.verdict == "signal"
    ran = {key for key, control in result.controls.items() if control.status == "passed"}
    assert ran == {"permutation", "order", "recording", "time_folds", "recording_folds", *BOTH, "duplicates"}
    assert "Not run, and so not ruled out: Subject, Bands" in result.reasons[-1]


@pytest.mark.parametrize("nuisance", [{}, {"drift": 1}, {"fingerprint": 1}])
def test_nothing_planted_is_no_signal(nuisance):
    assert audit(**nuisance).verdict == "no_signal"


@pytest.mark.parametrize("design", [{}, {"split": "time", "permutations": 19}, {"n_recordings": 2, "n_channels": 16}])
def test_drift_with_classes_in_blocks_is_confounded(design):
    result = audit("--folds=5", drift=1, blocked=True, **design)
    assert result.verdict == "confounded"
    assert "order" in causes(result)
    assert result.reasons[0].startswith("Recording order alone predicts the class")


@pytest.mark.parametrize("timed", [True, False])
def test_blocks_that_are_recordings_are_confounded(timed):
    def one_recording_a_class(trials, part):
        onsets = trials.onsets if timed else np.full(len(trials), np.nan)
        return replace(trials, recordings=trials.labels.astype(str), onsets=onsets)

    result = audit(drift=1, blocked=True, change=one_recording_a_class)
    assert (result.verdict, "recording" in causes(result)) == ("confounded", True)
    assert result.controls["recording_folds"].status == "not_run"
    assert (result.controls["order"].status == "not_run") != timed


def test_a_recording_for_each_block_does_not_make_drift_a_signal():
    def recordings_of_one_class(trials, part):
        return replace(trials, recordings=np.char.add(trials.recordings, trials.labels.astype(str)))

    result = audit(drift=2, blocked=True, n_recordings=2, n_channels=16, change=recordings_of_one_class)
    assert result.verdict == "confounded"


def tied_recordings(share, seed):
    """Each recording has gains of its own, and `share` of its trials are of one class."""

    def change(trials, part):
        run = int(trials.recordings[0].rpartition("-")[2])
        gains = np.exp(np.random.default_rng([seed, run]).normal(0, 0.3, (len(trials.channels), 1)))
        own = trials.labels == run % 2
        others = np.flatnonzero(~own)[: round(own.sum() * (1 - share) / share)]
        kept = np.random.default_rng(run).permutation(np.union1d(np.flatnonzero(own), others))
        return replace(
            trials[kept], signals=(trials.signals[kept] * gains).astype("f4"), onsets=trials.onsets[: len(kept)]
        )

    return change


@pytest.mark.parametrize("seed", [17, 24])  # of 28, four pass a shuffle of blocks
def test_a_tie_to_recordings_whose_gains_happen_to_carry_over_is_not_cleared(seed):
    result = audit(n_recordings=6, trials_per_class=90, seed=seed, change=tied_recordings(0.8, seed))
    assert (result.verdict, "recording" in causes(result)) == ("confounded", True)
    assert "whole recordings" in result.controls["recording"].finding


def test_a_signal_within_recordings_outlasts_their_tie():
    result = audit(strength=4, n_recordings=6, trials_per_class=90, change=tied_recordings(0.75, 0), permutations=19)
    assert (result.verdict, "recording" in flagged(result)) == ("signal", True)


def test_the_audit_counts_the_pieces_of_a_trial_as_one():
    def pieces(trials, part):
        order = np.argsort(trials.labels, kind="stable")
        return replace(trials[order], parents=(np.arange(len(trials)) // 4).astype(str))

    score = experiment(plan(trials_per_class=60, change=pieces)).score
    assert score.variance == pytest.approx(score.accuracy * (1 - score.accuracy) / 30)


def test_drift_that_repeats_in_each_recording_is_confounded():
    def warming_up(trials, part):
        signals = trials.signals.copy()
        signals[:, 0] *= np.geomspace(1, 8, len(trials))[:, None]
        return replace(trials, signals=signals)

    result = audit(blocked=True, n_recordings=6, trials_per_class=36, change=warming_up)
    assert result.controls["time_folds"].figures["held_out"] > 0.8
    assert (result.verdict, causes(result)) == ("confounded", {"order"})


def test_a_signal_in_many_shuffled_blocks_is_signal():
    result = audit(strength=3, trials_per_class=60, change=in_blocks(5), permutations=19)
    assert (result.verdict, flagged(result)) == ("signal", {"order"})
    assert any(reason.startswith("Warning: Recording order") for reason in result.reasons)


def test_blocks_with_eeg_at_chance_are_no_signal():
    result = audit(blocked=True)
    assert (result.verdict, flagged(result)) == ("no_signal", {"permutation", "order"})


def test_the_verdict_is_on_the_score_of_the_chosen_split():
    result = audit(drift=1, blocked=True, split="time")  # three long folds leave drift little to go on
    assert (result.verdict, flagged(result)) == ("no_signal", {"permutation", "order", "time_folds"})


def test_similar_neighbours_are_confounded_even_where_order_passes():
    def pairs(trials, part):
        signals = trials.signals.copy()
        signals[1::2] = signals[::2, :, ::-1]  # the same spectra and covariances, but no copy
        return replace(trials, signals=signals, labels=np.arange(len(trials)) // 2 % 2)

    result = audit("--model.options={C: 100}", n_channels=16, trials_per_class=60, fingerprint=1, change=pairs)
    assert (result.verdict, causes(result)) == ("confounded", {"time_folds"})


def favouring_own_class(n_others):
    def change(trials, part):
        own = trials.labels == int(trials.subjects[0]) % 2
        others = np.random.default_rng(0).choice(np.flatnonzero(~own), n_others, replace=False)
        return trials[np.union1d(np.flatnonzero(own), others)]

    return change


@pytest.mark.parametrize("n_others", [0, 6])
def test_a_class_tied_to_the_subject_confounds_pooled_folds(n_others):
    result = audit(n_subjects=2, variability=3, split="pooled", change=favouring_own_class(n_others))
    assert (result.verdict, causes(result)) == ("confounded", {"subject"})


def test_folds_within_a_subject_cannot_profit_from_that_tie():
    result = audit(n_subjects=2, strength=3, change=favouring_own_class(10))
    assert (result.verdict, flagged(result)) == ("signal", {"subject"})


def copied(count):
    def change(trials, part):
        signals, labels = trials.signals.copy(), trials.labels.copy()
        signals[-count:], labels[-count:] = signals[:count], labels[:count]
        return replace(trials, signals=signals, labels=labels)

    return change


def test_copies_stay_in_one_fold_and_give_no_score():
    result = audit(n_channels=16, fingerprint=1, change=copied(30))
    assert (result.verdict, "duplicates" in flagged(result)) == ("no_signal", True)
    assert result.controls["duplicates"].figures["copies"] == 30


def test_one_copy_does_not_undo_a_signal():
    result = audit(strength=3, change=copied(1))
    assert (result.verdict, flagged(result)) == ("signal", {"duplicates"})


@pytest.mark.parametrize("where", BOTH)
def test_a_class_that_shows_outside_the_task_is_confounded(where):
    result = audit(strength=2, parts=BOTH, change=lambda trials, part: louder(trials, 2 if part == where else 1))
    assert (result.verdict, causes(result)) == ("confounded", {where})


def test_decodable_eyes_with_eeg_at_chance_are_no_signal():
    result = audit(parts=["non_eeg"], change=lambda trials, part: louder(trials, 1 if part == "task" else 2))
    assert (result.verdict, flagged(result)) == ("no_signal", {"permutation", "non_eeg"})


def test_class_averages_are_never_signal():
    result = audit("--data.mode=as_published", "--data.band=[8,30]", method="svm_timefrequency", strength=3)
    assert result.verdict == "confounded"
    assert "class averages" in result.reasons[0]
    assert (result.controls["permutation"].status, result.controls["order"].status) == ("not_run", "passed")


@pytest.mark.parametrize("study", [{"n_subjects": 1}, {"n_subjects": 6, "split": "pooled"}])
def test_folds_too_small_to_shuffle_within_still_show_a_signal(study):
    assert audit("--folds=6", trials_per_class=6, strength=8, permutations=19, **study).verdict == "signal"
    assert audit("--folds=6", trials_per_class=6, **study).verdict == "no_signal"


def test_drift_that_starts_anew_with_each_recording_is_confounded():
    def settling(trials, part):
        place = np.arange(len(trials)) % 6
        signals = trials.signals.copy()
        signals[:, 0] *= np.linspace(3, 1, 6)[place, None]
        recordings = np.char.add("run", (np.arange(len(trials)) // 6).astype(str))
        return replace(trials, signals=signals, labels=place // 3, recordings=recordings)

    assert causes(audit(change=settling)) == {"order"}
