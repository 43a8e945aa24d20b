"""An unfitted estimator as plain values, and back.

| Plain value | Stands for |
|---|---|
| `{"class": PATH, "params": {...}}` | An object made with these arguments |
| `{"import": PATH}` | A function, class or object as it is; an estimator also has its `type` |
| `{"tuple": [...]}`, `{"array": [...]}`, `{"items": [[key, value], ...]}` | What JSON lacks |

Users write `class_path` and `init_args`. Those become `class` and `params` here, since every `class_path` in a config
is built with its model, and a stored model must open without building anything that its file names.
"""

import inspect
import math
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from unspoken.config import class_path_of, import_class
from unspoken.errors import UnspokenError, listing, require, suggestion
from unspoken.held import hold, path_of

_LONGEST_ARRAY = 1000  # of those that are written out


def describe(value: Any) -> Any:
    """Plain values from which `create` makes the same again. Those that are plain already stay as they are."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is float and not math.isfinite(value):
        return _described_number(value)
    if value is None or type(value) in (str, int, float, bool):
        return value
    if type(value) is dict:
        return _described_dict(value)
    if type(value) in (list, range) or _is_named_step(value):
        return [describe(item) for item in value]
    if type(value) is tuple:
        return {"tuple": [describe(item) for item in value]}
    if _is_plain_array(value):
        return {"array": value.tolist()}
    params = _constructor_arguments(value)
    if params is None and hasattr(value, "fit") and not inspect.isclass(value):
        return {"import": hold(value), "type": class_path_of(type(value))}
    if params is None:
        return {"import": path_of(value)}
    return {"class": path_of(type(value)), "params": {name: describe(item) for name, item in params.items()}}


def create(described: Any) -> Any:
    """New objects from a description. This imports and calls what it names."""
    match described:
        case {"class": str(path), "params": dict(params), **others} if not others:
            return call(imported(path), create_each(params))
        case {"import": str(path), **others} if others.keys() <= {"type"}:
            return deepcopy(imported(path))
        case {"tuple": list(items), **others} if not others:
            return tuple(create(items))
        case {"array": list(items), **others} if not others:
            return np.array(items)
        case {"items": list(pairs), **others} if not others:
            return {create(key): create(item) for key, item in pairs}
        case dict():
            return create_each(described)
        case list():
            items = [create(item) for item in described]
            return tuple(items) if _is_named_step(tuple(items)) else items
    return described


def create_each(params: dict[str, Any]) -> dict[str, Any]:
    return {name: create(item) for name, item in params.items()}


def import_named(classifier: Any, options: Any) -> None:
    """Import what the user's own config names, so that a stored classifier may hold it."""
    for part in classifier if isinstance(classifier, list) else [classifier]:
        if isinstance(part, str) and "." in part:
            imported(part)
    pending = [classifier, options]
    while pending:
        value = pending.pop()
        if isinstance(value, dict):
            if value.keys() in ({"class", "params"}, {"import"}):
                imported(value.get("class") or value["import"])
            pending += value.values()
        elif isinstance(value, list):
            pending += value


def imported(path: str) -> Any:
    try:
        return import_class(path)
    except UnspokenError:
        raise
    except (ImportError, AttributeError, ValueError) as error:
        raise UnspokenError(
            f"model.classifier: {path!r} cannot be imported ({error}). Give the whole path, as in sklearn.svm.SVC. "
            "For a file of yours, run from the folder that holds it."
        ) from error


def call(make: Callable[..., Any], params: dict[str, Any]) -> Any:
    """Make an object. A list becomes a tuple where the default is one, since YAML has no tuples."""
    require(callable(make), "A class_path in model.classifier", "a class or function", make)
    known, name = inspect.signature(make).parameters, getattr(make, "__name__", "It")
    takes_any = any(each.kind is each.VAR_KEYWORD for each in known.values())
    arguments = dict(params)
    for key, value in params.items():
        if key not in known and not takes_any:
            hint = suggestion(key, known) or f" It takes {listing(known, 30)}."
            raise UnspokenError(f"model.classifier: {name} takes no {key!r}.{hint}")
        if key in known and isinstance(known[key].default, tuple) and isinstance(value, list):
            arguments[key] = tuple(value)
    try:
        return make(**arguments)
    except (TypeError, ValueError) as error:
        raise UnspokenError(f"model.classifier: {name} cannot be made: {error}") from error


def _described_dict(value: dict[Any, Any]) -> dict[str, Any]:
    if "class_path" in value:
        if unknown := set(value) - {"class_path", "init_args", "dict_kwargs"}:
            raise UnspokenError(
                f"model.classifier: put {listing(unknown)} under the init_args of {value['class_path']}."
            )
        params: dict[str, Any] = {}
        for key in ("init_args", "dict_kwargs"):
            require(isinstance(value.get(key) or {}, dict), f"model.classifier.{key}", "a mapping", value.get(key))
            params |= {str(name): describe(item) for name, item in (value.get(key) or {}).items()}
        path = value["class_path"]
        return {"class": path if isinstance(path, str) else path_of(path), "params": params}
    if all(type(key) is str for key in value):
        return {key: describe(item) for key, item in value.items()}
    return {"items": [[describe(key), describe(item)] for key, item in value.items()]}


def _described_number(value: float) -> dict[str, str]:
    return {"import": {"inf": "math.inf", "nan": "math.nan"}.get(str(value)) or hold(value)}


def _is_named_step(value: Any) -> bool:
    """As in a Pipeline or a VotingClassifier."""
    return type(value) is tuple and len(value) >= 2 and type(value[0]) is str and hasattr(value[1], "fit")


def _is_plain_array(value: Any) -> bool:
    if type(value) is not np.ndarray or not value.ndim or not 0 < value.size <= _LONGEST_ARRAY:
        return False
    return value.dtype in (np.float64, np.int64, np.bool_) and bool(np.isfinite(value).all())


def _constructor_arguments(value: Any) -> dict[str, Any] | None:
    """Those of an estimator or splitter that differ from their defaults. None if they do not say all about it."""
    if inspect.isclass(value) or not (hasattr(value, "get_params") or hasattr(value, "get_n_splits")):
        return None
    from sklearn.base import clone

    known = inspect.signature(type(value)).parameters
    try:
        if hasattr(value, "get_params"):
            unfitted, params = clone(value), value.get_params(deep=False)
        else:
            unfitted, params = value, {name: getattr(value, name) for name in known}
        # Such as a FrozenEstimator, whose clone is itself, or one on which set_output was called.
        is_frozen = unfitted is value and hasattr(value, "get_params")
        if is_frozen or vars(unfitted).keys() != vars(type(value)(**params)).keys():
            return None
    except Exception:  # it does not keep scikit-learn's conventions
        return None
    return {name: item for name, item in params.items() if name not in known or not _is_same(item, known[name].default)}


def _is_same(value: Any, default: Any) -> bool:
    if type(value) in (str, int, float) and type(value) is type(default):
        return bool(value == default) or value is default
    return value is default
