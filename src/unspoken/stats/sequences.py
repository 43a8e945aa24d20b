"""How far repeating a word helps, and when to stop: both are read from sequences of held-out trials."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax

from unspoken.stats.metrics import confusions, probability_column, significance

MOST_REPETITIONS = 20  # after which a word is given up, and the count starts anew
LEAST_ANSWERED = 0.5  # a threshold that fewer sequences reach is of no use

_LEAST_TRIALS, _LEAST_OF_A_CLASS = 20, 3
_FLOOR = 1e-3  # so that no single trial can rule a class out
_MOST_STARTS = 200  # of the sequences of one subject's class
_FLUKE = 0.02  # trials that beat chance less clearly than this p-value may add up to nothing but their own luck
_CLEAR_GAIN = 2.0  # in log likelihood, which is two standard errors of one parameter
_THRESHOLDS = (*(percent / 100 for percent in range(1, 100)), 0.995, 0.999, 0.9999)


def are_enough(rows: pd.DataFrame, classes: Sequence[str]) -> bool:
    """Fewer held-out trials could show neither that a confidence is reached nor that it is not."""
    return len(rows) >= _LEAST_TRIALS and all((rows["label"] == name).sum() >= _LEAST_OF_A_CLASS for name in classes)


def evidence_of(probabilities: np.ndarray) -> np.ndarray:
    """What can be added up over trials: centred log probabilities, `(..., n_classes)`."""
    logarithms = np.log(np.clip(np.asarray(probabilities, dtype=float), _FLOOR, 1))
    return logarithms - logarithms.mean(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Pooling:
    """From the summed evidence of several trials to probabilities. The defaults multiply the trials' own.

    Attributes:
        sharpness: below 1 for a model that is too sure of single trials.
        correlation: how alike the errors of successive trials are. However many there are, they count as fewer than
            `1 / correlation` independent ones.
    """

    sharpness: float = 1.0
    correlation: float = 0.0

    def logits(self, total: np.ndarray, n_trials: np.ndarray | int) -> np.ndarray:
        return self.sharpness * total / (1 + (n_trials - 1) * self.correlation)

    def probabilities(self, total: np.ndarray, n_trials: np.ndarray | int) -> np.ndarray:
        return softmax(self.logits(total, n_trials), axis=-1)


@dataclass(frozen=True)
class Outcome:
    """What became of the held-out sequences when each was stopped at `threshold`. Classes count equally.

    Attributes:
        answered: the share that reached it.
        right: the share of those that named their word.
        repetitions: the trials spent for each answer, with those of the sequences that were given up.
    """

    threshold: float
    answered: float
    right: float
    repetitions: float


@dataclass(frozen=True)
class StoppingRule:
    """All that `accumulate` learns from held-out trials.

    Attributes:
        outcomes: by rising threshold, as far as enough sequences answer; none if the trials did not beat chance.
        caution: why these trials may promise more than a decoder keeps, if there is a reason.
        across_sessions: whether their models knew nothing of their sessions.
    """

    n_trials: int
    pooling: Pooling
    outcomes: list[Outcome] = field(default_factory=list)
    caution: str | None = None
    across_sessions: bool = False

    def outcome_for(self, confidence: float) -> Outcome | None:
        """That of the lowest threshold that keeps the promise, or None if none does."""
        for outcome in self.outcomes:
            if min(outcome.threshold, outcome.right) >= confidence:
                return outcome
        return None

    @property
    def highest_confidence(self) -> float | None:
        return max((min(outcome.threshold, outcome.right) for outcome in self.outcomes), default=None)

    def state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        outcomes = [Outcome(**each) for each in state["outcomes"]]
        pooling = Pooling(**state["pooling"])
        return cls(state["n_trials"], pooling, outcomes, state["caution"], state["across_sessions"])


class Sequences:
    """Runs of one subject's successive trials of one class. One starts at each trial, and none holds a trial twice.

    Args:
        rows: held-out predictions, in the order in which the trials were recorded.
        pieces: for the subjects whose trials overlap, how many stem from one original.
    """

    def __init__(self, rows: pd.DataFrame, classes: Sequence[str], pieces: dict[str, float] | None = None) -> None:
        self._rows, self._classes, self._pieces = rows, list(classes), pieces or {}
        evidence = evidence_of(rows[[probability_column(name) for name in classes]].to_numpy())
        cells = rows.groupby(["subject", "label"], sort=False).indices
        runs = [_running_totals(evidence[own]) for own in cells.values()]
        sizes = np.array([len(own) for own in runs])
        self._totals = np.concatenate(runs)  # (n_sequences, MOST_REPETITIONS, n_classes); NaN past the end
        self._labels = np.repeat([self._classes.index(rows["label"].iloc[own[0]]) for own in cells.values()], sizes)
        self._weights = np.repeat(1 / sizes / len(sizes), sizes)
        self._exists = np.isfinite(self._totals[:, :, 0])
        self._trials_per_cell = len(rows) / len(cells)

    def accuracies(self) -> list[float]:
        """Balanced accuracy after 1, 2, ... repetitions, up to half the trials of the rarest class.

        Longer sequences would all hold nearly the same trials.
        """
        longest = int(self._rows.value_counts(["subject", "label"]).min()) // 2
        is_right = self._totals[:, : max(longest, 1)].argmax(axis=2) == self._labels[:, None]
        return (self._weights @ is_right).tolist()

    def stopping_rule(self) -> StoppingRule:
        if not self._beats_chance():
            return StoppingRule(len(self._rows), Pooling(sharpness=0.0))
        sharpness = self._sharpness()
        pooling = Pooling(sharpness, self._correlation(sharpness))
        probabilities = pooling.probabilities(np.nan_to_num(self._totals), _counts())
        confidences = probabilities.max(axis=2) * self._exists
        is_right = probabilities.argmax(axis=2) == self._labels[:, None]
        outcomes = []
        for threshold in _THRESHOLDS:
            is_sure = confidences >= threshold
            answers, stops = is_sure.any(axis=1), is_sure.argmax(axis=1)
            answered = float(self._weights @ answers)
            if answered < LEAST_ANSWERED:
                break
            right = self._weights @ (answers & is_right[np.arange(len(stops)), stops])
            spent = self._weights @ np.where(answers, stops + 1, self._exists.sum(axis=1))
            outcomes.append(Outcome(threshold, answered, float(right / answered), float(spent / answered)))
        return StoppingRule(len(self._rows), pooling, outcomes)

    def _beats_chance(self) -> bool:
        matrices = confusions(self._rows, self._classes)
        pieces = [self._pieces.get(subject, 1) for subject in matrices]
        return significance(list(matrices.values()), "balanced_accuracy", pieces)["p"] < _FLUKE

    def _sharpness(self) -> float:
        """Fitted on single trials. By the rule of succession, a few trials without an error claim no certainty."""
        n_classes, n_trials = len(self._classes), len(self._rows)
        targets = (np.eye(n_classes)[self._labels] * n_trials + 1) / (n_trials + n_classes)

        def loss(logarithm: float) -> float:
            logarithms = log_softmax(np.exp(logarithm) * self._totals[:, 0], axis=1)
            return -float(self._weights @ (targets * logarithms).sum(axis=1))

        best = minimize_scalar(loss, bounds=(-5, 5), method="bounded")
        # Lucky trials must not make a model surer than it says it is.
        if best.x > 0 and n_trials * (loss(0) - best.fun) < _CLEAR_GAIN:
            return 1.0
        return float(np.exp(best.x))

    def _correlation(self, sharpness: float) -> float:
        """The likeliest. The sequences cannot show that more trials count than a class has, hence the lower bound."""
        totals, sequences = np.nan_to_num(self._totals), np.arange(len(self._labels))

        def loss(correlation: float) -> float:
            logarithms = log_softmax(Pooling(sharpness, correlation).logits(totals, _counts()), axis=2)
            return -float(self._weights @ (logarithms[sequences, :, self._labels] * self._exists).sum(axis=1))

        likeliest = minimize_scalar(loss, bounds=(0, 1), method="bounded", options={"xatol": 1e-3}).x
        return float(max(likeliest, 1 / self._trials_per_cell))


def _counts() -> np.ndarray:
    return np.arange(1, MOST_REPETITIONS + 1)[:, None]


def _running_totals(evidence: np.ndarray) -> np.ndarray:
    """`(n_starts, MOST_REPETITIONS, n_classes)`. The last trial is followed by the first."""
    n_trials = len(evidence)
    starts = np.linspace(0, n_trials, min(n_trials, _MOST_STARTS), endpoint=False).astype(int)
    totals = evidence[(starts[:, None] + np.arange(MOST_REPETITIONS)) % n_trials].cumsum(axis=1)
    totals[:, n_trials:] = np.nan
    return totals
