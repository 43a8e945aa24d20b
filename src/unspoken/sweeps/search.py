"""Chooses a sweep's next values. They depend on the earlier scores alone, so a resumed sweep goes the same way."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, log, prod
from typing import Any

import numpy as np

from unspoken.errors import import_extra
from unspoken.logs import log_level

# A point of the search space: an index for each `Choice`, and a share of each `Range`.
Point = dict[str, float]

_RANDOM_BEFORE_BAYES = 5


@dataclass(frozen=True)
class Choice:
    values: Sequence[Any]
    probabilities: list[float] | None = None

    def at(self, index: float) -> Any:
        return self.values[int(index)]


@dataclass(frozen=True)
class Range:
    """Uniform between its ends, or in their logarithms; then rounded to a multiple of `step`."""

    low: float
    high: float
    log: bool = False
    step: float | None = None

    def at(self, share: float) -> float:
        share = min(max(share, 1e-9), 1 - 1e-9)  # an end could be rounded outwards
        low, high = (log(self.low), log(self.high)) if self.log else (self.low, self.high)
        value = low + share * (high - low)
        value = exp(value) if self.log else value
        if self.step is None:
            return float(f"{value:.6g}")
        return round(round(value / self.step) * self.step, 12)  # whole steps give an int


Parameter = Choice | Range


def values_at(parameters: dict[str, Parameter], point: Point) -> dict[str, Any]:
    return {name: parameter.at(point[name]) for name, parameter in parameters.items()}


def grid_size(parameters: dict[str, Parameter]) -> int:
    return prod(_grid_shape(parameters))


def propose(method: str, parameters: dict[str, Parameter], earlier: list[tuple[Point, float | None]]) -> Point:
    """`earlier` has each trial so far with its merit: higher is better, and None means that it failed."""
    if method == "grid":
        indices = np.unravel_index(len(earlier), _grid_shape(parameters))
        return dict(zip(parameters, map(int, indices), strict=True))
    if method == "bayes":
        return _by_optuna(parameters, earlier)
    random = np.random.default_rng(len(earlier))
    return {name: random.random() if isinstance(own, Range) else _draw(own, random) for name, own in parameters.items()}


def _grid_shape(parameters: dict[str, Parameter]) -> list[int]:
    return [len(parameter.values) for parameter in parameters.values() if isinstance(parameter, Choice)]


def _draw(choice: Choice, random: np.random.Generator) -> int:
    odds = choice.probabilities and np.divide(choice.probabilities, sum(choice.probabilities))
    return int(random.choice(len(choice.values), p=odds))


def _by_optuna(parameters: dict[str, Parameter], earlier: list[tuple[Point, float | None]]) -> Point:
    optuna = import_extra("optuna", "bayes", "method: bayes")
    space = {
        name: optuna.distributions.FloatDistribution(0, 1)
        if isinstance(own, Range)
        else optuna.distributions.CategoricalDistribution(range(len(own.values)))
        for name, own in parameters.items()
    }
    sampler = optuna.samplers.TPESampler(n_startup_trials=_RANDOM_BEFORE_BAYES, seed=len(earlier))
    with log_level("optuna", logging.WARNING):
        study = optuna.create_study(direction="maximize", sampler=sampler)
    for point, merit in earlier:
        # A failure counts as the worst score, or the search would keep coming back to it.
        value = -np.inf if merit is None else merit
        study.add_trial(optuna.trial.create_trial(params=point, distributions=space, value=value))
    return dict(study.ask(space).params)


def as_typed(value: Any) -> str:
    """A parameter's value as one would give it in an option."""
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
