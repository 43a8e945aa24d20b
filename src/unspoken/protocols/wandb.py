"""What W&B is told about a finished run."""

import re
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from lightning.pytorch.loggers import WandbLogger

from unspoken.callbacks.wandb import ignoring_wandb_errors, named_scores
from unspoken.protocols.plan import Plan, as_chosen
from unspoken.runs.folder import RunFolder
from unspoken.runs.tuning import read_tuning
from unspoken.runs.wandb import Destination, taking_artifacts, upload
from unspoken.splits import no_trials
from unspoken.stats.design import design_sentence
from unspoken.stats.metrics import score_subjects
from unspoken.sweeps.search import as_typed

_LEAST_PIXELS = 128


def log_results(logger: WandbLogger, destination: Destination, plan: Plan, summary: dict[str, Any]) -> None:
    """A sweep's trial logs nothing of the test trials, so that nobody can choose by them."""
    with ignoring_wandb_errors():
        logger.log_metrics(_scores(summary, with_test=not plan.sweep))
    with ignoring_wandb_errors():
        logger.experiment.summary["design"] = summary["design"]["status"]
    with ignoring_wandb_errors():
        logger.experiment.notes = " ".join([design_sentence(summary["design"]), *_cautions(summary), *summary["notes"]])
    with ignoring_wandb_errors():
        _log_inputs(logger, as_chosen(plan))
    with taking_artifacts(logger, destination, plan.config) as taker:
        if taker:
            _log_artifacts(taker, destination, plan, summary)


def _log_artifacts(logger: WandbLogger, destination: Destination, plan: Plan, summary: dict[str, Any]) -> None:
    """To W&B a table is an artifact too."""
    with ignoring_wandb_errors():
        part, table = ("validation", "validation") if plan.sweep else ("test", "predictions")
        _log_predictions(logger, part, plan.folder.predictions(table), summary)
    with ignoring_wandb_errors():
        _log_curves(logger, plan)
    if plan.tuning:
        with ignoring_wandb_errors():
            _log_tuning(logger, plan.folder, summary["tuning"])
    if plan.config.get("wandb_checkpoints"):
        with ignoring_wandb_errors():
            upload(logger, destination, _checkpoint_artifact(plan.folder))


def _scores(summary: dict[str, Any], with_test: bool) -> dict[str, float]:
    scores = {"chance": summary["chance"]}
    if with_test and (deviation := summary.get("repeats", {}).get("sd")) is not None:
        scores["test/balanced_accuracy_sd"] = deviation
    if with_test and "outlook" in summary:
        for point in summary["calibration"][summary["name"]]:
            scores[f"calibration/{point['trials_per_class']}"] = point["balanced_accuracy"]
    results = {"": summary} | {f"{name}/": own for name, own in summary.get("strategies", {}).items()}
    for prefix, result in results.items():
        scores |= named_scores(f"{prefix}validation", result["validation"])
        scores |= named_scores(f"{prefix}test", result["overall"] if with_test else None)
    return scores


def _cautions(summary: dict[str, Any]) -> list[str]:
    return ["This method leaks between training and test trials: its scores are too high."] if summary["leaks"] else []


def _log_predictions(logger: WandbLogger, part: str, rows: pd.DataFrame, summary: dict[str, Any]) -> None:
    import wandb

    if rows.empty:
        return
    logger.log_table(f"{part}/predictions", dataframe=rows)
    by_strategy = dict(list(rows.groupby("strategy", sort=False))) if "strategy" in rows else {None: rows}
    subjects = [
        {"subject": subject, **({"strategy": strategy} if strategy else {}), **scores}
        for strategy, own in by_strategy.items()
        for subject, scores in score_subjects(own, summary["decision_seconds"]).items()
    ]
    logger.log_table(f"{part}/subjects", dataframe=pd.DataFrame(subjects))
    shown, classes = by_strategy[summary.get("shown_strategy")], summary["classes"]
    true, predicted = ([classes.index(name) for name in shown[column]] for column in ("label", "predicted"))
    chart = wandb.plot.confusion_matrix(y_true=true, preds=predicted, class_names=classes, title="Confusion matrix")
    logger.log_metrics({f"{part}/confusion": chart})


def _log_curves(logger: WandbLogger, plan: Plan) -> None:
    """Also of the folds that have no W&B run: those of a trial, and those finished before W&B was switched on."""
    curves = {job.name: plan.folder.history(job.name) for job in plan.jobs if job.calibration is None}
    if curves := {name: curve for name, curve in curves.items() if len(curve)}:
        logger.log_table("curves", dataframe=pd.concat(curves, names=["fold"]).reset_index("fold"))


def _log_tuning(logger: WandbLogger, folder: RunFolder, tuning: dict[str, Any]) -> None:
    """Inner fits are too many to be runs, so each fold's candidates are rows of one table."""
    searches = (read_tuning(folder) or {})["searches"]
    rows = [
        {
            "fold": name,
            **_as_cells(tried["values"]),
            "score": tried["score"],
            "chosen": tried["values"] == own["chosen"],
        }
        for name, own in searches.items()
        for tried in own["candidates"]
    ]
    chosen = [{"fold": name, **_as_cells(values)} for name, values in tuning["chosen"].items()]
    logger.log_table("tuning/candidates", dataframe=_as_table(rows))
    logger.log_table("tuning/chosen", dataframe=_as_table(chosen))
    logger.log_metrics({f"tuning/stability/{name}": own["share"] for name, own in tuning["stability"].items()})


def _as_cells(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value if type(value) in (int, float) else as_typed(value) for name, value in values.items()}


def _as_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """A column of a W&B table has one type, so numbers that stand among texts become texts."""
    frame = pd.DataFrame(rows)
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        frame[column] = frame[column].fillna("").astype(str)
    return frame


def _log_inputs(logger: WandbLogger, plan: Plan) -> None:
    """One training example of each class, as the model gets it."""
    trials, train, data = plan.trials, plan.jobs[0].fold.train, deepcopy(plan.method.data)
    data.fit(trials, train, no_trials())
    examples = data.examples(trials, train[trials.subjects[train] == trials.subjects[train[0]]], training=True)
    labels, rows = np.unique(examples.labels.numpy(), return_index=True)
    images = [_picture(examples.render(examples.inputs[row, :1])[0].numpy()) for row in rows]
    captions = [
        f"{trials.classes[label]}: {trials.ids[examples.trials[row, 0]]}"
        for label, row in zip(labels, rows, strict=True)
    ]
    logger.log_image("inputs", images, caption=captions)


def _picture(example: np.ndarray) -> np.ndarray:
    """Three planes become colours; any other number stand side by side in grey."""
    planes = example.reshape(-1, *np.atleast_2d(example).shape[-2:])
    pixels = planes.transpose(1, 2, 0) if len(planes) == 3 else np.hstack(list(planes))
    pixels = (255 * (pixels - pixels.min()) / (np.ptp(pixels) or 1)).round().astype(np.uint8)
    for axis in (0, 1):
        pixels = pixels.repeat(-(-_LEAST_PIXELS // pixels.shape[axis]), axis)
    return pixels


def _checkpoint_artifact(folder: RunFolder) -> Any:
    """Laid out as in the run folder, so that the commands take a download as they take the folder."""
    import wandb

    artifact = wandb.Artifact(re.sub(r"[^A-Za-z0-9_.-]", "_", folder.path.name)[:100], type="model")
    for path in (folder.path / "run.json", folder.path / "config.yaml", *folder.checkpoints()):
        artifact.add_file(str(path), path.relative_to(folder.path).as_posix(), skip_cache=True, policy="immutable")
    return artifact
