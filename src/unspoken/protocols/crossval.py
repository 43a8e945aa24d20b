"""The jobs of `fit` and `crossval`."""

from unspoken.config import Config
from unspoken.runs.job import Job
from unspoken.splits import cross_validation, fold_name, holdout
from unspoken.training.method import Method
from unspoken.trials import Trials


def plan_fit(config: Config, method: Method, trials: Trials) -> list[Job]:
    method.data.demand_validation()
    return [Job("fit", holdout(trials, config["test_fraction"], method.data.val_fraction, config["seed_everything"]))]


def plan_crossval(config: Config, method: Method, trials: Trials) -> list[Job]:
    folds = cross_validation(
        trials, config["split"], config["folds"], method.data.val_fraction, config["seed_everything"]
    )
    return [Job(fold_name(fold), fold) for fold in folds]
