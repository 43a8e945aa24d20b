"""The jobs of `fit` and `crossval`."""

from unspoken.runs.config import Config
from unspoken.runs.folder import safe_name
from unspoken.runs.job import Job
from unspoken.runs.method import Method
from unspoken.splits import Fold, cross_validation, holdout
from unspoken.trials import Trials


def plan_fit(config: Config, method: Method, trials: Trials) -> list[Job]:
    return [Job("fit", holdout(trials, config["test_fraction"], method.data.val_fraction, config["seed_everything"]))]


def plan_crossval(config: Config, method: Method, trials: Trials) -> list[Job]:
    folds = cross_validation(
        trials, config["split"], config["folds"], method.data.val_fraction, config["seed_everything"]
    )
    return [Job(fold_name(fold), fold) for fold in folds]


def fold_name(fold: Fold) -> str:
    return f"{'pooled' if fold.subject is None else safe_name(fold.subject)}-fold{fold.number}"
