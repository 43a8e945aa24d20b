"""What the commands that take files, and no config, share."""

import os
from argparse import ArgumentParser
from pathlib import Path
from typing import NoReturn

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
