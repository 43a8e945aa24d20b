"""Checks what is given in Python as the command line's parser would: by the annotations."""

import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from functools import lru_cache
from inspect import Parameter, signature
from types import NoneType, SimpleNamespace, UnionType
from typing import Any, Literal, Self, TypeVar, Union, get_args, get_origin, get_type_hints

from unspoken.errors import UnspokenError, listing, require, suggestion

Settings = TypeVar("Settings")

_SECTIONS = {"unspoken.datasets": "dataset.", "unspoken.datamodules": "data.", "unspoken.models": "model."}
_OTHERS = {NoneType: "None", list: "a list", tuple: "a list", dict: "a mapping", str: "text", int: "a whole number"}


class ChecksChoices:
    """Refuses a constructor's argument that is none of the choices of its `Literal`, in every subclass too."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        check_choices(cls, by_name(cls, args, kwargs), _section(cls))
        return super().__new__(cls)


def by_name(kind: type[Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a call of `kind`."""
    names = list(signature(kind.__init__).parameters)[1:]
    return dict(zip(names, args, strict=False)) | kwargs


def check_choices(kind: type, given: Mapping[str, Any], prefix: str = "") -> None:
    """For a dataclass, which jsonargparse wants without other bases: call it in `__post_init__` with `vars(self)`."""
    for name, annotation in _choices(kind).items():
        if name in given:
            require_choice(given[name], annotation, prefix + name)


def require_choice(value: Any, annotation: Any, key: str) -> None:
    if _fits(value, annotation):
        return
    hint = ""
    if isinstance(value, str):
        hint = suggestion(value.lower(), map(str, _literals(annotation)))
    raise UnspokenError(f"{key} must be {_in_words(annotation)}, but is {value!r}.{hint}")


def as_settings(kind: type[Settings], given: Any, key: str) -> Settings:
    """A copy of a dataclass of settings, which may also be given as the dict that a config holds."""
    if isinstance(given, kind):
        return replace(given)  # type: ignore[type-var]
    require(given is None or isinstance(given, Mapping), key, f"a {kind.__name__} or a dict of its keys", given)
    known = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    for name in given or {}:
        if name not in known:
            hint = suggestion(str(name), known) or f" Known here: {listing(known)}."
            raise UnspokenError(f"There is no setting '{key}.{name}'.{hint}")
    return kind(**(given or {}))


def constructor_parameters(kind: type) -> dict[str, tuple[type, Parameter]]:
    """Each parameter with the class that declares it, including those that are passed on as `**kwargs`.

    Those of a base class come first.
    """
    found: dict[str, tuple[type, Parameter]] = {}
    for base in kind.__mro__:
        if "__init__" not in vars(base):
            continue
        parameters = list(signature(vars(base)["__init__"]).parameters.values())[1:]
        named = [each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
        found = {each.name: (base, each) for each in named} | found
        if not any(each.kind is each.VAR_KEYWORD for each in parameters):
            break
    return found


@lru_cache(256)
def keyword_names(kind: Callable[..., Any]) -> frozenset[str]:
    """What a user's constructor takes by name. Only its source tells whether its `**kwargs` reach a base class."""
    own = signature(kind).parameters
    names = set(own)
    if any(each.kind is each.VAR_KEYWORD for each in own.values()):
        from jsonargparse import ArgumentParser

        with suppress(ValueError, TypeError):  # an annotation that no config could meet
            names.update(ArgumentParser().add_class_arguments(kind, fail_untyped=False))
    return frozenset(names)


@lru_cache(256)
def _choices(kind: type) -> dict[str, Any]:
    """The annotations that hold a `Literal`."""
    choices = {}
    for name, (owner, parameter) in constructor_parameters(kind).items():
        annotation = parameter.annotation
        if isinstance(annotation, str):
            with suppress(Exception):  # one by one, since some may name what only a type checker imports
                alone = SimpleNamespace(__annotations__={name: annotation})
                annotation = get_type_hints(alone, vars(sys.modules[owner.__module__]))[name]
        if _literals(annotation):
            choices[name] = annotation
    return choices


def _section(kind: type) -> str:
    for base in kind.__mro__:
        package = ".".join(base.__module__.split(".")[:2])
        if package in _SECTIONS:
            return _SECTIONS[package]
    return ""


def _literals(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [value for member in get_args(annotation) for value in _literals(member)]


def _fits(value: Any, annotation: Any) -> bool:
    origin, members = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return isinstance(value, str | int | None) and value in members
    if origin in (Union, UnionType):
        return any(_fits(value, member) for member in members)
    if origin in (list, tuple, set):
        if isinstance(value, str) or not isinstance(value, Iterable):
            return False
        return origin is tuple or not _literals(annotation) or all(_fits(item, members[0]) for item in value)
    if annotation is float:
        return isinstance(value, int | float)
    try:
        return isinstance(value, origin or annotation)
    except TypeError:  # such as Any, which says nothing against the value
        return True


def _in_words(annotation: Any) -> str:
    origin, members = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return f"one of {listing(members, 30)}"
    if origin in (Union, UnionType):
        return ", or ".join(dict.fromkeys(map(_in_words, members)))
    if origin is list and _literals(annotation):
        return f"a list in which each is {_in_words(members[0])}"
    kind = origin or annotation
    return _OTHERS.get(kind) or f"a {getattr(kind, '__name__', kind)}"
