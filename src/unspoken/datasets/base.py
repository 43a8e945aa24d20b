"""What every dataset shares: choosing subjects and classes, preprocessing, and joining recordings."""

import mmap
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import asdict, replace
from functools import partial
from typing import Literal, Self

import numpy as np

from unspoken.arguments import as_settings, require_choice
from unspoken.channels import channel_key, find_channels
from unspoken.config import Config, Configurable, instantiate
from unspoken.duplicates import AsRead, group_shared_samples
from unspoken.errors import ElectrodeError, UnavailableError, UnspokenError, listing
from unspoken.preprocessing.electrodes import FEWEST_CHANNELS
from unspoken.preprocessing.filters import Preprocessing, keep_channels, repair_of, repaired
from unspoken.preprocessing.repair import Repairs, with_repairs
from unspoken.trials import Origin, Trials, original_trials

Part = Literal["task", "rest", "non_eeg"]
_OWN_PAGES_BYTES = 2**18


class Dataset(Configurable, ABC):
    """A source of trials. A subclass implements `read`.

    Args:
        subjects: The subjects to load; by default all. `1` also finds `01`, `S01` and `sub-01`.
        classes: The classes to keep, or a mapping from a new class to the classes that it merges.
        common_channels: Keep only the channels that every recording has.
        preprocessing: Applied to each recording as it is read: a `Preprocessing`, or a dict of its arguments.
        shuffle_labels: Permute each subject's labels, so that an honest method must score at chance.

    Example:
        >>> class Noise(Dataset):
        ...     def read(self, part):
        ...         if part != "task":
        ...             raise self.unavailable(part)
        ...         for subject in self.choose_subjects(["01", "02"]):
        ...             microvolts = np.random.default_rng(int(subject)).normal(0, 10, (4, 2, 128))
        ...             yield Trials.create(microvolts, ["yes", "no"] * 2, ["C3", "C4"], 128, subject=subject)
        >>> Noise(subjects=[2]).load()
        Trials(4 trials of 1 s, 2 channels at 128 Hz; classes no, yes; subjects 02)
    """

    def __init__(
        self,
        subjects: list[str | int] | None = None,
        classes: list[str | int] | dict[str, list[str | int]] | None = None,
        common_channels: bool = False,
        preprocessing: Preprocessing = Preprocessing(),  # noqa: B008 - copied below
        shuffle_labels: bool = False,
    ) -> None:
        self.subjects = [subjects] if isinstance(subjects, str | int) else subjects
        self.classes = classes
        self.common_channels = common_channels
        self.preprocessing = as_settings(Preprocessing, preprocessing, "dataset.preprocessing")
        self.shuffle_labels = shuffle_labels

    @abstractmethod
    def read(self, part: Part) -> Iterator[Trials]:
        """Yield one recording at a time, of the subjects that `choose_subjects` returns.

        Args:
            part: `task` is the EEG to decode. The audit also asks for the same trials' `rest` (or pre-cue) period and
                `non_eeg` channels, with the same ids and labels; raise `self.unavailable(part)` if there are none.

        Yields:
            Trials whose signals are `(n_trials, n_channels, n_times)` in microvolts.
        """

    def load(self, part: Part = "task", *, check: bool = True) -> Trials:
        """Read, choose, repair, preprocess, join, and group what shares samples.

        Args:
            part: As for `read`.
            check: Refuse channels that hold NaN, and repair or refuse those that are flat.

        Returns:
            The trials of all chosen subjects, with signals `(n_trials, n_channels, n_times)` in microvolts.
        """
        require_choice(part, Part, "part")
        steps = self._steps_for(part)
        if check:
            trials = self._load_or_repair(part, steps)
        else:
            trials = self._load(part, replace(steps, repair=None), check=False)
        if self.shuffle_labels:
            return _shuffled(trials)
        return trials

    def repairing(self, repair: bool | None) -> Self:
        """A copy with a method's `repair`, which has to act before this dataset's filters and reference."""
        if repair is None or self.preprocessing.repair is not None:
            return self
        dataset = copy(self)
        dataset.preprocessing = replace(self.preprocessing, repair=repair)
        return dataset

    def _load_or_repair(self, part: Part, steps: Preprocessing) -> Trials:
        if not steps.repair:
            try:
                return self._load(part, steps, True)
            except ElectrodeError:
                if steps.repair is False:
                    raise
        return with_repairs(partial(self._load, part, replace(steps, repair=True), True))

    def _load(self, part: Part, asked: Preprocessing, check: bool, repairs: Repairs | None = None) -> Trials:
        steps, last_steps = asked, Preprocessing()
        if self.common_channels:
            # What depends on all channels waits until it is known which of them stay.
            reference = steps.reference if isinstance(steps.reference, str) else None
            last_steps = Preprocessing(reference=reference, reject=steps.reject, repair=steps.repair)
            steps = replace(steps, reference=None if reference else steps.reference, reject=None)
        recordings, seen, subjects = [], dict[str, None](), dict[str, bool]()
        shapes = set[tuple[float, float]]()
        as_read = AsRead() if part == "task" and steps.band else None
        for trials in self.read(part):
            seen.update(dict.fromkeys(trials.classes))
            subjects.update({name: False for name in trials.subject_names if name not in subjects})
            trials = steps.pick(self._choose_classes(trials))
            subjects.update(dict.fromkeys(trials.subject_names, True))
            if len(trials):
                shapes.add((trials.sfreq, trials.duration))
                _check_names(trials)
                if check:
                    trials = check_signals(trials, repairable=repairs is not None)
                if repairs:
                    trials = repairs.apply(trials)
                if as_read:
                    as_read.add(Preprocessing(crop=steps.crop).transform(trials))
            recordings.append(_releasable(steps.drop_rejected(steps.transform(trials))))
        if unknown := [name for name in self._class_map() if name not in seen]:
            raise UnspokenError(f"dataset.classes names {listing(unknown)}, but the classes are {listing(seen, 30)}.")
        joined = self._join(recordings, last_steps)
        rates, durations = zip(*sorted(shapes), strict=True)
        result = joined.channels, joined.sfreq, joined.n_times
        joined = replace(joined, origin=Origin(rates, min(durations), asdict(asked), *result))
        joined = group_shared_samples(joined, refuse=False, as_read=as_read) if part == "task" else joined
        if lost := [name for name, has_trials in subjects.items() if not has_trials]:
            return joined.with_note(f"Left out subjects who have no trial of the chosen classes: {listing(lost)}.")
        return joined

    def choose_subjects(self, available: Iterable[str]) -> list[str]:
        """Those of `available` that `subjects` asks for, in the order of `available`."""
        names = list(dict.fromkeys(available))
        if self.subjects is None:
            return names
        chosen = set()
        for wanted in map(str, self.subjects):
            matches = [wanted] if wanted in names else [name for name in names if _same_subject(wanted, name)]
            if len(matches) != 1:
                problem = "matches several subjects" if matches else "is not in the data"
                raise UnspokenError(f"dataset.subjects: {wanted!r} {problem}. Choose from {listing(names, 30)}.")
            chosen.add(matches[0])
        return [name for name in names if name in chosen]

    def unavailable(self, part: Part) -> UnavailableError:
        what = "rest or pre-cue period" if part == "rest" else "non-EEG channels"
        return UnavailableError(f"This {type(self).__name__} dataset has no {what}.")

    def _steps_for(self, part: Part) -> Preprocessing:
        if part == "non_eeg":
            return replace(self.preprocessing, channels=None, exclude=None, reference=None, reject=None, repair=False)
        return replace(self.preprocessing, crop=None, reject=None) if part == "rest" else self.preprocessing

    def _class_map(self) -> dict[str, str]:
        """From each chosen class of the reader to its new name."""
        merged = self.classes if isinstance(self.classes, dict) else {str(c): [c] for c in self.classes or []}
        if empty := [new for new, olds in merged.items() if not olds]:
            raise UnspokenError(f"dataset.classes leaves {listing(empty)} empty. Name the classes that it merges.")
        pairs = [(str(old), str(new)) for new, olds in merged.items() for old in olds]
        if len(dict(pairs)) < len(pairs):
            raise UnspokenError(f"dataset.classes uses a class twice: {self.classes}. Give each one place.")
        return dict(pairs)

    def _choose_classes(self, trials: Trials) -> Trials:
        renamed = self._class_map()
        if not renamed:
            return trials
        classes = tuple(dict.fromkeys(renamed.values()))
        kept = trials[np.isin(trials.label_names, list(renamed))]
        labels = np.array([classes.index(renamed[name]) for name in kept.label_names], dtype=np.int64)
        return replace(kept, labels=labels, classes=classes)

    def _join(self, recordings: list[Trials], last_steps: Preprocessing) -> Trials:
        notes = _drop_empty(recordings)
        channels = self._shared_channels(recordings)
        if left_out := {name for trials in recordings for name in _lacking(trials.channels, channels)}:
            notes.append(f"Left out channels that some recordings lack: {listing(sorted(left_out))}.")
        for at, trials in enumerate(recordings):
            _check_alike(recordings[0], trials)
            shared = keep_channels(trials, find_channels(channels, trials.channels, trials.recordings[0]))
            recordings[at] = _releasable(last_steps.drop_rejected(last_steps.transform(shared)))
        notes += _drop_empty(recordings)
        return replace(Trials.concatenate(recordings, release=True), notes=tuple(dict.fromkeys(notes)))

    def _shared_channels(self, recordings: list[Trials]) -> tuple[str, ...]:
        first = recordings[0]
        shared = first.channels
        for other in recordings[1:]:
            missing, extra = (
                _lacking(first.channels, other.channels),
                _lacking(other.channels, first.channels),
            )
            if (missing or extra) and not self.common_channels:
                raise UnspokenError(
                    f"{_place(other)} has other channels than {_place(first)}. Missing: {listing(missing)}; "
                    f"extra: {listing(extra)}. Set --dataset.common_channels=true to keep those that all have."
                )
            shared = tuple(name for name in shared if name not in missing)
        if not shared:
            raise UnspokenError("The recordings have no channel in common. Choose subjects with the same cap.")
        return shared


