"""The events inside a recording, and which class each belongs to."""

import html
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from unspoken.channels import find_channels
from unspoken.errors import UnspokenError, listing
from unspoken.io.base import Continuous, Event, FileOptions, NoMarkerError, Unit, event_name
from unspoken.io.channel_types import channel_kinds
from unspoken.io.event_names import sole_text
from unspoken.io.gaps import COUNTERS, INTERPOLATED, Timeline, mark_gaps, mark_lost_samples
from unspoken.io.table import column_key

_BREAK = re.compile(r"(bad|edge)([_ ]|$)|boundary$|new segment", re.I)
_WORDY_BREAK = re.compile(r"([Bb]ad|[Ee]dge) (?!boundary)")
_BRAINVISION_CODE = re.compile(r"(?:Stimulus/)?S\s*(\d+)")
_COMBINED_TRIGGERS = ("STI101", "STI 014", "MarkerValueInt")  # these hold the code, the channels beside them details
IDLE_SHARE = 0.9
_ANALOGUE_SHARE = 0.25  # a channel that changes more often is a sensor, such as a photodiode


class Annotations(NamedTuple):
    """Events by the clock, in seconds from a recording's first sample."""

    onsets: np.ndarray
    names: list[str]
    durations: np.ndarray | None = None


def with_own_events(
    raw: mne.io.BaseRaw,
    stim_channel: str | None = None,
    events: list[Event] | None = None,
    *,
    triggers: bool = True,
    annotated_by: str = "its annotations",
) -> Continuous:
    """The annotations, or `events` in their place, and the steps of the stimulus channels."""
    if events is None:
        notes = raw.annotations
        samples = np.rint((notes.onset - raw.first_time) * raw.info["sfreq"]).astype(int).tolist()
        events = [Event(at, _annotation_name(name)) for at, name in zip(samples, notes.description, strict=True)]
    recording = from_annotations(raw, sorted(set(events)) if stim_channel is None else [])
    annotated = {event.sample + shift: event.name for event in recording.events for shift in (-1, 0, 1)}
    sources = [annotated_by] if recording.events else []
    by_channel: dict[str, tuple[Event, ...]] = {}
    for channel in _stim_channels(raw, stim_channel) if triggers else ():
        codes = _codes(raw, channel)
        starts = [0, *(np.flatnonzero(np.diff(codes)) + 1).tolist()]
        if len(starts) > _ANALOGUE_SHARE * len(codes):
            if stim_channel is None:
                continue
            raise NoMarkerError(
                f"dataset.marker_column: the channel {stim_channel!r} changes at {len(starts)} of {len(codes)} "
                "samples, so it holds a signal and not markers."
            )
        levels, counts = np.unique(codes, return_counts=True)
        idle = {0, *levels[counts > IDLE_SHARE * len(codes)].tolist()}
        recording.idle += [Event(at, str(codes[at])) for at in starts if codes[at] in idle]
        steps = [Event(at, str(codes[at])) for at in starts if codes[at] not in idle]
        recording.on_request += [step for step in steps if annotated.get(step.sample, step.name) != step.name]
        if counted := tuple(step for step in steps if step.sample not in annotated):
            by_channel[raw.ch_names[channel]] = counted
    # Two channels may use one code for different things, so they are never merged.
    several = f"has different triggers in {listing(by_channel)}. Choose one with dataset.marker_column."
    if len(set(by_channel.values())) < 2:
        recording.events = sorted({*recording.events, *next(iter(by_channel.values()), ())})
        sources += [f"channel {name}" for name in list(by_channel)[:1]]
    elif recording.events:
        recording.notes.append(f"Only the annotations were read from a recording that {several}")
    else:
        recording.ambiguity = f"{raw.filenames[0] or 'The recording'} {several}"
    recording.sources["events"] = " and ".join(sources) or "none"
    return recording


def from_annotations(raw: mne.io.BaseRaw, annotations: list[Event]) -> Continuous:
    """Marks of bad spans are no events, unless they are asked for: `bad word` may be a prompt."""
    breaks = [event for event in annotations if is_break(event.name)]
    recording = Continuous(raw, [event for event in annotations if not is_break(event.name)], on_request=breaks)
    if wordy := sorted({event.name for event in breaks if _WORDY_BREAK.match(event.name)}):
        recording.notes.append(f"Taken for bad spans, unless dataset.events names them: {listing(map(repr, wordy))}.")
    return recording


