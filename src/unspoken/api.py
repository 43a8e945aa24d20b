"""From MNE Epochs to a cross-validated score and a decoder, by the same path as the command line."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.cli.progress import ShownProgress
from unspoken.cli.tables import summary_text
from unspoken.cli.train import report_plan
from unspoken.datasets.base import Dataset, Part
from unspoken.decoding.decoder import Decoder
from unspoken.decoding.export import export_run
from unspoken.errors import UnspokenError, listing, require, suggestion
from unspoken.io.epoching import trials_from_epochs
from unspoken.protocols.execute import execute_plan
from unspoken.protocols.plan import Plan, make_plan
from unspoken.shipped import shipped_root
from unspoken.trials import Trials


class Result:
    """A finished cross-validation. Printing it shows the command line's table.

    Attributes:
        score: balanced accuracy, the mean over subjects.
        summary: the content of `summary.json`.
        predictions: the content of `predictions.csv`.
        folder: the run folder.
    """

    def __init__(self, plan: Plan, summary: dict[str, Any]) -> None:
        self._trials = plan.trials
        self.score: float = summary["overall"]["balanced_accuracy"]
        self.summary, self.folder = summary, plan.folder.path
        self.predictions: pd.DataFrame = plan.folder.predictions()

    def decoder(self, subject: str | None = None) -> Decoder:
        """The method refitted on all trials, or on all of one subject's."""
        subject = None if subject is None else str(subject)
        return Decoder(export_run(self.folder, subject=subject, trials=self._trials, progress=ShownProgress()))

    def __repr__(self) -> str:
        return summary_text(self.summary)


def crossval(
    epochs: mne.BaseEpochs | Mapping[str, mne.BaseEpochs],
    method: str | Path = "recommended",
    *,
    folds: int = 5,
    output: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Result:
    """Cross-validate a method within each subject. The names of the epochs' events are the classes.

    Args:
        epochs: one subject's epochs, or a mapping from each subject to theirs.
        method: the name of a shipped method, or the path of a method file.
        output: the run folder; by default one under `checkpoints/`.
        settings: any options of the `crossval` command, such as `{"data.preprocessing.band": [8, 70]}`.
    """
    options = {"folds": folds, **({} if output is None else {"output": output}), **(settings or {})}
    arguments = [f"--{key}={_as_text(value)}" for key, value in options.items()]
    if any(key.partition(".")[0] == "dataset" for key in options):
        raise UnspokenError("The epochs take the place of `dataset`. Use data.preprocessing, or MNE's own methods.")
    config = parse(method_parser("crossval"), ["--config", str(_method_file(method)), *arguments], ("dataset",))
    if config["cluster"] or (config["jobs"] or 1) > 1:
        raise UnspokenError("Workers cannot read epochs in memory. Save them as *-epo.fif and use the command line.")
    plan = make_plan("crossval", config | {"dataset": None}, _InMemory(epochs).load())
    summary = execute_plan(plan, ShownProgress())
    report_plan(plan, summary)
    return Result(plan, summary)


class _InMemory(Dataset):
    def __init__(self, epochs: mne.BaseEpochs | Mapping[str, mne.BaseEpochs]) -> None:
        super().__init__()
        self.epochs = epochs if isinstance(epochs, Mapping) else {"1": epochs}

    def read(self, part: Part) -> Iterator[Trials]:
        for subject, epochs in self.epochs.items():
            allowed = "MNE Epochs, or a mapping from subjects to them"
            require(isinstance(epochs, mne.BaseEpochs), "epochs", allowed, type(epochs).__name__)
            require(len(epochs.events), f"The number of epochs of subject {subject}", "at least 1", 0)
            yield replace(trials_from_epochs(epochs, str(subject)), tmin=float(epochs.tmin))


def _method_file(method: str | Path) -> Path:
    if Path(method).suffix in (".yaml", ".yml"):
        return Path(method)
    shipped = {path.stem: path for path in sorted((shipped_root() / "configs" / "methods").glob("*.yaml"))}
    if str(method) not in shipped:
        hint = suggestion(str(method), shipped) or f" Choose from {listing(shipped, 40)}, or give a YAML file."
        raise UnspokenError(f"There is no method {str(method)!r}.{hint}")
    return shipped[str(method)]


def _as_text(value: Any) -> str:
    if isinstance(value, str | Path):
        return str(value)
    return json.dumps(value, default=lambda array: array.tolist())
