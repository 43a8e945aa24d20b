"""A run's config is a plain dict, as `--print_config` shows it. This module turns its parts into objects."""

from collections.abc import Iterator
from dataclasses import is_dataclass, replace
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from unspoken.datasets.base import Dataset
from unspoken.datasets.names import quote_names
from unspoken.errors import UnspokenError, require_version
from unspoken.files import read_text

Config = dict[str, Any]

CONFIG_VERSION = 1
# Where and how fast a run goes. These never change what it computes.
OF_THIS_INVOCATION = ("output", "jobs", "threads", "cluster", "wandb", "wandb_checkpoints")
_INCIDENTAL = (*OF_THIS_INVOCATION, "name", "format_version", "dataset.path")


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
    if "class_path" not in value:
        return {key: instantiate(item) for key, item in value.items()}
    kind = import_class(value["class_path"])
    arguments = instantiate({**(value.get("init_args") or {}), **(value.get("dict_kwargs") or {})})
    for key, default in constructor_defaults(kind).items():
        if is_dataclass(default) and not isinstance(default, type) and isinstance(arguments.get(key), dict):
            arguments[key] = replace(default, **arguments[key])
    return kind(**arguments)


def import_class(class_path: str) -> type:
    module, _, name = class_path.rpartition(".")
    return getattr(import_module(module), name)


def constructor_defaults(kind: type) -> dict[str, Any]:
    """The arguments of a class with their defaults, including those that it passes on as `**kwargs`."""
    defaults: dict[str, Any] = {}
    for base in kind.__mro__:
        if "__init__" in vars(base):
            parameters = list(signature(vars(base)["__init__"]).parameters.values())[1:]
            defaults = {
                p.name: p.default for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
            } | defaults
            if not any(p.kind is p.VAR_KEYWORD for p in parameters):
                break
    return defaults


def build_dataset(config: Config) -> Dataset:
    return instantiate(config["dataset"])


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
