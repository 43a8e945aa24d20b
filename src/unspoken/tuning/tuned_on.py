"""A config that a sweep has scored remembers the trials, by short hashes under its key `tuned_on`."""

import base64
import binascii
import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from unspoken.config import Config
from unspoken.datamodules.provenance import trial_marks
from unspoken.errors import UnspokenError, require_version
from unspoken.trials import Trials

TUNED_ON_VERSION = 1
_BYTES = 6  # two studies of 10,000 trials each share a mark by chance once in 300,000 times

TunedOn = dict[str, Any]


def mark_tuned_on(config: Config, trials: Trials) -> TunedOn:
    """What the config remembers already, and these trials."""
    marks = {mark for own in _marks(config, trials) for mark in own}
    return _packed(marks | _unpacked(config.get("tuned_on")))


def joined(memories: Iterable[TunedOn]) -> TunedOn:
    return _packed({mark for memory in memories for mark in _unpacked(memory)})


def count_tuned_on(config: Config, trials: Trials) -> dict[str, int] | None:
    """How many of the trials, or of those that they overlap, helped to choose the config. None if none did."""
    remembered = _unpacked(config.get("tuned_on"))
    if not remembered:
        return None
    marked = np.array([not remembered.isdisjoint(own) for own in _marks(config, trials)], dtype=bool)
    count = int(np.isin(trials.parents, trials.parents[marked]).sum())
    if not count:
        return None
    return {"n_trials": count, "of": len(trials)}


def _marks(config: Config, trials: Trials) -> list[list[bytes]]:
    texts = trial_marks(config, trials, np.arange(len(trials))).tolist()
    return [[hashlib.blake2s(text.encode(), digest_size=_BYTES).digest() for text in own] for own in texts]


def _packed(marks: set[bytes]) -> TunedOn:
    return {"format_version": TUNED_ON_VERSION, "marks": base64.b64encode(b"".join(sorted(marks))).decode()}


def _unpacked(memory: TunedOn | None) -> set[bytes]:
    if memory is None:
        return set()
    damaged = UnspokenError("`tuned_on` is damaged. Take it from the sweep's file as it is there.")
    if not isinstance(memory, dict) or not isinstance(memory.get("marks"), str):
        raise damaged
    require_version(memory.get("format_version"), TUNED_ON_VERSION, "`tuned_on`")
    try:
        packed = base64.b64decode("".join(memory["marks"].split()), validate=True)
    except (binascii.Error, ValueError) as error:
        raise damaged from error
    if len(packed) % _BYTES:
        raise damaged
    return {packed[start : start + _BYTES] for start in range(0, len(packed), _BYTES)}
