"""Splits of trials, made before any window or image exists, and the one check against leakage."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import Literal

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from unspoken.errors import LeakageError, UnspokenError, listing, require
from unspoken.files import safe_name
from unspoken.trials import Trials

Split = Literal["within", "pooled", "recording", "time", "session"]


def no_trials() -> np.ndarray:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Fold:
    """Indices into one `Trials`. `subject` is None where the fold mixes subjects."""

    subject: str | None
    number: int
    train: np.ndarray
    val: np.ndarray = field(default_factory=no_trials)
    test: np.ndarray = field(default_factory=no_trials)


def check_fold(trials: Trials, fold: Fold) -> None:
    """Refuse a fold whose parts share a trial, or pieces of one."""
    parts = {"training": fold.train, "validation": fold.val, "test": fold.test}
    for first, second in combinations(parts, 2):
        shared = np.intersect1d(trials.parents[parts[first]], trials.parents[parts[second]])
        if len(shared):
            raise LeakageError(
                f"The {first} and {second} parts of fold {fold.number} share trials: {listing(shared, 4)}. "
                "Split by trial, before cutting windows."
            )


def derive_seed(seed: int, *names: object) -> int:
    """A seed that depends only on the run's seed and on names, never on what ran before."""
    return int.from_bytes(hashlib.sha256(repr((seed, *map(str, names))).encode()).digest()[:4], "little")


def holdout(trials: Trials, test_fraction: float, val_fraction: float, seed: int) -> Fold:
    """One split of all trials, stratified by subject and class."""
    require(0 <= test_fraction < 1, "test_fraction", "at least 0 and below 1", test_fraction)
    everything = np.arange(len(trials))
    _require_classes(trials, everything, "The dataset")
    rest, test = set_aside(trials, everything, test_fraction, derive_seed(seed, "test"))
    if test_fraction and not len(test):
        raise UnspokenError(f"test_fraction={test_fraction} of {len(trials)} trials leaves no test trial. Raise it.")
    subjects = trials.subject_names
    return _with_validation(trials, subjects[0] if len(subjects) == 1 else None, 1, rest, test, val_fraction, seed)


def cross_validation(trials: Trials, split: Split, n_folds: int, val_fraction: float, seed: int) -> list[Fold]:
    """Folds in which every trial is tested once. All but `pooled` stay within one subject."""
    require(n_folds >= 2, "folds", "at least 2", n_folds)
    deal = {
        "within": _deal_shuffled,
        "pooled": _deal_shuffled,
        "recording": _deal_recordings,
        "time": _deal_in_time,
        "session": _deal_sessions,
    }
    folds = []
    for subject in [None] if split == "pooled" else trials.subject_names:
        index = np.arange(len(trials)) if subject is None else trials.of_subject(subject)
        who = "The dataset" if subject is None else f"Subject {subject}"
        _require_classes(trials, index, who)
        for number, test in enumerate(deal[split](trials, index, n_folds, derive_seed(seed, subject), who), 1):
            rest = np.setdiff1d(index, test)
            if missing := _missing_classes(trials, rest):
                raise UnspokenError(
                    f"{who}: with split={split}, fold {number} has no training trial of {listing(missing)}. "
                    "The class is tied to time or recording, so it cannot be told apart from them."
                )
            folds.append(_with_validation(trials, subject, number, rest, np.sort(test), val_fraction, seed))
    return folds


