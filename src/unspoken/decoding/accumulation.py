"""A word from several trials: their evidence is added up until it suffices."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from unspoken.errors import UnspokenError, require, require_version
from unspoken.runs.folder import RunFolder
from unspoken.runs.held_out import held_out_rows
from unspoken.runs.summary import design_of
from unspoken.stats.metrics import probability_column
from unspoken.stats.sequences import MOST_REPETITIONS, Pooling, Sequences, StoppingRule, are_enough, evidence_of

_log = logging.getLogger(__name__)

Row = dict[str, Any]

_VERSION = 1
_PAUSE = 30.0  # seconds of rest that end a word, so that the false alarms of an hour do not add up to one
_UNCHECKED = (
    "This decoder cannot check a confidence: its run had too few test trials, or it was exported without them. Its "
    "probabilities are multiplied as they are, and may promise too much. Export it again from a `crossval` run."
)
_NEW_SESSION = (
    "This EEG is unlike the training's sessions, and the confidence was checked only within those, so words may be "
    "wrong more often. Try some known words first, or export from `crossval --split=session`."
)


def stored_rule(folder: RunFolder, subjects: Sequence[str]) -> dict[str, Any] | None:
    """What a decoder keeps of its subjects' held-out trials, if the run has enough."""
    info = folder.info
    # A model of one subject alone is what `loso` calls `scratch`; one of all is meant for someone new.
    rows = held_out_rows(folder, "scratch" if len(subjects) == 1 else "none")
    if len(rows):
        rows = rows[rows["subject"].isin(subjects)]
    if not are_enough(rows, info["classes"]):
        return None
    rule = Sequences(rows, info["classes"], info.get("pieces")).stopping_rule()
    across_sessions = info["config"].get("split") == "session" or (info["command"] == "loso" and len(subjects) > 1)
    rule = replace(rule, caution=_doubt(folder, subjects), across_sessions=across_sessions)
    return {"format_version": _VERSION, **rule.state()}


def _doubt(folder: RunFolder, subjects: Sequence[str]) -> str | None:
    info = folder.info
    if design_of(folder)["status"] == "confounded":
        return "The run's design is confounded, so its held-out trials may promise a confidence that is not there."
    if len(subjects) > 1 and info["command"] == "crossval" and info["config"]["split"] != "pooled":
        return (
            "This is one model of several subjects, but its confidence was checked on a model for each. "
            "Export one with `subject`."
        )
    return None


def read_rule(stored: dict[str, Any] | None) -> StoppingRule | None:
    if stored is None:
        return None
    require_version(stored["format_version"], _VERSION, "The decoder's stopping rule")
    return StoppingRule.from_state(stored)


def check_repetitions(step: float | None, idle: bool) -> None:
    if step is not None and not idle:
        raise UnspokenError(
            "Sliding windows are no repetitions of a word, and this decoder cannot find words among them. "
            "Accumulate over trials, without `step`, or export it again with --idle."
        )


class Accumulator:
    """Takes a decoder's decisions one by one as repetitions of one word, and answers when it is sure.

    Args:
        rule: None for a decoder that has no record of held-out trials.
        trials_per_decision: of each decision that is added.

    Attributes:
        caution: why the confidence is out of reach or in doubt, if it is.
        threshold: the probability at which it answers; infinite if it never does.
        n_repetitions: the decisions that the word under way has had.
        n_given_up: the words that had `MOST_REPETITIONS` without an answer.
    """

    def __init__(
        self, rule: StoppingRule | None, classes: Sequence[str], confidence: float, trials_per_decision: int = 1
    ) -> None:
        require(0 < confidence < 1, "The confidence to accumulate", "above 0 and below 1, such as 0.9", confidence)
        self._classes, self._trials_per_decision = tuple(classes), trials_per_decision
        self._probability_columns = [probability_column(name) for name in classes]
        self.columns = ("onset", "event", "label", "predicted", "confidence", "n_trials", *self._probability_columns)
        self._pooling = rule.pooling if rule else Pooling()
        self._across_sessions = rule is not None and rule.across_sessions
        self._repetitions: list[Row] = []
        self.n_given_up = 0
        self.caution: str | None = None
        if rule is None:
            self.threshold, self.caution = confidence, _UNCHECKED
        elif outcome := rule.outcome_for(confidence):
            self.threshold, self.caution = outcome.threshold, rule.caution
        else:
            self.threshold, self.caution = math.inf, _out_of_reach(rule, confidence)
        if self.caution:
            _log.warning("%s", self.caution)

    @property
    def n_repetitions(self) -> int:
        return len(self._repetitions)

    @property
    def probabilities(self) -> np.ndarray:
        """Of each class, given the repetitions so far."""
        singles = np.array([[row[column] for column in self._probability_columns] for row in self._repetitions])
        total = evidence_of(singles.reshape(-1, len(self._classes))).sum(axis=0)
        return self._pooling.probabilities(total, max(self.n_repetitions, 1))

    def meet_new_session(self) -> None:
        """Say, once, if the threshold was not set for that."""
        if not self.caution and not self._across_sessions:
            self.caution = _NEW_SESSION
            _log.warning("%s", self.caution)

    def add(self, decision: Row) -> Row | None:
        """The word, if this decision completes it. One that names no word, as at rest, is no repetition."""
        if pd.isna(decision["predicted"]):
            if self._repetitions and decision["onset"] - self._repetitions[-1]["onset"] > _PAUSE:
                self._repetitions = []
            return None
        self._repetitions.append(decision)
        probabilities, word = self.probabilities, None
        if probabilities.max() >= self.threshold:
            word = self._word(probabilities)
        elif self.n_repetitions < MOST_REPETITIONS:
            return None
        else:
            self.n_given_up += 1
        self._repetitions = []
        return word

    def table(self, decisions: pd.DataFrame) -> pd.DataFrame:
        words = filter(None, map(self.add, decisions.to_dict("records")))
        numbers = dict.fromkeys(("onset", "confidence", *self._probability_columns), float) | {"n_trials": int}
        return pd.DataFrame(list(words), columns=list(self.columns)).astype(numbers)

    @property
    def notes(self) -> list[str]:
        """On the trials that are in no answer."""
        if math.isinf(self.threshold):
            return []
        notes = []
        if self.n_given_up:
            notes.append(f"Words given up after {MOST_REPETITIONS} repetitions without an answer: {self.n_given_up}.")
        if self.n_repetitions:
            notes.append(f"Trials at the end that gave no answer: {self.n_repetitions * self._trials_per_decision}.")
        return notes

    def _word(self, probabilities: np.ndarray) -> Row:
        values = (
            self._repetitions[0]["onset"],
            self._shared("event"),
            self._shared("label"),
            self._classes[probabilities.argmax()],
            float(probabilities.max()),
            self.n_repetitions * self._trials_per_decision,
            *probabilities.tolist(),
        )
        return dict(zip(self.columns, values, strict=True))

    def _shared(self, column: str) -> str:
        """What all the repetitions have in this column; empty if they differ."""
        values = {row[column] for row in self._repetitions}
        return values.pop() if len(values) == 1 else ""


def _out_of_reach(rule: StoppingRule, confidence: float) -> str:
    start = f"A confidence of {confidence:g} cannot be reached, so no word is given."
    if rule.highest_confidence is None:
        return f"{start} The run's {rule.n_trials} held-out trials do not clearly beat chance. Record more."
    highest = math.floor(100 * rule.highest_confidence + 1e-9) / 100
    return (
        f"{start} Sequences of the run's {rule.n_trials} held-out trials reach {highest:g} at most. "
        "Ask for that, or record more."
    )
