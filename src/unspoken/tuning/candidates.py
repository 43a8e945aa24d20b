"""A candidate is one value for each parameter of a sweep file. This module gives its config.

A tuned run's config has the sweep file under `tune`. Values that only the parser can apply, such as another method
file, were parsed beforehand: `tune.methods` has, for each combination of them, the sections that it changes.
"""

import re
from copy import deepcopy
from typing import Any

from unspoken.config import Config
from unspoken.errors import UnspokenError
from unspoken.sweeps.file import SearchSpace, read_space
from unspoken.sweeps.search import Choice, Point, as_typed, grid_size, propose, values_at

Values = dict[str, Any]

SECTIONS = ("dataset", "data", "model", "trainer", "finetune", "optimizer", "lr_scheduler")
_OF_OPTIONS = re.compile(r"^model\.(network|classifier)\.")  # short forms, as on the command line
_MOST_VALUES_CHECKED = 50  # of one parameter; a range of whole numbers may have any length


def space_of(config: Config) -> SearchSpace:
    return read_space({key: value for key, value in config["tune"].items() if key != "methods"})


def with_values(config: Config, values: Values) -> Config:
    """The untuned config of one candidate. Parameters that `values` leaves out keep the config's own."""
    method = next(each for each in config["tune"]["methods"] if _agree(each["values"], values))
    merged = config | method["sections"]
    candidate = {key: value for key, value in merged.items() if key not in ("tune", "tune_folds")}
    candidate |= {key: deepcopy(merged[key]) for key in SECTIONS if key in merged}
    for name, value in values.items():
        if name not in method["values"]:
            holder, key = find_setting(candidate, name)
            holder[key] = deepcopy(value)
    return candidate


def varies_dataset(config: Config) -> bool:
    tune = config["tune"]
    by_name = any(name.startswith("dataset.") for name in tune["parameters"])
    return by_name or any("dataset" in method["sections"] for method in tune["methods"])


def find_setting(config: Config, name: str) -> tuple[dict[str, Any], str]:
    """The mapping that holds a dotted setting, and its key there."""
    *parents, last = _OF_OPTIONS.sub("model.options.", name.replace(".init_args", "")).split(".")
    holder = config
    for key in parents:
        if holder.get(key) is None:  # such as `model.options`, which takes any key
            holder[key] = {}
        holder = holder[key]
        if not isinstance(holder, dict):
            raise UnspokenError(f"{key} has no settings of its own. For those of a network, write model.options.NAME.")
        if "class_path" in holder:
            holder = holder.setdefault("init_args", {})
    return holder, last


def fixed_points(space: SearchSpace) -> list[Point]:
    """All that a grid or random search tries, each once."""
    count = most_candidates(space)
    points: dict[str, Point] = {}
    for number in range(count):
        point = propose(space.method, space.parameters, [({}, None)] * number)
        points.setdefault(describe(values_at(space.parameters, point)), point)
    return list(points.values())


def most_candidates(space: SearchSpace) -> int:
    if space.method == "grid":
        size = grid_size(space.parameters)
        return min(size, space.run_cap or size)
    if space.run_cap is None:
        raise UnspokenError(f"A {space.method} search has no end. Add `run_cap` to the file.")
    return space.run_cap


def known_candidates(space: SearchSpace) -> list[Values]:
    """Those that can be checked before any training. The first also decides the run's folds."""
    if space.method == "bayes":
        return covering_candidates(space)
    return [values_at(space.parameters, point) for point in fixed_points(space)]


def covering_candidates(space: SearchSpace) -> list[Values]:
    """A few candidates in which each listed value, and each end of a range, comes up."""
    listed = {}
    for name, parameter in space.parameters.items():
        if isinstance(parameter, Choice):
            listed[name] = list(parameter.values[:_MOST_VALUES_CHECKED])
        else:
            listed[name] = [parameter.at(0), parameter.at(1)]
    count = max(map(len, listed.values()))
    return [{name: own[number % len(own)] for name, own in listed.items()} for number in range(count)]


def describe(values: Values) -> str:
    return " ".join(f"{name}={as_typed(value)}" for name, value in values.items())


def _agree(parsed: Values, values: Values) -> bool:
    return all(values.get(name, value) == value for name, value in parsed.items())
