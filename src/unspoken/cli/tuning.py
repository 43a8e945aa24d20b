"""`--tune` and `tuned_on` for the parser, which itself knows neither a sweep file nor a sweep's marks."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from unspoken.cli.shorthands import spell_out_file
from unspoken.config import Config, read_config
from unspoken.errors import UnspokenError, listing, require, suggestion
from unspoken.protocols.loso import beside_baselines
from unspoken.shipped import shipped_root
from unspoken.sweeps.file import METRICS, SearchSpace, read_space, refuse_overridden
from unspoken.sweeps.search import Choice, as_typed
from unspoken.tuning.candidates import SECTIONS, Values, covering_candidates, describe, find_setting, most_candidates
from unspoken.tuning.tuned_on import joined

Files = dict[Path, Config]
# Config files, and options to put before and after the typed ones, to a config, as the command's parser does it.
Resolve = Callable[[Files, list[str], list[str]], Config]

_COUNTED = ("method", "metric", "parameters", "run_cap")
_OF_THE_TRIALS = ("path", "subjects", "classes", "events", "shuffle_labels", "reject")


def resolve_tuning(files: Files, options: list[str], resolve: Resolve) -> Config:
    """The config of `fit`, `crossval` or `loso`. It has the keys of tuning only if they apply."""
    memories = [content.pop("tuned_on", None) for content in files.values()]
    asked = [content.pop("tune") for content in files.values() if "tune" in content]
    typed = dict(_typed(options))
    tune = typed.get("--tune", asked[-1] if asked else None)
    if tune in (None, "null"):
        config = resolve(files, [], [])
        _leave_tuning_out(config, typed)
    else:
        config = _resolve_tuned(tune, files, options, resolve, memories)
    if remembered := [memory for memory in memories if memory is not None]:
        config["tuned_on"] = joined(remembered)
    return config


def _typed(options: list[str]) -> Iterator[tuple[str, str]]:
    for option, following in zip(options, [*options[1:], ""], strict=False):
        flag, has_value, value = option.partition("=")
        yield flag, value if has_value else following


def _leave_tuning_out(config: Config, typed: dict[str, str]) -> None:
    """A file may hold these keys for another command, but an option is meant for this one."""
    keys = ["tune_folds"]
    if "test_fraction" in config:  # without a search, `fit` is one job
        keys += ["jobs", "cluster"]
    for key in keys:
        if f"--{key}" in typed:
            raise UnspokenError(f"Here --{key} has a use only with --tune. Add a sweep file, or leave it out.")
        del config[key]
    del config["tune"]


def _resolve_tuned(
    tune: str | Config, files: Files, options: list[str], resolve: Resolve, memories: list[Any]
) -> Config:
    """`tune` is the path of a sweep file, or what an earlier run stored of one. Method files add to `memories`."""
    label, content = _read(tune)
    try:
        stored = content.pop("methods", None)
        space = _checked_space(content)
    except UnspokenError as error:
        raise UnspokenError(f"{label}: {error}") from error
    refuse_overridden(options, space.parameters)
    parsed = [name for name in space.parameters if _needs_parser(name, space)]

    def configure(values: Values) -> Config:
        own = {name: f"--{name}={as_typed(value)}" for name, value in values.items() if name != "config"}
        # A class comes before its settings, whether it is typed and they are tuned or the other way round.
        classes = [option for name, option in own.items() if name in parsed]
        settings = [option for name, option in own.items() if name not in parsed]
        try:
            overlay = _method_file(values, parsed, stored, memories)
            return resolve(_overlaid(files, overlay), classes, settings)
        except UnspokenError as error:
            raise UnspokenError(f"{label}, with {describe(values)}: {error}") from error

    combinations = _combinations(space, parsed)
    configs = [configure(values) if values else resolve(files, [], []) for values in combinations]
    content = {key: content[key] for key in _COUNTED if key in content}
    for values in covering_candidates(_one_of_each_type(space)):
        _spell_values(content["parameters"], values, configure(values), parsed)
    if "strategies" in parsed:
        for config in configs:
            config["strategies"] = beside_baselines(config["strategies"])
    base, keys = configs[0], (*SECTIONS, "strategies")
    methods = [
        {"values": values, "sections": {key: config.get(key) for key in keys if config.get(key) != base.get(key)}}
        for values, config in zip(combinations, configs, strict=True)
    ]
    if base["name"] in _names_of(combinations[0]):
        base["name"] = Path(label).stem
    return base | {"tune": content | {"methods": methods}}


def _names_of(values: Values) -> list[str]:
    """What a run of this candidate alone may be called, which would not be true of the others."""
    file, model = str(values.get("config", "")), str(values.get("model", ""))
    return [Path(file).stem, model.rpartition(".")[2]]


def _read(tune: str | Config) -> tuple[str, Config]:
    if isinstance(tune, dict):
        return "tune", dict(tune)
    require(isinstance(tune, str), "tune", "the path of a sweep file", tune)
    path = Path(tune).expanduser()
    if not path.is_file():
        shipped = [f"sweeps/{found.name}" for found in shipped_root().glob("sweeps/*.yaml")]
        hint = suggestion(str(path), shipped)
        if path.as_posix() in shipped:
            hint = " Write the shipped files with: python -m train init ."
        raise UnspokenError(f"The sweep file {path} does not exist.{hint}")
    return str(path), read_config(path)


def _checked_space(content: Config) -> SearchSpace:
    content.pop("early_terminate", None)
    content.setdefault("metric", {"name": METRICS[0], "goal": "maximize"})
    space = read_space(content)
    most_candidates(space)
    for name in space.parameters:
        section, last = name.partition(".")[0], name.rpartition(".")[2]
        if name not in ("config", "strategies") and section not in SECTIONS:
            raise UnspokenError(f"--tune varies `config` and the settings of {listing(SECTIONS)}, but not `{name}`.")
        if name in ("dataset", "dataset.class_path") or (section in ("dataset", "data") and last in _OF_THE_TRIALS):
            raise UnspokenError(f"`{name}` decides which trials are scored, so it cannot be tuned. Give it one value.")
    return space


def _needs_parser(name: str, space: SearchSpace) -> bool:
    """A file, a class or a mapping changes more than one setting."""
    parameter = space.parameters[name]
    if not isinstance(parameter, Choice) or isinstance(parameter.values, range):
        return False
    return "." not in name or name.endswith(".class_path") or any(isinstance(value, dict) for value in parameter.values)


def _combinations(space: SearchSpace, names: list[str]) -> list[Values]:
    choices = [parameter for name in names if isinstance(parameter := space.parameters[name], Choice)]
    return [dict(zip(names, values, strict=True)) for values in product(*(choice.values for choice in choices))]


def _one_of_each_type(space: SearchSpace) -> SearchSpace:
    """Parsing takes as long as a small fit, and of a number it checks only the type. Planning checks the rest."""
    parameters = dict(space.parameters)
    for name, parameter in parameters.items():
        if isinstance(parameter, Choice):
            examples = {_type_of(value): value for value in parameter.values}
            parameters[name] = Choice(list(examples.values()))
    return replace(space, parameters=parameters)


def _type_of(value: Any) -> str:
    if isinstance(value, list):
        return str([_type_of(item) for item in value])
    if isinstance(value, int | float):
        return type(value).__name__
    return repr(value)


def _method_file(values: Values, parsed: list[str], stored: list[Config] | None, memories: list[Any]) -> Files:
    """What the parameter `config` names. A stored run has its content, and so no longer needs the file."""
    if "config" not in values:
        return {}
    path = Path(str(values["config"])).expanduser()
    for method in stored or []:
        if method["values"] == {name: values[name] for name in parsed}:
            return {path: method["sections"]}
    content = spell_out_file(read_config(path))
    memories.append(content.get("tuned_on"))
    return {path: {key: content[key] for key in SECTIONS if key in content}}


def _overlaid(files: Files, overlay: Files) -> Files:
    """A candidate's method takes the place of the one in the user's files, whose other settings still count."""
    replaced = [key for content in overlay.values() for key in SECTIONS if _names_class(content, key)]
    replaced += [key for content in overlay.values() for key in SECTIONS if content.get(key, {}) is None]
    methods = [at for at, content in enumerate(files.values()) if _names_class(content, "model")]
    after = max(methods, default=-1) + 1
    earlier, later = list(files.items())[:after], list(files.items())[after:]
    kept = {
        path: {key: value for key, value in content.items() if key not in replaced}
        for path, content in earlier
        if path not in overlay
    }
    return kept | overlay | dict(later)


def _names_class(content: Config, key: str) -> bool:
    return isinstance(content.get(key), dict) and "class_path" in content[key]


def _spell_values(specs: dict[str, Any], values: Values, config: Config, parsed: list[str]) -> None:
    """Put what the parser made of a text, such as `None` or `[8,30]`, in the place of that text."""
    for name, value in values.items():
        if name in parsed:
            continue
        holder, key = find_setting(config, name)
        if isinstance(value, str) and holder.get(key, value) != value:
            spec = specs[name]
            listed = spec.pop("values", None) or [spec.pop("value")]
            spec.pop("distribution", None)
            spec["values"] = [holder[key] if each == value else each for each in listed]
