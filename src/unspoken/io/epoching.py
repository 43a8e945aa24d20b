"""From an opened file to its trials."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import mne
import numpy as np

from unspoken.duplicates import likeness
from unspoken.errors import UnspokenError, listing
from unspoken.io.base import Continuous, Epoched
from unspoken.io.channel_types import channel_kinds
from unspoken.io.discover import natural_key
from unspoken.io.epochs import from_epochs
from unspoken.io.events import EventClasses, bad_spans
from unspoken.trials import Trials

MAX_TRIAL_VALUES = 10**9  # of one recording: 4 GB
_READ_AT_ONCE = 2**24
_MIN_GROUPS = 5
_PLAUSIBLE_MICROVOLTS = (0.1, 2000)
Span = tuple[float | None, float | None]


@dataclass
class Epocher:
    """The trials of one file: where they are, and then their samples.

    Attributes:
        places: each trial's sample in a continuous recording, or its index among epochs.
        prompts: the names of the trials' events and classes, which mark no bad span.
    """

    source: Continuous | Epoched
    name: str
    places: np.ndarray
    labels: np.ndarray
    notes: list[str] = field(default_factory=list)
    prompts: set[str] = field(default_factory=set)

    @classmethod
    def at_events(cls, source: Continuous | Epoched, name: str, classes: EventClasses) -> "Epocher":
        claims: dict[int, set[str]] = {}
        prompts: set[str] = set()
        if isinstance(source, Epoched):
            claims = {at: classes.of_epoch(event, source.codes.get(event)) for at, event in enumerate(source.names)}
        else:
            for events, on_request in ((source.events, False), (source.on_request + source.idle, True)):
                for sample, event in events:
                    if labels := classes.of(event, on_request=on_request):
                        claims.setdefault(sample, set()).update(labels)
                        prompts |= {event, *labels}
        places = sorted(place for place, labels in claims.items() if labels)
        epocher = cls(
            source, name, np.array(places, dtype=int), np.array([min(claims[at]) for at in places], dtype=str)
        )
        epocher.prompts = prompts
        epocher._drop(np.array([len(claims[at]) > 1 for at in places], dtype=bool), "two classes claim the same event")
        return epocher

    @property
    def info(self) -> mne.Info:
        return self.source.info

    @property
    def onsets(self) -> np.ndarray:
        return self.source.onsets[self.places] if isinstance(self.source, Epoched) else self.places / self.info["sfreq"]

    def fit(self, span: Span, keys: str = "dataset.tmin and dataset.tmax") -> slice:
        """Drop the trials that lack this span, and return its samples: within an epoch, or from an event."""
        sfreq, (tmin, tmax) = self.info["sfreq"], span
        if isinstance(self.source, Epoched):
            times = self.source.epochs.times
            first, length = times[0], len(times)
        else:
            first, length = 0.0, self.source.raw.n_times
        start = 0 if tmin is None else round((tmin - first) * sfreq)
        stop = length if tmax is None else start + round((tmax - (first if tmin is None else tmin)) * sfreq)
        if isinstance(self.source, Epoched) and not 0 <= start < stop <= length:
            raise UnspokenError(
                f"{keys} ask for {first + start / sfreq:g} to {first + stop / sfreq:g} s, "
                f"but the epochs of {self.name} run from {first:g} to {first + length / sfreq:g} s."
            )
        if tmax is not None and stop - start < 2:
            raise UnspokenError(f"{keys} leave fewer than two samples at {sfreq:g} Hz. They are in seconds.")
        if isinstance(self.source, Continuous):
            outside = (self.places + start < 0) | (self.places + stop > length) | (stop - start < 2)
            self._drop(outside, f"they run past the start or end of its {length / sfreq:g} s")
            bad = np.zeros(len(self.places), dtype=bool)
            for begin, end in bad_spans(self.source.raw, self.prompts):
                bad |= (self.places + start < end) & (self.places + stop > begin)
            self._drop(bad, "they touch a gap, missing values or a span marked bad")
        return slice(start, stop)

    def signals(self, picks: Sequence[int], window: slice, places: np.ndarray | None = None) -> np.ndarray:
        """Float32 microvolts, `(n_trials, n_channels, n_times)`."""
        places = self.places if places is None else places
        shape = (len(places), len(picks), window.stop - window.start)
        if np.prod(shape, dtype=float) > MAX_TRIAL_VALUES:
            raise UnspokenError(
                f"{self.name} would give {shape[0]} trials of {shape[1]} channels and {shape[2]} samples, more than "
                f"{MAX_TRIAL_VALUES:,} values. Choose fewer events, or shorten dataset.tmax."
            )
        signals = np.empty(shape, dtype=np.float32)
        if isinstance(self.source, Epoched):
            whole = self.source.epochs.get_data(copy=False, verbose="error")
            for at, place in enumerate(places):
                signals[at] = whole[place, picks, window] * 1e6
            return signals
        raw = self.source.raw
        if raw.n_times * len(raw.ch_names) <= _READ_AT_ONCE:
            raw.load_data(verbose="error")
        with np.errstate(over="ignore"):  # what is infinite is refused later
            for at, place in enumerate(places):
                signals[at] = raw.get_data(picks, place + window.start, place + window.stop, verbose="error") * 1e6
        return signals

    def parents(self, eeg: Sequence[int], window: slice, *, refuse: bool = True) -> dict[int, int]:
        """For each trial, the first of the run of trials that share samples with it."""
        order = np.argsort(self.onsets, kind="stable")
        places, n_times = self.places[order], window.stop - window.start
        steps = np.rint(np.diff(self.onsets[order]) * self.info["sfreq"])
        shares = steps < n_times
        if isinstance(self.source, Epoched) and shares.any() and not self._truly_share(eeg, window, places, steps):
            shares[:] = False
        groups = np.cumsum(np.append(True, ~shares))[: len(places)]
        if shares.any():
            closest = f"the closest events are {np.nanmin(steps) / self.info['sfreq']:g} s apart"
            mixed = (self.labels[order][1:] != self.labels[order][:-1])[shares].any()
            if refuse and mixed and groups[-1] < _MIN_GROUPS <= len(places) / 2:
                raise UnspokenError(
                    f"The {len(places)} trials of {self.name} overlap in time, so test trials would share samples with "
                    f"training trials: they last {n_times / self.info['sfreq']:g} s, and {closest}. "
                    "Shorten them with dataset.tmin and dataset.tmax, or choose fewer dataset.events."
                )
            n_sharing = sum(count for count in Counter(groups.tolist()).values() if count > 1)
            self.notes.append(
                f"{n_sharing} trials of {self.name} overlap in time ({closest}); splits keep them together."
            )
        return dict(zip(places.tolist(), places[np.searchsorted(groups, groups)].tolist(), strict=True))

    def _truly_share(self, eeg: Sequence[int], window: slice, places: np.ndarray, steps: np.ndarray) -> bool:
        """The times in an epochs file may be made up, so look at the samples that they say are shared."""
        alike = []
        for at in np.argsort(steps)[:9]:
            if steps[at] < window.stop - window.start - 2:
                first, second = self.signals(eeg, window, places[at : at + 2])
                shared = first[:, int(steps[at]) :]
                alike.append(likeness(shared, second[:, : shared.shape[1]]))
        return not alike or bool(np.median(alike) > 0.5)

    def _drop(self, dropped: np.ndarray, reason: str) -> None:
        if dropped.any():
            self.notes.append(f"Dropped {dropped.sum()} of {len(dropped)} trials of {self.name}: {reason}.")
            self.places, self.labels = self.places[~dropped], self.labels[~dropped]


def eeg_picks(info: mne.Info, eeg_channels: Sequence[str] | None, name: str) -> list[int]:
    picks = [at for at, kind in enumerate(channel_kinds(info, eeg_channels, name)) if kind == "eeg"]
    if not picks:
        raise UnspokenError(
            f"{name} has no EEG channel, only {listing(info.ch_names)}. If some are EEG, name them in "
            "dataset.eeg_channels."
        )
    return picks


def channel_notes(info: mne.Info, picks: list[int], signals: np.ndarray, about_unit: str) -> list[str]:
    """What the user should know about the channels. Worded alike for every file, so that each is said once."""
    names, notes = info.ch_names, []
    if others := [name for at, name in enumerate(names) if at not in picks]:
        notes.append(f"Channels not taken for EEG: {listing(others, 8)}.")
    if bad := [names[at] for at in picks if names[at] in info["bads"]]:
        notes.append(f"Kept {listing(bad)}, marked bad in a recording; preprocessing.exclude leaves channels out.")
    with np.errstate(invalid="ignore", over="ignore"):
        usual = np.median(signals[:: len(signals) // 20 + 1].std(axis=2))  # electrodes may take a while to settle
    low, high = _PLAUSIBLE_MICROVOLTS
    if 0 < usual < low or usual > high:
        side = f"below {low:g}" if usual < low else f"above {high:g}"
        notes.append(f"Amplitudes are implausible for EEG (deviation {side} µV). {about_unit}")
    return notes


def trials_from_epochs(
    epochs: mne.BaseEpochs, subject: str = "1", recording: str | None = None, without: Collection[str] = ()
) -> Trials:
    """The EEG channels of epochs in memory, whole and in their order, with each event's name as its class."""
    source, classes = from_epochs(epochs), EventClasses(None)
    epocher = Epocher.at_events(source, recording or subject, classes)
    picks, window = eeg_picks(epochs.info, None, "The Epochs object"), epocher.fit((None, None))
    picks = [at for at in picks if epochs.ch_names[at] not in without]
    parents = epocher.parents(picks, window, refuse=False)
    signals = epocher.signals(picks, window)
    trials = Trials.create(
        signals,
        epocher.labels,
        [epochs.ch_names[at] for at in picks],
        epochs.info["sfreq"],
        subject=subject,
        recording=recording,
        classes=sorted(set(source.names), key=natural_key),
        parents=[parents[place] for place in epocher.places],
        onsets=epocher.onsets,
        notes=[*source.notes, *epocher.notes, *channel_notes(epochs.info, picks, signals, "MNE holds volts.")],
    )
    return with_codes(trials.with_origin(), classes.codes)


def with_codes(trials: Trials, codes: dict[str, list[str]], streams: dict[str, str] | None = None) -> Trials:
    return replace(trials, origin=trials.origin and replace(trials.origin, codes=codes, streams=streams or {}))
