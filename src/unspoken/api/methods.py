"""A method and options as Python gives them, turned into the config that a command would have."""

import inspect
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lightning import LightningDataModule, LightningModule
from torch import nn

from unspoken.api.objects import Objects, as_plain
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.config import Config, dump_config
from unspoken.errors import UnspokenError, listing, require, suggestion
from unspoken.files import write_text
from unspoken.models import Estimator, Network, TrialClassifier
from unspoken.shipped import shipped_root

_SIGNALS = "unspoken.datamodules.RawWindows"
_METHODS = (
    "the name of a shipped method, a YAML file, a dict in the form of one, a scikit-learn classifier, or the class of "
    "a network or LightningModule"
)


def method_config(command: str, method: Any, settings: Mapping[str, Any]) -> Config:
    """`settings` are the command's options by their dotted names. They go through its own parser."""
    if any(key.partition(".")[0] == "dataset" for key in settings):
        raise UnspokenError("The epochs take the place of `dataset`. Use data.preprocessing, or MNE's own methods.")
    if isinstance(settings.get("tune"), Mapping):
        with _as_file("tuned", as_plain(settings["tune"]), "tune") as file:
            return method_config(command, method, {**settings, "tune": file})
    objects = Objects()
    if isinstance(method, str | Path):
        config = _from_file(command, method, _options(settings, objects))
    else:
        name, content = _as_content(method)
        with _as_file(name, objects.taken_from(content), "method") as file:
            config = _parsed(command, file, _options(settings, objects))
    return objects.put_into(config) | {"dataset": None}


def _options(settings: Mapping[str, Any], objects: Objects) -> tuple[str, ...]:
    return tuple(f"--{key}={_as_text(value)}" for key, value in objects.taken_from(settings).items())


def _from_file(command: str, method: str | Path, options: tuple[str, ...]) -> Config:
    file = _method_file(method)
    # A shipped file names no path or variable, so it is parsed once for the many fits of a search.
    varies = re.search(r"\$|weights|source|ckpt_path|tune|seed_everything=(true|false)", " ".join(options))
    if Path(method) == file or varies:
        return _parsed(command, file, options)
    return deepcopy(_parsed_once(command, file, options))


@contextmanager
def _as_file(name: str, content: Config, key: str) -> Iterator[Path]:
    """So that a dict means just what a file would. Errors call it `key`."""
    with TemporaryDirectory() as folder:
        file = Path(folder) / f"{name}.yaml"
        write_text(file, dump_config(content))
        try:
            yield file
        except UnspokenError as error:
            raise UnspokenError(str(error).replace(str(file), key)) from error


def _parsed(command: str, file: Path, options: tuple[str, ...]) -> Config:
    return parse(method_parser(command), ["--config", str(file), *options], ("dataset",))


_parsed_once = lru_cache(maxsize=64)(_parsed)


def _as_content(method: Any) -> tuple[str, Mapping[str, Any]]:
    """A name for the method, and what its file would hold."""
    if isinstance(method, Mapping):
        require({"data", "model"} <= set(method), "A method's keys", "`data` and `model`, as in a file", list(method))
        return "custom", method
    kind = method if inspect.isclass(method) else type(method)
    is_module = issubclass(kind, nn.Module)
    is_classifier = hasattr(kind, "fit") and not issubclass(kind, LightningDataModule)
    require(is_module or is_classifier, "method", _METHODS, kind.__name__)
    model: object = method
    if not is_module:
        model = {"class_path": Estimator, "init_args": {"classifier": method}}
    elif not issubclass(kind, LightningModule):
        model = {"class_path": Network, "init_args": {"network": method}}
    elif inspect.isclass(method):
        model = {"class_path": method}
    elif not isinstance(method, TrialClassifier):
        raise UnspokenError(
            f"Each fold makes its own model, so give the class {kind.__name__} as the method, not an object of it. "
            'Its arguments go in `settings`, as in {"model.lr": 0.01}.'
        )
    data: Config = {"class_path": _SIGNALS}
    if not is_module or issubclass(kind, Estimator):  # it gets all training trials, and as they are
        data["init_args"] = {"scaling": "none", "val_fraction": 0}
    steps = [type(step[-1]).__name__ for step in getattr(method, "steps", []) if not is_module]
    return "+".join(steps)[:60] or kind.__name__, {"data": data, "model": model}


def _method_file(method: str | Path) -> Path:
    if Path(method).suffix in (".yaml", ".yml"):
        return Path(method)
    shipped = {path.stem: path for path in sorted((shipped_root() / "configs" / "methods").glob("*.yaml"))}
    if str(method) not in shipped:
        hint = suggestion(str(method), shipped) or f" Choose from {listing(shipped, 40)}, or give a YAML file."
        raise UnspokenError(f"There is no method {str(method)!r}.{hint}")
    return shipped[str(method)]


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)