def set_aside(trials: Trials, index: np.ndarray, fraction: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Split `index` into the rest and about `fraction` of each subject's classes. The rest keeps every class."""
    chosen = [
        unit
        for units in _strata(trials, index, seed)
        for unit in units[: min(int(fraction * len(units) + 0.5), len(units) - 1)]
    ]
    aside = _joined(chosen)
    return np.setdiff1d(index, aside), aside


def take_per_class(trials: Trials, index: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Up to `count` trials of each subject's classes. With one seed, a larger count only adds trials."""
    cells = _cells(trials, np.random.default_rng(seed).permutation(index))
    return _joined([np.array(cell[:count], dtype=np.int64) for cell in cells])


def balance(trials: Trials, index: np.ndarray, seed: int) -> np.ndarray:
    """Drop trials until each subject has as many of every class as of their rarest."""
    kept = []
    for subject in dict.fromkeys(trials.subjects[index].tolist()):
        own = index[trials.subjects[index] == subject]
        rarest = np.unique(trials.labels[own], return_counts=True)[1].min()
        kept.append(take_per_class(trials, own, int(rarest), derive_seed(seed, subject)))
    return _joined(kept)


def group_repetitions(trials: Trials, index: np.ndarray, size: int) -> np.ndarray:
    """Disjoint groups `(n_groups, size)` of one subject's trials of one class. Trials left over are in none."""
    grouped = [at for cell in _cells(trials, index) for at in cell[: len(cell) - len(cell) % size]]
    return np.array(grouped, dtype=np.int64).reshape(-1, size)


def _with_validation(
    trials: Trials, subject: str | None, number: int, rest: np.ndarray, test: np.ndarray, fraction: float, seed: int
) -> Fold:
    train, val = set_aside(trials, rest, fraction, derive_seed(seed, subject, number))
    return Fold(subject, number, train, val, test)


def _joined(pieces: list[np.ndarray]) -> np.ndarray:
    return np.sort(np.concatenate([no_trials(), *pieces]))


def _cells(trials: Trials, index: np.ndarray) -> list[list[int]]:
    """`index` by subject and class."""
    cells = defaultdict(list)
    for at in index.tolist():
        cells[trials.subjects[at], trials.labels[at]].append(at)
    return list(cells.values())


def _units(trials: Trials, index: np.ndarray) -> list[np.ndarray]:
    """`index` in the groups that a split must not part, in order of first appearance."""
    members = defaultdict(list)
    for at, parent in zip(index.tolist(), trials.parents[index].tolist(), strict=True):
        members[parent].append(at)
    return [np.array(group, dtype=np.int64) for group in members.values()]


def _strata(trials: Trials, index: np.ndarray, seed: int) -> Iterator[list[np.ndarray]]:
    """Shuffled units, one list for each subject and class (or mix of classes)."""
    strata = defaultdict(list)
    for unit in _units(trials, index):
        strata[str(trials.subjects[unit[0]]), tuple(sorted(set(trials.labels[unit].tolist())))].append(unit)
    for key in sorted(strata):
        order = np.random.default_rng(derive_seed(seed, *key)).permutation(len(strata[key]))
        yield [strata[key][at] for at in order]


def _missing_classes(trials: Trials, index: np.ndarray) -> list[str]:
    present = set(trials.labels[index].tolist())
    return [name for label, name in enumerate(trials.classes) if label not in present]


def _require_classes(trials: Trials, index: np.ndarray, who: str) -> None:
    if len(trials.classes) < 2:
        raise UnspokenError(f"Decoding needs two or more classes, but the dataset has only {listing(trials.classes)}.")
    if missing := _missing_classes(trials, index):
        raise UnspokenError(
            f"{who} has no trial of class {listing(missing)}. "
            "Leave the class out with dataset.classes, or the subject with dataset.subjects."
        )


def _deal_shuffled(trials: Trials, index: np.ndarray, n_folds: int, seed: int, who: str) -> list[np.ndarray]:
    for label, name in enumerate(trials.classes):
        count = len(set(trials.parents[index[trials.labels[index] == label]].tolist()))
        n_trials = np.sum(trials.labels[index] == label)
        if count < n_folds <= n_trials:
            raise LeakageError(
                f"{who} has {n_trials} trials of class {name!r}, but they overlap, repeat or share a cue, which leaves "
                f"{count} that can be parted, fewer than the {n_folds} folds. "
                + (f"Use --folds {count}, or cut" if count > 1 else "Cut")
                + " trials that share no samples."
            )
        if count < n_folds:
            advice = f"Use --folds {count}" if count > 1 else "Record more"
            raise UnspokenError(
                f"{who} has {count} trials of class {name!r}, fewer than the {n_folds} folds. "
                f"{advice}, or leave the class out with dataset.classes."
            )
    units = [unit for stratum in _strata(trials, index, seed) for unit in stratum]
    return [_joined(units[start::n_folds]) for start in range(n_folds)]


def _deal_recordings(trials: Trials, index: np.ndarray, n_folds: int, seed: int, who: str) -> list[np.ndarray]:
    if len(set(trials.recordings[index])) < 2:
        raise UnspokenError(f"{who} has one recording, so none can be held out. Use --split within or --split time.")
    groups = _separable(trials, index, trials.recordings, f"{who}: the recordings")
    blocks = np.array_split(np.arange(len(groups)), min(n_folds, len(groups)))
    return [_joined([groups[at] for at in block]) for block in blocks]


def _deal_sessions(trials: Trials, index: np.ndarray, n_folds: int, seed: int, who: str) -> list[np.ndarray]:
    """A fold for each session, however many were asked for."""
    if len(set(trials.sessions[index])) < 2:
        raise UnspokenError(
            f"{who} has one session, so none can be held out. Sessions come from ses-XX in the path, "
            "dataset.session_pattern or the column `session` of the epochs' metadata. "
            "Otherwise leave the subject out with dataset.subjects, or use --split recording."
        )
    return _separable(trials, index, trials.sessions, f"{who}: the sessions")


def _separable(trials: Trials, index: np.ndarray, names: np.ndarray, what: str) -> list[np.ndarray]:
    """`index` by each trial's name in `names`. A recording and its copy are held out together."""
    joined = DisjointSet(names[index].tolist())
    for unit in _units(trials, index):
        for name in names[unit[1:]].tolist():
            joined.merge(names[unit[0]], name)
    if joined.n_subsets < 2:
        raise LeakageError(
            f"{what} {listing(joined, 4)} share samples, so none can be held out. "
            "Remove the copies, or use --split within."
        )
    return [index[np.isin(names[index], list(group))] for group in joined.subsets()]


def _deal_in_time(trials: Trials, index: np.ndarray, n_folds: int, seed: int, who: str) -> list[np.ndarray]:
    ordered = trials.in_time_order(index)
    if ordered is None:
        raise UnspokenError(f"{who}: the data does not give the order of its trials. Use --split within.")
    units = _units(trials, ordered)
    require(n_folds <= len(units), "folds", f"at most the {len(units)} trials of {who.lower()}", n_folds)
    return [_joined([units[at] for at in block]) for block in np.array_split(np.arange(len(units)), n_folds)]


def fold_name(fold: Fold) -> str:
    return f"{'pooled' if fold.subject is None else safe_name(fold.subject)}-fold{fold.number}"
