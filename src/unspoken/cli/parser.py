"""From config files and options to one checked, resolved dict. Imports no PyTorch."""

import ast
import json
import re
import sys
import warnings
from argparse import SUPPRESS
from pathlib import Path
from typing import Any

from jsonargparse import ArgumentError, ArgumentParser, Namespace
from omegaconf.errors import OmegaConfBaseException

from unspoken.cli.errors import HARMLESS_WARNINGS, UNWRITABLE, explain, setting_names
from unspoken.cli.main import COMMANDS
from unspoken.cli.own_module import files_for_own_module, own_module, typed_models
from unspoken.cli.shorthands import settle, spell_out, spell_out_file
from unspoken.config import CONFIG_VERSION, Config, dump_config, read_config, with_defaults
from unspoken.datasets.base import Dataset
from unspoken.errors import UnspokenError, require, suggestion
from unspoken.names import NAME_KEYS, quote_names
from unspoken.shipped import shipped_root

# A file may hold keys for another command, so that one config.yaml serves them all.
_KEYS_OF_ANY_COMMAND = {
    *("name", "seed_everything", "data", "model", "trainer", "finetune", "wandb", "jobs", "threads", "cluster"),
    *("wandb_checkpoints", "optimizer", "lr_scheduler"),
    *("output", "test_fraction", "folds", "split", "strategies", "calibration", "transductive", "audit"),
    *("repeats", "test_pattern", "tune", "tune_folds", "tuned_on"),
}
_PATH_KEYS = (
    ("dataset", "init_args", "path"),
    ("model", "init_args", "weights"),
    ("finetune", "source"),
    ("ckpt_path",),
)
_SECTIONS = {"dataset": "configs/datasets/DATASET.yaml", "data": "configs/methods/METHOD.yaml"}
_SECTIONS["model"] = _SECTIONS["data"]
_CLASS_OPTIONS = tuple(f"--{section}." for section in _SECTIONS)


def dataset_parser(command: str, kind: type[ArgumentParser] = ArgumentParser) -> Any:
    """A parser that knows `--config`, `--print_config` and `dataset`."""
    parser = kind(
        prog=f"python -m train {command}",
        description=COMMANDS[command].capitalize() + ".",
        parser_mode="omegaconf+",
        print_config=None,
        exit_on_error=False,
        allow_abbrev=False,
    )
    parser.add_argument("--config", "-c", action="config", help="A YAML file. Later files and options win.")
    parser.add_argument(
        "--print_config",
        nargs="?",
        const="",
        metavar="FLAGS",
        help="Print the resolved config and stop. Flags, joined by commas: skip_null, skip_default.",
    )
    parser.add_argument("--format_version", type=int, default=CONFIG_VERSION, help=SUPPRESS)
    parser.add_subclass_arguments(Dataset, "dataset", fail_untyped=False)
    return parser


def parse(parser: ArgumentParser, args: list[str], optional: tuple[str, ...] = ()) -> Config:
    """Parse a command line. Of `dataset`, `data` and `model`, only the `optional` ones may be missing."""
    known = set(setting_names(parser))
    if "tune" in known:
        config = _resolve_trainable(parser, *_read_files(args, known | {"tuned_on"}), known, optional)
    else:
        config = _resolve(parser, *_read_files(args, known), known, optional)
    if (flags := config.pop("print_config")) is not None:
        print(dump_config(_shortened(parser, config, flags)), end="")
        sys.exit(0)
    return config


def _resolve_trainable(
    parser: ArgumentParser, files: dict[Path, Config], options: list[str], known: set[str], optional: tuple[str, ...]
) -> Config:
    from unspoken.cli.tuning import resolve_tuning  # imports PyTorch, as such a parser has already

    def resolve(own_files: dict[Path, Config], before: list[str], after: list[str]) -> Config:
        around = [*_read_files(before, known)[1], *options, *_read_files(after, known)[1]]
        return _resolve(parser, own_files, around, known, optional)

    return resolve_tuning(files, options, resolve)


