"""The default audit beside the same method's `crossval`: each a whole command, from its options to its report."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import unspoken.cli.commands.audit  # noqa: F401 - so that neither side pays for the imports
from benchmarks.measuring import timed
from benchmarks.ours import CONFIGS
from unspoken.audit.store import REFITS
from unspoken.cli.main import main

_ASU_SIZED = {"trials_per_class": 100, "n_channels": 60, "duration": 5}
_SMALL = {"trials_per_class": 40, "n_channels": 8}
# For each method: its study in words and as the simulator's settings.
STUDIES = {
    "recommended": ("ASU-sized", _ASU_SIZED),
    "shallow_cnn": ("80 trials of 8 channels", _SMALL),
}


def run_command(command: str, method: str) -> tuple[float, int]:
    """The study has a signal, a rest period and eye channels, so that the controls have work to do.

    Also returns the number of fits.
    """
    settings = {"n_subjects": 1, "strength": 2} | STUDIES[method][1]
    arguments = [command, f"--config={CONFIGS}/methods/{method}.yaml", "--dataset=Simulated"]
    arguments += [f"--dataset.{key}={value}" for key, value in settings.items()]
    with TemporaryDirectory() as name, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        seconds, status = timed(main, [*arguments, f"--output={name}"])
        if status:
            raise RuntimeError(errors.getvalue())
        n_fits = len(list(Path(name, "folds").iterdir()))
        if command == "audit":
            n_fits += len(Path(name, REFITS).read_text().splitlines()[1:])
        return seconds, n_fits
