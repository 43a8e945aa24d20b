"""The forward test: an exact test of the score's null hypothesis, for less than one cross-validation.

The folds are put in a row, and each is predicted by a model that has learnt from the folds before it alone. Under the
null hypothesis, that fold's labels are then in a random order whatever the model has learnt, so shuffling them needs
no refit. And each step's p-value is uniform whatever the steps before gave, so the steps combine as independent tests.
The folds of a cross-validation do not: each is in the training set of the others.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import stats

from unspoken.audit.experiment import Experiment
from unspoken.audit.permutation import Strata, strata_within
from unspoken.cache import fingerprint
from unspoken.errors import UnspokenError
from unspoken.splits import Fold, derive_seed

_SHUFFLES = 1999
_TIE = 1e-9


@dataclass(frozen=True)
class ForwardTest:
    """`accuracy` is that of all steps together; None if one could not be fitted."""

    p_value: float
    accuracy: float | None


def forward_test(experiment: Experiment) -> ForwardTest | None:
    """None where it would not be valid: the labels decide what is predicted, or two folds test copies of a trial."""
    trials, steps = experiment.trials, forward_steps(experiment.folds)
    parents = np.concatenate([np.unique(trials.parents[fold.test]) for fold in experiment.folds])
    if not steps or experiment.groups_by_label or len(np.unique(parents)) < len(parents):
        return None
    folds = [fold for step in steps for fold in step]
    try:
        predictions = experiment.predict(folds)
    except UnspokenError:
        return ForwardTest(1.0, None)
    probabilities = np.zeros((len(trials), len(trials.classes)))
    for own in predictions:
        probabilities[own.trials[:, 0]] = own.probabilities
    # With the run's seed alone, which most runs share, ties would be broken the same way in every study.
    random = np.random.default_rng(derive_seed(experiment.seed, "forward", fingerprint(trials.hashes)))
    p_values, weights = [], []
    for step in steps:
        strata = strata_within(trials, [fold.test for fold in step])
        p_values.append(shuffle_test_labels(probabilities, trials.labels, strata, random))
        # A weak signal shows in proportion to the pairs of a training and a test trial.
        weights.append(np.sqrt(sum(len(fold.train) * len(fold.test) for fold in step)))
    combined = stats.combine_pvalues(p_values, method="stouffer", weights=weights).pvalue
    return ForwardTest(float(combined), experiment.score_of(predictions, trials).accuracy)


def forward_steps(folds: list[Fold]) -> list[list[Fold]]:
    """For each step, one fold of each subject. The last is a fold of the cross-validation itself."""
    steps, earlier = defaultdict[int, list[Fold]](list), defaultdict[str | None, list[np.ndarray]](list)
    for fold in folds:
        if before := earlier[fold.subject]:
            steps[len(before)].append(Fold(fold.subject, fold.number, np.sort(np.concatenate(before)), test=fold.test))
        before.append(fold.test)
    return list(steps.values())


def shuffle_test_labels(
    probabilities: np.ndarray, labels: np.ndarray, strata: Strata, random: np.random.Generator
) -> float:
    """The p-value of the summed probability of the true classes. Ties are broken at random, so it is uniform."""
    gains = np.zeros(_SHUFFLES)
    for units in strata:
        sums, rows = np.array([probabilities[unit].sum(axis=0) for unit in units]), np.arange(len(units))
        true = labels[[unit[0] for unit in units]]
        shuffled = random.permuted(np.tile(true, (_SHUFFLES, 1)), axis=1)
        gains += sums[rows, shuffled].sum(axis=1) - sums[rows, true].sum()
    better, equal = np.sum(gains > _TIE), np.sum(abs(gains) <= _TIE)
    return float(better + random.random() * (equal + 1)) / (_SHUFFLES + 1)
