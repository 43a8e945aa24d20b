"""Trials that share samples: kept together within a subject, and refused across subjects."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from xxhash import xxh3_128

from unspoken.channels import channel_key
from unspoken.duplicates.candidates import candidate_pairs
from unspoken.duplicates.comparison import share_samples, steps_of
from unspoken.errors import LeakageError, listing
from unspoken.trials import Trials

_log = logging.getLogger(__name__)
_N_CHANNELS = 8  # are compared; more would add cost but no certainty
_PATIENCE = 30  # candidates in a row that are no copies; they come likeliest first
_NEIGHBOURS = [(way * a, way * b) for a, b in ((1, 1), (1, 2), (2, 1), (2, 2)) for way in (1, -1)]
_N_OTHERS = 3
_LEAST_STEPS = 16
_known: dict[int, str | None] = {}  # for the digest of trials that are grouped already: why they are refused, if so


class _Link(NamedTuple):
    first: int
    second: int
    lag: int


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


class AsRead:
    """A few channels of the trials before preprocessing, since a filter on each trial blurs what two of them share."""

    def __init__(self) -> None:
        self._channels: list[str] = []
        self._rates: set[float] = set()
        self._signals: dict[str, np.ndarray] = {}

    def add(self, trials: Trials) -> None:
        keys = [channel_key(name) for name in trials.channels]
        self._channels = self._channels or [keys[at] for at in _channels(trials.signals)]
        self._rates.add(trials.sfreq)
        if set(self._channels) <= set(keys):
            picks = [keys.index(name) for name in self._channels]
            self._signals.update(zip(trials.ids.tolist(), trials.signals[:, picks], strict=True))

    def signals(self, trials: Trials) -> np.ndarray:
        """Those of `trials`; the preprocessed ones where only preprocessing made the recordings alike."""
        kept = [self._signals.pop(name) for name in trials.ids.tolist() if name in self._signals]
        are_alike = len(kept) == len(trials) and len(self._rates) == len({signal.shape for signal in kept}) == 1
        return np.array(kept) if are_alike else trials.signals


def find_duplicates(trials: Trials) -> Duplicates:
    """The trials that are copies of each other, also rescaled, re-referenced, filtered or demeaned."""
    joined = DisjointSet(range(len(trials)))
    _links(trials, trials.signals, joined, overlaps=False)
    groups = [sorted(group) for group in joined.subsets() if len(group) > 1]
    sizes = Counter(trials.recordings.tolist())
    shared = Counter[tuple[str, str]]()
    for group in groups:
        copies = Counter(name for name in trials.recordings[group].tolist() if sizes[name] > 1)
        for first, second in combinations(sorted(copies), 2):
            shared[first, second] += min(copies[first], copies[second])
    recordings = [pair for pair, count in shared.items() if 2 * count >= min(sizes[name] for name in pair)]
    return Duplicates([trials.ids[group].tolist() for group in groups], recordings)


def group_shared_samples(trials: Trials, *, refuse: bool = True, as_read: AsRead | None = None) -> Trials:
    """The trials, with one parent for those of a subject that are copies or overlap, and a note that says so.

    Trials that share nothing new come back as they are, and a second call costs only a hash.
    Samples that two subjects share are an error or, without `refuse`, a warning.
    """
    if (digest := _digest(trials)) not in _known:
        grouped, refusal = _grouped(trials, as_read.signals(trials) if as_read else trials.signals)
        trials, digest = grouped, digest if grouped is trials else _digest(grouped)
        _known[digest] = refusal
    if (refusal := _known[digest]) and refuse:
        raise LeakageError(refusal)
    if refusal:
        _log.warning("Some subjects have the same EEG, so no model can be trained on them together.")
    return trials


def _grouped(trials: Trials, signals: np.ndarray) -> tuple[Trials, str | None]:
    joined = DisjointSet(range(len(trials)))
    firsts: dict[tuple[str, str], int] = {}
    for at, key in enumerate(zip(trials.subjects.tolist(), trials.parents.tolist(), strict=True)):
        joined.merge(firsts.setdefault(key, at), at)
    links = _links(trials, signals, joined, overlaps=True)
    if across := [link for link in links if trials.subjects[link.first] != trials.subjects[link.second]]:
        return trials, _between_subjects(trials, across)
    if not links:
        return trials, None
    parents = trials.parents.copy()
    for group in joined.subsets():
        parents[list(group)] = trials.parents[min(group)]
    return replace(trials, parents=parents, notes=(*trials.notes, *_notes(trials, links))), None


def _links(trials: Trials, signals: np.ndarray, joined: DisjointSet, overlaps: bool) -> list[_Link]:
    """Join the trials that share samples, and return the pairs that joined anything."""
    links = [_Link(first, second, 0) for first, second in _identical(signals) if joined.merge(first, second)]
    channels, alike = _channels(signals), defaultdict(list)
    for at, key in enumerate(zip(trials.subjects.tolist(), trials.labels.tolist(), strict=True)):
        alike[key].append(at)

    def join(link: _Link, expected: bool) -> bool:
        first, second, lag = link
        own = alike[trials.subjects[first], trials.labels[first]]
        spread = own[:: len(own) // (4 * _N_OTHERS) + 1]
        others = [at for at in spread if joined[at] not in (joined[first], joined[second])][:_N_OTHERS]
        one, other, *rest = signals[np.array([first, second, *others])[:, None], channels]
        return share_samples(one, other, lag, rest, expected) and joined.merge(first, second)

    misses, distinct = 0, np.setdiff1d(np.arange(len(signals)), [link.second for link in links])
    for link in map(_Link._make, candidate_pairs(signals, distinct, channels).tolist()):
        if misses > _PATIENCE + len(signals) // 50:
            break
        if (overlaps or not link.lag) and not joined.connected(link.first, link.second):
            found = join(link, expected=False)
            links += [link] * found
            misses = 0 if found else misses + 1
    # Copies come in rows, so the unmatched neighbours of a pair may be one too, though it has too little to show.
    matched = {at for link in links for at in link[:2]}
    for first, second, lag in links:  # grows on the way
        for ahead, further in _NEIGHBOURS:
            link = _Link(first + ahead, second + further, lag)
            is_open = 0 <= link.first < link.second < len(signals) and not matched.issuperset(link[:2])
            if is_open and not joined.connected(link.first, link.second) and join(link, expected=True):
                links.append(link)
                matched.update(link[:2])
    return sorted(links)


def _identical(signals: np.ndarray) -> Iterator[tuple[int, int]]:
    """These need no comparison, however short or smooth. Flat and saturated trials are equal without being copies."""
    firsts: dict[int, int] = {}
    for at, signal in enumerate(signals):
        first = firsts.setdefault(xxh3_128(signal.tobytes()).intdigest(), at)
        if first != at and np.count_nonzero(steps_of(signal)) >= max(_LEAST_STEPS, 3 * len(signal)):
            yield first, at


def _channels(signals: np.ndarray) -> np.ndarray:
    """A few from all over the cap, of those that are not flat."""
    live = np.flatnonzero(steps_of(signals[:: len(signals) // 8 + 1]).any(axis=(0, 2)))
    return live[np.linspace(0, len(live) - 1, min(len(live), _N_CHANNELS)).round().astype(int)]


def _digest(trials: Trials) -> int:
    digest = xxh3_128(repr(trials.signals.shape).encode())
    for array in (trials.subjects, trials.ids, trials.parents, *trials.signals):
        digest.update(array.tobytes())
    return digest.intdigest()


def _between_subjects(trials: Trials, links: list[_Link]) -> str:
    def place(at: int) -> str:
        return f"{trials.recordings[at]} (subject {trials.subjects[at]})"

    pairs = dict.fromkeys(f"{place(link.first)} and {place(link.second)}" for link in links)
    return (
        f"Different subjects have the same EEG: {listing(pairs, 3)} share samples, as in the trials "
        f"{trials.ids[links[0].first]} and {trials.ids[links[0].second]}. A model would be tested on what it has "
        "learnt. Remove the copy, or leave one of the subjects out with dataset.subjects."
    )


def _notes(trials: Trials, links: list[_Link]) -> list[str]:
    notes = []
    for shifted, what in (
        (False, "are duplicates of each other, perhaps rescaled, re-referenced or filtered"),
        (True, "overlap in time, as their samples show"),
    ):
        if own := [link for link in links if bool(link.lag) == shifted]:
            members = sorted({at for link in own for at in link[:2]})
            notes.append(
                f"{len(members)} trials of {listing(dict.fromkeys(trials.recordings[members].tolist()), 4)} {what} "
                f"(such as {trials.ids[own[0].first]} and {trials.ids[own[0].second]}); splits keep them together."
            )
    return notes
