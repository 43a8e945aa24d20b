"""The permutation test: shuffle the labels of whole trials, refit, and count how often that scores as well."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from math import factorial, prod

import numpy as np

from unspoken.audit.experiment import Experiment
from unspoken.errors import UnspokenError
from unspoken.splits import cross_validation, derive_seed
from unspoken.trials import Trials

# Lists of units. A unit is the indices of trials that share a label; the units of one list swap their labels.
Strata = list[list[np.ndarray]]

_FIRST_ROUND = 2


@dataclass(frozen=True)
class PermutationTest:
    """`null` holds the accuracy of each shuffle that was tried; NaN where it could not be fitted."""

    p_value: float
    significant: bool
    null: np.ndarray


def permutation_test(
    experiment: Experiment, strata: Strata, n_permutations: int, alpha: float, deal_again: bool = False
) -> PermutationTest:
    """Stops as soon as `alpha` is out of reach, with the p-value of Besag and Clifford (1991).

    With `deal_again`, each shuffle gets the folds that its labels would have had, and so shares no work.
    """
    observed, too_many = experiment.score.accuracy, max(1, int(alpha * (n_permutations + 1) + 1e-9))
    null, as_good = [], 0
    experiment.refits.countdown.expect(n_permutations * len(experiment.folds))
    for accuracy in (_with_new_folds if deal_again else _with_fixed_folds)(experiment, strata, n_permutations):
        null.append(accuracy)
        as_good += not accuracy < observed - 1e-9  # a failed fit counts against the score
        if as_good == too_many:
            least = (as_good + 1) / (n_permutations + 1)  # what the remaining shuffles could only add to
            return PermutationTest(max(as_good / len(null), least), False, np.array(null))
    return PermutationTest((as_good + 1) / (n_permutations + 1), True, np.array(null))


def trial_strata(experiment: Experiment, within_folds: bool = True) -> Strata:
    """Whole trials swap labels within a subject. The pieces of a trial that holds several classes swap among them.

    Shuffled folds are dealt by class. Only the labellings that keep each test fold's class counts would have given
    the same folds, so there the swaps also stay within a test fold, and the test is exact with the folds held fixed.
    """
    if within_folds and is_dealt_by_class(experiment):
        return strata_within(experiment.trials, [fold.test for fold in experiment.folds])
    return strata_within(experiment.trials, [np.arange(len(experiment.trials))])


def strata_within(trials: Trials, parts: list[np.ndarray]) -> Strata:
    """Of the trials in `parts`, which swap within their subject and part."""
    part_of = np.full(len(trials), -1)
    for number, part in enumerate(parts):
        part_of[part] = number
    pieces: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for at in np.flatnonzero(part_of >= 0).tolist():
        pieces[trials.parents[at]][trials.labels[at]].append(at)
    strata: dict[Hashable, list[np.ndarray]] = defaultdict(list)
    for parent, by_label in pieces.items():
        for unit in by_label.values():
            strata[parent if len(by_label) > 1 else (trials.subjects[unit[0]], part_of[unit[0]])].append(np.array(unit))
    return list(strata.values())


def shuffled_labels(trials: Trials, strata: Strata, seed: int) -> np.ndarray:
    labels, random = trials.labels.copy(), np.random.default_rng(seed)
    for units in strata:
        for unit, donor in zip(units, random.permutation(len(units)), strict=True):
            labels[unit] = trials.labels[units[donor][0]]
    return labels


def shuffled(experiment: Experiment, strata: Strata, number: int) -> Trials:
    """The trials under the shuffle of that number."""
    seed = derive_seed(experiment.seed, "permutation", number)
    return experiment.trials.with_labels(shuffled_labels(experiment.trials, strata, seed))


def is_dealt_by_class(experiment: Experiment) -> bool:
    return experiment.config["split"] in ("within", "pooled")


def n_labellings(trials: Trials, strata: Strata) -> int:
    counts = (Counter(trials.labels[unit[0]] for unit in units) for units in strata)
    return prod(factorial(own.total()) // prod(map(factorial, own.values())) for own in counts)


def _with_new_folds(experiment: Experiment, strata: Strata, n_permutations: int) -> Iterator[float]:
    config = experiment.config
    for number in range(n_permutations):
        trials = shuffled(experiment, strata, number)
        try:
            folds = cross_validation(trials, config["split"], config["folds"], 0, experiment.seed)
            yield replace(experiment, trials=trials, folds=folds).score.accuracy
        except UnspokenError:
            yield np.nan


def _with_fixed_folds(experiment: Experiment, strata: Strata, n_permutations: int) -> Iterator[float]:
    """In rounds of growing size, fold by fold, so that a fold's label-free work is still in memory when needed."""
    start = 0
    while start < n_permutations:
        numbers = range(start, min(n_permutations, start + max(_FIRST_ROUND, start // 2)))
        shuffles = [shuffled(experiment, strata, number) for number in numbers]
        outcomes = experiment.refits.run(
            [experiment.refit(fold, each) for fold in experiment.folds for each in shuffles]
        )
        for at, trials in enumerate(shuffles):
            try:
                yield experiment.score_of(outcomes[at :: len(shuffles)], trials).accuracy
            except UnspokenError:
                yield np.nan
        start = numbers.stop
