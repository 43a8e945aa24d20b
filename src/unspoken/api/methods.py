"""A method by its name, and settings as a mapping, turned into the config that a command would have."""

import json
import re
from collections.abc import Mapping
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any

from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.config import Config
from unspoken.errors import UnspokenError, listing, suggestion
from unspoken.shipped import shipped_root


def method_config(command: str, method: str | Path, settings: Mapping[str, Any]) -> Config:
    if any(key.partition(".")[0] == "dataset" for key in settings):
        raise UnspokenError("The epochs take the place of `dataset`. Use data.preprocessing, or MNE's own methods.")
    file = _method_file(method)
    options = tuple(f"--{key}={_as_text(value)}" for key, value in settings.items())
    # A shipped file names no path or variable, so it is parsed once for the many fits of a search.
    varies = re.search(r"\$|weights|source|ckpt_path|seed_everything=(true|false)", " ".join(options))
    is_fixed = Path(method) != file and not varies
    return deepcopy((_parsed if is_fixed else _parsed.__wrapped__)(command, file, options)) | {"dataset": None}


@lru_cache(maxsize=64)
def _parsed(command: str, file: Path, options: tuple[str, ...]) -> Config:
    return parse(method_parser(command), ["--config", str(file), *options], ("dataset",))


def _method_file(method: str | Path) -> Path:
    if Path(method).suffix in (".yaml", ".yml"):
        return Path(method)
    shipped = {path.stem: path for path in sorted((shipped_root() / "configs" / "methods").glob("*.yaml"))}
    if str(method) not in shipped:
        hint = suggestion(str(method), shipped) or f" Choose from {listing(shipped, 40)}, or give a YAML file."
        raise UnspokenError(f"There is no method {str(method)!r}.{hint}")
    return shipped[str(method)]


def _as_text(value: Any) -> str:
    if isinstance(value, str | Path):
        return str(value)
    return json.dumps(value, default=lambda array: array.tolist())
