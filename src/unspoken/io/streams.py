"""What a Lab Streaming Layer stream says of itself, and what that means: live, and in an XDF file."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, Protocol, TypeVar

import numpy as np

from unspoken.errors import UnspokenError, listing
from unspoken.io.base import FileOptions, Unit, event_name
from unspoken.io.channel_types import kind_by_name
from unspoken.io.metadata import parse_unit
from unspoken.io.sensors import find_sensors
from unspoken.io.timestamps import LOWEST_RATE

Role = Literal["eeg", "markers", "other"]
CHANNEL_FIELDS = ("label", "name", "type", "unit", "scaling_factor")
_MARKER_TYPES = ("marker", "event", "trig", "trg", "stim")
_VOLTAGE_TYPES = ("eeg", "eog", "emg", "ecg", "ecog", "seeg")
_POWERS_OF_TEN: dict[str, Unit] = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as MNE-LSL writes units
_CODE_LABEL = re.compile(r"value|code|marker|event|trig|stim|label|class|word|^id$", re.I)
_DETAIL_LABEL = re.compile(r"time|index|duration|count", re.I)
_LARGEST_CODE = 1e8


@dataclass(frozen=True, eq=False)
class StreamHeader:
    """`labels`, `types`, `units` and `scales` are of each channel, and "" where the stream gives none."""

    name: str
    sfreq: float
    is_text: bool
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    _: KW_ONLY
    scales: tuple[str, ...] = ()
    stype: str = ""
    source_id: str = ""

    def channel_types(self, names: Sequence[str]) -> list[str]:
        """MNE's type of each channel, by what the stream states and by `names`."""
        types = []
        for name, stated in zip(names, map(str.casefold, self.types), strict=True):
            if stated.startswith(_MARKER_TYPES) or kind_by_name(name) == "stim":
                types.append("stim")
            elif stated in _VOLTAGE_TYPES:
                types.append(stated)
            else:
                types.append("misc" if stated else "eeg")
        return types

    @property
    def stated_units(self) -> list[Unit | None]:
        return [parse_unit(text) or _POWERS_OF_TEN.get(text) for text in self.units]

    @property
    def factors(self) -> np.ndarray:
        """What turns each channel's numbers, which may be an amplifier's counts, into its unit."""
        factors = np.ones(len(self.labels))
        for at, text in enumerate(self.scales):
            if re.fullmatch(r"\d*[.,]?\d+(e[-+]?\d{1,2})?", text, re.I):
                factors[at] = float(text.replace(",", ".")) or 1
        return factors

    def volts(self, unit: Unit | None) -> np.ndarray:
        """Each channel's factor to volts. `unit` is that of the numbers as they are, whatever the stream says."""
        volts = FileOptions(unit=unit).volts(self.stated_units)[:, 0]
        return volts if unit else volts * self.factors

    def unit_notes(self, unit: Unit | None, eeg: Sequence[int]) -> list[str]:
        who = f"The stream {self.name!r}"
        if unit and (self.factors[list(eeg)] != 1).any():
            return [f"{who} gives a scaling_factor, which is not used, since dataset.unit is set."]
        if unit or any(self.stated_units[at] for at in eeg):
            return []
        stated = sorted({self.units[at] for at in eeg} - {""})
        found = f"the unit {listing(map(repr, stated))}" if stated else "no unit"
        return [f"{who} gives {found}, so µV is assumed. dataset.unit sets another."]


def channel_fields(described: Sequence[dict[str, str]], n_channels: int) -> dict[str, Any]:
    """A header's arguments, from the `CHANNEL_FIELDS` of the channels that a stream describes."""
    padded = [*described, *[{}] * n_channels][:n_channels]
    columns = {key: tuple(channel.get(key, "") for channel in padded) for key in CHANNEL_FIELDS}
    labels = tuple(label or name for label, name in zip(columns["label"], columns["name"], strict=True))
    return {"labels": labels, "types": columns["type"], "units": columns["unit"], "scales": columns["scaling_factor"]}


def role_of(stype: str, is_text: bool) -> Role:
    if is_text or stype.casefold().startswith(_MARKER_TYPES):
        return "markers"
    return "eeg" if stype.casefold() in ("eeg", "exg") else "other"


