"""Made-up predictions and run folders, for tests of what comes after training."""

import numpy as np
import pandas as pd

from unspoken.files import write_json
from unspoken.runs.folder import RunFolder, write_rows
from unspoken.runs.summary import write_summary


def scored(right, classes=("a", "b"), per_class=10, **columns):
    """Rows in which each subject gets exactly `right[subject]` trials of every class right."""
    rows = []
    for subject, count in right.items():
        for at, label in enumerate(classes):
            for number in range(per_class):
                predicted = label if number < count else classes[(at + 1) % len(classes)]
                trial = {"subject": subject, "fold": 1 + number % 2, "trial": f"{subject}#{at}.{number}", **columns}
                chances = {f"p_{name}": float(name == predicted) for name in classes}
                rows.append({**trial, "label": label, "predicted": predicted, **chances})
    return pd.DataFrame(rows)


def noisy(seed, n_classes, n_trials):
    """One subject's rows, with unequal classes and tied probabilities."""
    random = np.random.default_rng(seed)
    classes = np.array([f"c{at}" for at in range(n_classes)])
    labels = random.choice(n_classes, n_trials, p=random.dirichlet(np.full(n_classes, 2)))
    votes = random.integers(1, 4, (n_trials, n_classes)) + np.eye(n_classes)[labels]
    probabilities = votes / votes.sum(axis=1, keepdims=True)
    rows = pd.DataFrame(probabilities, columns=[f"p_{name}" for name in classes])
    return rows.assign(subject="1", label=classes[labels], predicted=classes[probabilities.argmax(axis=1)])


def run_folder(path, test, validation=(), calibration=(), settings=None, **facts):
    """A finished run with these tables. `settings` go into its config and `facts` into its `run.json`."""
    rows = test if len(test) else validation
    config = {"dataset": {"class_path": "unspoken.datasets.Simulated", "init_args": {}}, "folds": 2, "split": "within"}
    config |= {} if len(test) else {"test_fraction": 0}
    info = {
        "format_version": 1,
        "command": "loso" if "strategy" in rows else "crossval",
        "name": path.name,
        "config": config | (settings or {}),
        "classes": [column[2:] for column in rows if column.startswith("p_")],
        "subjects": list(rows["subject"].unique()),
        "channels": ["C3", "C4"],
        "sfreq": 128.0,
        "n_trials": len(rows),
        "decision_seconds": 2.0,
        "leaks": False,
        "transductive": False,
        "notes": [],
        "seed": 0,
        "digests": {"data": "abc"},
        "versions": {"unspoken": "0"},
        "folds": [],
    }
    write_json(path / "run.json", info | facts)
    for name, table in {"predictions": test, "validation": validation, "calibration": calibration}.items():
        if len(table):
            write_rows(path / f"{name}.csv", table.to_dict("records"))
    write_summary(RunFolder(path))
    return RunFolder(path)


def by_strategy(right, **columns):
    """`right[strategy]` lists the right answers of each class for the subjects 1, 2 and so on."""
    tables = [
        scored({str(at): count for at, count in enumerate(counts, 1)}, strategy=strategy, **columns)
        for strategy, counts in right.items()
    ]
    return pd.concat(tables, ignore_index=True)
