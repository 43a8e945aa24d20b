"""One fold's search. It says what to try next and is told the scores; who does the fits is up to the caller."""

from dataclasses import dataclass

import numpy as np

from unspoken.errors import UnspokenError
from unspoken.stats.metrics import Scores, score_arrays
from unspoken.sweeps.file import SearchSpace
from unspoken.sweeps.search import Point, propose, values_at
from unspoken.tuning.candidates import Values, describe, fixed_points, most_candidates


@dataclass(frozen=True)
class Tried:
    """A candidate with its `score` on the inner folds, or the `failure` that rules it out.

    `sureness` is the mean probability that it gave the true class.
    """

    point: Point
    values: Values
    score: float | None
    failure: str | None
    sureness: float


def inner_scores(labels: np.ndarray, probabilities: np.ndarray, subjects: np.ndarray) -> Scores:
    """Of the predictions `(n, n_classes)` of all of a candidate's inner folds together."""
    sureness = probabilities[np.arange(len(labels)), labels].mean()
    return score_arrays(labels, probabilities, subjects) | {"sureness": float(sureness)}


class Search:
    """What it proposes depends on the earlier scores alone, so a resumed search goes the same way."""

    def __init__(self, space: SearchSpace) -> None:
        self.space = space
        self.tried: list[Tried] = []
        self._fixed = [] if space.method == "bayes" else fixed_points(space)
        self.size = len(self._fixed) or most_candidates(space)

    def next_points(self) -> list[Point]:
        """All that can be tried without waiting for another score; none once the search is over."""
        space, done = self.space, len(self.tried)
        if done == self.size or any(space.is_reached_by(each.score) for each in self.tried):
            return []
        if space.method == "bayes":
            earlier = [(each.point, space.merit(each.score)) for each in self.tried]
            return [propose(space.method, space.parameters, earlier)]
        if space.target is not None:
            return [self._fixed[done]]
        return self._fixed[done:]

    def values_at(self, point: Point) -> Values:
        return values_at(self.space.parameters, point)

    def record(self, point: Point, outcome: Scores | str) -> None:
        """`outcome` is its `inner_scores`, or why it has none."""
        score, failure, sureness = None, None, 0.0
        if isinstance(outcome, str):
            failure = outcome
        elif (score := outcome[self.space.metric.partition("/")[2]]) is None:
            failure = f"It has no {self.space.metric}."
        else:
            sureness = outcome["sureness"]
        self.tried.append(Tried(point, self.values_at(point), score, failure, sureness))

    def best(self) -> Values:
        """Accuracies on few trials often tie. Then the surer candidate wins, and of equals the earlier."""
        scored = [each for each in self.tried if each.score is not None]
        if not scored:
            first = self.tried[0]
            raise UnspokenError(f"No candidate could be fitted. With {describe(first.values)}: {first.failure}")
        return max(scored, key=lambda each: (round(self.space.merit(each.score) or 0, 12), each.sureness)).values
