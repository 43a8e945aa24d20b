"""The jobs of `loso`: a source model for each target subject, then every strategy on the same folds."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from unspoken.config import Config
from unspoken.errors import UnspokenError, listing, require
from unspoken.files import safe_name
from unspoken.runs.job import Job
from unspoken.splits import Fold, cross_validation, derive_seed, fold_name, no_trials, set_aside, take_per_class
from unspoken.training.method import Method
from unspoken.trials import Trials

_log = logging.getLogger(__name__)
_WITHOUT_LAYERS = ("none", "scratch", "pooled")
_GROUPS = ("input", "output", "convolutions", "head", "all")


def plan_loso(config: Config, method: Method, trials: Trials) -> list[Job]:
    _check(config, method, trials)
    seed, fraction = config["seed_everything"], method.data.val_fraction
    strategies = _strategies(config["strategies"], method)
    folds = cross_validation(trials, config["split"], config["folds"], fraction, seed)
    sizes = _calibration_sizes(config["calibration"], method, trials, folds)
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
            for size, part in _calibration_folds(trials, fold, sizes, fraction, seed)
            for name, layers in _strategies_at(size, strategies, method).items()
        ]
        jobs += [source, *own] if any(job.source for job in own) else own
    return jobs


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
        layers = strategy.split("+") if isinstance(strategy, str) else strategy
        name = "+".join(layers)
        if name not in _WITHOUT_LAYERS and (not groups or (name in _GROUPS and name not in groups)):
            raise UnspokenError(
                f"This method cannot have the strategy {name!r}: it has no such layers. "
                f"Choose from {listing([*_WITHOUT_LAYERS, *groups])}."
            )
        strategies[name] = None if name in _WITHOUT_LAYERS else layers
    return strategies


def _calibration_sizes(asked: list[int | str], method: Method, trials: Trials, folds: list[Fold]) -> list[int]:
    """The sizes that every fold can supply. The point `all` is the main result."""
    sizes = sorted({size for size in asked if isinstance(size, int)})
    require(all(size == 0 or size >= 2 for size in sizes), "calibration", "a list of 0, 2 or more, and all", asked)
    most = min(np.bincount(trials.labels[np.union1d(fold.train, fold.val)]).min() for fold in folds)
    least = 2 * method.data.trials_per_decision
    if skipped := [size for size in sizes if size and not least <= size <= most]:
        _log.info(
            "The calibration curve skips %s trials a class: %d to %d are possible.", listing(skipped), least, most
        )
    return [size for size in sizes if size not in skipped]


def _calibration_folds(
    trials: Trials, fold: Fold, sizes: list[int], fraction: float, seed: int
) -> Iterator[tuple[int | None, Fold]]:
    """The fold itself, then the same test trials with fewer to learn from. Validation comes out of those few."""
    yield None, fold
    seed = derive_seed(seed, "calibration", fold.subject, fold.number)
    for size in sizes:
        few = take_per_class(trials, np.union1d(fold.train, fold.val), size, seed)
        train, val = set_aside(trials, few, fraction if size > 2 else 0, seed)
        yield size, replace(fold, train=train, val=val)


def _strategies_at(
    size: int | None, strategies: dict[str, list[str] | None], method: Method
) -> dict[str, list[str] | None]:
    if size is None:
        return strategies
    if size == 0:  # without target trials every strategy but `scratch` is the source model
        return {"none": None} if set(strategies) != {"scratch"} else {}
    # Without alignment, `none` makes no use of them.
    return {name: layers for name, layers in strategies.items() if name != "none" or method.data.alignment != "none"}


def _job(
    strategy: str, layers: list[str] | None, fold: Fold, size: int | None, source: Job, unlabelled: np.ndarray
) -> Job:
    name = f"{fold_name(fold)}-{safe_name(strategy)}" + ("" if size is None else f"-n{size}")
    if strategy == "pooled":
        fold = replace(fold, train=np.union1d(source.fold.train, fold.train))
    start = None if strategy in ("scratch", "pooled") else source.name
    return Job(name, fold, strategy, start, layers, size, unlabelled)
