"""Every method on the real sets and on simulated EEG, beside plain pyRiemann, braindecode and sktime on the same folds.

Each row goes into `leaderboard.jsonl` as it is measured, and the page is written from that file. So the command can be
stopped, run twice side by side, or given a few methods, and all other rows stay as they are.
"""

import json
import os
import re
import time
import warnings
from argparse import ArgumentParser
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import gettempdir
from typing import Any

import numpy as np
from filelock import FileLock
from sklearn.metrics import balanced_accuracy_score

from benchmarks import peers
from benchmarks.ours import CONFIGS, empty_cache, plan_run
from unspoken.errors import UnspokenError
from unspoken.files import atomic
from unspoken.protocols.execute import execute_plan
from unspoken.runs.worker import limit_threads
from unspoken.splits import Fold, no_trials, set_aside
from unspoken.stats.metrics import subject_interval
from unspoken.training.fit import train
from unspoken.trials import Trials


@dataclass(frozen=True)
class Board:
    """One table. `bank` is the range in Hz of the peers' filter bank."""

    title: str
    folder: str | None
    columns: tuple[str, ...]
    bank: tuple[float, float]


COLUMNS = {"within": "Within subject", "loso": "New subject", "session": "New session"}
DATASETS = {
    "eegmmidb": Board("Rest against hand movement (chance 50)", "eegmmidb", ("within", "loso"), (8, 70)),
    "ssvep_exo": Board("Three flickering lights (chance 33)", "ssvep_exo", ("within", "loso", "session"), (8, 45)),
    "muse_n170": Board("Faces against houses (chance 50)", "muse_erp/n170", ("within",), (4, 45)),
    "muse_p300": Board("Rare targets (chance 50)", "muse_erp/p300", ("within", "session"), (4, 45)),
    "somach_emg": Board("Six silent words, from muscle (chance 17)", "somach_emg", ("within", "session"), (4, 110)),
    "bci4als_mi": Board(
        "Imagined movement over several days (chance 33)", "bci4als_mi", ("within", "session"), (4, 40)
    ),
    "simulated": Board("Simulated EEG, three classes (chance 33)", None, ("within", "loso"), (8, 70)),
}
_RESULTS = Path(__file__).with_suffix(".jsonl")
_PAGE = CONFIGS.parent / "docs" / "leaderboard.md"
_MARK = "<!-- `make leaderboard` writes everything below. -->"
_SIMULATED = {"n_subjects": 3, "n_classes": 3, "trials_per_class": 20, "strength": 1.0, "evoked": 0.5}
_SHORTER = ["--trainer.max_epochs=40", "--model.patience=10"]
_FEWER_IMAGES = ("densenet121_timefrequency", "cnn_timefrequency", "svm_timefrequency", "forest_timefrequency")
_SIXTEEN = "--data.preprocessing.channels=[Fp1,Fp2,F3,Fz,F4,T7,C3,Cz,C4,T8,P3,Pz,P4,O1,Oz,O2]"
_PIXELS = "recommended_backbone, pixels alone"
_OPTIONS = {
    _PIXELS: ["--model.stages=pixels"],
    "densenet121_timefrequency": ["--model.backbone=resnet18", "--data.image_size=48", "--trainer.max_epochs=10"],
    "cnn_timefrequency": ["--trainer.max_epochs=3"],
    "raw_lstm": _SHORTER,
}
_RECENTRED = "recommended, recentred"
_PEERS: dict[str, Callable[[Trials, str], peers.Classify]] = {
    "MNE: CSP + LDA": lambda trials, _: peers.csp_lda(trials),
    "pyRiemann: tangent space": lambda trials, _: peers.tangent_logistic(trials),
    "pyRiemann: tangent space, recentred": lambda trials, _: peers.tangent_logistic(trials, recentre=True),
    "pyRiemann: filter bank": lambda trials, name: peers.tangent_logistic(trials, DATASETS[name].bank),
    "pyRiemann: filter bank, recentred": lambda trials, name: peers.tangent_logistic(trials, DATASETS[name].bank, True),
    "pyRiemann: ERPCovariances": lambda trials, _: peers.erp_covariances(trials),
    "sktime: MiniRocket": lambda trials, _: peers.minirocket(trials),
    "braindecode: ShallowFBCSPNet": lambda trials, name: peers.shallow_network(
        trials, 4 if name == "simulated" else None
    ),
}

