"""`--split=fixed`: the recordings that a pattern names are each subject's test trials, as in a competition."""

import re

import numpy as np

from unspoken.config import Config, import_class
from unspoken.errors import LeakageError, UnspokenError, listing
from unspoken.splits import Fold, derive_seed, set_aside
from unspoken.trials import Trials


def fixed_pattern(config: Config) -> str:
    """The one that is given, or else the dataset's official one."""
    pattern = config.get("test_pattern")
    if pattern is None and config.get("dataset"):
        pattern = getattr(import_class(config["dataset"]["class_path"]), "official_test_pattern", None)
    if not pattern:
        raise UnspokenError(
            "--split=fixed needs --test_pattern, a regular expression for the names of the test recordings, "
            "such as --test_pattern=run-3."
        )
    return pattern


def fixed_folds(trials: Trials, pattern: str, val_fraction: float, seed: int) -> list[Fold]:
    """One fold for each subject."""
    try:
        expression = re.compile(pattern)
    except re.error as error:
        raise UnspokenError(f"test_pattern {pattern!r} is not a regular expression: {error}.") from error
    if len(trials.classes) < 2:
        raise UnspokenError(f"Decoding needs two or more classes, but the dataset has only {listing(trials.classes)}.")
    is_test = np.array([bool(expression.search(name)) for name in trials.recordings.tolist()])
    folds = []
    for subject in trials.subject_names:
        index = trials.of_subject(subject)
        rest, test = index[~is_test[index]], index[is_test[index]]
        _check_parts(trials, rest, test, f"Subject {subject}: test_pattern {pattern!r}")
        train, val = set_aside(trials, rest, val_fraction, derive_seed(seed, subject, 1))
        folds.append(Fold(subject, 1, train, val, test))
    return folds


def _check_parts(trials: Trials, rest: np.ndarray, test: np.ndarray, opening: str) -> None:
    if not len(rest) or not len(test):
        recordings = dict.fromkeys(trials.recordings[np.union1d(rest, test)].tolist())
        raise UnspokenError(
            f"{opening} matches {'all' if len(test) else 'none'} of the recordings {listing(recordings, 6)}. "
            "Change it, or leave the subject out with dataset.subjects."
        )
    present = set(trials.labels[rest].tolist())
    if missing := [name for label, name in enumerate(trials.classes) if label not in present]:
        raise UnspokenError(
            f"{opening} leaves no training trial of {listing(missing)}. "
            "Change it, or leave the class out with dataset.classes."
        )
    if len(copies := test[np.isin(trials.parents[test], trials.parents[rest])]):
        raise LeakageError(
            f"{opening} names {len(copies)} test trials that share samples or a cue with training trials "
            f"({listing(trials.ids[copies], 3)}). Remove the copies."
        )
