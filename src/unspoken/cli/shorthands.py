"""The short forms that Lightning's users type, brought into the one form that a stored config has."""

import json
import re
import secrets
from typing import Any

import yaml

from unspoken import datasets
from unspoken.cli.own_module import drop_placeholders, own_module, with_placeholders
from unspoken.config import Config, arguments_of, import_class, python_only
from unspoken.errors import UnspokenError, listing, suggestion
from unspoken.estimators.description import describe, import_named

_NETWORK = re.compile(r"--model(?:\.init_args)?\.network(?:\.init_args)?(?:\.(?P<key>.+))?")
_CLASSIFIER = re.compile(r"--model(?:\.init_args)?\.classifier(?:\.init_args)?(?:\.(?P<key>.+))?")
_SELECTION = {"dataset": None, "folds": None, "fold": 0, "split": "within", "test_fraction": 0.15, "seed": None}
_INSTEAD = {"fold": "crossval, which runs every fold", "seed": "--seed_everything"}


def spell_out(flag: str, value: str) -> list[tuple[str, str]]:
    """One option as those that it stands for."""
    if flag in ("--dataset", "--dataset.class_path", "--dataset.help"):
        if name := _as_mapping(value).get("class_path"):  # only the name is replaced: the rest stays as it was typed
            return [
                (
                    flag,
                    re.sub(
                        rf"(class_path\W+){re.escape(str(name))}", rf"\g<1>{_dataset_path(str(name))}", value, count=1
                    ),
                )
            ]
        return [(flag, _dataset_path(value))]
    if flag in ("--model", "--model.class_path"):
        section = _as_mapping(value) or {"class_path": value}
        if (completed := with_placeholders(section)) != section:
            return [("--model", json.dumps(completed))]
    if found := _NETWORK.fullmatch(flag):
        if found["key"] not in (None, "class_path"):
            return [(f"--model.options.{found['key']}", value)]
        if "class_path" in (section := _as_mapping(value)):
            arguments = _network({"network": section})
            return [("--model.network", arguments["network"]), ("--model.options", json.dumps(arguments["options"]))]
        return [("--model.network", value)]
    if found := _CLASSIFIER.fullmatch(flag):
        if found["key"] not in (None, "class_path"):
            return [(f"--model.options.{found['key']}", value)]
        if section := _as_mapping(value):
            value = json.dumps(describe(section))
        return [("--model.classifier", value)]
    return [(flag, value)]


def spell_out_file(content: Config) -> Config:
    if content.get("dataset"):
        content = content | {"dataset": _dataset(content["dataset"])}
    if isinstance(content.get("model"), str):
        content = content | {"model": spell_out("--model", content["model"])[0][1]}
    model = content.get("model")
    if isinstance(model, dict) and own_module(model):  # its `network` or `classifier` is not the one of our models
        return content | {"model": with_placeholders(model)}
    if isinstance(model, dict):
        nested = {"init_args": _network(model["init_args"])} if isinstance(model.get("init_args"), dict) else {}
        model = _network(model) | nested
        if str(model.get("class_path", "Estimator")).rpartition(".")[2] == "Estimator":
            model = _classifier(model) | {key: _classifier(arguments) for key, arguments in nested.items()}
        content = content | {"model": model}
    return content


def settle(config: Config) -> None:
    """Leave a parsed config with a whole number for a seed, and without the keys that say nothing."""
    for key in ("optimizer", "lr_scheduler", "ckpt_path"):
        if not config.get(key):
            config.pop(key, None)
    for key in ("repeats", "calibration", "test_pattern"):
        if config.get(key) is None:
            config.pop(key, None)
    if isinstance(seed := config.get("seed_everything"), bool):
        from unspoken.datamodules.partition import global_seed
        from unspoken.training.fit import is_distributed

        if not seed and is_distributed(config["trainer"]):
            raise UnspokenError("With seed_everything=false each device would draw another split. Give a number.")
        config["seed_everything"] = global_seed() if seed else secrets.randbelow(2**31)
    if config.get("data"):
        arguments = config["data"].get("init_args") or {}
        for key in python_only(import_class(config["data"]["class_path"])):
            if arguments.pop(key, _SELECTION[key]) != _SELECTION[key]:
                raise UnspokenError(f"data.{key} is for use in Python. Here use {_INSTEAD.get(key, f'--{key}')}.")
    if config.get("model"):
        drop_placeholders(config["model"])
    network = ((config.get("model") or {}).get("init_args") or {}).get("network")
    if isinstance(network, str) and "." in network:
        from unspoken.networks.registry import import_network

        import_network(network)  # a checkpoint may name only classes that the user has had imported
    if "classifier" in (arguments := (config.get("model") or {}).get("init_args") or {}):
        from unspoken.models import Estimator

        if issubclass(import_class(config["model"]["class_path"]), Estimator):
            arguments.update(_classifier(arguments))
            import_named(arguments["classifier"], arguments.get("options"))


def _as_mapping(text: str) -> dict[str, Any]:
    try:
        value = yaml.safe_load(text) if text.lstrip().startswith("{") else None
    except yaml.YAMLError:
        return {}  # the parser says what is wrong
    return value if isinstance(value, dict) and "class_path" in value else {}


def _dataset(section: Any) -> Any:
    if isinstance(section, dict) and isinstance(section.get("class_path"), str):
        return section | {"class_path": _dataset_path(section["class_path"])}
    return _dataset_path(section) if isinstance(section, str) else section


def _dataset_path(name: str) -> str:
    """The readers are imported only when they are used, so the parser does not know their short names."""
    ours = [each for each in datasets.__all__ if each not in ("Dataset", "Preprocessing")]
    if name in ours:
        return f"{datasets.__name__}.{name}"
    if name.isidentifier() and name not in (
        "null",
        "None",
        *(kind.__name__ for kind in datasets.Dataset.__subclasses__()),
    ):
        close = {each.casefold(): each for each in ours}.get(name.casefold(), name)
        raise UnspokenError(
            f"There is no dataset {name!r}.{suggestion(close, ours)} Choose from {listing(ours)}, "
            "or give your own class as module.Class."
        )
    return name


def _classifier(arguments: dict[str, Any]) -> dict[str, Any]:
    """The parser would take the `class_path` of an estimator for one of its own, and fill in or carry over values."""
    if "classifier" not in arguments:
        return arguments
    return arguments | {key: describe(arguments[key]) for key in ("classifier", "options") if key in arguments}


def _network(arguments: dict[str, Any]) -> dict[str, Any]:
    """A network's size is known only with the data, so it stays a path and options until then."""
    network = arguments.get("network")
    if not (isinstance(network, dict) and "class_path" in network):
        return arguments
    options = arguments_of(network)
    return arguments | {"network": network["class_path"], "options": options | (arguments.get("options") or {})}
