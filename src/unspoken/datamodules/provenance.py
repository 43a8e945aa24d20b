"""What a model keeps of the data that it learnt from: enough to take new EEG the same way, and to know old trials."""

import logging
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np

from unspoken.channels import channel_key
from unspoken.config import Config, dotted, plain, with_defaults
from unspoken.datamodules.batches import Layout
from unspoken.datamodules.partition import Partition
from unspoken.datamodules.scaling import by_subject
from unspoken.errors import LeakageError, UnspokenError, listing
from unspoken.trials import Trials

_log = logging.getLogger(__name__)

# A checkpoint without its weights. docs/runs.md lists the keys.
Provenance = dict[str, Any]

KEYS = (
    "config",
    "layout",
    "data_state",
    "origin",
    "tmin",
    "amplitudes",
    "notes",
    "data_digest",
    "split",
    "seen",
    "spread",
)
_CHOICES = ("subjects", "classes", "common_channels", "preprocessing", "shuffle_labels")
_DECIDE_THE_STATE = ("class_path", "scaling", "alignment", "remove_blinks")
_FILTERS = ("notch", "band", "reference", "crop")


def describe_trials(partition: Partition, earlier: Provenance | None) -> Provenance:
    """`earlier` is that of the model from which this one starts: what that has seen, this one has too."""
    trials, fold, earlier = partition.trials, partition.fold, earlier or {}
    seen = np.union1d(fold.train, fold.val)
    own = {subject: _amplitude(trials, index) for subject, index in by_subject(trials, seen).items()}
    return {
        "origin": asdict(origin) if (origin := trials.with_origin().origin) else None,
        "tmin": trials.tmin,
        "amplitudes": own or earlier.get("amplitudes", {}),
        "notes": list(trials.notes),
        "spread": earlier.get("spread"),
        "data_digest": trials.digest,
        "split": {part: trials.ids[getattr(fold, part)].tolist() for part in ("train", "val", "test")},
        "seen": sorted({*earlier.get("seen", []), *trial_marks(partition.config, trials, seen).ravel().tolist()}),
    }


def provenance_in(checkpoint: dict[str, Any]) -> Provenance:
    stored = {"spread": None} | checkpoint  # which earlier releases did not record
    return {key: stored[key] for key in KEYS}


def was_seen(provenance: Provenance, config: Config, trials: Trials) -> np.ndarray:
    """For each trial of the dataset in `config`, whether the model was trained or validated on it or its group."""
    marked = np.isin(trial_marks(config, trials, np.arange(len(trials))), provenance["seen"]).sum(axis=1) > 0
    return np.isin(trials.parents, trials.parents[marked])


def refuse_seen_test_trials(provenance: Provenance, partition: Partition) -> None:
    trials, test = partition.trials, partition.fold.test
    if len(seen := test[was_seen(provenance, partition.config, trials)[test]]):
        raise LeakageError(
            f"This model has been trained or validated on {len(seen)} of the {len(test)} test trials "
            f"({listing(trials.ids[seen], 3)}). Make a new model and network for each fold, and test a stored one "
            "with the fold and seed of its training."
        )


def check_same_input(provenance: Provenance, data: Config, layout: Layout, who: str) -> None:
    """Refuse a DataModule whose examples would mean something else to the model that `who` names."""
    theirs, ours = (dotted(with_defaults(section)) for section in (provenance["config"]["data"], data))
    for key in _DECIDE_THE_STATE:
        if theirs.get(key) != ours.get(key):
            raise UnspokenError(f"{who} was trained with data.{key}={theirs.get(key)}, but here it is {ours.get(key)}.")
    before = Layout(**provenance["layout"])
    if [channel_key(name) for name in before.channels] != [channel_key(name) for name in layout.channels]:
        raise UnspokenError(
            f"{who} was trained on the channels {listing(before.channels, 70)}, but the data has "
            f"{listing(layout.channels, 70)}. Choose the same, in that order, with data.preprocessing.channels."
        )
    if before.sfreq != layout.sfreq:
        raise UnspokenError(
            f"{who} was trained at {before.sfreq:g} Hz, but the data is at {layout.sfreq:g} Hz. "
            f"Set --data.preprocessing.resample={before.sfreq:g}."
        )
    if before.classes != layout.classes and set(before.classes) == set(layout.classes):
        raise UnspokenError(
            f"{who} has the same classes in another order. Set dataset.classes to [{', '.join(before.classes)}]."
        )


def warn_of_other_preprocessing(provenance: Provenance, data: Config, trials: Trials, who: str) -> None:
    """No error: adapting a model to another filter or reference may be the very aim."""

    def filters(origin: dict[str, Any] | None, section: Config) -> dict[str, Any]:
        steps = {"dataset": (origin or {}).get("steps", {}), "data": section["init_args"].get("preprocessing") or {}}
        return {f"{part}.preprocessing.{key}": plain(steps[part].get(key)) for part in steps for key in _FILTERS}

    theirs = filters(provenance["origin"], provenance["config"]["data"])
    ours = filters(asdict(trials.origin) if trials.origin else None, data)
    if changes := [f"{key} was {theirs[key]} and is now {ours[key]}" for key in ours if theirs[key] != ours[key]]:
        _log.warning("%s was trained with other preprocessing: %s.", who, "; ".join(changes))


def trial_amplitudes(signals: np.ndarray) -> np.ndarray:
    """The deviation of each trial's typical channel."""
    return np.median([signal.std(axis=1, dtype=np.float64) for signal in signals], axis=1)


def _amplitude(trials: Trials, index: np.ndarray) -> float:
    return float(np.median(trial_amplitudes(trials.signals[index[:: len(index) // 32 + 1]])))


def trial_marks(config: Config, trials: Trials, index: np.ndarray) -> np.ndarray:
    """A trial's place outlasts a new cut, its samples as read a move, and its samples as used a change of format."""
    arguments = (config.get("dataset") or {}).get("init_args", {})
    origin = arguments.get("path") or {key: value for key, value in arguments.items() if key not in _CHOICES}
    place = zlib.crc32(repr(origin or trials.digest).encode())
    marks = [
        (f"{place:x}:{trials.parents[at]}", f"{trials.hashes[at]:x}", _sample_mark(trials.signals[at])) for at in index
    ]
    return np.array(marks, dtype=str).reshape(-1, 3)


def _sample_mark(signal: np.ndarray) -> str:
    return f"{zlib.crc32(signal[0].tobytes()):08x}{zlib.crc32(signal[-1].tobytes()):08x}"
