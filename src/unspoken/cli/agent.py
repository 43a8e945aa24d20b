"""A command that `wandb agent` has started."""

import os
import re
import shlex
from pathlib import Path

from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.config import read_config
from unspoken.errors import UnspokenError
from unspoken.files import safe_name
from unspoken.protocols.plan import Plan
from unspoken.sweeps.run import plan_trial, refuse_swept_options

_OPTIONS = "UNSPOKEN_SWEEP_OPTIONS"


def plan_agent_trial(command: str, args: list[str], sweep_id: str) -> Plan:
    """The agent passes on no options of its own, so the dataset and the weights come from the environment."""
    try:
        extra = split_options(os.environ.get(_OPTIONS, ""), on_windows=os.name == "nt")
    except ValueError as error:
        raise UnspokenError(f"{_OPTIONS} is not a command line: {error}. Check its quotes.") from error
    if parameters := os.environ.get("WANDB_SWEEP_PARAM_PATH"):
        refuse_swept_options(extra, read_config(Path(parameters)))
    config = parse(method_parser(command), [*args, *extra], optional=("dataset",))
    if not config.get("dataset"):
        raise UnspokenError(
            f"The sweep has no dataset. Start the agent with {_OPTIONS}='--config configs/datasets/DATASET.yaml'."
        )
    return plan_trial(command, config, Path(config["output"] or f"checkpoints/sweep-{safe_name(sweep_id)}"))


def split_options(line: str, *, on_windows: bool) -> list[str]:
    """As a shell would. On Windows a backslash parts folders, and `set NAME="..."` leaves its quotes in the value."""
    if not on_windows:
        return shlex.split(line)
    if whole := re.fullmatch(r'\s*"(--[\w.]+ .*|--[^"]* --.*)"\s*', line):
        line = whole[1] if whole[1].count('"') % 2 == 0 and '" "' not in whole[1] else line
    words = shlex.shlex(line, posix=True)
    words.whitespace_split, words.escape, words.commenters = True, "", ""
    return list(words)
