"""How well recording order, recording, session or subject alone predicts the class, with no EEG.

The predictor is a nearest-neighbour rule, cross-validated by leaving one trial out: it guesses the class of another
trial, drawn at random from those close in time, or of the same recording, session or subject. Its expected
accuracy has a closed form, so all permutations are scored at once.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from unspoken.errors import require
from unspoken.stats.levels import level_findings
from unspoken.trials import Trials, original_trials

Source = Literal["order", "recording", "subject", "session"]
# From labels (n_shuffles, n_trials) and the trials' indices to each guess's odds of being right,
# (n_rules, n_shuffles, n_trials).
_Guess = Callable[[np.ndarray, np.ndarray], np.ndarray]

_ALPHA = 0.01
_ALPHA_OF_ONE = 0.002  # for the most extreme subject, who gets a second look
_MARGIN = 0.02  # with thousands of trials, a lead too small to matter would be significant
_REACHES = (2, 8, 32)  # trials to each side; even, so that a fixed alternation scores no more than chance
_BATCH = 2**21  # labels shuffled at once
_WORDS = {"order": "Recording order", "recording": "The recording", "subject": "The subject", "session": "The session"}


@dataclass(frozen=True)
class Confound:
    """The outcome of one test. The figures are None if it was not run, and `reason` says why.

    Attributes:
        accuracy: cross-validated balanced accuracy.
        chance: what the same rule scores on shuffled labels, or one over the number of classes if that is more.
        subject: set if the finding is of one subject alone.
    """

    source: Source
    status: Literal["flagged", "passed", "not_run"]
    reason: str
    accuracy: float | None = None
    chance: float | None = None
    p_value: float | None = None
    subject: str | None = None


def check_design(trials: Trials, *, pooled: bool) -> dict[str, Any]:
    """What `stats.design.judge_design` needs, as plain values. `pooled`: one model scores several subjects."""
    checks = {
        "confounds": [asdict(confound) for confound in find_confounds(trials)],
        "order_known": not np.isnan(trials.onsets).any(),
        "pooled": pooled,
    }
    if levels := level_findings(trials):
        checks["levels"] = levels
    return checks


def find_confounds(trials: Trials, *, n_permutations: int = 999, seed: int = 0) -> list[Confound]:
    """Test order, recording, subject and, if anyone has several, session. Each is a false alarm about once in 100."""
    require(n_permutations >= 99, "n_permutations", f"at least 99 to reach p = {_ALPHA}", n_permutations)
    # Windows of one trial follow each other and share its class, which is no evidence.
    units = np.sort(np.unique(original_trials(trials), return_index=True)[1])
    subjects = [units[trials.subjects[units] == name] for name in trials.subject_names]
    varied = [index for index in subjects if _varies(trials.labels[index])]
    ordered = [index for index in map(trials.in_time_order, varied) if index is not None]
    repeated = [index for index in varied if _varies(trials.recordings[index])]
    shared = [index for index in repeated if len(set(trials.recordings[index])) < len(index)]

    def test(source: Source, strata: list[np.ndarray], guess: _Guess, *needs: tuple[object, str]) -> Confound:
        for met, otherwise in needs:
            if not met:
                return Confound(source, "not_run", f"{_WORDS[source]} was not tested: {otherwise}.")
        random = np.random.default_rng(seed)
        scores = _scores(trials.labels, strata, guess, n_permutations, random)
        tested = np.concatenate(strata)
        n_subjects = len(set(trials.subjects[tested]))
        scope = f", in the {n_subjects} of {len(subjects)} subjects that allow the test" * (n_subjects < len(subjects))
        found = _judge(source, scores.sum(axis=0), len(set(trials.labels[tested])), scope)
        # One subject who was recorded in blocks is lost in the mean of many, but has a score of their own.
        extremes = _standardised(scores).max(axis=1)
        if found.status == "passed" and np.mean(extremes.max(axis=0) >= extremes[:, 0].max() - 1e-3) <= _ALPHA_OF_ONE:
            own = strata[extremes[:, 0].argmax()]
            subject, (alone,) = (
                str(trials.subjects[own[0]]),
                _scores(trials.labels, [own], guess, n_permutations, random),
            )
            single = _judge(source, alone, len(set(trials.labels[own])), f" in subject {subject}")
            return replace(single, subject=subject) if single.status == "flagged" and len(strata) > 1 else found
        return found

    has_classes = (varied, "no subject has trials of two classes")
    confounds = [
        test(
            "order", ordered, _from_time(trials, ordered), has_classes, (ordered, "the order of the trials is unknown")
        ),
        test(
            "recording",
            shared,
            _from_group(trials.recordings),
            has_classes,
            (repeated, "each subject has one recording"),
            (shared, "each recording holds one trial"),
        ),
        test(
            "subject",
            [units],
            _from_group(trials.subjects),
            (len(subjects) > 1, "there is one subject"),
            (_varies(trials.labels), "there is one class"),
            (len(subjects) < len(units), "each subject has one trial"),
        ),
    ]
    if returning := [index for index in varied if _varies(trials.sessions[index])]:
        confounds.append(test("session", returning, _from_group(trials.sessions)))
    return confounds


def _varies(values: np.ndarray) -> bool:
    return len(np.unique(values)) > 1


def _from_time(trials: Trials, ordered: list[np.ndarray]) -> _Guess:
    """Neighbours in time, and the same quarter of any recording: drift may start anew with each."""
    quarters, repeats = np.zeros(len(trials), dtype=np.int64), False
    for index in ordered:
        recordings = [index[trials.recordings[index] == name] for name in np.unique(trials.recordings[index])]
        repeats |= sum(len(own) > 1 for own in recordings) > 1
        for own in recordings:
            quarters[own] = 4 * (np.arange(len(own)) + 0.5) // len(own)
    rules = [_from_neighbours, _from_group(quarters)] if repeats else [_from_neighbours]
    return lambda labels, index: np.concatenate([rule(labels, index) for rule in rules])


def _from_neighbours(labels: np.ndarray, index: np.ndarray) -> np.ndarray:
    """One rule for each reach: short ones find short blocks, long ones a slow trend."""
    same, neighbours, rules = np.zeros(labels.shape, dtype=np.int8), np.zeros(len(index), dtype=np.float32), []
    for lag in range(1, max(_REACHES) + 1):
        equal = labels[:, lag:] == labels[:, :-lag]
        for side in (slice(lag, None), slice(None, -lag)):
            same[:, side] += equal
            neighbours[side] += 1
        if lag in _REACHES:
            rules.append(same / neighbours)
    return np.array(rules)


def _from_group(names: np.ndarray) -> _Guess:
    def guess(labels: np.ndarray, index: np.ndarray) -> np.ndarray:
        _, groups, sizes = np.unique(names[index], return_inverse=True, return_counts=True)
        cells = (np.arange(len(labels))[:, None] * len(sizes) + groups) * (int(labels.max()) + 1) + labels
        same, others = np.bincount(cells.ravel())[cells] - 1, sizes[groups] - 1
        blind = 1 / len(np.unique(labels[0]))  # for a trial that is alone in its group
        return np.where(others > 0, same / np.maximum(others, 1), blind)[None]

    return guess


def _scores(
    labels: np.ndarray, strata: list[np.ndarray], guess: _Guess, n_permutations: int, random: np.random.Generator
) -> np.ndarray:
    """Balanced accuracies in shares `(n_strata, n_rules, 1 + n_permutations)`: true labels, then shuffled ones."""
    counts = np.bincount(labels[np.concatenate(strata)])
    weights = 1 / (np.count_nonzero(counts) * np.maximum(counts, 1))
    by_stratum = []
    for index in strata:
        batches, size = [], max(1, _BATCH // len(index))
        for start in range(0, n_permutations + 1, size):
            shuffled = random.permuted(np.tile(labels[index], (min(size, n_permutations + 1 - start), 1)), axis=1)
            if start == 0:
                shuffled[0] = labels[index]
            batches.append((guess(shuffled, index) * weights[shuffled]).sum(axis=2))
        by_stratum.append(np.hstack(batches))
    return np.array(by_stratum)


def _standardised(scores: np.ndarray) -> np.ndarray:
    return (scores - scores.mean(axis=-1, keepdims=True)) / np.maximum(scores.std(axis=-1, keepdims=True), 1e-4)


def _judge(source: Source, scores: np.ndarray, n_classes: int, scope: str) -> Confound:
    # Each shuffle may also pick its best rule, so trying several costs no false alarms.
    standard = _standardised(scores)
    best = standard.max(axis=0)
    p_value = float(np.mean(best >= best[0] - 1e-3))
    convincing = np.mean(best >= standard[:, :1] - 1e-3, axis=1) <= _ALPHA
    rule = np.argmax(np.where(convincing, scores[:, 0], -1) if convincing.any() else standard[:, 0])
    accuracy, chance = float(scores[rule, 0]), max(float(scores[rule, 1:].mean()), 1 / n_classes)
    flagged = p_value <= _ALPHA and accuracy > chance + _MARGIN
    reason = (
        f"{_WORDS[source]} alone {'predicts' if flagged else 'does not predict'} the class{scope}: "
        f"balanced accuracy {accuracy:.2f}, chance {chance:.2f}, p = {p_value:.3f}."
    )
    return Confound(source, "flagged" if flagged else "passed", reason, accuracy, chance, p_value)