def _resolve(
    parser: ArgumentParser, files: dict[Path, Config], options: list[str], known: set[str], optional: tuple[str, ...]
) -> Config:
    if "data" in known and "data" not in optional:
        files = files_for_own_module(files, options)
    try:
        config = _parse(parser, [*(_as_option(content) for content in files.values()), *options])
    except UnspokenError as error:
        raise _blame_a_file(parser, files, error) from error
    for key, source in _SECTIONS.items():
        if key in known and key not in optional and not config.get(key):
            raise UnspokenError(f"No `{key}:` is set. Add --config {source}.")
    if "name" in known and config["name"] is None:
        config["name"] = _default_name(files, options)
    _anchor_paths(config)
    settle(config)
    return config


def _default_name(files: dict[Path, Config], options: list[str]) -> str:
    """That of the method's file, unless the user's own module has taken the place of its model."""
    typed = typed_models(options)
    if typed and (kind := own_module(typed[-1])):
        return kind.__name__
    methods = [path.stem for path, content in files.items() if "class_path" in _mapping(content.get("model"))]
    return methods[-1] if methods else "custom"


def _shortened(parser: ArgumentParser, config: Config, flags: str) -> Config:
    """As `LightningCLI` does it. A null that switches a default off stays, or the result would mean something else."""
    asked = set(filter(None, flags.split(",")))
    require(asked <= {"skip_null", "skip_default"}, "--print_config", "alone, skip_null or skip_default", flags)

    def without(section: Config, defaults: Config) -> Config:
        if "class_path" in section:
            defaults = with_defaults({"class_path": section["class_path"]}) | {"class_path": None}
        kept = {}
        for key, value in section.items():
            if isinstance(value, dict) and ("class_path" in value or isinstance(defaults.get(key), dict)):
                if shortened := without(value, _mapping(defaults.get(key))):
                    kept[key] = shortened
            elif value != defaults.get(key) or (value is not None and "skip_default" not in asked):
                kept[key] = value
        return kept

    return without(config, _parse(parser, [])) if asked else config


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _read_files(args: list[str], known: set[str]) -> tuple[dict[Path, Config], list[str]]:
    """Read the files here, where encodings are handled. Options always win, wherever they stand."""
    files: dict[Path, Config] = {}
    options = []
    remaining = iter(args)
    for arg in remaining:
        flag, has_value, value = arg.partition("=")
        if flag.startswith("--dataset.") and flag.rpartition(".")[2] in NAME_KEYS:
            has_value, value = "=", quote_names(value if has_value else next(remaining, ""), is_value=True)
        if flag not in ("--config", "-c"):
            is_setting = flag.startswith(_CLASS_OPTIONS) and not flag.endswith(".help")
            takes_value = flag in ("--dataset", "--model") or is_setting
            if not has_value and (takes_value or flag == "--dataset.help"):
                value = next(remaining, "")
                has_value = "=" if value or takes_value else ""
            options += [_option(key, _with_nulls(text)) for key, text in spell_out(flag, value)] if has_value else [arg]
            continue
        path = Path(value if has_value else next(remaining, "")).expanduser()
        if not path.is_file():
            shipped = [str(found.relative_to(shipped_root())) for found in shipped_root().glob("configs/**/*.yaml")]
            hint = " Write the shipped files with: python -m train init ." if str(path) in shipped else ""
            raise UnspokenError(f"The config file {path} does not exist.{hint or suggestion(str(path), shipped)}")
        content = spell_out_file(read_config(path))
        foreign = _KEYS_OF_ANY_COMMAND - known
        if "strategies" in content and "strategies" in foreign:
            foreign.add("calibration")  # the curve of a `loso`, which asks for no learning curve here
        files.pop(path, None)
        files[path] = {key: item for key, item in content.items() if key not in foreign}
    return files, options


