"""Gives an import path to what has none, such as a lambda, a local class or an object, so that a config can name it.

The path holds a hash of what the object does, so a finished fold is kept only for the same one. It resolves in this
process and in its workers, and nowhere else.
"""

import inspect
import re
import sys
from copy import deepcopy
from types import FunctionType
from typing import Any

from unspoken.environment import object_digest, texts_in
from unspoken.errors import UnspokenError

_originals: dict[str, Any] = {}


def path_of(value: Any) -> str:
    """The public path of a class or function if it has one, and otherwise that under which it is now held."""
    name, parts = getattr(value, "__qualname__", ""), str(getattr(value, "__module__", "")).split(".")
    for depth in range(1, len(parts) + 1):
        module = ".".join(parts[:depth])
        if name and module in sys.modules and getattr(sys.modules[module], name, None) is value:
            return f"{module}.{name}"
    return hold(value)


def hold(value: Any) -> str:
    """Keep `value` as it is now, and return its path."""
    stem = re.sub(r"\W", "", getattr(value, "__name__", type(value).__name__))
    try:
        path, kept = f"{__name__}.{stem}_{object_digest(value)[:12]}", deepcopy(value)
    except Exception as error:
        raise UnspokenError(f"Each fold needs its own copy of this {stem}, which cannot be copied: {error}") from error
    _publish(path, kept)
    return path


def is_held(path: str) -> bool:
    return path in _originals


def named_in(config: Any) -> list[str]:
    """The held paths in a config, whether or not this process holds them."""
    return [text for text in texts_in(config) if text.startswith(f"{__name__}.")]


def needed_by(config: Any) -> list[str]:
    """The held classes, functions and networks in a config, by name. Other objects are data, which a file holds."""
    values = [_originals[path] for path in named_in(config) if is_held(path)]
    return [getattr(value, "__name__", type(value).__name__) for value in values if callable(value)]


def pack(config: Any) -> dict[str, Any]:
    """What `config` names and a new process could not import. That includes what a notebook has defined."""
    packed = {}
    for text in texts_in(config):
        module, _, name = text.rpartition(".")
        if is_held(text):
            packed[text] = _originals[text]
        elif module == "__main__" and hasattr(sys.modules[module], name):
            packed[text] = getattr(sys.modules[module], name)
    return packed


def unpack(packed: dict[str, Any]) -> None:
    for path, value in packed.items():
        module, _, name = path.rpartition(".")
        if module == __name__:
            _publish(path, value)
        else:
            setattr(sys.modules[module], name, value)


def _publish(path: str, value: Any) -> None:
    """A class or function must also know its new name, since files store it by that."""
    name = path.rpartition(".")[2]
    _originals[path] = value
    if inspect.isclass(value):
        metaclass: Any = type(value)
        value = metaclass(name, (value,), {"__module__": __name__})
    elif inspect.isfunction(value):
        renamed = FunctionType(value.__code__, value.__globals__, name, value.__defaults__, value.__closure__)
        renamed.__module__, renamed.__qualname__, renamed.__kwdefaults__ = __name__, name, value.__kwdefaults__
        value = renamed
    globals()[name] = value


def __getattr__(name: str) -> Any:
    stem, _, digest = name.rpartition("_")
    if not re.fullmatch("[0-9a-f]{12}", digest):
        raise AttributeError(name)
    raise UnspokenError(
        f"This was made with an object ({stem}) that existed only in that Python process. To use it elsewhere, "
        "give a class or function that is defined at the top level of a file."
    )
