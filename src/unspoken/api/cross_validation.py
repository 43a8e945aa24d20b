"""From MNE Epochs to a cross-validated score and a decoder, by the same path as the command line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from unspoken.api.methods import method_config
from unspoken.cli.progress import ShownProgress
from unspoken.cli.tables import summary_text
from unspoken.cli.train import report_plan
from unspoken.datasets.in_memory import InMemory
from unspoken.decoding.decoder import Decoder
from unspoken.decoding.export import export_run
from unspoken.errors import UnspokenError
from unspoken.protocols.execute import execute_plan
from unspoken.protocols.plan import Plan, make_plan


class Result:
    """A finished cross-validation. Printing it shows the command line's table.

    Attributes:
        score: balanced accuracy, the mean over subjects.
        design: `clear`, `unknown`, or `confounded` if order, recording or subject alone can account for the score.
        summary: the content of `summary.json`.
        predictions: the content of `predictions.csv`.
        folder: the run folder.
    """

    def __init__(self, plan: Plan, summary: dict[str, Any]) -> None:
        self._trials = plan.trials
        self.score: float = summary["overall"]["balanced_accuracy"]
        self.design: str = summary["design"]["status"]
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
        folds: the number of folds of each subject.
        output: the run folder; by default one under `checkpoints/`.
        settings: any options of the `crossval` command, such as `{"data.preprocessing.band": [8, 70]}`.

    Returns:
        The result, with `score` (balanced accuracy, the mean over subjects), `design` (`clear`, `unknown` or
        `confounded`), `summary`, `predictions` (a row for each trial), `folder`, and `decoder()`, which refits the
        method on all trials.

    Example:
        >>> trials = Simulated(n_subjects=1, n_channels=6, strength=3).load()
        >>> info = mne.create_info(list(trials.channels), trials.sfreq, "eeg")
        >>> events = np.column_stack([np.arange(len(trials)) * 1000, 0 * trials.labels, trials.labels + 1])
        >>> epochs = mne.EpochsArray(trials.signals * 1e-6, info, events, event_id={"yes": 1, "no": 2}, verbose=False)
        >>> result = crossval(epochs, "tangent_logistic", folds=3)  # doctest: +ELLIPSIS
        Report: ...
        >>> result.score > 0.8
        True
    """
    options = {"folds": folds, **({} if output is None else {"output": output}), **(settings or {})}
    config = method_config("crossval", method, options)
    if config["cluster"] or (config["jobs"] or 1) > 1:
        raise UnspokenError("Workers cannot read epochs in memory. Save them as *-epo.fif and use the command line.")
    plan = make_plan("crossval", config, InMemory(epochs).load())
    summary = execute_plan(plan, ShownProgress())
    report_plan(plan, summary)
    return Result(plan, summary)
