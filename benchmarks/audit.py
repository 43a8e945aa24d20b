"""How often the audit is right on simulated studies, and what it costs.

python benchmarks/audit.py verdicts [STUDY ...]
python benchmarks/audit.py speed [METHOD]
"""

import argparse
import io
import json
import os
import tempfile
import time
from collections import Counter
from contextlib import redirect_stdout
from copy import deepcopy
from pathlib import Path

from unspoken.audit import AuditSettings, run_audit
from unspoken.cli.main import main as command_line
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.protocols.plan import make_plan

CONFIGS = Path(__file__).parents[1] / "configs"
# The number of seeds, the permutations, and the simulator's settings for one subject with 80 trials.
STUDIES = {
    "none": (40, 99, {"strength": 0}),
    "planted": (20, 19, {"strength": 1.5, "drift": 0.3, "n_recordings": 2}),
    "blocks": (10, 19, {"strength": 0, "drift": 1, "blocked": True}),
}
ASU_SIZED = {"n_subjects": 1, "trials_per_class": 100, "n_channels": 60, "sfreq": 256, "duration": 5}


def config_files(method: str) -> list[str]:
    return [f"--config={CONFIGS}/methods/{method}.yaml", f"--config={CONFIGS}/datasets/simulated.yaml"]


def count_verdicts(studies: list[str]) -> None:
    """Leaves out the two controls that never change a verdict."""
    base = parse(method_parser("crossval"), config_files("tangent_logistic"))
    for name in studies:
        n_seeds, n_permutations, settings = STUDIES[name]
        verdicts, flags = Counter[str](), Counter[str]()
        for seed in range(n_seeds):
            config = deepcopy(base) | {"seed_everything": seed}
            config["dataset"]["init_args"] |= {"n_subjects": 1, "seed": seed, **settings}
            audit = run_audit(make_plan("crossval", config), AuditSettings(n_permutations, ["bands", "windows"]))
            verdicts[audit.verdict] += 1
            flags.update(key for key, control in audit.controls.items() if control.status == "flagged")
        print(f"{name}, {n_seeds} seeds: verdicts {dict(verdicts)}; flagged {dict(flags)}", flush=True)


def time_command(method: str, folder: Path) -> None:
    """The whole command with default settings and an empty cache. A signal is the slow case: no test stops early."""
    sizes = [f"--dataset.{key}={value}" for key, value in ASU_SIZED.items()]
    started = time.process_time()
    with redirect_stdout(io.StringIO()):
        status = command_line(
            ["audit", *config_files(method), *sizes, "--dataset.strength=2", "--jobs=1", f"--output={folder}"]
        )
    if status:
        raise SystemExit(status)
    verdict = json.loads((folder / "audit.json").read_text())["verdict"]
    print(f"{method}, 200 trials of 60 channels and 5 s: {verdict} in {time.process_time() - started:.0f} s of CPU")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["verdicts", "speed"])
    parser.add_argument("names", nargs="*", help=f"Studies ({', '.join(STUDIES)}), or a shipped method.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["UNSPOKEN_CACHE"] = f"{scratch}/cache"
        if arguments.what == "verdicts":
            count_verdicts(arguments.names or list(STUDIES))
        else:
            time_command([*arguments.names, "tangent_logistic"][0], Path(scratch) / "run")


if __name__ == "__main__":
    main()
