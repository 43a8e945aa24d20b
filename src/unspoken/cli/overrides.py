"""Shares one command line's options out among runs of different methods."""

import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from unspoken import datamodules, datasets, models
from unspoken.cli.errors import setting_names
from unspoken.cli.options import method_parser
from unspoken.config import Config, constructor_defaults, read_config
from unspoken.errors import UnspokenError, suggestion

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Option:
    """`key` is dotted and has no `init_args`. `words` are the option as it was typed."""

    key: str
    words: tuple[str, ...]

    def is_taken_by(self, config: Config) -> bool:
        section, _, rest = self.key.partition(".")
        value = config.get(section)
        if rest and isinstance(value, dict) and "class_path" in value:
            return rest.partition(".")[0] in ("class_path", *value.get("init_args", {}))
        return section in config


def read_options(args: list[str]) -> list[Option]:
    """A `--config` file counts as its settings, typed one by one before all others."""
    groups: list[list[str]] = []
    for arg in args:
        if arg.startswith("--") or arg == "-c":
            groups.append([arg])
        elif groups and len(groups[-1]) == 1 and "=" not in groups[-1][0]:
            groups[-1].append(arg)
        else:
            raise UnspokenError(f"{arg!r} belongs to no option. Write options as --key=value.")
    from_files, typed = [], []
    for flag, *value in groups:
        name, _, attached = flag.partition("=")
        if name in ("--config", "-c"):
            content = read_config(Path(attached or "".join(value)).expanduser())
            from_files += [Option(key, (f"--{key}={text}",)) for key, text in _settings(content, "")]
        else:
            typed.append(Option(name[2:].rstrip("+").replace(".init_args", ""), (flag, *value)))
    return from_files + typed


def check_unused(options: list[Option], configs: list[Config]) -> None:
    """An option that none of `configs` takes gets a warning; one that no method takes, an error."""
    for option in options:
        if not any(option.is_taken_by(config) for config in configs):
            known = _keys_of_any_run()
            if ".".join(option.key.split(".")[:2]) not in known:
                raise UnspokenError(f"There is no setting {option.key!r}.{suggestion(option.key, known)}")
            _log.warning("None of these runs takes --%s.", option.key)


def _keys_of_any_run() -> list[str]:
    packages = {"dataset": datasets, "data": datamodules, "model": models}
    return setting_names(method_parser("loso")) + [
        f"{section}.{argument}"
        for section, package in packages.items()
        for name in package.__all__
        for argument in constructor_defaults(getattr(package, name))
    ]


def _settings(value: Any, key: str) -> Iterator[tuple[str, str]]:
    # Below a constructor's argument, as in dataset.classes, a mapping may be one value.
    if not isinstance(value, dict) or "." in key:
        yield key, value if isinstance(value, str) else json.dumps(value)
        return
    for name, item in value.items():
        yield from _settings(item, key if name == "init_args" else f"{key}.{name}".lstrip("."))
