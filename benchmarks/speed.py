"""Ours beside a baseline for each case, on all cores. Run it on an idle machine."""

import subprocess
import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import torch

from benchmarks import audit_speed, experiments, kernels, latency, networks
from benchmarks.measuring import Measurement, measure, timed
from benchmarks.ours import plan_run
from unspoken.channels import laplacian_matrix
from unspoken.datasets import Simulated
from unspoken.files import read_json
from unspoken.protocols.plan import Plan

HEADER = ("Case", "Ours", "Baseline", "Ratio", "Aim", "Peak GB, ours / baseline", "Check")
Row = tuple[str, ...]


def compared(case: str, ours: Measurement, baseline: Measurement, aim: float | None, check: str) -> Row:
    ratio = baseline.seconds / ours.seconds
    verdict = "" if aim is None else f"{aim:g}x" + ("" if ratio >= aim else ", missed")
    memory = f"{ours.gigabytes:.1f} / {baseline.gigabytes:.1f}"
    return case, f"{ours.seconds:.1f} s", f"{baseline.seconds:,.0f} s", f"{ratio:.1f}x", verdict, memory, check


def alone(case: str, ours: Measurement, aim: str, met: bool, check: str = "") -> Row:
    shown = f"{ours.seconds:.1f} s" if ours.seconds >= 1 else f"{1000 * ours.seconds:.0f} ms"
    memory = f"{ours.gigabytes:.1f}" if ours.gigabytes else ""
    return case, shown, "", "", aim + ("" if met else ", missed"), memory, check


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


def _matrix_products() -> tuple[float, None]:
    """Seconds for each floating-point operation of a large float32 product."""
    matrix = torch.randn(2048, 2048)
    return min(timed(torch.mm, matrix, matrix)[0] for _ in range(5)) / (2 * 2048**3), None


def _share_of_peak(flops: Callable[..., float], ours: Measurement) -> str:
    per_operation = measure(_matrix_products, 1).seconds
    return f"{flops(200, 60, 1280, 256) * per_operation / ours.seconds:.0%} of {1e-9 / per_operation:.0f} GFLOP/s"


def connectivity(repeats: int) -> Iterator[Row]:
    ours = measure(partial(_kernel, kernels.connectivity_ours, 200, 5), repeats)
    scipy = measure(partial(_kernel, kernels.connectivity_scipy, 5, 5), repeats)
    check = agreeing("difference", np.abs(ours.result - scipy.result).max(), 1e-4)
    check += "; " + _share_of_peak(kernels.connectivity_flops, ours)
    yield compared("Connectivity images, against SciPy", ours, scipy, 100, check)
    mne = measure(partial(_kernel, kernels.connectivity_mne, 1, 1), 1)
    yield compared("The same, against mne-connectivity", ours, mne, None, "other estimators, so not compared")


def resnet(repeats: int) -> Iterator[Row]:
    ours = measure(experiments.resnet_ours, repeats)
    for case, embed_once, aim in (
        ("ResNet-50, 10 folds of 100 epochs, against a backbone run every epoch", False, 50),
        ("The same, against embeddings made once", True, 12),
    ):
        plain = measure(partial(experiments.resnet_lightning, embed_once), repeats)
        error = np.linalg.norm(ours.result - plain.result) / np.linalg.norm(plain.result)
        yield compared(case, ours, plain, aim, agreeing("embeddings' relative error", error, 0.02))


def timefrequency(repeats: int) -> Iterator[Row]:
    ours = measure(partial(_kernel, kernels.timefrequency_ours, 200, 40), repeats)
    mne = measure(partial(_kernel, kernels.timefrequency_mne, 40, 40), repeats)
    check = agreeing("share of unequal degrees", np.mean(ours.result[:2] != mne.result[:2]), 0.01)
    check += "; " + agreeing("dB", np.abs(ours.result[2] - mne.result[2]).max(), 0.01)
    check += "; " + _share_of_peak(kernels.timefrequency_flops, ours)
    yield compared("Time-frequency maps across trials, against MNE", ours, mne, 20, check)


def tangent(repeats: int) -> Iterator[Row]:
    ours, plain = (measure(work, repeats) for work in (experiments.tangent_ours, experiments.tangent_sklearn))
    check = agreeing("probabilities' mean difference", np.abs(ours.result - plain.result).mean(), 0.05)
    yield compared("Tangent space and 100 MLPs, 10 folds, against pyRiemann and scikit-learn", ours, plain, 5, check)


def loso(repeats: int) -> Iterator[Row]:
    ours, plain = (measure(work, repeats) for work in (experiments.loso_ours, experiments.loso_braindecode))
    check = agreeing("with the same weights, probabilities differ by", ours.result, 1e-4)
    yield compared("Deep4Net, 15 source models of one epoch, against EEGClassifier", ours, plain, 1.5, check)


