"""Opens a file to decode the way that the training files were opened."""

from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from unspoken.datasets.recordings import Recordings
from unspoken.errors import UnspokenError
from unspoken.io.base import Continuous, Epoched, FileOptions, NoMarkerError
from unspoken.io.event_names import EventNamer
from unspoken.io.headset import OTHER_COLUMNS
from unspoken.io.read import open_recording, suffix_of

FILE_OPTIONS = tuple(option.name for option in fields(FileOptions) if option.name != "usual_sfreq")


@dataclass(frozen=True)
class RecordingFile:
    """`options` are those of `FILE_OPTIONS` that the user gave."""

    path: Path
    options: dict[str, Any] = field(default_factory=dict)

    def open(self, read_options: dict[str, dict[str, Any]]) -> Continuous | Epoched:
        """The training's options hold only for their own format: a CSV file's unit says nothing about a FIF file."""
        path = self.path.expanduser()
        if not path.exists():
            raise UnspokenError(f"{path} does not exist. Give the recording to decode.")
        if path.is_dir() and not path.suffix:
            raise UnspokenError(f"{path} is a folder. Give one recording, or use `predict` for a whole dataset.")
        trained = read_options.get(suffix_of(path), {})
        given = {key: trained[key] for key in FILE_OPTIONS if key in trained and key != "sfreq"} | self.options
        options = Recordings(path, **given).options
        options = options if options.sfreq else replace(options, usual_sfreq=trained.get("sfreq"))
        try:
            recording = open_recording(path, options)
        except NoMarkerError:
            if "marker_column" in self.options:
                raise
            recording = open_recording(path, replace(options, marker_column=None))  # in use, there may be no cues
        # The decoder takes its channels by name, and says so if one is missing.
        return replace(recording, notes=[note for note in recording.notes if not note.startswith(OTHER_COLUMNS)])


def training_namer(read_options: dict[str, dict[str, Any]]) -> EventNamer:
    options = next(iter(read_options.values()), {})
    return EventNamer(options.get("event_field"), options.get("event_pattern"))


def read_options_by_format(dataset: dict[str, Any], recordings: list[str]) -> dict[str, dict[str, Any]]:
    """For each extension among the training files, what the dataset's arguments said about reading them."""
    options = {key: dataset[key] for key in FILE_OPTIONS if dataset.get(key) is not None}
    return {suffix: options for suffix in sorted({suffix_of(Path(name)) for name in recordings}) if suffix and options}