def place_annotations(
    raw: mne.io.BaseRaw, timeline: Timeline | None, annotations: Annotations, path: Path, notes: list[str]
) -> list[Event]:
    """Each annotation at its sample, with the bad spans among them marked in `raw`."""
    sfreq, (onsets, names, durations) = raw.info["sfreq"], annotations
    timeline = timeline or Timeline.with_gaps({}, raw.n_times, sfreq)
    onsets, durations = (
        onsets.clip(-1e12, 1e12),
        np.zeros(len(onsets)) if durations is None else durations.clip(0, 1e12),
    )
    samples = timeline.samples(onsets)
    for at in (at for at, name in enumerate(names) if is_bad_span(name, durations[at])):
        start, stop = timeline.reached(onsets[at] + np.array([0, durations[at]])) / sfreq
        raw.annotations.append(raw.first_time + start, stop - start, names[at])
    if n_lost := np.count_nonzero(np.isnan(samples)):
        notes.append(f"Dropped {n_lost} events of {path.name} that fall in a gap of the recording.")
    placed = zip(samples, names, strict=True)
    return sorted(Event(round(sample), _annotation_name(name)) for sample, name in placed if not np.isnan(sample))


def mark_device_gaps(raw: mne.io.BaseRaw, path: Path, notes: list[str]) -> Timeline | None:
    """`mark_lost_samples`, for a clock, counter and flags that are stored as channels."""
    keys = [column_key(name) for name in raw.ch_names]

    def channel(*names: str) -> np.ndarray | None:
        return next((_whole_numbers(raw, keys.index(name)) for name in names if name in keys), None)

    if path.suffix.lower() == ".bdf" and (status := channel("status")) is not None:
        mark_gaps(raw, np.flatnonzero(np.diff(status >> 16 & 1) > 0) + 1)  # BioSemi sets this bit after a pause
    whole, fraction, seconds = channel("timestamps"), channel("timestampms"), None
    if whole is not None and fraction is not None:
        seconds = whole + fraction / 1000
        seconds = seconds if abs(np.median(np.diff(seconds)) * raw.info["sfreq"] - 1) < 0.5 else None
    return mark_lost_samples(raw, seconds, channel(*COUNTERS), channel(*INTERPOLATED), path, notes)


def _annotation_name(description: str) -> str:
    """MNE saves letters outside Latin-1 to FIF as `&#12399;`, and reads them back like that."""
    return event_name(re.sub(r"&#\d+;", lambda match: html.unescape(match[0]), description))


def from_array(
    signals: np.ndarray, channels: list[str], sfreq: float, options: FileOptions, units: Sequence[Unit | None]
) -> Continuous:
    """A recording `(n_channels, n_times)` in the stated `units`, one of whose rows may hold triggers."""
    info = mne.create_info(channels, sfreq, "eeg")
    stim = [] if options.marker_column is None else find_marker(options.marker_column, channels)
    types = ["stim" if at in stim or kind == "stim" else "eeg" for at, kind in enumerate(channel_kinds(info))]
    gains = np.where(np.equal(types, "stim")[:, None], 1, options.volts(units))
    raw = mne.io.RawArray(signals * gains, mne.create_info(channels, sfreq, types), verbose="error")
    return with_own_events(raw, options.marker_column)


def with_events_of(recording: Continuous, other: Continuous) -> Continuous:
    """`recording` with the events of `other` in place of its own."""
    return replace(
        recording,
        events=other.events,
        on_request=other.on_request,
        idle=other.idle,
        ambiguity=other.ambiguity,
        notes=other.notes + recording.notes,
        hints=other.hints + recording.hints,
        sources=recording.sources | other.sources,
    )


def _whole_numbers(raw: mne.io.BaseRaw, channel: int) -> np.ndarray:
    values = np.nan_to_num(raw.get_data([channel], verbose="error")[0], posinf=0, neginf=0)
    if np.abs(values).max() < 0.1:
        values = values * 1e6  # the file called its codes microvolts, and MNE made volts of them
    return np.rint(values).astype(np.int64)


