"""The commands `crossval` and `loso` as functions, on data in memory or a Dataset."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import mne

from unspoken.api.methods import method_config
from unspoken.api.objects import holds_object
from unspoken.api.result import Result
from unspoken.callbacks.finetuning import FineTuningSettings
from unspoken.cli.progress import ShownProgress
from unspoken.cli.train import report_plan
from unspoken.config import Config, config_of, with_defaults
from unspoken.datasets.base import Dataset, checked_or_repaired, method_repair
from unspoken.datasets.in_memory import InMemory
from unspoken.errors import UnspokenError
from unspoken.protocols.execute import execute_plan
from unspoken.protocols.plan import make_plan
from unspoken.trials import Trials

Data: TypeAlias = mne.BaseEpochs | Mapping[Any, mne.BaseEpochs] | Trials | Dataset

_OF_LOSO = ("strategies", "calibration", "transductive")


def crossval(
    epochs: Data | None = None,
    method: Any = "recommended",
    *,
    folds: int = 5,
    output: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    data: Data | None = None,
    **options: Any,
) -> Result:
    """Cross-validate a method within each subject, as the command does.

    Args:
        epochs: `mne.Epochs`, a mapping from each subject to theirs, `Trials` or a `Dataset`. The names of the epochs'
            events are the classes. The columns `subject`, `session` and `run` of their metadata say where each is from.
        method: The name of a shipped method, the path of a method file, or a dict in its form. Or a scikit-learn
            classifier of arrays `(n_trials, n_channels, n_times)` in microvolts. Or the class of a network or a
            LightningModule that takes such signals.
        folds: The number of folds of each subject.
        output: The run folder; by default one under `checkpoints/`.
        settings: Options whose names have dots, such as `{"data.preprocessing.band": [8, 70]}`. Here and in a dict
            for `method`, a value may be a class or any other object, of which each fold gets a copy.
        data: Another name for `epochs`.
        **options: Any other option of the command, such as `split="session"`, `repeats=10`, `tune="sweep.yaml"`,
            `jobs=4` or `name="mine"`. `tune` may also be a dict in the form of a sweep file.

    Returns:
        The result, with its scores, figure, audit and decoder.

    Example:
        >>> from sklearn.linear_model import LogisticRegression
        >>> from sklearn.pipeline import make_pipeline
        >>> from mne.decoding import CSP
        >>> dataset = Simulated(n_subjects=1, n_channels=6, strength=3)
        >>> result = crossval(dataset, make_pipeline(CSP(), LogisticRegression()), folds=3)  # doctest: +ELLIPSIS
        Report: ...
        >>> result.score > 0.8
        True
    """
    if (epochs is None) == (data is None):
        raise UnspokenError("Give the data once, as the first argument. A DataModule belongs in the method.")
    given = data if epochs is None else epochs
    return _run("crossval", given, method, {"folds": folds, "output": output, **options, **(settings or {})})


def loso(
    data: Data,
    method: Any = "recommended",
    *,
    folds: int = 5,
    output: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    **options: Any,
) -> Result:
    """Leave one subject out, and compare ways of adapting the others' model to them, as the command does.

    Args:
        data: As for `crossval`, with two or more subjects.
        method: As for `crossval`.
        folds: The number of folds of each subject's own trials.
        output: The run folder; by default one under `checkpoints/`.
        settings: Options whose names have dots, such as `{"finetune.epochs": 10}`.
        **options: Any other option of the command, such as `strategies=["none", "input"]` or `calibration=[]`.

    Returns:
        The result. Its scores are those of the strategy that the table shows, with a column for each of the others.

    Example:
        >>> dataset = Simulated(n_subjects=2, n_channels=6, trials_per_class=10)
        >>> result = loso(dataset, "csp_lda", folds=2, strategies=["none"], calibration=[])  # doctest: +ELLIPSIS
        Report: ...
        >>> result.scores["subject"].tolist()
        ['1', '2']
    """
    return _run("loso", data, method, {"folds": folds, "output": output, **options, **(settings or {})})


def _run(command: str, data: Any, method: Any, options: dict[str, Any]) -> Result:
    if options["output"] is None:  # a method's file may name one
        del options["output"]
    config = method_config(command, method, options)
    repair = method_repair(config)
    if isinstance(data, Trials):
        return _execute(command, config, checked_or_repaired(data, repair), None)
    if isinstance(data, Dataset):
        config["dataset"] = _dataset_section(data)
    else:
        data = InMemory(data, "data")
    dataset = data.repairing(repair)
    return _execute(command, config, dataset.load(), dataset)


def _execute(command: str, config: Config, trials: Trials, dataset: Dataset | None) -> Result:
    plan = make_plan(command, config, trials)
    summary = execute_plan(plan, ShownProgress())
    report_plan(plan, summary)
    if command != "loso":
        return Result(plan, summary, dataset)
    within = {key: value for key, value in config.items() if key not in _OF_LOSO}
    within |= {"finetune": asdict(FineTuningSettings()), "output": f"{plan.folder.path}-audit"}
    return Result(plan, summary, dataset, partial(_execute, "crossval", within, trials, dataset))


def _dataset_section(dataset: Dataset) -> Config | None:
    """What lets the commands read the run's data again. None for one that was handed its data, or other objects."""
    is_ours = type(dataset).__module__.startswith("unspoken.")
    given = _leaves(dataset.given_arguments())
    if not is_ours and any(isinstance(value, Trials) or getattr(value, "shape", ()) for value in given):
        return None
    section = config_of(dataset)
    if holds_object(section) or "<locals>" in section["class_path"]:
        return None
    if isinstance(path := section["init_args"].get("path"), str):
        section["init_args"]["path"] = str(Path(path).expanduser().absolute())
    return with_defaults(section)


def _leaves(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in _leaves(item)]
    return [value]
