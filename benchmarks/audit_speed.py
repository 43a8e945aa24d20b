"""The default audit beside the same method's `crossval`: each a whole command, from its options to its report."""

import io
import json
import os
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import unspoken.cli.commands.audit  # noqa: F401 - so that neither side pays for the imports
from benchmarks.measuring import timed
from benchmarks.ours import CONFIGS
from unspoken.audit.store import REFITS
from unspoken.cli.main import main

_ASU_SIZED = {"trials_per_class": 100, "n_channels": 60, "duration": 5}
_SMALL = {"trials_per_class": 40, "n_channels": 8}
# For each method: its study in words and as the simulator's settings, and the most cross-validations to aim for.
STUDIES = {
    "recommended": ("ASU-sized", _ASU_SIZED, 5),
    "tangent_mlp": ("80 trials of 8 channels", _SMALL, 20),
    "shallow_cnn": ("80 trials of 8 channels", _SMALL, 20),
}


@dataclass
class Cost:
    """`fits` counts the folds and the refits. `verdict` is empty for `crossval`."""

    cpu_seconds: float
    fits: int
    verdict: str


def run_command(command: str, method: str) -> tuple[float, Cost]:
    """The study has a signal, a rest period and eye channels, so that the controls have work to do."""
    settings = {"n_subjects": 1, "strength": 2} | STUDIES[method][1]
    arguments = [command, f"--config={CONFIGS}/methods/{method}.yaml", "--dataset=Simulated"]
    arguments += [f"--dataset.{key}={value}" for key, value in settings.items()]
    with TemporaryDirectory() as name, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        before = sum(os.times()[:4])
        seconds, status = timed(main, [*arguments, f"--output={name}"])
        cpu_seconds, folder = sum(os.times()[:4]) - before, Path(name)
        if status:
            raise RuntimeError(errors.getvalue())
        n_folds = len(list((folder / "folds").iterdir()))
        if command != "audit":
            return seconds, Cost(cpu_seconds, n_folds, "")
        n_refits = len((folder / REFITS).read_text().splitlines()[1:])
        return seconds, Cost(
            cpu_seconds, n_folds + n_refits, json.loads((folder / "audit.json").read_text())["verdict"]
        )
