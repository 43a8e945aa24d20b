"""The FEIS dataset: fourteen-channel EEG with imagined speech (Wellington and Clayton)."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from unspoken.datasets.base import Dataset, Part
from unspoken.datasets.public import absence_notes, not_found, one_each
from unspoken.errors import UnavailableError, UnspokenError, listing
from unspoken.files import decode_text
from unspoken.io.base import files_under, reading
from unspoken.io.delimited import numbers_in, read_delimited
from unspoken.trials import Trials

Phase = Literal["stimuli", "articulators", "thinking", "speaking", "resting"]

SUBJECTS = tuple(f"{number:02d}" for number in range(1, 22))
MAX_CSV_BYTES = 500 * 10**6
_CLASSES = ("f", "fleece", "goose", "k", "m", "n", "ng", "p", "s", "sh", "t", "thought", "trap", "v", "z", "zh")
_CHANNELS = ("F3", "FC5", "AF3", "F7", "T7", "P7", "O1", "O2", "P8", "T8", "F8", "AF4", "FC6", "F4")
_COLUMNS = ("Label", "Epoch", *_CHANNELS)
_TIME = r"(?i)time:\s*([1-9]\d*)\s*hz"


class FEIS(Dataset):
    """Sixteen English phonemes: 14 channels of a consumer headset at 256 Hz.

    `load` gives `(n_trials, 14, 1280)` in microvolts, without each trial's mean, for 21 subjects.

    Args:
        path: A folder with the subjects' folders anywhere below it. Their zips need no unpacking.
        phase: The part of each trial. `thinking` is the imagined speech, `articulators` a 1 s fixation.
        **kwargs: The arguments of `Dataset`.

    Example:
        >>> dataset = FEIS("data/feis", subjects=[1, 12])
        >>> dataset.choose_subjects(["01", "02", "12"]), dataset.phase
        (['01', '12'], 'thinking')

    References:
        Wellington and Clayton (2019). Fourteen-channel EEG with Imagined Speech (FEIS) dataset, v1.0. University of
        Edinburgh. doi:10.5281/zenodo.3369178
    """

    def __init__(self, path: str | Path = "data/feis", phase: Phase = "thinking", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.path = Path(path).expanduser()
        self.phase = phase

    def read(self, part: Part) -> Iterator[Trials]:
        files = self._files(self.phase)
        if not files:
            raise not_found("FEIS", self.path, f"{self.phase}.zip or {self.phase}.csv (see dataset.phase)")
        chinese = [subject for subject in files if subject.startswith("chinese")]
        notes = [] if self.subjects else absence_notes(SUBJECTS, files, self.path)
        if chinese and not self.subjects:
            notes.append(f"Left out {listing(chinese)}: only the English subjects have the 16 phonemes as labels.")
        english = [subject for subject in files if subject not in chinese]
        # With no English subject, reading a Chinese one gives the reason.
        subjects = self.choose_subjects(english or chinese)
        resting = self._files("resting") if part == "rest" and self.phase != "resting" else {}
        if part != "task" and not set(subjects) <= set(resting):
            raise self.unavailable(part)
        for subject in subjects:
            trials = _read_trials(files[subject], subject)
            if part == "rest":
                trials = _matching(_read_trials(resting[subject], subject), trials, resting[subject])
            yield replace(trials, notes=(*notes, *trials.notes))

    def _files(self, phase: str) -> dict[str, Path]:
        """Each subject's zip, or else the CSV unpacked from it."""
        paths = [path.absolute() for path in files_under(self.path) if path.stem.lower() == phase]
        files: dict[str, Path] = {}
        for suffix in (".csv", ".zip"):
            files |= one_each(
                (path.parents[path.parent.name == phase].name, path) for path in paths if path.suffix.lower() == suffix
            )
        return dict(sorted(files.items()))


