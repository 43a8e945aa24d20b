"""The Spanish vowels and commands of Pressel Coretto, Gareis and Rufiner."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from unspoken.cache import remember
from unspoken.datasets.base import Dataset, Part, check_signals
from unspoken.datasets.public import absence_notes, not_found, one_each
from unspoken.errors import UnspokenError, listing
from unspoken.io.base import files_under, read_mat
from unspoken.preprocessing.blinks import blink_filter
from unspoken.trials import Trials

Task = Literal["all", "vowels", "words", "vowel_word"]
Modality = Literal["imagined", "spoken"]
Blinks = Literal["keep", "drop", "clean"]

SUBJECTS = tuple(f"S{number:02d}" for number in range(1, 16))
_VOWELS = ("a", "e", "i", "o", "u")
_WORDS = ("arriba", "abajo", "adelante", "atrás", "derecha", "izquierda")
_PROMPTS = _VOWELS + _WORDS  # in the order of their codes, from 1
_CLASS_OF = {
    "all": {prompt: prompt for prompt in _PROMPTS},
    "vowels": {prompt: prompt for prompt in _VOWELS},
    "words": {prompt: prompt for prompt in _WORDS},
    "vowel_word": dict.fromkeys(_VOWELS, "vowel") | dict.fromkeys(_WORDS, "word"),
}
_MODALITY_CODES = {"imagined": 1, "spoken": 2}
_BLINK_CODE = 2  # and 1 for a clean trial
_CHANNELS = ("F3", "F4", "C3", "C4", "P3", "P4")
_SFREQ = 1024.0
_N_TIMES = 4096
_NAME = re.compile(r"(?:s|sub-)(\d+)_eeg\.mat")


class Coretto(Dataset):
    """Five Spanish vowels and six commands: 4 s trials of 6 channels at 1024 Hz.

    `load` gives `(n_trials, 6, 4096)` in microvolts, for 15 subjects.

    Args:
        path: The folder of the dataset, with the authors' or the mirror's file names.
        task: All 11 prompts, the vowels, the words, or vowel against word.
        modality: Imagined trials, or those spoken aloud.
        blinks: What to do with trials that the authors flagged for blinks. `clean` runs ICA on each alone.
        **kwargs: The arguments of `Dataset`.

    Example:
        >>> dataset = Coretto("data/coretto", task="vowels", blinks="drop", subjects=[2])
        >>> dataset.choose_subjects(["S01", "S02"])
        ['S02']

    References:
        Pressel Coretto, Gareis and Rufiner (2017). Open access database of EEG signals recorded during imagined
        speech. Proc. SPIE 10160. doi:10.1117/12.2255697
    """

    def __init__(
        self,
        path: str | Path = "data/coretto",
        task: Task = "all",
        modality: Modality = "imagined",
        blinks: Blinks = "keep",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.path = Path(path).expanduser()
        self.task = task
        self.modality = modality
        self.blinks = blinks

    def read(self, part: Part) -> Iterator[Trials]:
        if part != "task":
            raise self.unavailable(part)
        matches = ((_NAME.fullmatch(path.name.lower()), path) for path in files_under(self.path))
        files = one_each((f"S{int(match[1]):02d}", path) for match, path in matches if match)
        if not files:
            raise not_found("Coretto", self.path, "S01_EEG.mat or sub-01_eeg.mat")
        notes = [] if self.subjects else absence_notes(SUBJECTS, files, self.path)
        for subject in self.choose_subjects(sorted(files)):
            yield self._treat_blinks(*self._trials(files[subject], subject, notes))

    def _trials(self, path: Path, subject: str, notes: list[str]) -> tuple[Trials, np.ndarray]:
        """The chosen trials, and which of them are flagged for a blink."""
        table = _read_table(path)
        modalities, stimuli, artefacts = table[:, -3:].astype(int).T
        class_of = _CLASS_OF[self.task]
        prompts = np.array(_PROMPTS)[stimuli - 1]
        rows = np.flatnonzero((modalities == _MODALITY_CODES[self.modality]) & np.isin(prompts, list(class_of)))
        if not len(rows):
            notes = [*notes, f"Left out {subject}: {path} has no {self.modality} trial for the task {self.task}."]
        trials = Trials.create(
            table[rows, :-3].reshape(len(rows), len(_CHANNELS), _N_TIMES),
            [class_of[prompt] for prompt in prompts[rows]],
            _CHANNELS,
            _SFREQ,
            subject=subject,
            classes=list(dict.fromkeys(class_of.values())),
            numbers=rows,
            notes=notes,
        )
        return trials, artefacts[rows] == _BLINK_CODE

    def _treat_blinks(self, trials: Trials, flagged: np.ndarray) -> Trials:
        if not flagged.any():
            return trials
        verb = {"keep": "Kept", "drop": "Dropped", "clean": "Cleaned"}[self.blinks]
        note = f"{verb} {flagged.sum()} of {len(trials)} trials of {trials.subjects[0]}: flagged for blinks."
        if self.blinks == "clean":
            check_signals(trials[flagged])
            signals = trials.signals[flagged]
            trials.signals[flagged] = remember("blink-filters", (signals,), lambda: _blink_filters(signals)) @ signals
        return (trials[~flagged] if self.blinks == "drop" else trials).with_note(note)


def _blink_filters(signals: np.ndarray) -> np.ndarray:
    # One ICA a trial, so that no training trial learns from a test trial.
    return np.stack([blink_filter(trial[None], _CHANNELS, _SFREQ) for trial in signals])


def _read_table(path: Path) -> np.ndarray:
    (table,) = read_mat(path, ["EEG"])
    n_columns = len(_CHANNELS) * _N_TIMES + 3
    if table.ndim != 2 or table.shape[1] != n_columns or table.dtype.kind not in "fiu":
        raise UnspokenError(
            f"{path}: EEG must have a row of {n_columns} numbers for each trial, but has the shape {table.shape}. "
            "Replace the file."
        )
    for column, name, highest in ((-3, "modality", 2), (-2, "stimulus", len(_PROMPTS)), (-1, "artefact", 2)):
        if wrong := np.setdiff1d(table[:, column], range(1, highest + 1)).tolist():
            raise UnspokenError(
                f"{path}: {name} codes run from 1 to {highest}, but it has {listing(wrong, 4)}. Replace the file."
            )
    return table
