"""Whether the score is above chance: the forward test where that settles it, and otherwise refits on shuffles."""

from dataclasses import replace

import numpy as np

from unspoken.audit.control import ALPHA, STRICT_ALPHA, Control, not_run
from unspoken.audit.experiment import Experiment
from unspoken.audit.forward import ForwardTest, forward_test
from unspoken.audit.permutation import is_dealt_by_class, n_labellings, permutation_test, shuffled, trial_strata
from unspoken.errors import UnspokenError

_FEW_LABELLINGS = 10_000  # among fewer, shuffles come too close to the true labels


def permutation_control(experiment: Experiment, n_permutations: int) -> Control:
    """Where the forward test goes first, either test has half of `ALPHA`, and the p-value is doubled."""
    strata, score = trial_strata(experiment), experiment.score
    deal_again = is_dealt_by_class(experiment) and n_labellings(experiment.trials, strata) < _FEW_LABELLINGS
    if deal_again:
        strata = trial_strata(experiment, within_folds=False)
    if n_labellings(experiment.trials, strata) == 1:
        return not_run("No subject has trials of two classes, so there is nothing to shuffle.")
    forward = forward_test(experiment) if tests_forward(experiment, n_permutations) and not deal_again else None
    if forward and (settled := _settled(experiment, forward)):
        return settled
    n_tests = 2 if forward else 1
    test = permutation_test(experiment, strata, n_permutations, ALPHA / n_tests, deal_again)
    fitted, p_value = test.null[~np.isnan(test.null)], min(1.0, n_tests * test.p_value)
    if not len(fitted):
        return not_run("The method could not be fitted to shuffled labels.")
    evidence = f"refits on shuffled labels average {fitted.mean():.2f} (n = {len(test.null)}, p = {p_value:.2g})."
    figures = {"shuffled_mean": float(fitted.mean()), "shuffled_best": float(fitted.max()), "p_value": p_value}
    passed = test.significant and score.lead > 0
    return _control(experiment, passed, evidence, figures | {"permutations": len(test.null)})


def tests_forward(experiment: Experiment, n_permutations: int) -> bool:
    """The refits must be able to reach their half of `ALPHA`."""
    return not experiment.thorough and n_permutations + 1 >= round(2 / ALPHA)


def _settled(experiment: Experiment, forward: ForwardTest) -> Control | None:
    """None if the score's own binomial test disagrees, or if a refit on shuffled labels scores too.

    That would be a method which sees its test labels. Only refits can show it, so one is always made.
    """
    score, p_value = experiment.score, min(1.0, 2 * forward.p_value)
    passed = p_value <= ALPHA
    if forward.accuracy is None or passed != (score.binomial_p <= ALPHA):
        return None
    try:
        null = replace(experiment.on_some_folds(), trials=shuffled(experiment, trial_strata(experiment), 0)).score
    except UnspokenError:
        return None
    if passed and null.binomial_p <= STRICT_ALPHA and null.lead >= score.lead / 2:
        return None
    evidence = (
        f"trained on the earlier folds alone, the method scores {forward.accuracy:.2f} on the later ones "
        f"(p = {p_value:.2g} against shuffled labels). A refit on shuffled labels scores {null.accuracy:.2f}."
    )
    figures = {"shuffled_mean": null.accuracy, "shuffled_best": null.accuracy, "p_value": p_value, "permutations": 1}
    return _control(experiment, passed, evidence, figures | {"forward_accuracy": forward.accuracy})


def _control(experiment: Experiment, passed: bool, evidence: str, figures: dict[str, float]) -> Control:
    score = experiment.score
    finding = f"Balanced accuracy {score.accuracy:.2f} is {'' if passed else 'not significantly '}above chance: "
    figures = {"balanced_accuracy": score.accuracy, "chance": score.chance} | figures
    return Control("passed" if passed else "flagged", finding + evidence, figures)
