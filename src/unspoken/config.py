"""A run's config is a plain dict, as `--print_config` shows it. This module turns its parts into objects."""

import sys
from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from dataclasses import fields, is_dataclass, replace
from functools import partial
from importlib import import_module
from inspect import Parameter
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import Any, Self

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from unspoken.arguments import ChecksChoices, by_name, constructor_parameters
from unspoken.errors import UnspokenError, require, require_version
from unspoken.files import read_text
from unspoken.held import is_held
from unspoken.names import quote_names

Config = dict[str, Any]

CONFIG_VERSION = 1
OBJECT = "python_object"
_NO_DEFAULT = Parameter.empty
_PACKAGES = ("unspoken.datasets", "unspoken.datamodules", "unspoken.models")
# Where and how fast a run goes. These never change what it computes.
OF_THIS_INVOCATION = ("output", "jobs", "threads", "cluster", "wandb", "wandb_checkpoints", "ckpt_path")
_INCIDENTAL = (*OF_THIS_INVOCATION, "name", "format_version", "dataset.path", "tuned_on")


def read_config(path: Path) -> Config:
    """A YAML file as a dict, with its interpolations still unresolved."""
    try:
        # OmegaConf's dialect reads 1e-4 as a number and refuses a repeated key.
        content = OmegaConf.to_container(OmegaConf.create(quote_names(read_text(path))), resolve=False)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise UnspokenError(f"{path}{line} is not valid YAML: {error.problem}.") from error
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError) as error:
        raise UnspokenError(f"{path} is not a valid config: {str(error).partition(chr(10))[0]}") from error
    if not isinstance(content, dict) or not content:
        raise UnspokenError(f"{path} holds no settings. A config is made of `key: value` lines.")
    config = {str(key): value for key, value in content.items()}
    require_version(config.get("format_version", CONFIG_VERSION), CONFIG_VERSION, path)
    return config


def dump_config(config: Config) -> str:
    """YAML that `read_config` reads back to the same values."""
    return OmegaConf.to_yaml(OmegaConf.create(escape_interpolations(config)))


def escape_interpolations(value: Any) -> Any:
    """Keep resolved text that happens to hold `${` from being resolved again."""
    if isinstance(value, dict):
        return {key: escape_interpolations(item) for key, item in value.items()}
    if isinstance(value, list):
        return [escape_interpolations(item) for item in value]
    return value.replace("${", r"\${") if isinstance(value, str) else value


def instantiate(value: Any) -> Any:
    """Build every `class_path`/`init_args` pair within `value`."""
    if isinstance(value, list):
        return [instantiate(item) for item in value]
    if not isinstance(value, dict):
        return value
    if is_held(str(value.get(OBJECT))):
        return deepcopy(import_class(value[OBJECT]))
    if "class_path" not in value:
        return {key: instantiate(item) for key, item in value.items()}
    return construct(import_class(value["class_path"]), value)


def arguments_of(section: Config) -> Config:
    """What a `class_path` is called with, whether or not the parser knew the names."""
    return {**(section.get("init_args") or {}), **(section.get("dict_kwargs") or {})}


def construct(kind: type, section: Config, **replaced: Any) -> Any:
    """An object of `kind` from the arguments in `section`, and those that are `replaced`."""
    arguments = arguments_of(section)
    for key, value in arguments.items():
        if isinstance(value, dict) and OBJECT in value and key not in replaced and not is_held(value[OBJECT]):
            raise UnspokenError(
                f"This {kind.__name__} was made with an object ({value[OBJECT]}) as `{key}`, which no file can "
                f"describe. Make one like it, and call {kind.__name__}.load_from_checkpoint(path, {key}=...)."
            )
    arguments = instantiate(arguments) | replaced
    for key, default in constructor_defaults(kind).items():
        if is_dataclass(default) and not isinstance(default, type) and isinstance(arguments.get(key), dict):
            arguments[key] = replace(default, **arguments[key])
    first = next(iter(constructor_defaults(kind)), None)
    if first in ("params", "optimizer") and first not in arguments and hasattr(kind, "step"):
        return partial(kind, **arguments)  # an optimiser or a scheduler, which only a model can finish
    return kind(**arguments)


def class_paths(value: Any) -> list[str]:
    """Every class that `instantiate(value)` would import."""
    if isinstance(value, dict):
        return [*([str(value["class_path"])] if "class_path" in value else []), *class_paths(list(value.values()))]
    return [path for item in value for path in class_paths(item)] if isinstance(value, list | tuple) else []