def _codes(raw: mne.io.BaseRaw, channel: int) -> np.ndarray:
    codes, keys = _whole_numbers(raw, channel), [column_key(name) for name in raw.ch_names]
    if keys[channel] == "markervalueint" and "markerindex" in keys:
        # Emotiv ends an interval with a second marker, whose index is negative.
        codes[_whole_numbers(raw, keys.index("markerindex")) < 0] = 0
    return codes & 0xFFFF if raw.ch_names[channel] == "Status" else codes  # BioSemi's higher bits are its own state


def find_marker(wanted: str, names: Sequence[str], path: Path | None = None) -> list[int]:
    try:
        return find_channels([wanted], names, f"{path}, dataset.marker_column" if path else "dataset.marker_column")
    except UnspokenError as error:
        raise NoMarkerError(str(error)) from error


def _stim_channels(raw: mne.io.BaseRaw, wanted: str | None) -> list[int]:
    if wanted is not None:
        return find_marker(wanted, raw.ch_names)
    found = [at for at, kind in enumerate(channel_kinds(raw.info)) if kind == "stim"]
    return [at for at in found if raw.ch_names[at] in _COMBINED_TRIGGERS][:1] or found


def is_break(name: str) -> bool:
    """Whether an annotation marks a bad span or a join. A bare `bad` may be a prompt, so it is an event."""
    return bool(_BREAK.match(name)) and name.casefold() not in ("bad", "edge")


def is_bad_span(name: str, duration: float) -> bool:
    """As in MNE, whatever starts with `bad` and has a length."""
    return is_break(name) or name == "BAD" or (duration > 0 and name.casefold().startswith("bad"))


def bad_spans(raw: mne.io.BaseRaw, prompts: Collection[str] = ()) -> np.ndarray:
    """`(n_spans, 2)`: the first sample and the end of each bad span. A join has no length, and a prompt is no span."""
    notes = raw.annotations
    spans = [
        # EEGLAB's boundary lasts as long as the stretch that was cut out.
        (onset, onset + (0 if name == "boundary" else duration))
        for onset, duration, name in zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True)
        if is_bad_span(name, duration) and _annotation_name(name) not in prompts
    ]
    return np.rint(np.reshape(spans, (-1, 2)) * raw.info["sfreq"]).astype(int)


class EventClasses:
    """Gives events their classes, and remembers which names it has met."""

    def __init__(self, events: Mapping[str, Sequence[str]] | None) -> None:
        self.by_class = events
        self.classes = None if events is None else list(events)
        self.wanted = {name: label for label, names in (events or {}).items() for name in names}
        self.met: set[str] = set()
        self.matched: set[str] = set()
        self._by_code: dict[str, set[str]] = {}
        for label, names in (events or {}).items():
            for name in names:
                if self.wanted[name] != label:
                    raise UnspokenError(
                        f"dataset.events puts {name!r} in both {label!r} and {self.wanted[name]!r}. Give it one class."
                    )

    def of(self, name: str, code: str | None = None, *, on_request: bool = False) -> set[str]:
        """The classes that claim an event: by its name, else its code, a part between slashes or a JSON's one text."""
        if not name and code is None:
            return set()
        if not on_request:
            self.met.add(name)
        if self.classes is None:
            return set() if on_request else {name}
        parts = [name, *name.split("/"), *sole_text(name)]
        aliases = {_squeezed(part) for part in parts} | {code}
        aliases |= {str(int(match[1])) for part in parts if (match := _BRAINVISION_CODE.fullmatch(part))}
        matches = [name] if name in self.wanted else [key for key in self.wanted if _squeezed(key) in aliases]
        self.matched.update(matches)
        return {self.wanted[key] for key in matches}

    def of_epoch(self, name: str, code: str | None) -> set[str]:
        labels = self.of(name, code)
        if code is not None:
            self._by_code.setdefault(code, set()).update(labels or {""})
        return labels

    @property
    def codes(self) -> dict[str, list[str]]:
        """Each class's trigger codes, of those that stood for nothing else in any epoch."""
        codes: dict[str, list[str]] = {}
        for code, (label, *others) in self._by_code.items():
            if label and not others:
                codes.setdefault(label, []).append(code)
        return codes


def _squeezed(name: str) -> str:
    return "".join(name.split())