def cnns(repeats: int) -> Iterator[Row]:
    for method, command in product(("deep_cnn", "recommended_cnn"), ("crossval", "loso")):
        ours, plain = (
            measure(partial(side, command, method), repeats) for side in (networks.ours, networks.braindecode)
        )
        accuracy, foretold = plain.result
        check = f"accuracy {ours.result:.2f} and {accuracy:.2f}; its first fold foretold {foretold:.0f} s"
        yield compared(f"`{method}`, `{command}`, against EEGClassifier", ours, plain, 4, check)
        if method == "deep_cnn":  # `recommended_cnn` has no other way to be written
            plain = measure(partial(networks.braindecode, command, method, plain=True), repeats)
            yield compared(
                "The same, with its layers run one by one", ours, plain, None, f"accuracy {plain.result[0]:.2f}"
            )


def reuse(repeats: int) -> Iterator[Row]:
    again = measure(experiments.resnet_again, 1)
    first, written = again.result
    check = f"the first took {first:.1f} s; {written} cache entries written again"
    yield alone("A second ResNet-50 run of one epoch", again, "no feature work", not written, check)


def scaling(repeats: int) -> Iterator[Row]:
    one, ten = (measure(partial(experiments.resnet_ours, n_subjects, 1), 1) for n_subjects in (1, 10))
    time, memory = ten.seconds / one.seconds, ten.gigabytes / one.gigabytes
    check = f"{time:.1f} times the time and {memory:.1f} times the memory of one"
    yield alone("ResNet-50, one epoch, ten subjects", ten, "10 times", max(time, memory) <= 10, check)


def _recommended() -> tuple[float, Any]:
    return experiments.run_ours(experiments.asu_sized(), "crossval", "recommended", "--folds=10")


def _recommended_backbone() -> tuple[float, float]:
    def score(plan: Plan) -> float:
        return read_json(plan.folder.path / "summary.json")["overall"]["balanced_accuracy"]

    return experiments.run_ours(experiments.asu_sized(), "crossval", "recommended_backbone", "--folds=10", then=score)


def backbone(repeats: int) -> Iterator[Row]:
    ours = measure(_recommended_backbone, repeats)
    is_met = ours.seconds <= 25 and ours.gigabytes <= 4
    yield alone("`recommended_backbone`, 10 folds", ours, "25 s, 4 GB", is_met, f"accuracy {ours.result:.2f}")


def _decision(method: str) -> tuple[float, None]:
    return latency.decision_seconds(method), None


def decoding(repeats: int) -> Iterator[Row]:
    ours = measure(_recommended, 1)
    yield alone("`recommended`, 10 folds", ours, "60 s", ours.seconds < 60)
    for method, aim in (("recommended", 20), ("resnet50_connectivity", 100)):
        ours = measure(partial(_decision, method), 1)
        yield alone(f"One decision on 1 s of 64 channels, `{method}`", ours, f"{aim} ms", ours.seconds < aim / 1000)


def _single_trial_maps(n_trials: int, n_channels: int, n_times: int, sfreq: float, band: str) -> tuple[float, None]:
    trials = Simulated(1, 2, n_trials // 2, n_channels, sfreq, n_times / sfreq).load()
    plan = plan_run("fit", "svm_timefrequency", "--dataset=Simulated", f"--data.band={band}", trials=trials)
    return timed(plan.method.data.examples, plan.trials, np.arange(n_trials))[0], None


def memory(repeats: int) -> Iterator[Row]:
    for size in ((200, 60, 1280, 256, "[8,70]"), (132, 62, 4839, 1000, "[2,50]")):
        ours = measure(partial(_single_trial_maps, *size), 1)
        case = "Single-trial time-frequency maps, " + " x ".join(map(str, size[:3]))
        yield alone(case, ours, "4 GB", ours.gigabytes < 4)


def audit(method: str, repeats: int) -> Iterator[Row]:
    study, _, aim = audit_speed.STUDIES[method]
    plain, ours = (measure(partial(audit_speed.run_command, name, method), repeats) for name in ("crossval", "audit"))
    ratio, cpu_ratio = ours.seconds / plain.seconds, ours.result.cpu_seconds / plain.result.cpu_seconds
    check = f"{ratio:.1f} times its `crossval` of {plain.seconds:.1f} s ({cpu_ratio:.1f} in CPU time); "
    check += f"{ours.result.fits} fits against {plain.result.fits}; verdict `{ours.result.verdict}`"
    yield alone(f"Default audit of `{method}`, {study}", ours, f"{aim} times", ratio <= aim, check)


def start(repeats: int) -> Iterator[Row]:
    for argument in ("--help", "crosval"):
        command = partial(subprocess.run, [sys.executable, "-m", "train", argument], capture_output=True)
        seconds = float(np.median([timed(command)[0] for _ in range(repeats)]))
        yield alone(f"`python -m train {argument}`", Measurement(seconds, 0, None), "1 s", seconds < 1)


_METHODS = (connectivity, resnet, backbone, timefrequency, tangent, loso, cnns)
CASES = {case.__name__: case for case in (*_METHODS, reuse, scaling, decoding, memory, start)}
CASES |= {f"audit_{method}": partial(audit, method) for method in audit_speed.STUDIES}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--repeats", type=int, default=1, help="Report the median of this many runs.")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| " + " | ".join(HEADER) + " |\n" + "|---" * len(HEADER) + "|")
    for name in args.only:
        for row in CASES[name](args.repeats):
            print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
