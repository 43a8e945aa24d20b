"""Finds the command, and turns a user's mistake into a short message. Imports nothing heavy."""

import codecs
import io
import logging
import os
import sys
import warnings
from importlib import import_module
from pathlib import Path

from unspoken import __version__
from unspoken.errors import UnspokenError, suggestion
from unspoken.logs import hide_warnings, log_level

# Each command is `main(args: list[str]) -> None` in the module of its name under `commands`.
COMMANDS = {
    "fit": "train on one split, then test the best checkpoint",
    "validate": "score a checkpoint on its validation trials",
    "test": "score a checkpoint on trials that it has not seen",
    "predict": "write a checkpoint's prediction for every trial of a dataset",
    "crossval": "k-fold cross-validation: within each subject, pooled, by recording or in time",
    "loso": "leave one subject out, then fine-tune",
    "inspect": "describe a dataset and its problems",
    "audit": "run the controls that tell signal from leakage",
    "report": "write the HTML report of a run, or compare several",
    "reproduce": "do all runs of a paper, beside its published figures",
    "sweep": "run a W&B sweep file without an account",
    "export": "write a run as one self-contained decoder file",
    "decode": "apply a decoder to a recording or a live stream",
    "record": "cue a participant, and write the session as a dataset",
    "replay": "play a recording, or a simulated participant, as a live stream",
    "download": "fetch a public dataset",
    "cache": "show or clear the feature cache",
    "init": "write the shipped configs and sweeps into a folder",
}
_PLAIN_SIGNS = str.maketrans({"µ": "u", "±": "+/-", "²": "^2", "…": "...", "≤": "<=", "≥": ">=", "–": "-", "×": "x"})


def main(args: list[str]) -> int:
    """Run one command line and return its exit status."""
    _print_in_any_encoding()
    if not args or args[0] in ("-h", "--help"):
        print(_usage())
        return 0
    if args[0] == "--version":
        print(__version__)
        return 0
    debugging = bool(os.environ.get("UNSPOKEN_DEBUG"))
    try:
        if args[0] not in COMMANDS:
            raise UnspokenError(
                f"There is no command {args[0]!r}.{suggestion(args[0], COMMANDS)} See python -m train --help."
            )
        with log_level("unspoken", logging.INFO, _ToStderr()), warnings.catch_warnings():
            if not debugging:
                hide_warnings()
            import_module(f"unspoken.cli.commands.{args[0]}").main([_with_home(arg) for arg in args[1:]])
    except SystemExit as stop:  # argparse, after --help or its own message
        return int(stop.code or 0)
    except KeyboardInterrupt as stop:
        print(f"\nInterrupted. {stop}".rstrip(), file=sys.stderr)
        return 130
    except (UnspokenError, OSError) as error:
        if debugging:
            raise
        print(f"Error: {error}", file=sys.stderr)
        return 1
    return 0


def console() -> None:
    """The script `unspoken`. Like `python -m train`, it finds the user's own modules in the current folder."""
    sys.path.insert(0, str(Path.cwd()))
    sys.exit(main(sys.argv[1:]))


def _print_in_any_encoding() -> None:
    """A console or pipe in a legacy code page lacks some of our signs, and perhaps the letters of a class."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        lacking = error.object[error.start : error.end].translate(_PLAIN_SIGNS)
        return lacking.encode("ascii", "backslashreplace").decode(), error.end

    codecs.register_error("unspoken", spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not codecs.lookup(stream.encoding).name.startswith("utf"):
            stream.reconfigure(errors="unspoken")


def _with_home(arg: str) -> str:
    """The shell leaves the tilde of `--output=~/runs` as it is."""
    flag, _, value = arg.partition("=")
    return f"{flag}={Path.home()}{value[1:]}" if flag.startswith("--") and value.startswith("~/") else arg


def _usage() -> str:
    commands = "\n".join(f"  {name:<10} {purpose}" for name, purpose in COMMANDS.items())
    return (
        "usage: python -m train COMMAND --config METHOD.yaml --config DATASET.yaml [--a.b=value ...]\n\n"
        f"Decode imagined speech from EEG.\n\n{commands}\n\n"
        "python -m train COMMAND --help lists a command's options."
    )


class _ToStderr(logging.Handler):
    """Looks `sys.stderr` up at each message, so that a live progress display can redirect it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)
