"""Finds the segments to decide on: in arrays, in epochs, at a recording's events or under a sliding window."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import mne
import numpy as np

from unspoken.channels import find_channels
from unspoken.decoding.pipeline import InputPipeline
from unspoken.decoding.recordings import RecordingFile
from unspoken.errors import UnspokenError, listing, require, suggestion
from unspoken.io.base import VOLTS, Continuous, Epoched, Event, event_name
from unspoken.io.epoching import Epocher
from unspoken.io.epochs import from_epochs
from unspoken.io.events import EventClasses, with_own_events


@dataclass(frozen=True)
class Segments:
    """Equal-length pieces of EEG. `read(rows)` gives float32 microvolts in the order of the decoder's channels.

    Attributes:
        onsets: the second of each event, or at which each sliding window starts; NaN if unknown.
        events: each one's event; "" if it has none.
        labels: the class that each one's event stood for in training; "" if none.
        step: the seconds from one sliding window to the next; None for trials.
    """

    read: Callable[[np.ndarray], np.ndarray]
    sfreq: float
    n_times: int
    onsets: np.ndarray
    events: list[str]
    labels: list[str]
    step: float | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def sliding(self) -> bool:
        return self.step is not None

    def __len__(self) -> int:
        return len(self.onsets)

    def groups(self, size: int) -> np.ndarray:
        """`(n_decisions, size)`: repetitions of one prompt, in order. Those that fill no group are in none."""
        if size == 1:
            return np.arange(len(self))[:, None]
        prompts = defaultdict(list)
        for row, (event, label) in enumerate(zip(self.events, self.labels, strict=True)):
            prompts[label or event].append(row)
        groups = sorted(
            rows[at : at + size] for rows in prompts.values() for at in range(0, len(rows) - size + 1, size)
        )
        if self.sliding or not groups:
            raise UnspokenError(
                f"This decoder decides on {size} repetitions of one prompt. Give it epochs, arrays or events "
                f"with at least {size} trials of a prompt."
            )
        return np.array(groups)


@dataclass(frozen=True)
class SegmentFinder:
    """`trained` maps each class to the events that marked it in training. `read_options` say how files were read.

    A recording without events is decoded every `usual_step` seconds, or else one trial after another.
    """

    pipeline: InputPipeline
    trained: dict[str, list[str]]
    read_options: dict[str, dict[str, Any]]
    usual_step: float | None = None

    def find(
        self,
        eeg: Any,
        *,
        events: Sequence[str | int] | None = None,
        step: float | None = None,
        tmin: float | None = None,
        channels: Sequence[str] | None = None,
        sfreq: float | None = None,
        unit: str | None = None,
    ) -> Segments:
        require(step is None or 0 < step < np.inf, "step", "above 0 seconds", step)
        require(tmin is None or abs(tmin) < 1e6, "tmin", "a time in seconds", tmin)
        if step is not None and (events is not None or tmin is not None):
            raise UnspokenError("`step` slides over the whole recording. Leave out `events` and `tmin`, or `step`.")
        if isinstance(eeg, str | Path | RecordingFile):
            eeg = (eeg if isinstance(eeg, RecordingFile) else RecordingFile(Path(eeg))).open(self.read_options)
        if not isinstance(eeg, mne.BaseEpochs | mne.io.BaseRaw | Epoched | Continuous):
            require(events is None and tmin is None, "events and tmin", "left out for an array", events or tmin)
            return self._in_array(eeg, channels, sfreq, unit, step)
        if any(value is not None for value in (channels, sfreq, unit)):
            raise UnspokenError(
                "`channels`, `sfreq` and `unit` are for arrays; files and MNE's objects state their own."
            )
        if isinstance(eeg, mne.BaseEpochs):
            require(len(eeg.events), "The number of epochs", "at least 1", 0)
            eeg = from_epochs(eeg)
        elif isinstance(eeg, mne.io.BaseRaw):
            eeg = with_own_events(eeg)
        if isinstance(eeg, Epoched):
            require(step is None and events is None, "step and events", "left out for epochs", step or events)
            return self._in_epochs(eeg, tmin)
        if step is None and eeg.ambiguity:
            raise UnspokenError(eeg.ambiguity)
        if step is not None or not (eeg.events or events is not None):
            return self._sliding(eeg, step or self.usual_step)
        return self._at_events(eeg, events, self.pipeline.tmin if tmin is None else tmin)

    @property
    def _prompts(self) -> set[str]:
        return {name for label, names in self.trained.items() for name in (label, *names)}

    def _in_array(
        self, eeg: Any, channels: Sequence[str] | None, sfreq: float | None, unit: str | None, step: float | None
    ) -> Segments:
        is_numbers = not isinstance(eeg, list | tuple) or not any(hasattr(item, "info") for item in eeg)
        signals = np.asarray(eeg if is_numbers else None)
        if signals.dtype.kind not in "fiu":
            raise UnspokenError(
                f"The EEG must be MNE Epochs, MNE Raw or an array of numbers, not {type(eeg).__name__}."
            )
        if channels is None or sfreq is None or unit is None:
            raise UnspokenError("An array says nothing about itself. Give channels=[...], sfreq= in Hz and unit='uV'.")
        require(unit in VOLTS, "unit", f"one of {listing(VOLTS)}", unit)
        require(0 < sfreq < np.inf, "sfreq", "above 0 Hz", sfreq)
        shapes = f"({len(channels)} channels, n_times)" + ("" if step else ", with or without n_trials in front")
        fits = signals.ndim in ((2,) if step else (2, 3)) and signals.shape[-2] == len(channels) and len(signals)
        require(fits, "The shape of the array", shapes, signals.shape)
        names = [str(name) for name in channels]
        require(len(set(names)) == len(names), "channels", "free of repeats", names)
        picks = _picks(self.pipeline.channels, tuple(names))
        if step:
            info = mne.create_info(list(self.pipeline.channels), sfreq, "eeg")
            return self._sliding(Continuous(mne.io.RawArray(signals[picks] * VOLTS[unit], info, verbose="error")), step)
        trials, gain = signals if signals.ndim == 3 else signals[None], VOLTS[unit] / VOLTS["uV"]

        def read(rows: np.ndarray) -> np.ndarray:
            return (trials[rows[:, None], picks] * gain).astype(np.float32)

        blank = [""] * len(trials)
        return Segments(read, float(sfreq), trials.shape[2], np.full(len(trials), np.nan), blank, blank)

    def _in_epochs(self, source: Epoched, tmin: float | None) -> Segments:
        epochs, pipeline = source.epochs, self.pipeline
        require(len(epochs), "The number of epochs", "at least 1", 0)
        if not epochs.preload:  # `from_epochs` made a copy
            with mne.use_log_level("error"):
                epochs.load_data()
        sfreq, length, start = epochs.info["sfreq"], len(epochs.times), pipeline.tmin if tmin is None else tmin
        epocher = Epocher(source, "the epochs", np.arange(len(epochs)), np.array(source.names or [""] * len(epochs)))
        window = slice(0, length)
        first, needed = round((start - epochs.tmin) * sfreq), round(pipeline.duration * sfreq)
        first = 0 if first < 0 and pipeline.matches(first, sfreq, 0) else first  # another rate's rounding
        if first >= 0 and (first + needed <= length or pipeline.matches(length - first, sfreq, pipeline.duration)):
            window = slice(first, min(first + needed, length))
            if not source.timed and tmin is None and not pipeline.matches(length, sfreq, start + pipeline.duration):
                epocher.notes.append(
                    f"The array's trials last {length / sfreq:g} s, of which {start:g} to "
                    f"{start + pipeline.duration:g} s were decoded. `tmin` chooses another start."
                )
        elif tmin is not None or (length > needed and not pipeline.matches(length, sfreq, pipeline.duration)):
            raise UnspokenError(
                f"The decoder needs {start:g} to {start + pipeline.duration:g} s after each event, but the epochs run "
                f"from {epochs.tmin:g} to {epochs.tmax:g} s. Cut them anew, or say with `tmin` where a trial starts."
            )
        elif pipeline.matches(length, sfreq, pipeline.duration) and np.isfinite(source.onsets).all():
            epocher.notes.append(
                f"The epochs start {epochs.tmin:g} s after their events, but the training trials {start:g} s."
            )
        return self._cut(epocher, window, source.codes)

    def _at_events(self, source: Continuous, asked: Sequence[str | int] | None, tmin: float) -> Segments:
        present, notes = sorted({event.name for event in source.events}), []
        if asked is None:
            chosen = _matching(source, EventClasses(self.trained))
            if not chosen:
                chosen = source.events
                notes.append(
                    f"The recording has none of the training's events, so all are taken: {listing(present)}. "
                    "Choose some with `events`, or slide over it with `step`."
                )
        else:
            names = [event_name(name) for name in ([asked] if isinstance(asked, str | int) else asked)]
            require(names, "events", "a list of annotations or trigger codes", asked)
            classes = EventClasses({"asked": names})
            chosen = _matching(source, classes)
            if absent := [name for name in names if name not in classes.matched]:
                raise UnspokenError(
                    f"The recording has no event {listing(map(repr, absent))}. Its events are "
                    f"{listing(map(repr, present), 30)}.{suggestion(absent[0], present)}"
                )
        at = dict(sorted({event.sample: event.name for event in reversed(chosen)}.items()))
        prompts = self._prompts | set(at.values())
        epocher = Epocher(source, "the recording", np.array(list(at)), np.array(list(at.values())), notes, prompts)
        return self._cut(epocher, epocher.fit((tmin, tmin + self.pipeline.duration)), {})

    def _sliding(self, source: Continuous, step: float | None) -> Segments:
        """Without a step, one trial after another."""
        sfreq, total, pipeline = source.raw.info["sfreq"], source.raw.n_times, self.pipeline
        length = min(round((pipeline.shortest if step and pipeline.data.window else pipeline.duration) * sfreq), total)
        pipeline.usable_seconds(length, sfreq)
        stride = step * sfreq if step else length
        require(stride >= 1 - 1e-9, "step", f"at least one sample, {1 / sfreq:g} s", step)
        places = np.rint(np.arange(0, total - length + 0.5, stride)).astype(int)
        epocher = Epocher(source, "the recording", places, np.full(len(places), ""), prompts=self._prompts)
        if step is None and len(places) > 1:
            epocher.notes.append(
                f"The recording has no events, so it is decoded every {length / sfreq:g} s; see `step`."
            )
        return replace(self._cut(epocher, epocher.fit((0, length / sfreq)), {}), step=stride / sfreq)

    def _cut(self, epocher: Epocher, window: slice, codes: dict[str, str]) -> Segments:
        info, events = epocher.info, epocher.labels.tolist()
        picks = _picks(self.pipeline.channels, tuple(info.ch_names))
        if not len(epocher.places):
            needed = f"{self.pipeline.duration:g} s"
            raise UnspokenError(" ".join([f"No whole trial of {needed} is left to decode.", *epocher.notes[-2:]]))
        notes = [*epocher.source.notes, *epocher.notes]
        if bad := [info.ch_names[at] for at in picks if info.ch_names[at] in info["bads"]]:
            notes.append(f"The decoder needs {listing(bad)}, marked bad here; they are used as they are.")
        classes = EventClasses(self.trained)
        labels = {name: "/".join(sorted(classes.of(name, codes.get(name)))) for name in set(events)}
        return Segments(
            lambda rows: epocher.signals(picks, window, epocher.places[rows]),
            float(info["sfreq"]),
            int(window.stop - window.start),
            epocher.onsets,
            events,
            [labels[name] for name in events],
            notes=notes,
        )


@lru_cache(maxsize=8)  # a live loop asks the same at every decision
def _picks(needed: tuple[str, ...], present: tuple[str, ...]) -> list[int]:
    return find_channels(needed, present, "The decoder")


def _matching(source: Continuous, classes: EventClasses) -> list[Event]:
    """A trigger's return to rest counts only for a name that no other event answers to."""
    chosen = [event for event in source.events + source.on_request if classes.of(event.name)]
    unanswered = set(classes.wanted) - classes.matched
    return chosen + [event for event in source.idle if event.name in unanswered and classes.of(event.name)]
