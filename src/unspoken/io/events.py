"""The events inside a recording, and which class each belongs to."""

import html
import re
from collections.abc import Collection, Mapping, Sequence

import mne
import numpy as np

from unspoken.channels import find_channels
from unspoken.errors import UnspokenError, listing
from unspoken.io.base import VOLTS, Continuous, Event, FileOptions, event_name
from unspoken.io.channel_types import channel_kinds

_BREAK = re.compile(r"(bad|edge)([_ ]|$)|boundary$|new segment", re.I)
_WORDY_BREAK = re.compile(r"([Bb]ad|[Ee]dge) (?!boundary)")
_BRAINVISION_CODE = re.compile(r"(?:Stimulus/)?S\s*(\d+)")
_COMBINED_TRIGGERS = ("STI101", "STI 014", "MarkerValueInt")  # these hold the code, the channels beside them details
IDLE_SHARE = 0.9
_ANALOGUE_SHARE = 0.25  # a channel that changes more often is a sensor, such as a photodiode


def with_own_events(raw: mne.io.BaseRaw, stim_channel: str | None = None) -> Continuous:
    notes = raw.annotations
    samples = np.rint((notes.onset - raw.first_time) * raw.info["sfreq"]).astype(int).tolist()
    events = {Event(at, _annotation_name(name)) for at, name in zip(samples, notes.description, strict=True)}
    recording = from_annotations(raw, sorted(events) if stim_channel is None else [])
    annotated = {event.sample + shift: event.name for event in recording.events for shift in (-1, 0, 1)}
    triggers: dict[str, tuple[Event, ...]] = {}
    for channel in _stim_channels(raw, stim_channel):
        codes = _codes(raw, channel)
        starts = [0, *(np.flatnonzero(np.diff(codes)) + 1).tolist()]
        if stim_channel is None and len(starts) > _ANALOGUE_SHARE * len(codes):
            continue
        levels, counts = np.unique(codes, return_counts=True)
        idle = {0, *levels[counts > IDLE_SHARE * len(codes)].tolist()}
        recording.idle += [Event(at, str(codes[at])) for at in starts if codes[at] in idle]
        steps = [Event(at, str(codes[at])) for at in starts if codes[at] not in idle]
        recording.spare += [step for step in steps if annotated.get(step.sample, step.name) != step.name]
        if counted := tuple(step for step in steps if step.sample not in annotated):
            triggers[raw.ch_names[channel]] = counted
    # Two channels may use one code for different things, so they are never merged.
    several = f"has different triggers in {listing(triggers)}. Choose one with dataset.marker_column."
    if len(set(triggers.values())) < 2:
        recording.events = sorted({*recording.events, *next(iter(triggers.values()), ())})
    elif recording.events:
        recording.notes.append(f"Only the annotations were read from a recording that {several}")
    else:
        recording.doubt = f"{raw.filenames[0] or 'The recording'} {several}"
    return recording


def from_annotations(raw: mne.io.BaseRaw, annotations: list[Event]) -> Continuous:
    """Marks of bad spans are no events, unless they are asked for: `bad word` may be a prompt."""
    breaks = [event for event in annotations if is_break(event.name)]
    recording = Continuous(raw, [event for event in annotations if not is_break(event.name)], spare=breaks)
    if wordy := sorted({event.name for event in breaks if _WORDY_BREAK.match(event.name)}):
        recording.notes.append(f"Taken for bad spans, unless dataset.events names them: {listing(map(repr, wordy))}.")
    return recording


def _annotation_name(description: str) -> str:
    """MNE saves letters outside Latin-1 to FIF as `&#12399;`, and reads them back like that."""
    return event_name(re.sub(r"&#\d+;", lambda match: html.unescape(match[0]), description))


def from_array(signals: np.ndarray, channels: list[str], sfreq: float, options: FileOptions) -> Continuous:
    """A recording `(n_channels, n_times)` in the options' unit, one of whose rows may hold triggers."""
    info = mne.create_info(channels, sfreq, "eeg")
    stim = [] if options.marker_column is None else _named(options.marker_column, channels)
    types = ["stim" if at in stim or kind == "stim" else "eeg" for at, kind in enumerate(channel_kinds(info))]
    gains = np.where(np.equal(types, "stim"), 1, VOLTS[options.unit or "uV"])[:, None]
    raw = mne.io.RawArray(signals * gains, mne.create_info(channels, sfreq, types), verbose="error")
    return with_own_events(raw, options.marker_column)


def _codes(raw: mne.io.BaseRaw, channel: int) -> np.ndarray:
    values = np.nan_to_num(raw.get_data([channel], verbose="error")[0])
    if np.abs(values).max() < 0.1:
        values = values * 1e6  # the file called its codes microvolts, and MNE made volts of them
    codes = np.rint(values).astype(np.int64)
    return codes & 0xFFFF if raw.ch_names[channel] == "Status" else codes  # BioSemi's higher bits are its own state


def _named(wanted: str, channels: Sequence[str]) -> list[int]:
    return find_channels([wanted], channels, "dataset.marker_column")


def _stim_channels(raw: mne.io.BaseRaw, wanted: str | None) -> list[int]:
    if wanted is not None:
        return _named(wanted, raw.ch_names)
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
        self.classes = None if events is None else list(events)
        self.wanted = {name: label for label, names in (events or {}).items() for name in names}
        self.met: set[str] = set()
        self.matched: set[str] = set()
        for label, names in (events or {}).items():
            for name in names:
                if self.wanted[name] != label:
                    raise UnspokenError(
                        f"dataset.events puts {name!r} in both {label!r} and {self.wanted[name]!r}. Give it one class."
                    )

    def of(self, name: str, code: str | None = None, *, spare: bool = False) -> set[str]:
        """The classes that claim an event: by its whole name, else by its code or a part between slashes."""
        if not spare:
            self.met.add(name)
        if self.classes is None:
            return set() if spare else {name}
        parts = [name, *name.split("/")]
        aliases = {_squeezed(part) for part in parts} | {code}
        aliases |= {str(int(match[1])) for part in parts if (match := _BRAINVISION_CODE.fullmatch(part))}
        matches = [name] if name in self.wanted else [key for key in self.wanted if _squeezed(key) in aliases]
        self.matched.update(matches)
        return {self.wanted[key] for key in matches}


def _squeezed(name: str) -> str:
    return "".join(name.split())
