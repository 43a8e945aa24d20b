"""A stretch of a recording as it was read, with its events and trials, for a person to look at."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from unspoken.io.base import Continuous
from unspoken.io.epoching import Epocher
from unspoken.trials import Trials

_N_TRIALS, _LONGEST = 4, 30.0  # shown, and in seconds
_N_EEG, _N_OTHERS = 10, 6  # channels


class Span(NamedTuple):
    start: float
    stop: float
    name: str


@dataclass
class Preview:
    """One kind of recording, shown by its first file. Times are seconds from its start; epochs are laid end to end.

    Attributes:
        sources: where the signal, the events, the rate and the unit came from.
        signals: `(n_channels, n_times)` in microvolts, from `start` on: some of the EEG, and then of the `others`.
        others: the channels shown that are not decoded.
        events: of the whole recording, like `trials`. They have no length.
    """

    file: str
    sources: dict[str, str]
    sfreq: float
    duration: float
    start: float
    signals: np.ndarray
    channels: list[str]
    others: list[str]
    events: list[Span]
    trials: list[Span]
    n_files: int = 1


def preview_of(epocher: Epocher, eeg: list[int], window: slice) -> Preview:
    source, names, sfreq = epocher.source, epocher.info.ch_names, epocher.info["sfreq"]
    shown = [eeg[at] for at in _spread(len(eeg))]
    others = sorted(set(range(len(names))) - set(eeg), key=lambda at: (names[at] not in (source.sensors or {}), at))
    others = sorted(others[:_N_OTHERS])
    picks = shown + others
    if isinstance(source, Continuous):
        places, n_times = epocher.places, source.raw.n_times
        events = [(event.sample, event.name) for event in source.events]
        first = max(min(places[0], places[0] + window.start) - round(sfreq), 0)
        last = places[:_N_TRIALS][-1] + window.stop + round(sfreq)
        last = min(last, first + max(round(_LONGEST * sfreq), 2), n_times)
        signals = source.raw.get_data(picks, first, last, verbose="error") * 1e6
    else:
        length, zero = len(source.epochs.times), round(-source.epochs.tmin * sfreq)
        places, first, n_times = np.arange(len(epocher.places)) * length, 0, len(epocher.places) * length
        events = [(at + zero, source.names[own]) for at, own in zip(places, epocher.places, strict=True)]
        signals = np.hstack(list(epocher.signals(picks, slice(0, length), epocher.places[:_N_TRIALS])))
    starts, stops = (places + window.start) / sfreq, (places + window.stop) / sfreq
    sources = {"signal": "its channels", "events": "none", "rate": "its header", "unit": "its header"} | source.sources
    sources["rate"] = f"{sfreq:g} Hz, by {sources['rate']}"
    return Preview(
        epocher.name,
        sources,
        float(sfreq),
        n_times / sfreq,
        first / sfreq,
        signals,
        [names[at] for at in picks],
        [names[at] for at in others],
        [Span(sample / sfreq, sample / sfreq, name) for sample, name in events],
        list(map(Span, starts.tolist(), stops.tolist(), epocher.labels.tolist())),
    )


def preview_of_trials(trials: Trials) -> Preview:
    """The first recording of a dataset that shows no files, with its trials end to end."""
    own, shown = np.flatnonzero(trials.recordings == trials.recordings[0]), _spread(len(trials.channels))
    names = [trials.classes[label] for label in trials.labels[own]]
    spans = [Span(at * trials.duration, (at + 1) * trials.duration, name) for at, name in enumerate(names)]
    signals = np.hstack(list(trials.signals[own[:_N_TRIALS]][:, shown]))
    channels = [trials.channels[at] for at in shown]
    file, n_files = str(trials.recordings[0]), len(set(trials.recordings))
    return Preview(file, {}, trials.sfreq, spans[-1].stop, 0, signals, channels, [], [], spans, n_files)


def _spread(n_channels: int) -> list[int]:
    return np.unique(np.linspace(0, n_channels - 1, _N_EEG).round().astype(int)).tolist()
