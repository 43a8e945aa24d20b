"""Trials and recordings that occur twice, also with another gain or offset."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import fft, signal

from unspoken.errors import listing
from unspoken.trials import Trials

_SAME = 0.99  # correlation; leaves room for a copy that was saved with coarser steps
_CANDIDATE = 0.9  # the same correlation, as a sketch may show it
_SKETCH_SIZE = 64
_N_CLIPPED = 20
_BLOCK_SAMPLES = 2**18


@dataclass(frozen=True)
class Duplicates:
    """What `find_duplicates` found.

    Attributes:
        trials: groups of ids of trials that are copies of each other.
        recordings: pairs in which at least half the trials of the smaller have a copy in the other.
    """

    trials: list[list[str]]
    recordings: list[tuple[str, str]]

    @property
    def n_copies(self) -> int:
        """The number of trials that would go if one of each group were kept."""
        return sum(len(group) - 1 for group in self.trials)

    @property
    def reason(self) -> str:
        if not self.trials:
            return "No trial is a copy of another."
        pairs = listing((" = ".join(pair) for pair in self.recordings), 4)
        examples = listing((" = ".join(group[:2]) for group in self.trials), 3)
        recordings = f" Duplicated recordings: {pairs}." if self.recordings else ""
        return f"Trials that are copies of others: {self.n_copies} ({examples}).{recordings}"


def find_duplicates(trials: Trials) -> Duplicates:
    """Compare all trials with each other. A copy that is shifted in time is not found."""
    groups = _groups(trials.signals) if len(trials) else []
    sizes = Counter(trials.recordings.tolist())
    shared = Counter[tuple[str, str]]()
    for group in groups:
        copies = Counter(name for name in trials.recordings[group].tolist() if sizes[name] > 1)
        for first, second in combinations(sorted(copies), 2):
            shared[first, second] += min(copies[first], copies[second])
    recordings = [pair for pair, count in shared.items() if 2 * count >= min(sizes[name] for name in pair)]
    return Duplicates([trials.ids[group].tolist() for group in groups], recordings)


def group_shared_samples(trials: Trials, *, refuse: bool = True) -> Trials:
    """The trials, with one parent for those of a subject that are copies of each other."""
    parents = trials.parents.copy()
    for group in _groups(trials.signals) if len(trials) else []:
        if len(set(trials.subjects[group])) == 1:
            parents[np.isin(parents, parents[group])] = parents[group[0]]
    if (parents == trials.parents).all():
        return trials
    return replace(trials, parents=parents).with_note("Some trials are duplicates; splits keep them together.")


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation of two signals' steps from sample to sample, which gain and offset do not change."""
    steps = np.nan_to_num(np.diff(np.array([first, second], dtype=np.float64)), posinf=0, neginf=0)
    return float(np.prod(_unit(steps.reshape(2, -1)), axis=0).sum())


def is_copy(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two signals `(n_channels, n_times)` are one, but for gain, offset and rounding."""
    return first.shape == second.shape and first.size > 32 and likeness(first, second) > 0.999


def _groups(signals: np.ndarray) -> list[list[int]]:
    # Short random projections pick the few pairs that are worth comparing in full.
    shape = (_signatures(signals[:1]).shape[1], _SKETCH_SIZE)
    projection = np.random.default_rng(0).standard_normal(shape, dtype=np.float32)
    blocks = np.array_split(signals, min(len(signals), signals.size // _BLOCK_SAMPLES + 1))
    sketches = _unit(np.vstack([_signatures(block) @ projection for block in blocks]))
    groups, free = [], np.ones(len(signals), dtype=bool)
    for at, sketch in enumerate(sketches):
        if not free[at]:
            continue
        free[at] = False
        candidates = at + np.flatnonzero(free[at:] & (np.abs(sketches[at:] @ sketch) > _CANDIDATE))
        if len(candidates):
            signatures = _signatures(signals[[at, *candidates]])
            copies = candidates[np.abs(signatures[1:] @ signatures[0]) > _SAME]
            free[copies] = False
            groups += [[at, *copies.tolist()]] if len(copies) else []
    return groups


def _signatures(signals: np.ndarray) -> np.ndarray:
    """A unit vector for each trial, whatever each channel's gain and offset; zero if all are flat or NaN."""
    signals = np.where(np.isfinite(signals).all(axis=2, keepdims=True), signals, 0)
    signals = signals - signals[:, :, :1]  # exactly zero in a flat channel, which subtracting the mean is not
    taper = signal.get_window("hann", signals.shape[2]).astype(np.float32)
    spectra = fft.rfft((signals - signals.mean(axis=2, keepdims=True)) * taper)
    # Mains hum or drift can make different trials correlate almost fully, so the largest frequencies are clipped.
    sizes = np.abs(spectra)
    rank = -1 - min(_N_CLIPPED, sizes.shape[2] // 2)
    ceiling = np.partition(sizes, rank, axis=2)[:, :, rank, None]
    spectra /= np.maximum(np.maximum(sizes, ceiling), np.finfo(np.float32).tiny)
    return _unit(spectra.view(sizes.dtype).reshape(len(signals), -1))


def _unit(rows: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(norms > 0, norms, 1)
