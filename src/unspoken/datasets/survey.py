"""What the files of one dataset must agree on, and what is learnt of them while they are read."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from unspoken.errors import UnspokenError, listing
from unspoken.io.base import Continuous, Epoched, NumberedStream
from unspoken.io.epoching import Epocher, eeg_picks
from unspoken.io.preview import Preview, preview_of
from unspoken.io.sensors import Sensor

_MOST_KINDS = 8
_FILE_OR_NUMBER = re.compile(r"\S+\.\w+|\d+")


class LateSensorError(UnspokenError):
    """A channel that earlier files gave as EEG turns out to be none, so they have to be read again."""


@dataclass
class Survey:
    """One pass over the files.

    Attributes:
        sensors: the channels that some file shows to be no EEG. A trigger line may be idle in the others.
        n_opened: the files that were recordings.
        hints: where else the first files have events.
    """

    sensors: dict[str, Sensor] = field(default_factory=dict)
    n_opened: int = 0
    hints: list[str] = field(default_factory=list)
    _as_eeg: set[str] = field(default_factory=set)
    _numbered: dict[str, tuple[str, NumberedStream]] = field(default_factory=dict)
    _previews: dict[object, Preview] = field(default_factory=dict)

    @property
    def previews(self) -> list[Preview]:
        return list(self._previews.values())

    @property
    def stream_names(self) -> dict[str, str]:
        """For each option that gave a stream's number, the name of that stream."""
        return {key: stream.name for key, (_, stream) in self._numbered.items()}

    def add(self, source: Continuous | Epoched, name: str) -> None:
        self.n_opened += 1
        self.hints = list(dict.fromkeys([*self.hints, *source.hints]))[:3]
        for key, stream in source.numbered.items():
            first_file, first = self._numbered.setdefault(key, (name, stream))
            # A program may make up a new source id at each start, and a study may have several headsets of one make.
            has_moved = first.chosen in stream.present or stream.chosen in first.present
            if stream.chosen != first.chosen and (has_moved or stream.chosen[:2] != first.chosen[:2]):
                raise UnspokenError(
                    f"dataset.{key} is a stream's number, which means {first.chosen} in {first_file} but "
                    f"{stream.chosen} in {name}. Give the stream's name, type or source id, such as {first.name!r}."
                )

    def eeg_picks(self, source: Continuous | Epoched, eeg_channels: list[str] | None, name: str) -> list[int]:
        """By name and type and, unless the user named them, by how they behave in any file."""
        picks, names = eeg_picks(source.info, eeg_channels, name), source.info.ch_names
        if eeg_channels:
            return picks
        self.sensors = (source.sensors or {}) | self.sensors
        if late := self._as_eeg.intersection(self.sensors):
            raise LateSensorError(
                f"{name} shows that {listing(sorted(late))} hold no EEG. Name those that do in dataset.eeg_channels."
            )
        picks = [at for at in picks if names[at] not in self.sensors]
        if not picks:
            raise UnspokenError(f"No channel of {name} behaves like EEG in all files. Set dataset.eeg_channels.")
        self._as_eeg.update(names[at] for at in picks)
        return picks

    def show(self, epocher: Epocher, eeg: list[int], window: slice) -> None:
        """Keep a stretch of the first file of each kind: of one format, rate and channels, and read in one way."""
        ways = tuple(_FILE_OR_NUMBER.sub("", text) for text in epocher.source.sources.values())
        kind = (Path(epocher.name).suffix.lower(), epocher.info["sfreq"], tuple(epocher.info.ch_names), ways)
        if kind in self._previews:
            self._previews[kind].n_files += 1
        elif len(self._previews) < _MOST_KINDS:
            self._previews[kind] = preview_of(epocher, eeg, window)
