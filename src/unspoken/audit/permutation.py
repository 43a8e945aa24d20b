"""The permutation test: shuffle the labels of whole trials, refit, and count how often that scores as well."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from math import factorial, prod

import numpy as np

from unspoken.audit.control import ALPHA, Control, not_run
from unspoken.audit.experiment import Experiment, Score
from unspoken.errors import UnspokenError
from unspoken.splits import cross_validation, derive_seed
from unspoken.trials import Trials

# Lists of units. A unit is the indices of trials that share a label; the units of one list swap their labels.
Strata = list[list[np.ndarray]]

_FIRST_ROUND = 8
_FEW_LABELLINGS = 10_000  # among fewer, shuffles come too close to the true labels


@dataclass(frozen=True)
class PermutationTest:
    """`null` holds the accuracy of each shuffle that was tried; NaN where it could not be fitted."""

    p_value: float
    significant: bool
    null: np.ndarray


def permutation_control(experiment: Experiment, n_permutations: int) -> Control:
    strata, score = trial_strata(experiment), experiment.score
    deal_again = _is_dealt_by_class(experiment) and _n_labellings(experiment.trials, strata) < _FEW_LABELLINGS
    if deal_again:
        strata = trial_strata(experiment, within_folds=False)
    if _n_labellings(experiment.trials, strata) == 1:
        return not_run("No subject has trials of two classes, so there is nothing to shuffle.")
    test = permutation_test(experiment, strata, n_permutations, ALPHA, "Shuffled labels", deal_again)
    fitted = test.null[~np.isnan(test.null)]
    if not len(fitted):
        return not_run("The method could not be fitted to shuffled labels.")
    passed = test.significant and score.lead > 0
    finding = (
        f"Balanced accuracy {score.accuracy:.2f} is {'' if passed else 'not significantly '}above chance: "
        f"refits on shuffled labels average {fitted.mean():.2f} (n = {len(test.null)}, p = {test.p_value:.2g})."
    )
    figures = {
        "balanced_accuracy": score.accuracy,
        "chance": score.chance,
        "shuffled_mean": float(fitted.mean()),
        "shuffled_best": float(fitted.max()),
        "p_value": test.p_value,
        "permutations": len(test.null),
    }
    return Control("passed" if passed else "flagged", finding, figures)


def permutation_test(
    experiment: Experiment, strata: Strata, n_permutations: int, alpha: float, title: str, deal_again: bool = False
) -> PermutationTest:
    """Stops as soon as `alpha` is out of reach, with the p-value of Besag and Clifford (1991).

    With `deal_again`, each shuffle gets the folds that its labels would have had, and so shares no work.
    """
    observed, too_many = experiment.score.accuracy, max(1, int(alpha * (n_permutations + 1) + 1e-9))
    null, as_good = [], 0
    with experiment.counter.stage(title, n_permutations * len(experiment.folds)):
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
    trials = experiment.trials
    fold_of = np.zeros(len(trials), dtype=np.int64)
    if within_folds and _is_dealt_by_class(experiment):
        for number, fold in enumerate(experiment.folds):
            fold_of[fold.test] = number
    pieces: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for at, (parent, label) in enumerate(zip(trials.parents.tolist(), trials.labels.tolist(), strict=True)):
        pieces[parent][label].append(at)
    strata: dict[Hashable, list[np.ndarray]] = defaultdict(list)
    for parent, by_label in pieces.items():
        for unit in by_label.values():
            strata[parent if len(by_label) > 1 else (trials.subjects[unit[0]], fold_of[unit[0]])].append(np.array(unit))
    return list(strata.values())


def shuffled_labels(trials: Trials, strata: Strata, seed: int) -> np.ndarray:
    labels, random = trials.labels.copy(), np.random.default_rng(seed)
    for units in strata:
        for unit, donor in zip(units, random.permutation(len(units)), strict=True):
            labels[unit] = trials.labels[units[donor][0]]
    return labels


def _is_dealt_by_class(experiment: Experiment) -> bool:
    return experiment.config["split"] in ("within", "pooled")


def _n_labellings(trials: Trials, strata: Strata) -> int:
    counts = (Counter(trials.labels[unit[0]] for unit in units) for units in strata)
    return prod(factorial(own.total()) // prod(map(factorial, own.values())) for own in counts)


def _with_new_folds(experiment: Experiment, strata: Strata, n_permutations: int) -> Iterator[float]:
    config = experiment.config
    for number in range(n_permutations):
        seed = derive_seed(experiment.seed, "permutation", number)
        trials = experiment.trials.with_labels(shuffled_labels(experiment.trials, strata, seed))
        try:
            folds = cross_validation(trials, config["split"], config["folds"], 0, experiment.seed)
            yield replace(experiment, trials=trials, folds=folds).score.accuracy
        except UnspokenError:
            yield np.nan


def _with_fixed_folds(experiment: Experiment, strata: Strata, n_permutations: int) -> Iterator[float]:
    """In rounds of growing size, fold by fold, so that a fold's label-free work is still in memory when needed."""
    trials, start = experiment.trials, 0
    while start < n_permutations:
        numbers = range(start, min(n_permutations, max(_FIRST_ROUND, 2 * start)))
        seeds = [derive_seed(experiment.seed, "permutation", number) for number in numbers]
        shuffles = {seed: trials.with_labels(shuffled_labels(trials, strata, seed)) for seed in seeds}
        parts: dict[int, list[Score]] = {seed: [] for seed in seeds}
        for fold in experiment.folds:
            for seed in list(parts):
                try:
                    parts[seed].append(experiment.fit(fold, shuffles[seed]))
                except UnspokenError:
                    del parts[seed]
        for seed in seeds:
            yield Score.join(parts[seed]).accuracy if any(map(len, parts.get(seed, []))) else np.nan
        start = numbers.stop
