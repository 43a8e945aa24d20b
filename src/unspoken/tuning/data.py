"""The trials of a tuned run, and of each of its candidates.

The run holds its trials as the dataset gave them, before `data.prepare`. Each candidate prepares them in its own way,
or reads them again if it changes the dataset's settings. All keep the run's order, so that folds mean the same to all.
"""

from collections import OrderedDict
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from unspoken.cache import fingerprint
from unspoken.config import Config, import_class, instantiate
from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import layout_of
from unspoken.datasets.base import build_dataset, method_repair
from unspoken.duplicates import group_shared_samples
from unspoken.errors import UnspokenError, listing
from unspoken.preprocessing.filters import repair_of
from unspoken.training.method import Method
from unspoken.trials import Trials
from unspoken.tuning.candidates import Values, describe, known_candidates, space_of, varies_dataset, with_values

_MEMORY_BYTES = 2**30
_OF_THE_SIGNALS = ("signals", "channels", "sfreq", "hashes", "notes", "tmin", "origin")
_recent: OrderedDict[str, Trials] = OrderedDict()


def load_trials(config: Config) -> Trials:
    """The trials that the jobs of any run are given."""
    if config.get("tune"):
        return common_trials(config)
    return Method(config).load_trials()


def common_trials(config: Config, given: Trials | None = None) -> Trials:
    """The trials that every candidate keeps, in groups that none of them may part. `given` stand in for the dataset."""
    _recent.clear()  # the files may have changed since the last run
    candidates = known_candidates(space_of(config))
    if given is None:
        given = build_dataset(with_values(config, candidates[0])).load()
    trials = group_shared_samples(given).with_origin()
    kept = np.ones(len(trials), dtype=bool)
    groups = DisjointSet(range(len(trials)))
    for values in candidates:
        try:
            prepared = _prepared(config, values, trials)
            ours = _shared_with(trials, prepared)
        except UnspokenError as error:
            raise type(error)(f"With {describe(values)}: {error}") from error
        kept &= np.isin(trials.ids, prepared.ids)
        _merge(groups, ours, prepared.parents[_places(prepared, trials.ids[ours])])
    return _restricted(trials, kept, groups)


def as_candidate(config: Config, values: Values, trials: Trials) -> tuple[Config, Trials]:
    """The config and trials that a run of these values alone would have."""
    candidate, own = with_values(config, values), candidate_trials(config, values, trials)
    if candidate["data"]["init_args"].get("random_crop"):
        Method(candidate).build(layout_of(own))  # as in a plan, this drops crops that are too short for the network
    return candidate, own


def candidate_trials(config: Config, values: Values, trials: Trials) -> Trials:
    """The run's `trials`, with their labels and groups, and the signals that one candidate learns from."""
    prepared = _prepared(config, values, trials)
    if not np.array_equal(prepared.ids, trials.ids):
        lacking = np.setdiff1d(trials.ids, prepared.ids)
        raise UnspokenError(f"These settings drop trials that the other candidates have: {listing(lacking, 3)}.")
    own = replace(trials, **{name: getattr(prepared, name) for name in _OF_THE_SIGNALS})
    vars(own)["signal_digests"] = prepared.signal_digests  # hashed once, not for each fit
    return own


def _prepared(config: Config, values: Values, trials: Trials) -> Trials:
    """Those of `trials` that the candidate keeps, in their order."""
    candidate = with_values(config, values)
    dataset = None
    if varies_dataset(config) or method_repair(candidate) not in (None, repair_of(trials)):
        dataset = candidate.get("dataset")
    key = fingerprint(trials.signal_digests, trials.ids, dataset, _preparation(candidate["data"]))
    if key not in _recent:
        loaded = build_dataset(candidate).load() if dataset else trials
        prepared = instantiate(candidate["data"]).prepare(loaded)
        if not np.array_equal(prepared.ids, trials.ids):
            prepared = prepared[_places(prepared, trials.ids[np.isin(trials.ids, prepared.ids)])]
        _recent[key] = prepared
    _recent.move_to_end(key)
    while len(_recent) > 1 and sum(each.signals.nbytes for each in _recent.values()) > _MEMORY_BYTES:
        _recent.popitem(last=False)
    return _recent[key]


def _preparation(data: Config) -> object:
    """The settings on which `prepare` depends. A class that overrides it may use any."""
    if getattr(import_class(data["class_path"]), "prepare", None) is TrialDataModule.prepare:
        return data["init_args"].get("preprocessing", data)
    return data


def _places(trials: Trials, ids: np.ndarray) -> np.ndarray:
    order = np.argsort(trials.ids)
    return order[np.searchsorted(trials.ids, ids, sorter=order)]


def _shared_with(trials: Trials, prepared: Trials) -> np.ndarray:
    """The positions of a candidate's trials among the run's. Scores on other trials or classes would not compare."""
    ours = np.flatnonzero(np.isin(trials.ids, prepared.ids))
    same_labels = prepared.classes == trials.classes and np.array_equal(prepared.labels, trials.labels[ours])
    if 2 * len(ours) < len(trials) or not same_labels:
        raise UnspokenError(
            "These settings give other trials or classes, so their score cannot be compared with the other "
            "candidates'. Tune only how the trials are processed."
        )
    return ours


def _merge(groups: DisjointSet, index: np.ndarray, parents: np.ndarray) -> None:
    """Longer trials may overlap where shorter ones do not."""
    firsts: dict[str, int] = {}
    for at, parent in zip(index.tolist(), parents.tolist(), strict=True):
        groups.merge(firsts.setdefault(parent, at), at)


def _restricted(trials: Trials, kept: np.ndarray, groups: DisjointSet) -> Trials:
    _merge(groups, np.arange(len(trials)), trials.parents)
    parents = trials.parents.copy()
    for group in groups.subsets():
        parents[list(group)] = trials.parents[min(group)]
    if not np.array_equal(parents, trials.parents):
        trials = replace(trials, parents=parents)
    if kept.all():
        return trials
    note = f"Left out {np.sum(~kept)} of {len(trials)} trials that some candidate drops, so that all have the same."
    return trials[kept].with_note(note)
