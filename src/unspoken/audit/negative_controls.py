"""The same method where no imagined speech should be: in the rest period, and in the non-EEG channels."""

from dataclasses import replace
from typing import Literal

import numpy as np

from unspoken.audit.control import ALPHA, STRICT_ALPHA, Control, not_run
from unspoken.audit.experiment import Experiment
from unspoken.audit.forward import forward_test
from unspoken.audit.permutation import permutation_test, trial_strata
from unspoken.audit.significance import tests_forward
from unspoken.datasets.base import build_dataset
from unspoken.errors import UnspokenError
from unspoken.preprocessing.filters import Preprocessing, keep_channels
from unspoken.trials import Trials

Part = Literal["rest", "non_eeg"]

_WORDS = {"rest": "the rest period", "non_eeg": "the non-EEG channels"}
_CAUSES = {
    "rest": "Something other than the task tells the classes apart: drift, a cue, or the trial before.",
    "non_eeg": "Eyes, muscles or drift tell the classes apart, and EEG electrodes pick those up too.",
}
_BEYOND_DOUBT = 1e-6  # a binomial p-value that no dependence between folds explains


def elsewhere_control(audited: Experiment, part: Part, preprocessing: Preprocessing, n_permutations: int) -> Control:
    """`preprocessing` is the method's own."""
    try:
        other = _on_trials(audited, _load(audited, part, preprocessing))
    except UnspokenError as error:
        return not_run(error)
    if part == "non_eeg":
        other = other.with_data_options(remove_blinks=False)  # they are what this control looks for
    try:
        return _judge(audited, other, part, n_permutations)
    except UnspokenError as error:
        obstacle = f"The method cannot take {_WORDS[part]}. {error}"
    # Another method can show that the class is there, but not that this one would have missed it.
    try:
        control = _judge(audited, other.with_stand_in(), part, n_permutations)
    except UnspokenError:
        return not_run(obstacle)
    finding = f"{obstacle} Tangent space with logistic regression stood in. {control.finding}"
    return replace(control, status="flagged" if control.status == "flagged" else "not_run", finding=finding)


def _load(audited: Experiment, part: Part, steps: Preprocessing) -> Trials:
    dataset = audited.dataset or build_dataset(audited.config)
    trials = dataset.load(part, check=part == "rest")
    if part == "rest":
        return replace(steps, crop=None, reject=None).apply(trials)
    # An unplugged auxiliary input is common, and must not keep the others from being tested.
    live = np.isfinite(trials.signals).all(axis=(0, 2)) & np.ptp(trials.signals, axis=2).any(axis=0)
    if not live.any():
        raise UnspokenError("All non-EEG channels are flat or hold NaN.")
    steps = replace(steps, channels=None, exclude=None, reference=None, reject=None)
    return steps.apply(keep_channels(trials, np.flatnonzero(live).tolist()))


def _on_trials(audited: Experiment, found: Trials) -> Experiment:
    """The audited labels and folds on other signals. Either side may have lost trials, as by rejection."""
    _, ours, theirs = np.intersect1d(audited.trials.ids, found.ids, return_indices=True)
    if 2 * len(ours) < len(audited.trials):
        raise UnspokenError(f"Only {len(ours)} of the {len(audited.trials)} trials have this part.")
    kept, signals = np.sort(ours), found.signals[theirs[np.argsort(ours)]]
    trials = replace(audited.trials[kept], signals=signals, channels=found.channels, sfreq=found.sfreq)

    def moved(index: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(kept, index))

    folds = [
        replace(fold, train=moved(fold.train), val=moved(fold.val), test=moved(fold.test)) for fold in audited.folds
    ]
    return replace(audited, trials=trials, folds=[fold for fold in folds if len(fold.test)])


def _judge(audited: Experiment, other: Experiment, part: Part, n_permutations: int) -> Control:
    score, task = other.score, audited.score
    figures = {"balanced_accuracy": score.accuracy, "chance": score.chance}
    finding = f"On {_WORDS[part]} balanced accuracy is {score.accuracy:.2f} (chance {score.chance:.2f})"
    if score.binomial_p > STRICT_ALPHA:
        return Control("passed", f"{finding}, which is not significant.", figures)
    explains = score.lead >= task.lead / 3
    confirmed, evidence = _confirm(other, n_permutations, decisive=explains)
    figures |= evidence
    if not confirmed:
        return Control("passed", f"{finding}, which shuffled labels reach too.", figures)
    cause = _CAUSES[part] if explains else "That is too little to explain the score."
    return Control("flagged", f"{finding}, against {task.accuracy:.2f} on the task's EEG. {cause}", figures, explains)


def _confirm(other: Experiment, n_permutations: int, decisive: bool) -> tuple[bool, dict[str, float]]:
    """Either test can confirm the score. Where the forward test goes first, the p-value is doubled.

    Refits follow it only if the score is `decisive` for the verdict, since a warning is not worth 99 cross-validations.
    """
    forward = forward_test(other) if tests_forward(other, n_permutations) else None
    if forward and forward.accuracy is not None and (forward.p_value <= STRICT_ALPHA or not decisive):
        return forward.p_value <= STRICT_ALPHA, {"p_value": min(1.0, 2 * forward.p_value), "permutations": 0}
    if other.score.binomial_p < _BEYOND_DOUBT:
        n_permutations = round(1 / ALPHA) - 1
    test = permutation_test(other, trial_strata(other), n_permutations, max(STRICT_ALPHA, 1 / (n_permutations + 1)))
    p_value = min(1.0, 2 * test.p_value) if forward else test.p_value
    return test.significant, {"p_value": p_value, "permutations": len(test.null)}
