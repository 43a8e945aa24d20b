"""What commands cost, and what the usual libraries take for the same work. Run it on an idle machine."""

import subprocess
import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks import audit_speed, experiments, kernels, latency, networks, tuning
from benchmarks.measuring import Measurement, measure, timed
from benchmarks.ours import plan_run
from unspoken.channels import laplacian_matrix
from unspoken.files import read_json
from unspoken.protocols.plan import Plan

HEADER = ("Case", "Ours", "Baseline", "Peak GB", "Remark")
Row = tuple[str, ...]


def row(case: str, ours: Measurement, remark: str = "", baseline: Measurement | None = None) -> Row:
    theirs = _duration(baseline.seconds) if baseline else ""
    memory = f"{ours.gigabytes:.1f}" if ours.gigabytes else ""
    return case, _duration(ours.seconds), theirs, memory, remark


def _duration(seconds: float) -> str:
    if seconds < 1:
        return f"{1000 * seconds:.0f} ms"
    return f"{seconds:,.1f} s"


def agreeing(what: str, difference: float, limit: float) -> str:
    if not difference <= limit:
        raise SystemExit(f"The two sides disagree: {what} {difference:.2g}, above {limit:g}.")
    return f"{what} {difference:.1g}"


def _kernel(function: Callable[..., np.ndarray], n_timed: int, n_compared: int) -> tuple[float, np.ndarray]:
    trials = experiments.asu_sized()
    extra = [laplacian_matrix(trials.channels)] if "timefrequency" in function.__name__ else []
    seconds, result = timed(function, trials.signals[:n_timed], trials.sfreq, *extra)
    if n_compared != n_timed:
        result = function(trials.signals[:n_compared], trials.sfreq, *extra)
    return seconds * len(trials) / n_timed, result


def _ten_folds(method: str) -> tuple[float, float]:
    def score(plan: Plan) -> float:
        return read_json(plan.folder.path / "summary.json")["overall"]["balanced_accuracy"]

    return experiments.run_ours(experiments.asu_sized(), "crossval", method, "--folds=10", then=score)


def recommended(repeats: int) -> Iterator[Row]:
    for method in ("recommended", "recommended_backbone"):
        ours = measure(partial(_ten_folds, method), repeats)
        yield row(f"`{method}`, 10 folds", ours, f"accuracy {ours.result:.2f}")


def resnet(repeats: int) -> Iterator[Row]:
    ours = measure(experiments.resnet_ours, repeats)
    plain = measure(experiments.resnet_lightning, repeats)
    error = np.linalg.norm(ours.result - plain.result) / np.linalg.norm(plain.result)
    case = "`resnet50_connectivity`, 10 folds of 100 epochs, against SciPy and plain Lightning"
    yield row(case, ours, agreeing("embeddings differ by", error, 0.02), plain)
    again = measure(experiments.resnet_again, 1)
    first, written = again.result
    yield row("The same for one epoch, from the cache", again, f"{first:.1f} s without it; {written} new entries")


def tangent(repeats: int) -> Iterator[Row]:
    ours, plain = (measure(work, repeats) for work in (experiments.tangent_ours, experiments.tangent_sklearn))
    remark = agreeing("probabilities differ by", np.abs(ours.result - plain.result).mean(), 0.05)
    yield row("`tangent_mlp`, 10 folds, against pyRiemann and scikit-learn", ours, remark, plain)


def cnns(repeats: int) -> Iterator[Row]:
    plain = measure(networks.braindecode, repeats)
    for method in ("recommended_cnn", "shallow_cnn", "deep_cnn"):
        ours = measure(partial(networks.ours, method), repeats)
        remark = f"accuracy {ours.result[0]:.2f} and {plain.result:.2f}"
        yield row(f"`{method}`, 6 folds, against braindecode's recipe", ours, remark, plain)
    hooks = "--trainer.callbacks+=benchmarks.networks.LayerByLayer"
    unmerged = measure(partial(networks.ours, "deep_cnn", hooks), repeats)
    n_other = (ours.result[1] != unmerged.result[1]).sum()
    remark = f"{n_other} of {len(ours.result[1])} decisions differ"
    yield row("`deep_cnn`, against its layers run one by one", ours, remark, unmerged)


def connectivity(repeats: int) -> Iterator[Row]:
    ours = measure(partial(_kernel, kernels.connectivity_ours, 200, 5), repeats)
    scipy = measure(partial(_kernel, kernels.connectivity_scipy, 5, 5), repeats)
    remark = agreeing("values differ by", np.abs(ours.result - scipy.result).max(), 1e-4)
    yield row("Connectivity images, against SciPy", ours, remark, scipy)


def _single_trial_maps() -> tuple[float, None]:
    trials = experiments.asu_sized()
    plan = plan_run("fit", "svm_timefrequency", "--dataset=Simulated", trials=trials)
    return timed(plan.method.data.examples, plan.trials, np.arange(len(trials)))[0], None


def timefrequency(repeats: int) -> Iterator[Row]:
    ours = measure(partial(_kernel, kernels.timefrequency_ours, 200, 40), repeats)
    mne = measure(partial(_kernel, kernels.timefrequency_mne, 40, 40), repeats)
    agreeing("share of unequal degrees", np.mean(ours.result[:2] != mne.result[:2]), 0.01)
    remark = agreeing("decibels differ by", np.abs(ours.result[2] - mne.result[2]).max(), 0.01)
    yield row("Time-frequency maps across trials, against MNE", ours, remark, mne)
    yield row("Time-frequency maps of single trials", measure(_single_trial_maps, repeats))


def tune(repeats: int) -> Iterator[Row]:
    for method in tuning.SEARCHES:
        ours = measure(partial(tuning.whole_command, method), repeats)
        n_fits, seconds = ours.result
        remark = f"{ours.seconds / seconds:.2f} times the sum of its {n_fits} fits"
        yield row(f"`{method}`, `crossval --tune` in one process", ours, remark)


def audit(repeats: int) -> Iterator[Row]:
    for method, (study, _) in audit_speed.STUDIES.items():
        plain = measure(partial(audit_speed.run_command, "crossval", method), repeats)
        ours = measure(partial(audit_speed.run_command, "audit", method), repeats)
        remark = f"{ours.result} fits against {plain.result}"
        yield row(f"`audit` of `{method}`, {study}, against its `crossval`", ours, remark, plain)


def _decision(method: str) -> tuple[float, None]:
    return latency.decision_seconds(method), None


def decoding(repeats: int) -> Iterator[Row]:
    for method in ("recommended", "resnet50_connectivity"):
        yield row(f"One decision on 1 s of 64 channels, `{method}`", measure(partial(_decision, method), repeats))


def start(repeats: int) -> Iterator[Row]:
    for arguments in (["--help"], ["fit", "--help"]):
        command = partial(subprocess.run, [sys.executable, "-m", "train", *arguments], capture_output=True)
        seconds = float(np.median([timed(command)[0] for _ in range(repeats)]))
        yield row(f"`python -m train {' '.join(arguments)}`", Measurement(seconds, 0, None))


_CASES = (recommended, resnet, tangent, cnns, connectivity, timefrequency, tune, audit, decoding, start)
CASES = {case.__name__: case for case in _CASES}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--repeats", type=int, default=1, help="Report the median of this many runs.")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| " + " | ".join(HEADER) + " |\n" + "|---" * len(HEADER) + "|")
    for name in args.only:
        for cells in CASES[name](args.repeats):
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
