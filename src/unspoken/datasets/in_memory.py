"""MNE Epochs that are already loaded, as a dataset."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import mne

from unspoken.datasets.base import Dataset, Part
from unspoken.errors import require
from unspoken.io.epoching import trials_from_epochs
from unspoken.trials import Trials


class InMemory(Dataset):
    """One subject's epochs, or a mapping from each subject to theirs. `key` is what errors call them."""

    def __init__(self, epochs: mne.BaseEpochs | Mapping[Any, mne.BaseEpochs], key: str = "epochs") -> None:
        super().__init__()
        self.epochs, self.key = epochs if isinstance(epochs, Mapping) else {"1": epochs}, key

    def read(self, part: Part) -> Iterator[Trials]:
        for subject, epochs in self.epochs.items():
            allowed = "MNE Epochs, or a mapping from subjects to them"
            allowed = allowed if self.key == "epochs" else f"a Dataset, Trials, {allowed}"
            require(isinstance(epochs, mne.BaseEpochs), self.key, allowed, type(epochs).__name__)
            require(len(epochs.events), f"The number of epochs of subject {subject}", "at least 1", 0)
            yield replace(trials_from_epochs(epochs, str(subject)), tmin=float(epochs.tmin))
