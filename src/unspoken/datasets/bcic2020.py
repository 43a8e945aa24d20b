"""Track 3 of the BCI Competition 2020: imagined words and phrases."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from unspoken.datasets.base import Dataset, Part
from unspoken.datasets.public import absence_notes, one_each
from unspoken.errors import MissingDatasetError, UnspokenError, listing, require
from unspoken.io.base import Epoched, files_under
from unspoken.io.epoching import Epocher
from unspoken.io.matlab import SHUFFLED_REPETITIONS, answer_sheet
from unspoken.io.read import open_recording
from unspoken.trials import Trials

Set = Literal["training", "validation", "test"]

SUBJECTS = tuple(f"S{number:02d}" for number in range(1, 16))
_PROMPTS = ("hello", "help me", "stop", "thank you", "yes")
_NAME = re.compile(r"(training|validation|test)[ _-]?set/data_sample(\d+)\.mat")


class BCIC2020(Dataset):
    """Track 3 of the BCI Competition 2020: five imagined words and phrases, 64 channels at 256 Hz, 15 subjects.

    Each cue was followed by four repetitions, which were released shuffled. No split can keep them together, so
    scores are probably too high, and every result says so. `load` gives `(n_trials, 64, 512)` in microvolts.

    Args:
        path: A folder with `Training set`, `Validation set` and `Test set` anywhere below it.
        sets: Which of them to pool; by default all that are there. `test` needs the answer sheet in its folder.
        tmin: The start of a trial, in seconds after the start of imagery; at least -0.5.
        tmax: Its end, which is excluded; at most 2.6.
        **kwargs: The arguments of `Dataset`.

    Example:
        >>> dataset = BCIC2020("data/bcic2020", sets=["training", "validation"])
        >>> dataset.tmax - dataset.tmin
        2.0

    References:
        Jeong et al. (2022). 2020 International brain-computer interface competition: A review. Frontiers in Human
        Neuroscience 16, 898300. doi:10.3389/fnhum.2022.898300
    """

    official_test_pattern = "/test$"  # what `--split=fixed` tests on

    def __init__(
        self,
        path: str | Path = "data/bcic2020",
        sets: list[Set] | None = None,
        tmin: float = 0.0,
        tmax: float = 2.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        require(-1 < tmin < tmax < 3, "dataset.tmin and dataset.tmax", "in order, within -0.5 to 2.6 s", (tmin, tmax))
        self.path = Path(path).expanduser()
        self.sets = sets
        self.tmin = tmin
        self.tmax = tmax

    def read(self, part: Part) -> Iterator[Trials]:
        if part != "task":
            raise self.unavailable(part)  # before a repetition comes the one before it, which is no rest
        paths = (path.absolute() for path in files_under(self.path))
        matches = ((_NAME.fullmatch(f"{path.parent.name}/{path.name}".lower()), path) for path in paths)
        files = one_each((f"S{int(match[2]):02d}/{match[1]}", path) for match, path in matches if match)
        files = {name: path for name, path in sorted(files.items()) if not self.sets or name[4:] in self.sets}
        absent = [name for name in self.sets or () if not any(found.endswith(name) for found in files)]
        if absent or not files:
            raise MissingDatasetError(
                f"The BCI Competition 2020 dataset was not found: {self.path.absolute()} holds no "
                f"{(absent or ['training'])[0].capitalize()} set/Data_Sample01.mat.\n"
                "Get track 3 from https://osf.io/pq7vb/, and point --dataset.path at it, unpacked."
            )
        present = [name.partition("/")[0] for name in files]
        notes = [SHUFFLED_REPETITIONS, *([] if self.subjects else absence_notes(SUBJECTS, present, self.path))]
        unlabelled = [name for name, path in files.items() if name.endswith("test") and not answer_sheet(path)]
        if unlabelled and not self.sets and len(unlabelled) < len(files):
            files = {name: path for name, path in files.items() if name not in unlabelled}
            notes.append("Left out the test set: Track3_Answer Sheet_Test.xlsx is not in its folder.")
        for subject in self.choose_subjects(present):
            for name in (name for name in files if name.startswith(f"{subject}/")):
                yield self._trials(files[name], subject, name, notes)

    def _trials(self, path: Path, subject: str, recording: str, notes: list[str]) -> Trials:
        source = open_recording(path)
        if not isinstance(source, Epoched) or not source.names:
            raise UnspokenError(f"{path} holds no labelled epochs. Replace the file.")
        numbers = [int(source.codes.get(name, name)) for name in source.names]
        if max(numbers) > len(_PROMPTS):
            raise UnspokenError(f"{path} has {max(numbers)} classes, not {listing(_PROMPTS)}. Replace the file.")
        epocher = Epocher(source, recording, np.arange(len(numbers)), np.array(_PROMPTS)[np.array(numbers) - 1])
        channels, window = source.epochs.ch_names, epocher.fit((self.tmin, self.tmax))
        return Trials.create(
            epocher.signals(range(len(channels)), window),
            epocher.labels,
            channels,
            epocher.info["sfreq"],
            subject=subject,
            recording=recording,
            classes=_PROMPTS,
            notes=notes,
            tmin=self.tmin,
        )