# `dataset`, `method`, `seconds`, and for each column the mean in percent with the ends of its interval.
Row = dict[str, Any]
Folds = list[tuple[np.ndarray, np.ndarray]]


def dataset_options(dataset: str, data: Path) -> list[str]:
    folder = DATASETS[dataset].folder
    settings = {"path": data / folder} if folder else _SIMULATED
    return [f"--config={CONFIGS / 'datasets' / dataset}.yaml", *(f"--dataset.{k}={v}" for k, v in settings.items())]


def held_out_sessions(trials: Trials, dataset: str, apart: bool) -> tuple[Trials, Folds]:
    """Each session against the person's others. In the trials, a subject is a session if `apart`, or else a person."""
    if dataset == "bci4als_mi":
        people, sessions = trials.subjects, np.char.add(np.char.add(trials.subjects, "-"), trials.sessions)
    elif dataset == "ssvep_exo":
        people, sessions = trials.subjects, trials.recordings
    else:  # one person, whose sessions stand as subjects; the mouthed sitting is another task
        people, sessions = np.where(trials.subjects == "mouthed", "mouthed", "person"), trials.subjects
    folds = []
    for session in np.unique(sessions):
        tested = sessions == session
        if (others := (people == people[tested][0]) & ~tested).any():
            folds.append((np.flatnonzero(others), np.flatnonzero(tested)))
    return replace(trials, subjects=sessions if apart else people, sessions=sessions), folds


def score_folds(trials: Trials, folds: Folds, classify: peers.Classify) -> list[float]:
    """The balanced accuracy of each subject who is tested."""
    predicted = np.full(len(trials), -1)
    for known, test in folds:
        predicted[test] = classify(known, test)
    tested = [own for own in map(trials.of_subject, trials.subject_names) if (predicted[own] >= 0).all()]
    return [float(balanced_accuracy_score(trials.labels[own], predicted[own])) for own in tested]


def score_method(name: str, dataset: str, column: str, data: Path, runs: Path) -> list[float]:
    method, recentred = name.partition(",")[0], name == _RECENTRED
    options = [*dataset_options(dataset, data), *_OPTIONS.get(name, []), "--jobs=1", "--threads=1"]
    options.append(f"--output={runs / column}")
    if name in _FEWER_IMAGES and dataset == "eegmmidb":
        options.append(_SIXTEEN)
    if column == "within":
        summary = execute_plan(plan_run("crossval", method, *options))
    elif column == "loso":
        options += ["--strategies=[none]", "--calibration=[]", f"--transductive={str(recentred).lower()}"]
        summary = execute_plan(plan_run("loso", method, *options))["strategies"]["none"]
    else:
        plan = plan_run("crossval", method, *options)
        trials, folds = held_out_sessions(plan.trials, dataset, recentred)

        def classify(known: np.ndarray, test: np.ndarray) -> np.ndarray:
            fold = Fold(None, 1, *set_aside(trials, known, plan.method.data.val_fraction, 0), test)
            trained = train(plan.config, trials, fold, 0, unlabelled=test if recentred else no_trials())
            return trained.predict(trials, test).probabilities.argmax(axis=1)

        return score_folds(plan.trials, folds, classify)
    return [row["balanced_accuracy"] for row in summary["subjects"].values()]


def score_peer(name: str, dataset: str, column: str, data: Path) -> list[float]:
    plan = plan_run("crossval", "tangent_logistic", *dataset_options(dataset, data))
    trials, folds = plan.trials, [(job.fold.train, job.fold.test) for job in plan.jobs]
    if column == "loso":
        subjects = map(trials.of_subject, trials.subject_names)
        folds = [(np.setdiff1d(np.arange(len(trials)), own), own) for own in subjects]
    elif column == "session":
        trials, folds = held_out_sessions(trials, dataset, apart=True)
    return score_folds(plan.trials, folds, _PEERS[name](trials, dataset))


def columns_of(name: str, dataset: str) -> list[str]:
    """Within a subject there is nothing to recentre on."""
    return [column for column in DATASETS[dataset].columns if column != "within" or "recentred" not in name]


