"""The line that sums up what `decode` has decided."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from unspoken.errors import listing


class Tally:
    """`idle` says whether the decoder gives no word at rest."""

    def __init__(self, classes: Sequence[str], idle: bool, min_confidence: float) -> None:
        self._classes, self._idle, self._min_confidence = classes, idle, min_confidence
        self._counts: Counter[str] = Counter()
        self._n_decisions = self._n_trials = 0

    def add(self, decision: dict[str, Any]) -> None:
        self._n_decisions += 1
        self._n_trials += decision.get("n_trials", 0)
        if decision["predicted"] in self._classes:
            self._counts[decision["predicted"]] += 1

    def __str__(self) -> str:
        decisions = "1 decision" if self._n_decisions == 1 else f"{self._n_decisions} decisions"
        line = f"{decisions}: {listing(f'{name} {self._counts[name]}' for name in self._classes)}"
        wordless = self._n_decisions - self._counts.total()
        if self._n_trials:
            return f"{line}; {self._n_trials / self._n_decisions:.1f} trials a decision"
        if self._idle:
            return f"{line}; no word at {wordless}"
        if self._min_confidence:
            return f"{line}; abstained on {wordless}"
        return line
