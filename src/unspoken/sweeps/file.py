"""Reads a W&B sweep file. What `python -m train sweep` cannot do as W&B would is refused by name."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Any

from unspoken.config import read_config
from unspoken.errors import UnspokenError, listing, require, suggestion
from unspoken.sweeps.search import Choice, Parameter, Range

METRICS = tuple(f"validation/{name}" for name in ("balanced_accuracy", "accuracy", "macro_f1", "kappa", "auc"))

_KEYS = ("method", "metric", "parameters", "command", "program", "run_cap", "name", "description", "project", "entity")
_COMMANDS = ("fit", "crossval", "loso")
_RANGES = ("int_uniform", "uniform", "q_uniform", "log_uniform_values", "q_log_uniform_values")
_EXAMPLE = "[${env}, ${interpreter}, -m, train, crossval, --config=METHOD.yaml, ${args}]"


@dataclass(frozen=True)
class SearchSpace:
    """Which values to try, in which order, and what makes some better than others."""

    method: str
    metric: str
    maximize: bool
    target: float | None
    run_cap: int | None
    parameters: dict[str, Parameter]

    def merit(self, score: float | None) -> float | None:
        """Higher is better, whatever the goal."""
        if score is None or self.maximize:
            return score
        return -score

    def is_reached_by(self, score: float | None) -> bool:
        merit, target = self.merit(score), self.merit(self.target)
        return merit is not None and target is not None and merit >= target


@dataclass(frozen=True)
class SweepFile(SearchSpace):
    """`options` are those of `command`, with `${args}` where the parameters go."""

    path: Path
    command: str
    options: list[str]

    def options_for(self, values: dict[str, Any]) -> list[str]:
        """As W&B's agent writes them: with Python's `str`, so that null is `None`."""
        at = self.options.index("${args}")
        return [*self.options[:at], *(f"--{key}={value}" for key, value in values.items()), *self.options[at + 1 :]]


def read_sweep(path: Path) -> SweepFile:
    content = read_config(path)
    try:
        space = read_space(content)
        command, options = _command(content)
    except UnspokenError as error:
        raise UnspokenError(f"{path}: {error}") from error
    return SweepFile(**vars(space), path=path, command=command, options=options)


def read_space(content: dict[str, Any]) -> SearchSpace:
    """From the content of a sweep file."""
    if "parameters" not in content:
        raise UnspokenError("this is no sweep file: it has no `parameters`. See sweeps/ for examples.")
    _refuse_other_keys(content, _KEYS, "")
    method, cap, specs = content.get("method", ""), content.get("run_cap"), content["parameters"]
    require(method in ("grid", "random", "bayes"), "method", "grid, random or bayes", method)
    require(cap is None or (type(cap) is int and cap >= 1), "run_cap", "at least 1", cap)
    require(isinstance(specs, dict) and specs, "parameters", "a mapping from options to their values", specs)
    parameters = {str(name): _parameter(f"parameters.{name}", spec, method) for name, spec in specs.items()}
    return SearchSpace(method, *_metric(content.get("metric")), cap, parameters)


def refuse_overridden(options: list[str], parameters: Collection[str]) -> None:
    """An option that overrode a parameter would give every trial one value, under the names of many."""
    given = {option.partition("=")[0].replace(".init_args", "") for option in options} - {"--config"}
    if swept := [name for name in parameters if f"--{name}".replace(".init_args", "") in given]:
        raise UnspokenError(f"The sweep itself sets {listing(swept)}. Drop that option, or change the sweep file.")


def _refuse_other_keys(section: dict[str, Any], known: tuple[str, ...], prefix: str) -> None:
    for key in map(str, section):
        if key not in known:
            advice = suggestion(key, known) or " Remove it, or use `wandb agent`."
            raise UnspokenError(f"a local sweep does not support `{prefix}{key}`.{advice}")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and isfinite(value)


def _metric(metric: Any) -> tuple[str, bool, float | None]:
    require(isinstance(metric, dict), "metric", f"like {{name: {METRICS[0]}, goal: maximize}}", metric)
    _refuse_other_keys(metric, ("name", "goal", "target"), "metric.")
    name, goal, target = metric.get("name"), metric.get("goal"), metric.get("target")
    if re.search("test|overall", str(name)):
        raise UnspokenError(
            f"the metric {name!r} is a test score, and settings chosen by it would make it meaningless. "
            f"Use {METRICS[0]}."
        )
    require(name in METRICS, "metric.name", f"one of {listing(METRICS)}", name)
    require(goal in ("maximize", "minimize"), "metric.goal", "maximize or minimize", goal)
    require(target is None or _is_number(target), "metric.target", "a number", target)
    return name, goal == "maximize", target


def _parameter(key: str, spec: Any, method: str) -> Parameter:
    require(isinstance(spec, dict) and spec, key, "a mapping with `value`, `values`, or `min` and `max`", spec)
    if "parameters" in spec:
        raise UnspokenError(f"{key} has nested `parameters`. Write each option with dots instead, such as model.lr.")
    if "value" in spec or "values" in spec:
        return _choice(key, spec, method)
    low, high = spec.get("min"), spec.get("max")
    kind = spec.get("distribution") or ("int_uniform" if type(low) is type(high) is int else "uniform")
    if kind not in _RANGES:
        raise UnspokenError(f"{key}: a local sweep does not support the distribution `{kind}`. Use {listing(_RANGES)}.")
    _refuse_other_keys(spec, ("distribution", "min", "max", *(["q"] if kind.startswith("q_") else [])), f"{key}.")
    require(_is_number(low) and _is_number(high) and low < high, key, "a range with `min` below `max`", spec)
    require("log" not in kind or low > 0, f"{key}.min", "above 0", low)
    step = spec.get("q", 1) if kind.startswith("q_") else None
    require(step is None or (_is_number(step) and step > 0), f"{key}.q", "above 0", step)
    if kind == "int_uniform":
        require(type(low) is type(high) is int, key, "a range of whole numbers", spec)
        return Choice(range(low, high + 1)) if method == "grid" else Range(low - 0.5, high + 0.5, step=1)
    require(method != "grid", key, "a list of `values` in a grid search", spec)
    return Range(low, high, "log" in kind, step)


def _choice(key: str, spec: dict[str, Any], method: str) -> Choice:
    if "value" in spec:
        _refuse_other_keys(spec, ("value", "distribution"), f"{key}.")
        require(spec.get("distribution", "constant") == "constant", f"{key}.distribution", "constant", spec)
        return Choice([spec["value"]])
    _refuse_other_keys(spec, ("values", "distribution", *(["probabilities"] if method == "random" else [])), f"{key}.")
    values, odds, kind = spec["values"], spec.get("probabilities"), spec.get("distribution", "categorical")
    require(kind == "categorical", f"{key}.distribution", "categorical", kind)
    require(isinstance(values, list) and values, f"{key}.values", "a list", values)
    if odds is not None:
        fits = isinstance(odds, list) and len(odds) == len(values) and all(_is_number(p) and p >= 0 for p in odds)
        require(fits and abs(sum(odds) - 1) < 1e-6, f"{key}.probabilities", "one for each value, adding up to 1", odds)
    return Choice(values, odds)


def _command(content: dict[str, Any]) -> tuple[str, list[str]]:
    written = content.get("command")
    require(isinstance(written, list), "command", f"a list like {_EXAMPLE}", written)
    assert isinstance(written, list)
    words = [
        str(content.get("program")) if word == "${program}" else re.sub(r"\$\{envvar:(\w*)\}", _variable, str(word))
        for word in written
    ]
    for word in words:
        if re.fullmatch(r"\$\{\w+\}", word) and word not in ("${env}", "${interpreter}", "${args}"):
            raise UnspokenError(f"a local sweep does not support `{word}` in `command`. Use ${{args}}.")
    launcher = [word for word in words if word != "${env}"]
    runs_us = launcher[1:3] == ["-m", "train"] and launcher[3:4] and launcher[3] in _COMMANDS
    require(runs_us and "${args}" in launcher[4:], "command", f"like {_EXAMPLE}, with {listing(_COMMANDS)}", written)
    return launcher[3], launcher[4:]


def _variable(found: re.Match[str]) -> str:
    if found[1] not in os.environ:
        raise UnspokenError(f"`command` needs the environment variable {found[1]}, which is not set.")
    return os.environ[found[1]]
