"""Whether a tuned score can be trusted: on simulated noise, and with a signal in one band.

python -m benchmarks.tuning [--seeds N]
"""

import argparse
import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import stats

import unspoken.cli.commands.crossval  # noqa: F401 - so that no timing pays for the imports
from benchmarks.measuring import timed
from benchmarks.ours import CONFIGS, empty_cache, plan_run
from unspoken.cli.main import main as command_line
from unspoken.protocols.execute import execute_plan

BAND = "data.preprocessing.band"
# The simulator's class signal lies at 8-30 Hz.
BANDS = [[1, 4], [4, 7], [8, 30], [32, 36], [36, 40], [40, 44], [44, 48], [48, 52], [52, 56], [56, 60]]
# For benchmarks/speed.py, on one simulated subject: networks, and a method whose fits take almost no time.
SEARCHES = {
    "tangent_mlp": {"model.pca": [10, 40]},
    "tangent_logistic": {BAND: BANDS},
}
_SIZE = {"n_subjects": 1, "n_channels": 4, "sfreq": 128, "duration": 1}


@dataclass
class Study:
    """Balanced accuracies. `best_inner` is the mean over folds of the score with which a candidate won."""

    nested: float
    is_significant: bool
    best_inner: float
    chosen: list[Any]


def write_sweep(folder: Path, parameters: dict[str, list[Any]]) -> str:
    path = folder / "tune.yaml"
    specs = {name: {"values": values} for name, values in parameters.items()}
    path.write_text(json.dumps({"method": "grid", "parameters": specs}))
    return f"--tune={path}"


def _run(seed: int, output: Path, dataset: dict[str, Any], *options: str) -> dict[str, Any]:
    settings = [f"--dataset.{key}={value}" for key, value in (_SIZE | dataset | {"seed": seed}).items()]
    settings += [f"--seed_everything={seed}", f"--output={output}", "--jobs=1", *options]
    return execute_plan(plan_run("crossval", "tangent_logistic", "--dataset=Simulated", *settings))


def noise_study(
    seed: int, folder: Path, trials_per_class: int = 30, n_candidates: int = 10, folds: int = 3, strength: float = 0
) -> Study:
    dataset = {"trials_per_class": trials_per_class, "strength": strength}
    sweep, output = write_sweep(folder, {BAND: BANDS[:n_candidates]}), folder / f"nested-{strength}-{seed}"
    summary = _run(seed, output, dataset, sweep, f"--folds={folds}", f"--tune_folds={folds}")
    searches = json.loads((output / "tuning.json").read_text())["searches"].values()
    return Study(
        summary["overall"]["balanced_accuracy"],
        _is_significant(summary),
        float(np.mean([max(tried["score"] for tried in search["candidates"]) for search in searches])),
        [values[BAND] for values in summary["tuning"]["chosen"].values()],
    )


def best_of_plain_runs(seed: int, folder: Path) -> tuple[float, bool]:
    """What someone reports who cross-validates every candidate on all trials and keeps the best."""
    dataset = {"trials_per_class": 30, "strength": 0}
    summaries = [
        _run(seed, folder / f"plain-{seed}-{number}", dataset, f"--{BAND}={band}", "--folds=3")
        for number, band in enumerate(BANDS)
    ]
    best = max(summaries, key=lambda summary: summary["overall"]["balanced_accuracy"])
    return best["overall"]["balanced_accuracy"], _is_significant(best)


def _is_significant(summary: dict[str, Any]) -> bool:
    return summary["significance"]["overall"]["balanced_accuracy"]["significant"]


def whole_command(method: str) -> tuple[float, tuple[int, float]]:
    """Seconds from the options to the report on one core, and the number and the summed seconds of the fits."""
    options = [f"--config={CONFIGS}/methods/{method}.yaml", "--dataset=Simulated", "--dataset.n_subjects=1"]
    options += ["--jobs=1", "--threads=1"]
    with TemporaryDirectory() as name, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        sweep, output = write_sweep(Path(name), SEARCHES[method]), Path(name) / "run"
        seconds, status = timed(command_line, ["crossval", *options, sweep, f"--output={output}"])
        if status:
            raise RuntimeError(errors.getvalue())
        fits = [json.loads(path.read_text())["seconds"] for path in output.rglob("result.json")]
    return seconds, (len(fits), sum(fits))


def _line(title: str, scores: list[float], significant: list[bool]) -> str:
    mean = f"{np.mean(scores):.3f} (standard error {stats.sem(scores):.3f})"
    return f"{title}: {mean}; significant in {sum(significant)} of {len(scores)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=40, help="How many studies of noise.")
    seeds = range(parser.parse_args().seeds)
    with empty_cache() as folder:
        studies = [noise_study(seed, folder) for seed in seeds]
        nested = [each.nested for each in studies], [each.is_significant for each in studies]
        print(_line("Noise, nested", *nested), flush=True)
        scores, significant = zip(*(best_of_plain_runs(seed, folder) for seed in seeds), strict=True)
        print(_line("Noise, the best of ten plain runs", list(scores), list(significant)), flush=True)
        chosen = [band for seed in seeds[:5] for band in noise_study(seed, folder, strength=2).chosen]
        print(f"A signal at 8-30 Hz: that band is chosen in {chosen.count([8, 30])} of {len(chosen)} folds")


if __name__ == "__main__":
    main()
