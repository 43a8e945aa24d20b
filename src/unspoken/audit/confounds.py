"""Whether a class that goes with order, recording or subject can account for the score."""

from dataclasses import replace

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from unspoken.audit.control import ALPHA, STRICT_ALPHA, Control
from unspoken.audit.experiment import Experiment, Score
from unspoken.audit.holdout import OtherFolds
from unspoken.audit.permutation import Strata, permutation_test
from unspoken.stats.confounds import Confound
from unspoken.trials import Trials, original_trials

_SHORTEST_STRETCH = 4  # trials; drift cannot follow a schedule that changes faster


def tie_control(confound: Confound) -> Control:
    """The test without EEG, before it is weighed against the score."""
    figures = {"balanced_accuracy": confound.accuracy, "chance": confound.chance, "p_value": confound.p_value}
    return Control(
        confound.status, confound.reason, {key: value for key, value in figures.items() if value is not None}
    )


def weigh_schedule(
    audited: Experiment, held_out: OtherFolds, n_permutations: int, by_recording: bool
) -> tuple[bool, str]:
    """Whether a tie to order or recording can explain the score, and a sentence that says why.

    It can, unless there are folds under which the schedule no longer gives the class away, but the EEG still does.
    """
    other = held_out.experiment
    if other is None or set(other.score.subjects) != set(audited.score.subjects):
        return True, "No folds can part the class from it, so slow changes of the EEG could give the score."
    score, blind = other.score, _from_schedule(other)
    if score.lead <= audited.score.lead / 2:
        return True, f"With whole stretches held out, the score falls to {score.accuracy:.2f}."
    if blind.lead >= score.lead / 2:
        return True, (
            f"Even with whole stretches held out, a trial's place in the schedule scores {blind.accuracy:.2f} "
            f"(the EEG: {score.accuracy:.2f}), so slow changes of the EEG could give the score."
        )
    if by_recording:
        alpha = max(STRICT_ALPHA, 1 / (n_permutations + 1))
        test = permutation_test(other, _recording_strata(other.trials), n_permutations, alpha)
        if not test.significant:
            return True, f"Labels shuffled between whole recordings can score as well (p = {test.p_value:.2g})."
    test = permutation_test(other, _block_strata(other.trials), n_permutations, ALPHA)
    if not test.significant:
        return True, f"Labels shuffled between whole blocks of one class can score as well (p = {test.p_value:.2g})."
    return False, (
        f"That does not explain the score: with whole stretches held out, the schedule scores {blind.accuracy:.2f} "
        f"and the EEG {score.accuracy:.2f} (p = {test.p_value:.2g} against shuffled blocks)."
    )


def weigh_subject(control: Control, audited: Experiment, significant: bool) -> Control:
    """Only a model that is trained on several subjects can profit from knowing whose trial it sees."""
    if audited.config["split"] != "pooled":
        return replace(control, finding=f"{control.finding} Folds within a subject cannot profit from that.")
    trials, score = audited.trials, audited.score.pooled()
    counts = np.array([list(trials[trials.of_subject(name)].class_counts.values()) for name in trials.subject_names])
    ceiling = float((counts / counts.sum(axis=0)).max(axis=1).sum() / len(trials.classes))
    explains = score.binomial_p <= ALPHA and (not significant or ceiling - score.chance >= score.lead / 2)
    finding = (
        f"{control.finding} Over all trials together the EEG scores {score.accuracy:.2f}, "
        f"and recognising the subject can give up to {ceiling:.2f}."
    )
    return Control("flagged", finding, control.figures | {"pooled_eeg": score.accuracy, "ceiling": ceiling}, explains)


def _in_order(trials: Trials, subject: str) -> np.ndarray:
    """Where onsets are unknown, the recordings at least follow each other."""
    index = trials.of_subject(subject)
    ordered = trials.in_time_order(index)
    return index if ordered is None else ordered


def _from_schedule(experiment: Experiment) -> Score:
    """The best that a trial's place in the subject's time, or in its recording, scores under the same folds."""
    trials, scores = experiment.trials, []
    places = np.zeros((2, len(trials), 1))
    for subject in trials.subject_names:
        index = _in_order(trials, subject)
        places[0, index, 0] = np.arange(len(index))
        for recording in np.unique(trials.recordings[index]):
            own = index[trials.recordings[index] == recording]
            places[1, own, 0] = np.linspace(0, 1, len(own))
    for place in places:
        for stretch in (_SHORTEST_STRETCH, 0.2):  # for blocks, and for a slow trend
            tree = DecisionTreeClassifier(min_samples_leaf=stretch, class_weight="balanced", random_state=0)
            predicted = np.zeros(len(trials), dtype=np.int64)
            for fold in experiment.folds:
                for subject in np.unique(trials.subjects[fold.test]):
                    own = trials.of_subject(subject)
                    known, test = np.setdiff1d(own, fold.test), np.intersect1d(own, fold.test)
                    predicted[test] = tree.fit(place[known], trials.labels[known]).predict(place[test])
            scores.append(replace(experiment.score, predicted=predicted[experiment.score.trials[:, 0]]))
    return max(scores, key=lambda score: score.accuracy)


def _recording_strata(trials: Trials) -> Strata:
    """Recordings of one class swap it among them; in any other, trials swap. Each keeps its tie to a class."""
    strata: Strata = []
    originals = original_trials(trials)
    for subject in trials.subject_names:
        index = trials.of_subject(subject)
        recordings = [index[trials.recordings[index] == name] for name in np.unique(trials.recordings[index])]
        strata.append([own for own in recordings if np.ptp(trials.labels[own]) == 0])
        for own in (own for own in recordings if np.ptp(trials.labels[own])):
            strata.append([own[originals[own] == original] for original in np.unique(originals[own])])
    return strata


def _block_strata(trials: Trials) -> Strata:
    """Each subject's unbroken runs of one class."""
    ordered = (_in_order(trials, subject) for subject in trials.subject_names)
    return [np.split(index, np.flatnonzero(np.diff(trials.labels[index])) + 1) for index in ordered]
