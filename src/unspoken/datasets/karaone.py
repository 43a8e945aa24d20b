"""The KaraOne dataset (Zhao and Rudzicz)."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import mne
import numpy as np

from unspoken.channels import find_channels
from unspoken.datasets.base import Dataset, Part
from unspoken.datasets.public import absence_notes, not_found, one_each, rest_against_imagery
from unspoken.errors import UnspokenError, listing, require
from unspoken.files import read_text
from unspoken.io.base import SampleWidth, files_under, read_mat, reading
from unspoken.io.neuroscan import read_neuroscan
from unspoken.trials import Trials

Task = Literal["prompts", "sounds", "words", "word_sound", "rest_imagery", "consonant", "nasal", "bilabial", "iy", "uw"]
Source = Literal["auto", "cnt", "set"]

SUBJECTS = (*(f"MM{number:02d}" for number in (5, 8, 9, 10, 11, 12, 14, 15, 16, 18, 19, 20, 21)), "P02")
_SOUNDS = ("/iy/", "/uw/", "/piy/", "/tiy/", "/diy/", "/m/", "/n/")
_WORDS = ("pat", "pot", "knew", "gnaw")
_PROMPTS = _SOUNDS + _WORDS
_PROMPTS_WITH = {
    "consonant": _PROMPTS[2:],
    "nasal": ("/m/", "/n/", "knew", "gnaw"),
    "bilabial": ("/piy/", "/m/", "pat", "pot"),
    "iy": ("/iy/", "/piy/", "/tiy/", "/diy/"),
    "uw": ("/uw/",),
}
_EEG = (
    "FP1 FPZ FP2 AF3 AF4 F7 F5 F3 F1 FZ F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCZ FC2 FC4 FC6 FT8 T7 C5 C3 C1 CZ C2 C4 C6 T8 "
    "TP7 CP5 CP3 CP1 CPZ CP2 CP4 CP6 TP8 P7 P5 P3 P1 PZ P2 P4 P6 P8 PO7 PO5 PO3 POZ PO4 PO6 PO8 CB1 O1 OZ O2 CB2"
)
# Not `EMG`: despite its name it is a colour sensor on the screen, and shows the phase of the trial.
_NON_EEG = "VEO HEO EKG"
_SFREQ = 1000.0
_REST_TIMES = 3300  # fits the shortest published rest period


class KaraOne(Dataset):
    """Seven imagined sounds and four words: 62 channels at 1000 Hz.

    `load` gives `(n_trials, 62, 4839)` in microvolts, with 131 to 165 trials for each of 14 subjects.

    Args:
        path: A folder with the subjects' folders anywhere below it.
        task: All 11 prompts, the sounds, the words, word against sound, rest against imagery, or whether a
            prompt has a consonant, a nasal, a bilabial, /iy/ or /uw/.
        source: The raw `cnt` recordings or the authors' `set` files. `auto` takes `cnt` if every subject has one.
        sample_width: The width of a sample in the `cnt` files.
        duration: Seconds to take from the start of each imagery period. The default fits all published trials.
        **kwargs: The arguments of `Dataset`.

    Example:
        >>> dataset = KaraOne("data/karaone", task="words", subjects=["MM05"])
        >>> dataset.choose_subjects(["MM05", "MM08"]), dataset.duration
        (['MM05'], 4.839)

    References:
        Zhao and Rudzicz (2015). Classifying phonological categories in imagined and articulated speech. ICASSP,
        992-996. doi:10.1109/ICASSP.2015.7178118
    """

    def __init__(
        self,
        path: str | Path = "data/karaone",
        task: Task = "prompts",
        source: Source = "auto",
        sample_width: SampleWidth = "auto",
        duration: float = 4.839,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        require(1 / _SFREQ <= duration < np.inf, "dataset.duration", "a positive number of seconds", duration)
        self.path = Path(path).expanduser()
        self.task = task
        self.source = source
        self.sample_width = sample_width
        self.duration = duration

    def read(self, part: Part) -> Iterator[Trials]:
        found = (path.absolute().parent for path in files_under(self.path) if path.name == "epoch_inds.mat")
        folders = one_each((folder.name, folder) for folder in found)
        if not folders:
            raise not_found("KaraOne", self.path, "subject's folder with an epoch_inds.mat")
        notes = [] if self.subjects else absence_notes(SUBJECTS, folders, self.path)
        chosen = [folders[subject] for subject in self.choose_subjects(sorted(folders))]
        source = self.source
        if source == "auto":
            # One kind for all: the authors' cleaning would otherwise pass for a difference between subjects.
            source = "cnt" if all(_recordings(folder, "cnt") for folder in chosen) else "set"
            if source == "set":
                notes.append("Read the authors' .set files, because not every subject has a .cnt recording.")
        if (part == "non_eeg" and source == "set") or (part == "rest" and self.task == "rest_imagery"):
            raise self.unavailable(part)
        for folder in chosen:
            trials = self._trials(folder, source, part)
            yield replace(trials, notes=(*notes, *trials.notes))

    def _trials(self, folder: Path, source: str, part: Part) -> Trials:
        rest, imagery, prompts = _read_schedule(folder)
        path, raw = self._open(folder, source)
        if late := np.count_nonzero(imagery[:, 1] > raw.n_times):
            raise UnspokenError(
                f"{path} ends at sample {raw.n_times}, but {late} trials of epoch_inds.mat run past that, to "
                f"{imagery.max()}. The recording is cut short or another subject's: download it again."
            )
        channels = (_NON_EEG if part == "non_eeg" else _EEG).split()
        picks = find_channels(channels, raw.ch_names, str(path))
        class_of = _class_of(self.task)
        n_times = round(self.duration * _SFREQ)
        n_rest = min(n_times, _REST_TIMES)
        wanted = np.isin(prompts, list(class_of))
        fits = np.diff(imagery)[:, 0] >= n_times
        if self.task == "rest_imagery":
            n_times = n_rest
            fits = np.minimum(np.diff(rest), np.diff(imagery))[:, 0] >= n_times
        if not fits.any():
            period, spans = ("imagery", imagery) if np.diff(imagery).max() < n_times else ("rest", rest)
            raise UnspokenError(
                f"{folder / 'epoch_inds.mat'}: no trial has periods of {n_times / _SFREQ:g} s; the shortest {period} "
                f"lasts {np.diff(spans).min() / _SFREQ:g} s. Lower dataset.duration."
            )
        numbers = np.flatnonzero(wanted & fits)
        notes = self._block_notes(prompts)
        if short := np.count_nonzero(wanted & ~fits):
            notes.append(
                f"Dropped {short} of {wanted.sum()} trials of {folder.name}: shorter than {n_times / _SFREQ:g} s."
            )

        def cut(starts: np.ndarray, length: int) -> Trials:
            signals = np.empty((len(numbers), len(picks), length), dtype=np.float32)
            with reading(path, "a whole recording"):
                for at, start in enumerate(starts[numbers]):
                    signals[at] = raw.get_data(picks, start, start + length, verbose="error") * 1e6
            return Trials.create(
                signals,
                [class_of[prompts[number]] for number in numbers],
                channels,
                _SFREQ,
                subject=folder.name,
                classes=list(dict.fromkeys(class_of.values())),
                numbers=numbers,
                onsets=starts[numbers] / _SFREQ,
                notes=notes,
            )

        # Rest is taken from the end of its period, which is furthest from the speech of the trial before.
        if self.task == "rest_imagery":
            return rest_against_imagery(cut(rest[:, 1] - n_rest, n_rest), cut(imagery[:, 0], n_times))
        if part == "rest":
            n_rest = int(np.diff(rest[numbers]).min(initial=n_rest))
            return cut(rest[:, 1] - n_rest, n_rest)
        return cut(imagery[:, 0], n_times)

    def _open(self, folder: Path, source: str) -> tuple[Path, mne.io.BaseRaw]:
        paths = _recordings(folder, source)
        if len(paths) != 1:
            raise UnspokenError(
                f"{folder} must hold one .{source} recording, but has {listing(path.name for path in paths)}. "
                "Check dataset.source, or leave the subject out with dataset.subjects."
            )
        with reading(paths[0], f"a continuous .{source} recording"):
            if source == "cnt":
                raw = read_neuroscan(paths[0], sample_width=self.sample_width)
            else:
                raw = mne.io.read_raw_eeglab(paths[0], verbose="error")
        if raw.info["sfreq"] != _SFREQ:
            raise UnspokenError(
                f"{paths[0]} is sampled at {raw.info['sfreq']:g} Hz, but epoch_inds.mat counts samples at "
                f"{_SFREQ:g} Hz. Use the file as published."
            )
        return paths[0], raw

    def _block_notes(self, prompts: list[str]) -> list[str]:
        in_two_blocks = np.count_nonzero(np.diff(np.isin(prompts, _WORDS))) == 1
        if in_two_blocks and self.task not in ("sounds", "words", "rest_imagery"):
            return [
                "Sounds and words were recorded in separate blocks, so time alone tells these classes apart in part."
            ]
        return []


def _class_of(task: str) -> dict[str, str]:
    """From each prompt that a task uses to its class."""
    if task == "word_sound":
        return dict.fromkeys(_SOUNDS, "sound") | dict.fromkeys(_WORDS, "word")
    if task in _PROMPTS_WITH:
        others = [prompt for prompt in _PROMPTS if prompt not in _PROMPTS_WITH[task]]
        return dict.fromkeys(others, f"no_{task}") | dict.fromkeys(_PROMPTS_WITH[task], task)
    return {prompt: prompt for prompt in {"sounds": _SOUNDS, "words": _WORDS}.get(task, _PROMPTS)}


def _recordings(folder: Path, source: str) -> list[Path]:
    return [path for path in files_under(folder) if path.suffix.lower() == f".{source}"]


def _read_schedule(folder: Path) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The rest and imagery periods as Python slices `(n_trials, 2)`, and the prompts."""
    path = folder / "epoch_inds.mat"
    with reading(path, "a list of [start, end] pairs"):
        # MATLAB counts from 1 and includes the end. `speaking_inds`, corrupt for some subjects, is not needed.
        rest, imagery = (
            np.array([cell.reshape(2) for cell in cells.flat]).astype(np.int64) - [1, 0]
            for cells in read_mat(path, ["clearing_inds", "thinking_inds"])
        )
    # Not <ID>_p.txt, which also lists the attempts that were discarded.
    labels = folder / "kinect_data" / "labels.txt"
    prompts = _read_prompts(labels)
    if not len(rest) == len(imagery) == len(prompts):
        raise UnspokenError(
            f"{labels} has {len(prompts)} prompts, but {path.name} has {len(imagery)} imagery and {len(rest)} rest "
            "periods. Restore both files from the subject's archive."
        )
    wrong = (rest[:, 0] < 0) | (rest[:, 1] <= rest[:, 0]) | (imagery[:, 0] < rest[:, 1] - 1)
    if wrong.any():
        raise UnspokenError(f"{path}: trial {wrong.argmax() + 1} has no rest before its imagery. Download it again.")
    return rest, imagery, prompts


def _read_prompts(path: Path) -> list[str]:
    lines = [line.strip().strip('"').lower() for line in read_text(path).split("\n")]
    for number, line in enumerate(lines, 1):
        if line and line not in _PROMPTS:
            raise UnspokenError(f"{path}, line {number}: {line[:40]!r} is not one of {listing(_PROMPTS)}.")
    return [line for line in lines if line]
