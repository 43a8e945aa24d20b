"""One stretch of EEG on both sides of a fold: by duplicated trials, or by splitting windows instead of trials."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unspoken.audit.control import Control, not_run
from unspoken.audit.experiment import Experiment, Score
from unspoken.datamodules.base import TrialDataModule
from unspoken.duplicates import find_duplicates
from unspoken.errors import UnspokenError
from unspoken.splits import Fold, cross_validation, derive_seed, take_per_class
from unspoken.trials import PER_TRIAL, Trials

_SHORTEST_WINDOW = 0.25  # seconds
_ENOUGH_TRIALS = 40  # of each subject's classes


def duplicates_control(trials: Trials) -> Control:
    """Loading has put copies in one group, so that they cannot explain a score. They still count twice in it."""
    found = find_duplicates(trials)
    finding = f"{found.reason} The folds keep them together." if found.trials else found.reason
    return Control("flagged" if found.trials else "passed", finding, {"copies": found.n_copies})


def windows_control(audited: Experiment, data: TrialDataModule) -> Control:
    """A measurement for comparing with published figures. The audited folds never part a trial's windows."""
    trials = audited.trials
    seconds = data.window or trials.duration
    length, stride = round(seconds * trials.sfreq), round((data.stride or seconds) * trials.sfreq)
    if length + stride > trials.n_times:  # the method has no windows of its own
        length, stride = trials.n_times // 2, max(1, trials.n_times // 4)
        if length < _SHORTEST_WINDOW * trials.sfreq:
            return not_run(f"Trials of {trials.duration:g} s are too short to cut into windows.")
    whole = audited.with_data_options(window=None, stride=None)
    try:
        # Subject by subject, since overlapping windows take several times the memory of their trials.
        subjects = dict.fromkeys(fold.subject for fold in audited.folds)
        pairs = [_both_splits(whole, subject, length, stride) for subject in subjects]
    except UnspokenError as error:
        return not_run(f"The method cannot take windows of {length / trials.sfreq:g} s as trials. {error}")
    by_trial, by_window = (Score.join(scores).accuracy for scores in zip(*pairs, strict=True))
    finding = (
        f"Single windows of {length / trials.sfreq:.3g} s score {by_trial:.2f} in this run's folds, which keep trials "
        f"whole. Shuffling windows across folds would have given {by_window:.2f} ({by_window - by_trial:+.2f})."
    )
    finding += " Both are estimates from a part of the trials." * audited.saves_work
    figures = {"split_by_trial": by_trial, "split_by_window": by_window, "inflation": by_window - by_trial}
    return Control("passed", finding, figures)


def _both_splits(audited: Experiment, subject: str | None, length: int, stride: int) -> tuple[Score, Score]:
    """One subject's windows (for None, everyone's), scored in the audited folds and in shuffled ones."""
    trials, folds = audited.trials, [fold for fold in audited.folds if fold.subject == subject]
    index = np.arange(len(trials)) if subject is None else trials.of_subject(subject)
    if audited.saves_work:
        index = take_per_class(trials, index, _ENOUGH_TRIALS, derive_seed(audited.seed, "windows"))
    views = sliding_window_view(trials.signals[index], length, axis=2)[:, :, ::stride].swapaxes(1, 2)
    origin = np.repeat(index, views.shape[1])
    inherited = {name: getattr(trials, name)[origin] for name in PER_TRIAL if name not in ("signals", "ids")}
    windows = replace(trials, signals=np.concatenate(views), ids=np.arange(len(origin)).astype(str), **inherited)
    tests = [np.isin(origin, fold.test) for fold in folds]
    kept = [Fold(subject, n, np.flatnonzero(~test), test=np.flatnonzero(test)) for n, test in enumerate(tests, 1)]
    loose = replace(windows, parents=windows.ids)
    n_folds = len(folds) if len(folds) > 1 else audited.config["folds"]  # a fixed split has one
    shuffled = cross_validation(loose, "pooled" if subject is None else "within", n_folds, 0, audited.seed)
    kept = [fold for fold in kept if len(fold.test)]
    by_trial, by_window = replace(audited, trials=windows, folds=kept), replace(audited, trials=loose, folds=shuffled)
    return by_trial.on_some_folds().score, by_window.on_some_folds().score
