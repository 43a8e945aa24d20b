"""Refuses signals on which a model would give an answer that means nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from unspoken.datamodules.provenance import trial_amplitudes
from unspoken.decoding.pipeline import InputPipeline
from unspoken.decoding.segments import Segments
from unspoken.errors import UnspokenError, listing
from unspoken.trials import Trials

_BLOCK_VALUES = 2**22


@dataclass
class InputChecks:
    """One input's way to the model. `notes` gathers what its owner should hear."""

    segments: Segments
    pipeline: InputPipeline
    notes: list[str] = field(default_factory=list)

    def usable(self, groups: np.ndarray) -> np.ndarray:
        """Refuse NaN and flat signals. A sliding window passes over them, as over the zeros that end an EDF file."""
        self.pipeline.usable_seconds(self.segments.n_times, self.segments.sfreq)
        names, rows = np.array(self.pipeline.channels), groups.ravel()
        with np.errstate(invalid="ignore", over="ignore"):
            spans = np.concatenate([np.ptp(self.segments.read(block), axis=2) for block in self._blocks(groups)])
        broken, flat = ~np.isfinite(spans), spans == 0
        lost = broken.any(axis=1) | flat.all(axis=1)
        if lost.any() and (lost.all() or not self.segments.sliding):
            first = lost.argmax()
            problem = (
                f"NaN or infinite values in {listing(names[broken[first]])}" if broken[first].any() else "no signal"
            )
            raise UnspokenError(
                f"{lost.sum()} of {len(lost)} trials are flat or hold NaN: {self._place(rows[first])} has {problem}. "
                "Repair them or leave them out; in a recording, annotate them as BAD."
            )
        if (dead := flat[~lost].all(axis=0)).any():
            raise UnspokenError(
                f"The channels {listing(names[dead])} are flat. Check the electrodes, or interpolate them with MNE."
            )
        if lost.any():
            self.notes.append(
                f"Left out {lost.sum()} of {len(lost)} windows that are flat or hold NaN; "
                f"the first is {self._place(rows[lost.argmax()])}."
            )
        if self.segments.sfreq < 2 * self.pipeline.highest_frequency:
            self.notes.append(
                f"At {self.segments.sfreq:g} Hz the signal holds nothing above {self.segments.sfreq / 2:g} Hz, "
                f"but the decoder learnt from up to {self.pipeline.highest_frequency:g} Hz."
            )
        return groups[~lost] if self.segments.sliding else groups

    def preprocessed(self, groups: np.ndarray) -> Iterator[Trials]:
        """The groups' trials as the model takes them, a block at a time."""
        found, n_large, notes = np.zeros(0), 0, []
        limit = min(steps.reject or np.inf for steps in (self.pipeline.dataset_steps, self.pipeline.method_steps))
        for block in self._blocks(groups):
            trials = self.pipeline.preprocess(self.segments.read(block), self.segments.sfreq)
            found = np.append(found, trial_amplitudes(trials.signals))
            notes = self.pipeline.check_amplitudes(found)  # before the model runs, not after an hour of recording
            n_large += int((np.ptp(trials.signals, axis=2) > limit).any(axis=1).sum()) if limit < np.inf else 0
            yield trials
        self.notes += notes
        if n_large:
            self.notes.append(
                f"{n_large} of {len(found)} trials span over {limit:g} µV; training left such trials out."
            )

    def _blocks(self, groups: np.ndarray) -> Iterator[np.ndarray]:
        step = max(1, _BLOCK_VALUES // (groups.shape[1] * len(self.pipeline.channels) * self.segments.n_times))
        return (groups[start : start + step].ravel() for start in range(0, len(groups), step))

    def _place(self, row: int) -> str:
        onset = self.segments.onsets[row]
        return f"the one at index {row}" if np.isnan(onset) else f"the one at {onset:g} s"
