"""What the parser does for a user's LightningModule, of which no method file knows."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from unspoken.arguments import keyword_names
from unspoken.config import Config, import_class

_UNKNOWN = -1
_SIZES = dict.fromkeys(("n_channels", "n_chans", "n_times", "n_classes", "n_outputs", "num_classes", "sfreq"), _UNKNOWN)
_PLACEHOLDERS: Config = _SIZES | {"shape": [_UNKNOWN, _UNKNOWN]}
_SIGNALS = {Path("the default data"): {"data": {"class_path": "unspoken.datamodules.RawWindows"}}}


def own_module(section: Any) -> type | None:
    """The class that a `model` section or its text names, unless it is built on ours."""
    class_path = _class_path(section)
    if not isinstance(class_path, str) or "." not in class_path or class_path.startswith("unspoken.models."):
        return None
    from unspoken.models import TrialClassifier

    with suppress(ImportError, AttributeError, TypeError):  # the parser says what is wrong
        kind = import_class(class_path)
        if not issubclass(kind, TrialClassifier):
            return kind
    return None


def typed_models(options: list[str]) -> list[str]:
    """The values of the options that choose the model's class."""
    pairs = (option.partition("=") for option in options)
    return [value for flag, _, value in pairs if flag in ("--model", "--model.class_path") and _class_path(value)]


def files_for_own_module(files: dict[Path, Config], options: list[str]) -> dict[Path, Config]:
    """If such a module is the model: it reads signals by default, and has none of the replaced model's arguments.

    The parser would hand on those of the same name, such as the `lr` that suits a method file's own network.
    """
    named = [content["model"] for content in files.values() if _class_path(content.get("model"))]
    named += typed_models(options)
    if not named or not own_module(named[-1]):
        return files
    kept = dict(files)
    for path, content in files.items():
        if (replaced := _class_path(content.get("model"))) and not own_module(replaced):
            kept[path] = content | {"model": {"class_path": replaced}}
    return _SIGNALS | kept


def with_placeholders(section: Config) -> Config:
    """A `model` section in which each size that is not given stands in as unknown, since only the data knows it."""
    placeholders = _placeholders(section)
    given = section.get("init_args") or {}
    if not placeholders or not isinstance(given, dict):
        return section
    return section | {"init_args": placeholders | given}


def drop_placeholders(section: Config) -> None:
    arguments = section.get("init_args") or {}
    for name, placeholder in _placeholders(section).items():
        if arguments.get(name) == placeholder:
            del arguments[name]


def _placeholders(section: Config) -> Config:
    if not (kind := own_module(section)):
        return {}
    return {name: value for name, value in _PLACEHOLDERS.items() if name in keyword_names(kind)}


def _class_path(section: Any) -> Any:
    if isinstance(section, str):
        try:
            section = yaml.safe_load(section)
        except yaml.YAMLError:
            return None  # the parser says what is wrong
    if isinstance(section, dict):
        return section.get("class_path")
    return section