class _Named(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def stype(self) -> str: ...
    @property
    def source_id(self) -> str: ...


_Stream = TypeVar("_Stream", bound=_Named)


def streams_called(wanted: str, streams: Sequence[_Stream]) -> list[_Stream]:
    """By name, else by source id, else by either with the type after a colon, as in `Muse:EEG`."""
    who, _, stype = wanted.rpartition(":")
    return (
        [one for one in streams if one.name == wanted]
        or [one for one in streams if one.source_id == wanted]
        or [one for one in streams if who in (one.name, one.source_id) and who and one.stype.lower() == stype.lower()]
    )


def needs_signals_for_names(header: StreamHeader, eeg_channels: Sequence[str] | None) -> bool:
    """Whether there are names for only some of a stream's unnamed channels."""
    if any(header.labels) or not eeg_channels or _numbering(eeg_channels) is not None:
        return False
    return len(eeg_channels) < len(header.labels)


def channel_names(
    header: StreamHeader, eeg_channels: Sequence[str] | None, prefix: str, signals: np.ndarray | None = None
) -> list[str]:
    """The stream's own names, or else `eeg_channels`, or numbers from 1 after `prefix`.

    Names for only some unnamed channels go to those that behave like EEG in `signals`, or without these to the first.
    """
    count = len(header.labels)
    if any(header.labels) or not eeg_channels:
        return [label or f"{prefix}{at}" for at, label in enumerate(header.labels, 1)]
    if (chosen := _numbering(eeg_channels)) is not None:
        return [f"{chosen}{at}" for at in range(1, count + 1)]
    names = [f"{prefix}{at}" for at in range(1, count + 1)]
    places = list(range(count))
    if len(eeg_channels) < count and signals is not None:
        places = _places_of_eeg(signals, names, len(eeg_channels))
    if len(places) < len(eeg_channels):
        raise UnspokenError(
            f"The stream {header.name!r} has {count} unnamed channels, but dataset.eeg_channels has "
            f"{len(eeg_channels)} names, and the signals do not show whose they are. Name them all in the stream's "
            "order, or give the numbers of those that hold EEG."
        )
    for at, name in zip(places, eeg_channels, strict=False):
        names[at] = name
    return names


def _places_of_eeg(signals: np.ndarray, names: list[str], count: int) -> list[int]:
    sensors = find_sensors(signals, names)
    places = [at for at in range(len(names)) if at not in sensors]
    # An amplifier that sends other things too puts its electrodes together, and first.
    is_block = bool(sensors) and len(places) > count and places[count - 1] - places[0] == count - 1
    return places if len(places) == count or is_block else []


def _numbering(eeg_channels: Sequence[str]) -> str | None:
    """The prefix of names that are all numbers, as `3` or as `ch3`."""
    prefixes = (prefix for prefix in ("", "ch") if all(re.fullmatch(rf"{prefix}[1-9]\d*", n) for n in eeg_channels))
    return next(prefixes, None)


class MarkerReader:
    """The events in a marker stream, one chunk after another.

    A stream that states a rate and keeps it is a trigger line, which holds its code for a while and rests at 0. Many
    state a rate and send only their markers, each of which counts.
    """

    def __init__(self, header: StreamHeader) -> None:
        self.header = header
        self._last_sample: np.ndarray | None = None
        self._last_stamp, self._lead_of_line, self._has_rested = -np.inf, 0, False

    def read(self, samples: Any, stamps: np.ndarray) -> list[tuple[int, str]]:
        """The row and name of each event in `(n_samples, n_channels)` of numbers or text."""
        header = self.header
        if header.is_text or not header.sfreq or not len(stamps):
            return [(row, name) for row in range(len(stamps)) for name in marker_names(header, samples[row], None)]
        samples = np.nan_to_num(samples)
        first = np.zeros(samples.shape[1]) if self._last_sample is None else self._last_sample
        before = np.vstack([first, samples[:-1]])
        keeps_rate = np.diff(stamps, prepend=self._last_stamp) < 2.5 / header.sfreq
        lead = self._lead_of_line + np.cumsum(np.where(keeps_rate, 1, -1))
        has_rested = self._has_rested | np.logical_or.accumulate(~samples.any(axis=1))
        is_line = (keeps_rate | (lead > 0)) & (has_rested | (header.sfreq >= LOWEST_RATE))
        before[~is_line] = 0
        self._last_sample, self._last_stamp = samples[-1], stamps[-1]
        self._lead_of_line, self._has_rested = int(lead[-1]), bool(has_rested[-1])
        rows = np.flatnonzero(((samples != before) & (samples != 0)).any(axis=1)).tolist()
        return [(row, name) for row in rows for name in marker_names(header, samples[row], before[row])]


def marker_names(header: StreamHeader, sample: Any, before: Any) -> list[str]:
    """The events in one sample of a marker stream. `before` is the previous sample of a trigger line."""
    columns = [at for at, label in enumerate(header.labels) if not _DETAIL_LABEL.search(label)]
    if len(sample) == 1:
        columns = [0]
    if header.is_text:
        return [name for at in columns if (name := event_name(sample[at]))]
    columns = [at for at in columns if np.isfinite(sample[at])]
    is_one_hot = _is_one_hot(header, sample)
    if len(columns) > 1 and not is_one_hot:
        named = [at for at in columns if _CODE_LABEL.search(header.labels[at])]
        columns = named or [at for at in columns if sample[at] % 1 == 0 and abs(sample[at]) < _LARGEST_CODE]
    if header.sfreq:
        columns = [at for at in columns if sample[at] and (before is None or sample[at] != before[at])]
    if is_one_hot:
        return [event_name(header.labels[at]) for at in columns if sample[at]]
    return [event_name(sample[at]) for at in columns]


def _is_one_hot(header: StreamHeader, sample: Any) -> bool:
    """Whether each event has a channel of its name, as MNE-LSL's player sends annotations."""
    if not all(header.labels):
        return False
    if "annotations" in (header.types[0], header.stype):
        return True
    has_codes = any(_CODE_LABEL.search(label) or _DETAIL_LABEL.search(label) for label in header.labels)
    return len(sample) > 1 and not has_codes and bool(np.count_nonzero(sample) <= 1)
