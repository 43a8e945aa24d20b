"""Shuffled folds against folds that are contiguous in time or hold out recordings."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from unspoken.audit.control import ALPHA, STRICT_ALPHA, Control, not_run
from unspoken.audit.experiment import Experiment, Score
from unspoken.errors import UnspokenError
from unspoken.splits import Fold, Split, cross_validation

_WORDS = {"time": "folds contiguous in time", "recording": "held-out recordings"}


@dataclass(frozen=True)
class OtherFolds:
    """The experiment under another split, on the subjects who allow it. If none does, `obstacle` says why."""

    experiment: Experiment | None
    obstacle: str = ""


def under_split(experiment: Experiment, split: Split) -> OtherFolds:
    """`within` stands for shuffled folds. A pooled experiment stays pooled."""
    trials, config = experiment.trials, experiment.config
    if split == config["split"] or (split, config["split"]) == ("within", "pooled"):
        return OtherFolds(experiment)
    folds, obstacles = [], []
    for subject in trials.subject_names:
        try:
            folds += _folds_of(experiment, subject, split)
        except UnspokenError as error:
            obstacles.append(str(error))
    if not folds:
        return OtherFolds(None, obstacles[0])
    other = replace(experiment, folds=_pooled(folds) if config["split"] == "pooled" else folds)
    try:
        other.predict(other.folds)
    except UnspokenError as error:
        return OtherFolds(None, str(error))
    return OtherFolds(other)


def held_out_control(split: Split, shuffled: OtherFolds, held_out: OtherFolds, audited: Experiment) -> Control:
    if not held_out.experiment or not shuffled.experiment:
        return not_run(held_out.obstacle or f"There are no shuffled folds to compare with. {shuffled.obstacle}")
    before, after = shuffled.experiment.score, held_out.experiment.score
    subjects, n_subjects = np.intersect1d(before.subjects, after.subjects), len(audited.trials.subject_names)
    if not len(subjects):
        return not_run("No subject allows both kinds of fold.")
    before, after = (score[np.isin(score.subjects, subjects)] for score in (before, after))
    scope = f", in the {len(subjects)} of {n_subjects} subjects that allow both" * (len(subjects) < n_subjects)
    finding = f"Balanced accuracy is {before.accuracy:.2f} with shuffled folds and {after.accuracy:.2f} with "
    finding += f"{_WORDS[split]}{scope}."
    figures = {"shuffled": before.accuracy, "held_out": after.accuracy, "chance": before.chance}
    if not _falls(before, after):
        return Control("passed", finding, figures)
    # A true signal often fails to carry over to another recording, but hardly to the next minutes of the same one.
    vanishes = split == "time" and after.binomial_p > ALPHA and after.lead < before.lead / 3
    if vanishes and audited is shuffled.experiment:
        advice = "The score is luck, or rests on training trials that are neighbours of the test trials."
        return Control("flagged", f"{finding} {advice}", figures, explains=True)
    return Control("flagged", f"{finding} Expect the lower figure from a decoder in use.", figures)


def _falls(before: Score, after: Score) -> bool:
    drop = before.accuracy - after.accuracy
    noise = stats.norm.isf(STRICT_ALPHA) * np.sqrt(before.variance + after.variance)
    return before.binomial_p <= ALPHA and drop > max(noise, before.lead / 5)


def _folds_of(experiment: Experiment, subject: str, split: Split) -> list[Fold]:
    index = experiment.trials.of_subject(subject)
    own = experiment.trials[index]
    n_recordings = len(set(own.recordings))
    if split == "time" and np.isnan(own.onsets).any():
        raise UnspokenError("The order of the trials is unknown.")
    if split == "recording" and n_recordings in (1, len(set(own.parents))):
        raise UnspokenError("This needs two or more recordings of a subject, of several trials each.")
    folds = cross_validation(own, split, experiment.config["folds"], 0, experiment.seed)
    return [Fold(subject, fold.number, index[fold.train], test=index[fold.test]) for fold in folds]


def _pooled(folds: list[Fold]) -> list[Fold]:
    everything, pooled = np.concatenate([fold.test for fold in folds]), []
    for number in sorted({fold.number for fold in folds}):
        test = np.concatenate([fold.test for fold in folds if fold.number == number])
        pooled.append(Fold(None, number, np.setdiff1d(everything, test), test=np.sort(test)))
    return pooled