def import_class(class_path: str) -> type:
    module, _, name = class_path.rpartition(".")
    return getattr(import_named_module(module), name)


def import_named_module(name: str) -> ModuleType:
    """Import what a user has named. A mistake in that file is told with its line."""
    try:
        return import_module(name)
    except (ImportError, UnspokenError):
        raise
    except Exception as error:
        frames = [frame for frame in extract_tb(error.__traceback__) if frame.name == "<module>"]
        place = ""
        if frames and not isinstance(error, SyntaxError):  # which names its place itself
            place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})"
        raise UnspokenError(f"Importing {name!r} fails with {type(error).__name__}: {error}{place}.") from error


def import_callable(path: str, key: str) -> Any:
    """The class or function that the setting `key` names."""
    try:
        found = import_class(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise UnspokenError(f"{key} {path!r} cannot be imported ({error}). Give it as module.name.") from error
    require(callable(found), key, "a class or a function", path)
    return found


class Configurable(ChecksChoices):
    """Remembers how it was constructed, so that an object made in Python has a config like one from a file."""

    _given: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        made = super().__new__(cls, *args, **kwargs)
        vars(made)["_given"] = args, kwargs
        return made

    def given_arguments(self) -> dict[str, Any]:
        """The arguments that the constructor was called with, by name."""
        return by_name(type(self), *self._given)


def config_of(made: Configurable, without: Collection[str] = ()) -> Config:
    """What `instantiate` takes to make the object again."""
    without = {*without, *python_only(type(made))}
    given = {key: plain(value) for key, value in made.given_arguments().items() if key not in without}
    return {"class_path": class_path_of(type(made)), "init_args": given}


def python_only(kind: type) -> set[str]:
    """The arguments that no config holds. A subclass's own argument of such a name is not one of them."""
    return set(getattr(kind, "python_only", ())) - set(constructor_defaults(kind))


def class_path_of(kind: type) -> str:
    """Our classes go by their package, which stays when their file moves."""
    package = ".".join(kind.__module__.split(".")[:2])
    is_offered = package.startswith("unspoken.") and kind.__name__ in getattr(sys.modules[package], "__all__", ())
    return f"{package if is_offered else kind.__module__}.{kind.__qualname__}"


def plain(value: Any) -> Any:
    """`value` as JSON holds it. An object that no config can describe leaves only its type's name, under `OBJECT`."""
    if is_dataclass(value) and not isinstance(value, type):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key if type(key) in (str, int) else str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, type):
        return class_path_of(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Path):
        return str(value)
    if value is None or type(value) in (str, int, float, bool):
        return value
    return {OBJECT: class_path_of(type(value))}


def with_defaults(value: Any) -> Any:
    """A config with the defaults of the arguments that it leaves out, such as those that a later release added.

    Of classes that are not ours, only those are filled in that the program has imported.
    """
    if not isinstance(value, dict):
        return value
    module, _, name = str(value.get("class_path", "")).rpartition(".")
    if not module:
        return {key: with_defaults(item) for key, item in value.items()}
    known = import_module(module) if module in _PACKAGES else sys.modules.get(module)
    if not isinstance(kind := getattr(known, name, None), type):
        return value
    given = value.get("init_args") or {}
    filled = {key: plain(default) for key, default in constructor_defaults(kind).items() if default is not _NO_DEFAULT}
    for key, default in constructor_defaults(kind).items():
        if is_dataclass(default) and isinstance(given.get(key), dict):
            given = given | {key: filled[key] | given[key]}
    return value | {"init_args": filled | given}


def constructor_defaults(kind: type) -> dict[str, Any]:
    """The arguments of a class with their defaults, including those that it passes on as `**kwargs`.

    Left out are those that a class names as `python_only`: no config holds them.
    """
    return {
        name: parameter.default
        for name, (owner, parameter) in constructor_parameters(kind).items()
        if name not in vars(owner).get("python_only", ())
    }


def essentials(config: Config) -> dict[str, Any]:
    """The settings that decide a run's results, under the dotted keys that the command line takes."""
    return {
        key: value
        for key, value in _flatten(config, "")
        if key not in _INCIDENTAL and key.partition(".")[0] not in _INCIDENTAL
    }


def dotted(config: Config) -> dict[str, Any]:
    """Every setting, under the key that the command line takes."""
    return dict(_flatten(config, ""))


def _flatten(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict):
        yield key, value
        return
    for name, item in value.items():
        yield from _flatten(item, key if name == "init_args" else f"{key}.{name}".lstrip("."))