def _matching(rest: Trials, task: Trials, path: Path) -> Trials:
    rest = rest[np.isin(rest.ids, task.ids)]
    if rest.label_names != task.label_names:
        raise UnavailableError(f"{path} does not hold a rest period with the same label for each trial.")
    return rest


def _read_trials(path: Path, subject: str) -> Trials:
    table = read_delimited(decode_text(_content(path), path), path, header=_TIME)
    spelling = {name.lower(): name for name in _COLUMNS}
    table.columns = [spelling.get(name.lower(), name) for name in table.columns]
    if table.columns.has_duplicates:
        raise UnspokenError(f"{path} has the column {table.columns[table.columns.duplicated()][0]} twice.")
    if lacking := [name for name in _COLUMNS if name not in table]:
        raise UnspokenError(
            f"{path} has no column {listing(lacking, 4)}. Only the English subjects, 01 to 21, can be read."
        )
    time = next(match for name in table.columns if (match := re.search(_TIME, name)))
    seconds, epochs = numbers_in(table, [time.string, "Epoch"], path).T
    samples = numbers_in(table, _CHANNELS, path)
    starts = np.flatnonzero(np.diff(epochs, prepend=np.nan))
    if (unordered := np.diff(seconds) <= 0).any() or (unordered := np.diff(epochs) < 0).any():
        line = table.index[unordered.argmax() + 1]
        raise UnspokenError(f"{path}, line {line}: time and Epoch must run forwards. Restore the published file.")
    labels = _labels(table["Label"], starts, path)
    lengths = np.diff(starts, append=len(table))
    sizes, counts = np.unique(lengths, return_counts=True)
    n_times = sizes[counts == counts.max()].max()
    whole = lengths >= n_times
    signals = samples[starts[whole, None] + np.arange(n_times)].transpose(0, 2, 1)
    notes = [
        f"{verb} {count} of {len(starts)} trials of subject {subject}: {how} than the usual {n_times} samples."
        for verb, count, how in (("Dropped", (~whole).sum(), "shorter"), ("Cut", (lengths > n_times).sum(), "longer"))
        if count
    ]
    return Trials.create(
        signals - signals.mean(axis=2, keepdims=True),  # the headset's offset, near 4200
        labels[whole],
        _CHANNELS,
        float(time[1]),
        subject=subject,
        classes=[name for name in _CLASSES if name in labels],
        numbers=epochs[starts[whole]].astype(int),
        onsets=seconds[starts[whole]],
        notes=notes,
    )


def _labels(column: pd.Series, starts: np.ndarray, path: Path) -> np.ndarray:
    """Each trial's label, which all of its rows must share."""
    labels = column.fillna("").astype(str).str.strip().str.lower().to_numpy(dtype=str)
    for wrong, problem in (
        (~np.isin(labels, _CLASSES), f"is not one of {listing(_CLASSES, 16)}"),
        (labels != np.repeat(labels[starts], np.diff(starts, append=len(labels))), "is not that of its trial"),
    ):
        if wrong.any():
            at = wrong.argmax()
            raise UnspokenError(f"{path}, line {column.index[at]}: the label {str(labels[at])!r} {problem}.")
    return labels[starts]


def _content(path: Path) -> bytes:
    with reading(path, f"a {path.suffix} file"):
        if path.suffix.lower() == ".csv":
            _check_size(path.stat().st_size, path)
            return path.read_bytes()
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if re.fullmatch(r"(?i)(.*/)?[^./][^/]*\.csv", name)]
            if len(names) != 1:
                raise UnspokenError(f"{path} must hold one CSV file, but has {listing(names)}. Download it again.")
            _check_size(archive.getinfo(names[0]).file_size, path)
            return archive.read(names[0])


def _check_size(size: int, path: Path) -> None:
    if size > MAX_CSV_BYTES:
        raise UnspokenError(f"{path} holds {size / 1e6:.0f} MB; a FEIS table may have {MAX_CSV_BYTES / 1e6:g} MB.")