def _with_nulls(value: str) -> str:
    """W&B's agent writes values as Python does, and YAML would read `None` or `[4, None]` as text."""
    try:
        literal = ast.literal_eval(value) if "None" in value else value
        return value if isinstance(literal, str) else json.dumps(literal, ensure_ascii=False)
    except (ValueError, SyntaxError, TypeError):
        return value


def _option(flag: str, value: str) -> str:
    """jsonargparse turns a null below a class's arguments into the text `None`, unless it comes in a config."""
    if not (flag.startswith(_CLASS_OPTIONS) and re.match(r"null$|[\[{].*\bnull\b", value)):
        return f"{flag}={value}"
    section, *keys = flag.removeprefix("--").replace(".init_args", "").split(".")
    for key in reversed([section, "init_args", *keys]):
        value = f"{{{json.dumps(key)}: {value}}}"
    return f"--config={value}"


def _as_option(content: Config) -> str:
    return f"--config={json.dumps(content, ensure_ascii=False)}"


def _parse(parser: ArgumentParser, args: list[str]) -> Config:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", HARMLESS_WARNINGS)
            namespace = parser.parse_args(args)
            config = json.loads(parser.dump(namespace, format="json", skip_unset=False, skip_validation=True))
    except (ArgumentError, OmegaConfBaseException) as error:
        raise UnspokenError(explain(str(error), parser)) from error
    return {"format_version": CONFIG_VERSION} | _as_parsed(config, namespace)


def _as_parsed(dumped: Any, parsed: Any, is_ours: bool = True) -> Any:
    """Undo what the dump does to the arguments of others' classes, such as Lightning's callbacks.

    It turns numbers that are keys into text, and puts a message in the place of a value that it cannot write. Such a
    value is either text that might have named a function, or an object that is the class's own default.
    """
    if isinstance(dumped, list) and isinstance(parsed, list) and len(dumped) == len(parsed):
        return [_as_parsed(*pair, is_ours) for pair in zip(dumped, parsed, strict=True)]
    parsed = parsed.as_dict() if isinstance(parsed, Namespace) else parsed
    if not (isinstance(dumped, dict) and isinstance(parsed, dict)):
        return dumped
    is_ours = str(dumped["class_path"]).startswith("unspoken.") if "class_path" in dumped else is_ours
    keys, mended = {str(key): key for key in parsed}, {}
    for name, value in dumped.items():
        key = keys.get(name, name)
        if not (isinstance(value, str) and value.startswith(UNWRITABLE)):
            mended[key if type(key) is int and not is_ours else name] = _as_parsed(value, parsed.get(key), is_ours)
        elif isinstance(parsed.get(key), str):
            mended[name] = parsed[key]
    return mended


def _blame_a_file(parser: ArgumentParser, files: dict[Path, Config], error: UnspokenError) -> UnspokenError:
    """Name the first file with which the same error appears."""
    earlier = []
    for path, content in files.items():
        earlier.append(_as_option(content))
        try:
            _parse(parser, earlier)
        except UnspokenError as again:
            if str(again) == str(error):
                return UnspokenError(f"{path}: {error}")
    return error


def _anchor_paths(config: Config) -> None:
    """Make paths absolute, so that a stored config works from any folder."""
    for *parents, key in _PATH_KEYS:
        section = config
        for parent in parents:
            section = _mapping(section.get(parent))
        if isinstance(section.get(key), str) and not _names_no_path(key, section):
            section[key] = str(Path(section[key]).expanduser().absolute())


def _names_no_path(key: str, section: dict[str, Any]) -> bool:
    """Weights may be named by a word or, for an EEG model, by a hub id."""
    value, is_eeg = section[key], str(section.get("backbone")).casefold() in ("cbramod", "labram", "signaljepa")
    is_hub_id = is_eeg and re.fullmatch(r"\w[\w.-]*/[\w.-]+", value) and not Path(value).exists()
    return value in ("imagenet", "random") or (key == "weights" and bool(value == "pretrained" or is_hub_id))
