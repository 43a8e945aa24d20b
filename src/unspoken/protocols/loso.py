"""The jobs of `loso`: a source model for each target subject, then every strategy on the same folds."""

from dataclasses import replace

import numpy as np

from unspoken.config import Config
from unspoken.errors import UnspokenError, listing, require
from unspoken.files import safe_name
from unspoken.protocols.calibration import calibration_folds, calibration_sizes
from unspoken.runs.job import Job
from unspoken.splits import Fold, cross_validation, derive_seed, fold_name, no_trials, set_aside
from unspoken.training.method import Method
from unspoken.trials import Trials

_WITHOUT_LAYERS = ("none", "scratch", "pooled")
TUNED = "tuned"  # the strategy whose layers each fold chooses, written `tuned=LAYERS` in a candidate's config
_GROUPS = ("input", "output", "convolutions", "head", "all")


def plan_loso(config: Config, method: Method, trials: Trials) -> list[Job]:
    _check(config, method, trials)
    seed, fraction = config["seed_everything"], method.data.val_fraction
    strategies = _strategies(config["strategies"], method)
    folds = cross_validation(trials, config["split"], config["folds"], fraction, seed)
    sizes = calibration_sizes(config["calibration"], method, trials, folds, has_source=True)
    jobs = []
    for subject in trials.subject_names:
        others = np.flatnonzero(trials.subjects != subject)
        source_fold = Fold(subject, 0, *set_aside(trials, others, fraction, derive_seed(seed, "source", subject)))
        source = Job(f"{safe_name(subject)}-source", source_fold, "source")
        unlabelled = trials.of_subject(subject) if config["transductive"] else no_trials()
        own = [
            _job(name, layers, part, size, source, unlabelled)
            for fold in folds
            if fold.subject == subject
            for size, part in calibration_folds(trials, fold, sizes, fraction, seed).items()
            for name, layers in _strategies_at(size, strategies, method).items()
        ]
        jobs += [source, *own] if any(job.source for job in own) else own
    return jobs


def beside_baselines(candidate: list[str | list[str]] | None) -> list[str]:
    """The strategies of a candidate, where `strategies` is a tuned parameter."""
    names = [each if isinstance(each, str) else "+".join(each) for each in candidate or []]
    is_one = len(names) == 1 and names[0] not in _WITHOUT_LAYERS
    require(is_one, "Each tuned value of `strategies`", "one strategy that fine-tunes layers, such as [input]", names)
    return ["none", "scratch", f"{TUNED}={names[0]}"]


def with_layers_of(candidate: Config, job: Job) -> Job:
    if job.strategy != TUNED:
        return job
    return replace(job, layers=candidate["strategies"][-1].partition("=")[2].split("+"))


def check_loso(config: Config, method: Method, trials: Trials) -> None:
    """Refuse a method that the strategies do not fit."""
    _check(config, method, trials)
    _strategies(config["strategies"], method)


def _check(config: Config, method: Method, trials: Trials) -> None:
    if len(trials.subject_names) < 2:
        raise UnspokenError(
            f"Leaving one subject out needs two or more, but the data has only {listing(trials.subject_names)}. "
            "If there are more, set dataset.subject_pattern; otherwise use crossval."
        )
    if config["finetune"]["source"] or config["finetune"]["layers"]:
        raise UnspokenError(
            "loso trains its own source models and takes its layers from --strategies. "
            "Unset finetune.source and finetune.layers."
        )
    if config["transductive"] and method.data.alignment == "none":
        raise UnspokenError(
            "Only alignment can use unlabelled test trials. Set data.alignment, or drop --transductive."
        )


def _strategies(asked: list[str | list[str]] | None, method: Method) -> dict[str, list[str] | None]:
    """The layers that each strategy fine-tunes, by its name."""
    groups = method.model.layer_groups()
    if asked is None:
        distinct: dict[frozenset[str], str] = {}  # with two convolutions, three of the groups are one
        for group in _GROUPS:
            if group in groups:
                distinct.setdefault(frozenset(groups[group]), group)
        asked = ["none", "scratch", *(distinct.values() or ["pooled"])]
    require(asked and all(asked), "strategies", "a list of strategies", asked)
    strategies: dict[str, list[str] | None] = {}
    for strategy in asked:
        layers = strategy.removeprefix(f"{TUNED}=").split("+") if isinstance(strategy, str) else strategy
        name = "+".join(layers)
        if name not in _WITHOUT_LAYERS and (not groups or (name in _GROUPS and name not in groups)):
            raise UnspokenError(
                f"This method cannot have the strategy {name!r}: it has no such layers. "
                f"Choose from {listing([*_WITHOUT_LAYERS, *groups])}."
            )
        if str(strategy).startswith(f"{TUNED}="):
            name = TUNED
        strategies[name] = None if name in _WITHOUT_LAYERS else layers
    return strategies


def _strategies_at(
    size: int | None, strategies: dict[str, list[str] | None], method: Method
) -> dict[str, list[str] | None]:
    if size is None:
        return strategies
    if size == 0:  # without target trials every strategy but `scratch` is the source model
        return {"none": None} if set(strategies) != {"scratch"} else {}
    left_out = [TUNED]  # so few trials cannot choose the layers
    if method.data.alignment == "none":
        left_out.append("none")  # it would make no use of them
    return {name: layers for name, layers in strategies.items() if name not in left_out}


def _job(
    strategy: str, layers: list[str] | None, fold: Fold, size: int | None, source: Job, unlabelled: np.ndarray
) -> Job:
    name = f"{fold_name(fold)}-{safe_name(strategy)}" + ("" if size is None else f"-n{size}")
    if strategy == "pooled":
        fold = replace(fold, train=np.union1d(source.fold.train, fold.train))
    start = None if strategy in ("scratch", "pooled") else source.name
    return Job(name, fold, strategy, start, layers, size, unlabelled)
