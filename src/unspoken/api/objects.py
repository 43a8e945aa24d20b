"""Python objects among the settings of a run, which no parser of text can take."""

import inspect
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from os import PathLike, fspath
from typing import Any

import numpy as np

from unspoken.config import OBJECT, Config, Configurable, python_only
from unspoken.errors import UnspokenError
from unspoken.estimators.description import describe
from unspoken.held import hold, path_of

Place = tuple[str, ...]


class Objects:
    """Turns settings into plain values. What has none is kept from the parser, and put into its result."""

    def __init__(self) -> None:
        self._taken: list[tuple[Place, Any]] = []

    def taken_from(self, settings: Mapping[Any, Any], place: Place = ()) -> Config:
        """At the top, a key may be dotted. A later setting wins."""
        left = {}
        for key, value in settings.items():
            own = (*place, key) if place else tuple(str(key).split("."))
            if not isinstance(value, Mapping):
                self._taken = [(at, item) for at, item in self._taken if _short(at) != _short(own)]
            value = describe(value) if _short(own) == ("model", "classifier") else as_plain(value)
            if isinstance(value, dict) and OBJECT not in value:
                left[key] = self.taken_from(value, own)
            elif holds_object(value):
                self._taken.append((own, value))
            else:
                left[key] = value
        return left

    def put_into(self, config: Config) -> Config:
        for place, value in self._taken:
            section, names = config, _short(place)
            for at, name in enumerate(names):
                if "class_path" in section:
                    section = section.setdefault("init_args", {})
                if name not in section and at < 2:  # further down, the keys are the user's
                    raise UnspokenError(f"There is no setting {'.'.join(map(str, names))!r} that takes an object.")
                if at == len(names) - 1:
                    section[name] = value
                else:
                    section[name] = section = section.get(name) or {}
        return config


def as_plain(value: Any) -> Any:
    """As a config holds it. A class goes by its path, and any other object by that under which it is held."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 1):
        value = value.tolist()
    if value is None or type(value) in (str, int, float, bool):
        return value
    if type(value) is dict or (isinstance(value, Mapping) and not hasattr(value, "ch_names")):
        return {as_plain(key): _as_argument(key, item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_plain(item) for item in value]
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, re.Pattern) and value.flags == re.UNICODE:
        return value.pattern
    if inspect.isclass(value):
        return path_of(value)
    if is_dataclass(value) and type(value).__module__.startswith("unspoken.") and not hasattr(value, "signals"):
        return {field.name: as_plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Configurable):
        return _as_section(value)
    return {OBJECT: hold(value)}


def holds_object(value: Any) -> bool:
    if isinstance(value, dict):
        return OBJECT in value or holds_object(list(value.values()))
    return isinstance(value, list) and any(map(holds_object, value))


def _as_argument(key: Any, value: Any) -> Any:
    return describe(value) if key == "classifier" else as_plain(value)


def _as_section(made: Configurable) -> Config:
    """One of our DataModules or models, by the arguments that it was made with."""
    given = made.given_arguments()
    if chosen := sorted(python_only(type(made)) & set(given)):
        raise UnspokenError(
            f"This {type(made).__name__} was made with `{chosen[0]}`, but the run chooses the data, folds and seed."
        )
    return {"class_path": path_of(type(made)), "init_args": as_plain(given)}


def _short(place: Place) -> Place:
    return tuple(name for name in place if name != "init_args")
