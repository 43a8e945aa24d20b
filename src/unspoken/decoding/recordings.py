"""Opens a file to decode the way that the training files were opened."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from unspoken.datasets.formats.contents import Continuous, Epoched, FileOptions
from unspoken.datasets.formats.opening import open_recording, suffix_of
from unspoken.datasets.recordings import Recordings
from unspoken.errors import UnspokenError

FILE_OPTIONS = tuple(option.name for option in fields(FileOptions))


@dataclass(frozen=True)
class RecordingFile:
    """`options` are those of `FILE_OPTIONS` that the user gave."""

    path: Path
    options: dict[str, Any] = field(default_factory=dict)

    def open(self, habits: dict[str, dict[str, Any]]) -> Continuous | Epoched:
        """Habits hold only for their own format: a CSV file's unit says nothing about a FIF file."""
        path = self.path.expanduser()
        if not path.exists():
            raise UnspokenError(f"{path} does not exist. Give the recording to decode.")
        if path.is_dir() and not path.suffix:
            raise UnspokenError(f"{path} is a folder. Give one recording, or use `predict` for a whole dataset.")
        options = habits.get(suffix_of(path), {}) | self.options
        checked = Recordings(path, **{key: options[key] for key in FILE_OPTIONS if key in options}).options
        return open_recording(path, checked)


def reading_habits(dataset: dict[str, Any], recordings: list[str]) -> dict[str, dict[str, Any]]:
    """For each extension among the training files, what the dataset's arguments said about reading them."""
    options = {key: dataset[key] for key in FILE_OPTIONS if dataset.get(key) is not None}
    return {suffix: options for suffix in sorted({suffix_of(Path(name)) for name in recordings}) if suffix and options}