def check_signals(trials: Trials, *, repairable: bool = False) -> Trials:
    """Refuse channels that hold NaN or never change, and note the trials that are flat on every channel."""
    names = np.array(trials.channels)
    advice = "Leave the channels out with dataset.preprocessing.exclude, or repair the recording."
    if (broken := ~np.isfinite(trials.signals).all(axis=2)).any():
        first = broken.any(axis=1).argmax()
        where = trials.ids[first] + ("" if np.isnan(trials.onsets[first]) else f" at {trials.onsets[first]:g} s")
        raise UnspokenError(
            f"{_place(trials)} has NaN or infinite values in channels {listing(names[broken.any(axis=0)])}, "
            f"in {broken.any(axis=1).sum()} of {len(trials)} trials; the first is {where}. {advice}"
        )
    still = np.ptp(trials.signals, axis=2) == 0
    dead = names[still.all(axis=0)].tolist()
    if dead and not (repairable and len(names) >= FEWEST_CHANNELS):
        raise ElectrodeError(f"{_place(trials)} has a flat signal in channels {listing(dead)}. {advice}")
    flat = trials.ids[still.all(axis=1)]
    note = f"Kept {len(flat)} of {len(trials)} trials that are flat on every channel: {listing(flat, 3)}."
    return trials.with_note(note) if len(flat) else trials


