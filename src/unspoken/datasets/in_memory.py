"""MNE Epochs that are already loaded, as a dataset."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from unspoken.datasets.base import Dataset, Part
from unspoken.errors import UnavailableError, UnspokenError, listing, require
from unspoken.io.channel_types import channel_kinds
from unspoken.io.epoch_metadata import RECORDING_COLUMNS, SESSION_COLUMNS, epochs_of, metadata_column, subjects_of
from unspoken.io.epoching import trials_from_epochs
from unspoken.io.epochs import from_epochs
from unspoken.io.judging import sensor_notes, sensors_of
from unspoken.io.sensors import Sensor
from unspoken.trials import Trials


class InMemory(Dataset):
    """Epochs, or a mapping from each subject to theirs. `key` is what errors call them.

    Their `metadata` may say whose each epoch is, and from which session and recording.
    """

    def __init__(self, epochs: mne.BaseEpochs | Mapping[Any, mne.BaseEpochs], key: str = "epochs") -> None:
        super().__init__()
        self.epochs, self.key = epochs, key

    def read(self, part: Part) -> Iterator[Trials]:
        if part == "rest":
            raise self.unavailable(part)
        by_subject, sensors = list(self._by_subject()), dict[str, Sensor]()
        for _, epochs in by_subject:
            sensors |= sensors_of(from_epochs(epochs), None, "The Epochs object")
        notes = sensor_notes(sensors, "Left out", "To keep one, give the signals as Trials.")
        for subject, epochs in by_subject:
            trials = trials_from_epochs(epochs, subject, without=sensors)
            trials = replace(trials, tmin=float(epochs.tmin), notes=(*trials.notes, *notes))
            sessions = metadata_column(epochs, SESSION_COLUMNS)
            if sessions is not None:
                trials = replace(trials, sessions=sessions)
            # The names of runs start anew in each session.
            for names in (sessions, metadata_column(epochs, RECORDING_COLUMNS)):
                if names is not None:
                    trials = replace(trials, recordings=np.char.add(np.char.add(trials.recordings, "/"), names))
            yield trials if part == "task" else self._non_eeg(trials, epochs, sensors)

    def _non_eeg(self, trials: Trials, epochs: mne.BaseEpochs, sensors: dict[str, Sensor]) -> Trials:
        kinds = dict(zip(epochs.ch_names, channel_kinds(epochs.info), strict=True))
        names = [name for name, kind in kinds.items() if kind == "non_eeg" or sensors.get(name) == Sensor.MOTION]
        if not names:
            raise self.unavailable("non_eeg")
        signals = epochs.get_data([epochs.ch_names.index(name) for name in names], verbose="error") * 1e6
        return replace(trials, signals=signals.astype(np.float32), channels=tuple(names))

    def unavailable(self, part: Part) -> UnavailableError:
        if part == "rest":
            return UnavailableError(
                "Epochs from memory have no rest period. A Dataset such as Recordings can name one."
            )
        return UnavailableError("The epochs have no non-EEG channels.")

    def _by_subject(self) -> Iterator[tuple[str, mne.BaseEpochs]]:
        if not isinstance(self.epochs, Mapping):
            epochs = self._checked(self.epochs, "1")
            subjects = subjects_of(epochs)
            if len(subjects) < 2:
                yield "1", epochs
            else:
                yield from ((subject, epochs_of(epochs, subject)) for subject in subjects)
            return
        for subject, given in self.epochs.items():
            epochs = self._checked(given, subject)
            if len(named := subjects_of(epochs)) > 1:
                raise UnspokenError(
                    f"The epochs given for subject {subject} are those of {listing(named)}, by their metadata. "
                    "Give each subject their own, or all in one Epochs object."
                )
            yield str(subject), epochs

    def _checked(self, epochs: Any, subject: str) -> mne.BaseEpochs:
        allowed = "MNE Epochs, a Dataset, Trials, or a mapping from subjects to epochs"
        require(isinstance(epochs, mne.BaseEpochs), self.key, allowed, type(epochs).__name__)
        if not epochs.preload:
            epochs = epochs.copy().drop_bad(verbose="error")  # until then the metadata also lists the rejected
        require(len(epochs.events), f"The number of epochs of subject {subject}", "at least 1", 0)
        return epochs