def measure(name: str, dataset: str, columns: list[str], data: Path) -> Row:
    row: Row = {"dataset": dataset, "method": name}
    seconds = {}
    with empty_cache() as scratch:
        for column in columns:
            started, task = time.process_time(), (name, dataset, column, data)
            scores = score_peer(*task) if name in _PEERS else score_method(*task, scratch)
            seconds[column] = time.process_time() - started
            interval = subject_interval(scores) if len(scores) > 3 or dataset == "simulated" else None
            row[column] = [round(100 * float(value), 1) for value in (np.mean(scores), *(interval or ()))]
    timed = [column for column in columns_of(name, dataset) if column != "session"]
    if timed and set(timed) <= set(columns):
        row["seconds"] = round(sum(seconds[column] for column in timed))
    return row


def read_rows() -> dict[tuple[str, str], Row]:
    return {(row["dataset"], row["method"]): row for row in map(json.loads, _RESULTS.read_text().splitlines())}


def keep(row: Row) -> None:
    """Lay a row's new cells over its old ones."""
    with FileLock(Path(gettempdir()) / "unspoken-leaderboard.lock"):
        rows, key = read_rows(), (row["dataset"], row["method"])
        rows[key] = rows.get(key, {}) | row
        with atomic(_RESULTS) as scratch:
            scratch.write_text("".join(json.dumps(rows[key]) + "\n" for key in sorted(rows)))


def table(dataset: str, names: list[str]) -> str:
    """In Markdown, the best within subjects first. A method that was not measured on the dataset has no row."""
    board = DATASETS[dataset]
    rows = {name: row for (own, name), row in read_rows().items() if own == dataset and name in names}

    def cell(name: str, column: str) -> str:
        if column not in rows[name]:
            return "not run" if column in columns_of(name, dataset) else ""
        mean, *interval = rows[name][column]
        return f"**{mean:.0f}**" + (" ({:.0f}-{:.0f})".format(*interval) if interval else "")

    def rank(name: str) -> tuple[float, str]:
        method = name.removesuffix(", recentred").removesuffix(", pixels alone")  # a variant follows its method
        return -rows.get(method, {}).get("within", [0])[0], name

    lines = [
        f"| Method | {' | '.join(COLUMNS[column] for column in board.columns)} | CPU s |",
        f"|---|{'---|' * len(board.columns)}--:|",
    ]
    for name in sorted(rows, key=rank):
        label = f"*{name}*" if name in _PEERS else re.sub(r"^(\w+)", r"`\1`", name)
        seconds = f"{rows[name]['seconds']:,}" if "seconds" in rows[name] else ""
        lines.append(f"| {' | '.join([label, *(cell(name, column) for column in board.columns), seconds])} |")
    return "\n".join([f"## {board.title}", "", *lines, ""]) if rows else ""


def main() -> None:
    names = [*sorted(path.stem for path in (CONFIGS / "methods").glob("*.yaml")), _RECENTRED, _PIXELS, *_PEERS]
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(os.environ.get("UNSPOKEN_TEST_DATA", "data")))
    only = "Measure only these methods. With no name, just write the page."
    parser.add_argument("--only", nargs="*", choices=names, default=names, metavar="NAME", help=only)
    parser.add_argument("--datasets", nargs="+", choices=DATASETS, default=list(DATASETS))
    parser.add_argument("--columns", nargs="+", choices=COLUMNS, default=list(COLUMNS))
    parser.add_argument("--missing", action="store_true", help="Measure only the cells that have no figure yet.")
    args = parser.parse_args()
    for folder in (DATASETS[name].folder for name in args.datasets if args.only):
        if folder and not (args.data / folder).is_dir():
            parser.error(f"{args.data} has no folder {folder}. Set UNSPOKEN_TEST_DATA, as CONTRIBUTING.md says.")
    warnings.simplefilter("ignore")
    limit_threads(1)
    for name in args.only:
        for dataset in args.datasets:
            known = read_rows().get((dataset, name), {}) if args.missing else {}
            columns = [each for each in columns_of(name, dataset) if each in args.columns and each not in known]
            try:
                if columns:
                    keep(row := measure(name, dataset, columns, args.data.absolute()))
                    print(json.dumps(row), flush=True)
            except UnspokenError as error:  # such as a network that needs longer trials
                print(f"{name} was not run on {dataset}: {error}", flush=True)
    tables = filter(None, (table(dataset, names) for dataset in DATASETS))
    _PAGE.write_text(f"{_PAGE.read_text().partition(_MARK)[0]}{_MARK}\n\n" + "\n".join(tables))
    print(f"Wrote {_PAGE}")


if __name__ == "__main__":
    main()
