"""Repairing a study's bad electrodes: what was done, when to refuse, and that a repair must not tell the class."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import chi2_contingency

from unspoken.channels import channel_key
from unspoken.errors import ElectrodeError, listing
from unspoken.preprocessing.electrodes import Fault, beyond_repair, find_faults, interpolate
from unspoken.trials import Trials

# For each trial's id, the keys of some of its channels.
Marks = Mapping[str, frozenset[str]]

_ALPHA = 0.01
_WORDS = {Fault.FLAT: "flat", Fault.RAILED: "railed", Fault.LOUD: "far too loud"}


class Repairs:
    """One pass over a study's recordings. `decoys` are channels to be replaced although they are sound."""

    def __init__(self, decoys: Marks | None = None) -> None:
        self.decoys = decoys or {}
        self.repaired: dict[str, frozenset[str]] = {}
        self._counts: Counter[tuple[str, Fault]] = Counter()
        self._recordings: dict[str, None] = {}
        self._n_trials = self._n_left = 0

    def apply(self, trials: Trials) -> Trials:
        faults = find_faults(trials.signals)
        left = beyond_repair(faults)
        for recording in dict.fromkeys(trials.recordings[left].tolist()):
            own = trials.recordings == recording
            place = f"Recording {recording} (subject {trials.subjects[own][0]})"
            advice = "Leave them out with dataset.preprocessing.exclude, or leave the recording out."
            if own.sum() > 1:  # single epochs come as a recording each
                refuse_too_many(faults[own], trials.channels, place, advice)
        faults[left] = Fault.NONE
        self._n_trials += len(trials)
        self._n_left += int(left.sum())
        self._counts += count_faults(faults, trials.channels)
        keys, bad = np.array([channel_key(name) for name in trials.channels]), faults != Fault.NONE
        for at, trial in enumerate(trials.ids.tolist()):
            if bad[at].any():
                self.repaired[trial] = frozenset(keys[bad[at]].tolist())
                self._recordings[str(trials.recordings[at])] = None
            if trial in self.decoys:
                bad[at] |= np.isin(keys, list(self.decoys[trial]))
        if not bad.any():
            return trials
        return replace(trials, signals=interpolate(trials.signals, bad, trials.channels))

    @property
    def notes(self) -> list[str]:
        notes = []
        if self.repaired:
            place = f"{len(self.repaired)} of {self._n_trials} trials, of {listing(self._recordings, 3)}"
            notes.append(repair_note(self._counts, place))
        if self._n_left:
            notes.append(unrepaired_note(self._n_left, self._n_trials))
        if self.decoys:
            notes.append(
                "Bad channels went with the class. So that a repair cannot give it away, "
                "the same channels were replaced as often in the trials of the other classes."
            )
        return notes


def with_repairs(load: Callable[[Repairs], Trials]) -> Trials:
    """`load` passes its recordings through `Repairs.apply`. It is called again if the repairs go with the class."""
    repairs = Repairs()
    trials = load(repairs)
    if decoys := _decoys(trials, repairs.repaired):
        repairs = Repairs(decoys)
        trials = load(repairs)
    return replace(trials, notes=(*trials.notes, *repairs.notes))


def refuse_too_many(faults: np.ndarray, channels: Sequence[str], place: str, advice: str) -> None:
    """If most trials are beyond repair. A few such trials are an artefact like any other."""
    left = beyond_repair(faults)
    if 2 * left.sum() > len(left):
        usual = (faults[left] != Fault.NONE).mean(axis=0)
        names = np.array(channels)[usual >= usual.max() / 2]
        raise ElectrodeError(
            f"{place} has too many bad channels to repair, more than a third of {len(channels)}: "
            f"{listing(names, 12)} are flat, railed or far off the others in amplitude. {advice}"
        )


def count_faults(faults: np.ndarray, channels: Sequence[str]) -> Counter[tuple[str, Fault]]:
    """The number of trials, for each channel and fault."""
    return Counter((channels[at], Fault(faults[trial, at])) for trial, at in zip(*faults.nonzero(), strict=True))


def describe_faults(counts: Counter[tuple[str, Fault]]) -> str:
    names = defaultdict(list)
    for (channel, fault), _ in counts.most_common():
        names[fault].append(channel)
    return "; ".join(f"{listing(names[fault], 6)} ({_WORDS[fault]})" for fault in sorted(names))


def repair_note(counts: Counter[tuple[str, Fault]], place: str) -> str:
    return f"Repaired bad channels by interpolation from the others in {place}: {describe_faults(counts)}."


def unrepaired_note(n_left: int, n_trials: int) -> str:
    return f"Kept {n_left} of {n_trials} trials as they are: too many of their channels are bad to be repaired."


def _decoys(trials: Trials, repaired: Marks) -> Marks:
    """Each trial also gets the repairs of one trial of every other class, so that all classes get the same."""
    decoys: dict[str, frozenset[str]] = defaultdict(frozenset)
    marks = np.array([repaired.get(trial, frozenset()) for trial in trials.ids.tolist()], dtype=object)
    for subject in trials.subject_names:
        own = trials.of_subject(subject)
        if not _goes_with_class(marks[own], trials.labels[own]):
            continue
        random = np.random.default_rng(0)
        for index in _comparable(trials, own):
            for label in np.unique(trials.labels[index]):
                is_donor = trials.labels[index] == label
                takers = random.permutation(index[~is_donor])
                donors = np.resize(random.permutation(index[is_donor]), len(takers))
                for trial, mark in zip(trials.ids[takers].tolist(), marks[donors], strict=True):
                    decoys[trial] |= mark
    return decoys


def _goes_with_class(marks: np.ndarray, labels: np.ndarray) -> bool:
    """Whether the repair of some channel does, or that of any."""
    events = [np.array([key in mark for mark in marks]) for key in frozenset().union(*marks)]
    events.append(np.array([bool(mark) for mark in marks]))
    tables = [
        [np.bincount(event[labels == label], minlength=2) for label in np.unique(labels)]
        for event in events
        if event.any() and not event.all()
    ]
    return any(chi2_contingency(table).pvalue < _ALPHA / len(tables) for table in tables)


def _comparable(trials: Trials, index: np.ndarray) -> list[np.ndarray]:
    """A subject's sessions, if each has all classes. Then an electrode of one day need not be replaced on all."""
    sessions = [index[trials.sessions[index] == name] for name in np.unique(trials.sessions[index])]
    if all(set(trials.labels[own]) == set(trials.labels[index]) for own in sessions):
        return sessions
    return [index]
