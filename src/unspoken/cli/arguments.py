"""What the commands that take files, and no config, share."""

import os
import signal
import threading
import unicodedata
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from unspoken.cli.main import COMMANDS
from unspoken.errors import UnspokenError


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UnspokenError(f"{message[:1].upper()}{message[1:]}. See {self.prog} --help.")


def plain_parser(command: str) -> ArgumentParser:
    description = f"{COMMANDS[command].capitalize()}."
    return _Parser(prog=f"python -m train {command}", description=description, allow_abbrev=False)


def free_file(output: str | None, default: Path) -> Path:
    """`--output` as a file that does not exist yet. A folder takes the default name."""
    path = default if output is None else Path(output).expanduser()
    if output is not None and (path.is_dir() or output.endswith(("/", os.sep))):
        path /= default.name
    if path.exists():
        raise UnspokenError(f"{path} exists and is not overwritten. Remove it, or use another --output.")
    return path


def add_reading_options(parser: ArgumentParser, title: str) -> None:
    reading = parser.add_argument_group(title)
    for key, kind, meaning in (
        ("sfreq", float, "The sample rate in Hz."),
        ("unit", str, "V, mV, uV or nV."),
        ("eeg_channels", names, "The columns that hold EEG, or the names of an array's channels."),
        ("marker_column", str, "The column or channel that holds the events."),
        ("sample_width", str, "Of a Neuroscan file: int16 or int32."),
        ("encoding", str, "Of text that is neither UTF-8 nor UTF-16."),
        ("stream", str, "The stream of EEG in an XDF file that has several."),
        ("event_pattern", str, "A regular expression that finds an event's name in a marker."),
        ("event_field", str, "The key that holds an event's name in a JSON marker."),
        ("variables", _mapping, "The names in a MATLAB or NumPy file, as '{signals: A, sfreq: B}'."),
    ):
        reading.add_argument(f"--dataset.{key}", type=kind, metavar="VALUE", help=meaning)


def reading_options(given: Namespace) -> dict[str, Any]:
    """Those of `add_reading_options` that were given."""
    options = {key: value for key, value in vars(given).items() if key.startswith("dataset.") and value is not None}
    return {key.removeprefix("dataset."): value for key, value in options.items()}


def names(text: str) -> list[str]:
    """`a,b` or `[a, b]`. Not YAML, which would read the prompts `yes` and `no` as truth values."""
    inner = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    return [name.strip().strip("'\"") for name in inner.split(",") if name.strip()]


def _mapping(text: str) -> dict[str, str]:
    pairs = (pair.partition(":") for pair in names(text.strip().removeprefix("{").removesuffix("}")))
    return {key.strip(" '\""): value.strip(" '\"") for key, _, value in pairs}


def words(given: list[str]) -> tuple[str, ...]:
    """One argument is a list of `names`. Several are a word each, and may hold commas."""
    listed = names(given[0]) if len(given) == 1 else given
    return tuple(unicodedata.normalize("NFC", word.strip()) for word in listed)


@contextmanager
def stop_on_terminate() -> Iterator[None]:
    """Let `kill` end a command as tidily as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