def checked_or_repaired(trials: Trials, repair: bool | None) -> Trials:
    """Trials that come from no dataset, treated as `Dataset.load` would."""
    try:
        return check_signals(trials)
    except ElectrodeError:
        if repair is False:
            raise
    trials = check_signals(trials.with_origin(), repairable=True)
    return trials if repair_of(trials) else repaired(trials)


def _releasable(trials: Trials) -> Trials:
    """Move the signals to pages of their own. The heap would keep what joining frees, and so double the peak."""
    if trials.signals.nbytes < _OWN_PAGES_BYTES:
        return trials
    pages = mmap.mmap(-1, trials.signals.nbytes, access=mmap.ACCESS_COPY)
    signals = np.ndarray(trials.signals.shape, trials.signals.dtype, pages)
    signals[:] = trials.signals
    return replace(trials, signals=signals)


def _shuffled(trials: Trials) -> Trials:
    """Pieces of one original trial that shared a label still do."""
    labels, originals = trials.labels.copy(), original_trials(trials)
    for subject in trials.subject_names:
        own = trials.of_subject(subject)
        _, firsts, places = np.unique(originals[own], return_index=True, return_inverse=True)
        labels[own] = np.random.default_rng(list(subject.encode())).permutation(labels[own][firsts])[places]
    return replace(trials, labels=labels).with_note("The labels are shuffled: a score above chance is a leak.")


def _check_names(trials: Trials) -> None:
    if repeated := [name for name, count in Counter(trials.channels).items() if count > 1]:
        raise UnspokenError(f"{_place(trials)} has several channels named {listing(repeated)}. Rename them.")


def _drop_empty(recordings: list[Trials]) -> list[str]:
    """Remove the recordings without trials, and return the notes of all."""
    notes = [note for trials in recordings for note in trials.notes]
    recordings[:] = [trials for trials in recordings if len(trials)]
    if not recordings:
        raise UnspokenError(" ".join(["The dataset has no trials left.", *list(dict.fromkeys(notes))[:3]]))
    return notes


def _place(trials: Trials) -> str:
    return f"Recording {trials.recordings[0]} (subject {trials.subjects[0]})"


def _lacking(names: Iterable[str], others: Iterable[str]) -> list[str]:
    keys = {channel_key(name) for name in others}
    return [name for name in names if channel_key(name) not in keys]


def _check_alike(first: Trials, other: Trials) -> None:
    if other.sfreq != first.sfreq:
        raise UnspokenError(
            f"{_place(other)} is sampled at {other.sfreq:g} Hz, {_place(first)} at {first.sfreq:g} Hz. "
            f"Set --dataset.preprocessing.resample={min(first.sfreq, other.sfreq):g}."
        )
    if other.n_times != first.n_times:
        raise UnspokenError(
            f"{_place(other)} has trials of {other.duration:g} s, {_place(first)} of {first.duration:g} s. "
            f"Set --dataset.preprocessing.crop='[0,{min(first.duration, other.duration):g}]'."
        )


def _same_subject(wanted: str, name: str) -> bool:
    if wanted.isdecimal():
        return [int(digits) for digits in re.findall(r"\d+", name)] == [int(wanted)]
    return wanted.casefold().removeprefix("sub-") == name.casefold().removeprefix("sub-")


def build_dataset(config: Config) -> Dataset:
    if not config.get("dataset"):
        raise UnavailableError("The trials came from memory, so nothing else of their recordings is at hand.")
    dataset: Dataset = instantiate(config["dataset"])
    return dataset.repairing(method_repair(config))


def method_repair(config: Config) -> bool | None:
    """The config's `data.preprocessing.repair`."""
    arguments = (config.get("data") or {}).get("init_args") or {}
    return (arguments.get("preprocessing") or {}).get("repair")
