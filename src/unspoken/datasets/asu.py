"""The Arizona State University dataset (Nguyen, Karavas and Artemiadis)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from unspoken.datasets.base import Dataset, Part
from unspoken.datasets.public import absence_notes, not_found, one_each, rest_against_imagery
from unspoken.errors import UnspokenError, listing
from unspoken.io.base import files_under, read_mat
from unspoken.trials import Trials

Task = Literal["vowels", "short_words", "long_words", "short_long_words"]


@dataclass(frozen=True)
class TaskFiles:
    folder: str
    code: str  # in the authors' file names
    classes: tuple[str, ...]  # in the order of the cell array's rows
    subjects: tuple[str, ...]  # the people whom the mirror numbers sub-01, sub-02, ...


TASKS = {
    "vowels": TaskFiles("Vowels", "v", ("a", "i", "u"), ("S4", "S5", "S8", "S9", "S11", "S12", "S13", "S15")),
    "short_words": TaskFiles("Short_words", "s", ("out", "in", "up"), ("S1", "S3", "S5", "S6", "S8", "S12")),
    "long_words": TaskFiles("Long_words", "l", ("cooperate", "independent"), ("S2", "S3", "S6", "S7", "S9", "S11")),
    "short_long_words": TaskFiles(
        "Short_Long_words", "sl", ("cooperate", "in"), ("S1", "S5", "S8", "S9", "S10", "S14")
    ),
}
_SFREQ = 256.0
_IMAGERY = "eeg_data_wrt_task_rep_no_eog_256Hz_last_beep"
_REST = "eeg_data_wrt_task_rep_no_eog_256Hz_end_trial"
_EYE_ROWS = [0, 9, 32, 63]
# The files name no channel. This is the stock cap that MOABB assumes too.
_CAP = (
    "Fp1 Fz F3 F7 FT9 FC5 FC1 C3 T7 TP9 CP5 CP1 Pz P3 P7 O1 Oz O2 P4 P8 TP10 CP6 CP2 Cz C4 T8 FT10 FC6 FC2 F4 F8 Fp2 "
    "AF7 AF3 AFz F1 F5 FT7 FC3 C1 C5 TP7 CP3 P1 P5 PO7 PO3 POz PO4 PO8 P6 P2 CPz CP4 TP8 C6 C2 FC4 FT8 F6 AF8 AF4 F2 Iz"
)
# Any other suffix marks one of the authors' control analyses, not a subject.
_AUTHORS_NAME = re.compile(r"sub_(\d+)[a-z]?_ch\d+_([a-z]+)_eog_removed_256hz(?:_bw20)?\.mat")
_MIRROR_NAME = re.compile(r"sub-(\d+)\.mat")


class ASU(Dataset):
    """Imagined vowels and words: 5 s trials of 60 channels at 256 Hz, which the authors filtered to 8-70 Hz.

    `load` gives `(n_trials, 60, 1280)` in microvolts, with 80 or 100 trials a class for each of 6 or 8 subjects.

    Args:
        path: The folder of the dataset or of one task, with the authors' or the mirror's file names.
        task: Which of the four experiments to read.
        against_rest: Decode `rest` against `imagery` instead of the prompts, both cut to 2 s.
        eye_channels: Keep the four channels that recorded the eyes.
        **kwargs: The arguments of `Dataset`.

    Example:
        >>> dataset = ASU("data/asu", task="vowels", subjects=[4, 11])
        >>> dataset.choose_subjects(["S4", "S5", "S11"])
        ['S4', 'S11']

    References:
        Nguyen, Karavas and Artemiadis (2018). Inferring imagined speech using EEG signals: a new approach using
        Riemannian manifold features. J. Neural Eng. 15, 016002. doi:10.1088/1741-2552/aa8235
    """

    def __init__(
        self,
        path: str | Path = "data/asu",
        task: Task = "long_words",
        against_rest: bool = False,
        eye_channels: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.path = Path(path).expanduser()
        self.task = task
        self.against_rest = against_rest
        self.eye_channels = eye_channels

    def read(self, part: Part) -> Iterator[Trials]:
        if part == "rest" and self.against_rest:
            raise self.unavailable(part)
        files = self._files()
        notes = [] if self.subjects else absence_notes(TASKS[self.task].subjects, files, self.path)
        rows = [row for row in range(64) if self.eye_channels or row not in _EYE_ROWS]
        rows = _EYE_ROWS if part == "non_eeg" else rows
        for subject in self.choose_subjects(files):
            trials = self._period(files[subject], _REST if part == "rest" else _IMAGERY, subject, rows, notes)
            if self.against_rest:
                rest = self._period(files[subject], _REST, subject, rows, notes)
                if len(rest) != len(trials):
                    raise UnspokenError(
                        f"{files[subject]} has {len(trials)} imagery periods but {len(rest)} of rest. Replace it."
                    )
                trials = rest_against_imagery(rest, trials)
            yield trials

    def _files(self) -> dict[str, Path]:
        files = one_each((subject, path) for path in files_under(self.path) if (subject := self._subject_of(path)))
        if not files:
            task = TASKS[self.task]
            wanted = f"{self.task} file (sub_*_{task.code}_eog_removed_256Hz.mat or {task.folder}/sub-01.mat)"
            raise not_found("ASU", self.path, wanted)
        return dict(sorted(files.items(), key=lambda item: int(item[0][1:])))

    def _subject_of(self, path: Path) -> str | None:
        """The person in a file, or None if it is not a recording of this task."""
        task = TASKS[self.task]
        if match := _AUTHORS_NAME.fullmatch(path.name.lower()):
            return f"S{int(match[1])}" if match[2] == task.code else None
        if not (match := _MIRROR_NAME.fullmatch(path.name.lower())):
            return None
        folders = [folder.name.lower() for folder in path.absolute().parents if folder.name.lower() in TASKS]
        if not folders:
            raise UnspokenError(
                f"{path} has one of the mirror's names, which show neither the task nor the person. "
                f"Keep it in its task's folder: {listing(known.folder for known in TASKS.values())}."
            )
        if folders[0] != self.task:
            return None
        if not 1 <= int(match[1]) <= len(task.subjects):
            raise UnspokenError(f"{path} is not from the mirror, which has {len(task.subjects)} such files. Move it.")
        return task.subjects[int(match[1]) - 1]

    def _period(self, path: Path, variable: str, subject: str, rows: list[int], notes: list[str]) -> Trials:
        classes = TASKS[self.task].classes
        (cells,) = read_mat(path, [variable])
        if cells.dtype != object or cells.ndim != 2 or len(cells) != len(classes) or not cells.size:
            raise UnspokenError(
                f"{path}: {self.task} needs a cell array with a row for each of {listing(classes)}, "
                f"but {variable} has the shape {cells.shape}. Check dataset.task and the file."
            )
        shapes = sorted({cell.shape for cell in cells.flat})
        if len(shapes) > 1 or len(shapes[0]) != 2 or shapes[0][0] not in (64, 80):
            raise UnspokenError(
                f"{path}: all trials must have one length and 64 or 80 rows, but their shapes are "
                f"{listing(shapes, 4)}. Replace the file."
            )
        return Trials.create(
            np.stack([cell[rows] for cell in cells.flat], dtype=np.float32),
            np.repeat(classes, cells.shape[1]),
            np.array(_CAP.split())[rows].tolist(),
            _SFREQ,
            subject=subject,
            recording=f"{subject}-{self.task}",
            classes=classes,
            notes=notes,
        )
