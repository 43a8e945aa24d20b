"""Repairs bad channels, and refuses signals on which a model would give an answer that means nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from unspoken.datamodules.provenance import trial_amplitudes
from unspoken.decoding.pipeline import InputPipeline
from unspoken.decoding.segments import Segments
from unspoken.errors import ElectrodeError, UnspokenError, listing
from unspoken.preprocessing.electrodes import FEWEST_CHANNELS, beyond_repair, find_faults, repairable
from unspoken.preprocessing.repair import count_faults, describe_faults, refuse_too_many, repair_note, unrepaired_note
from unspoken.trials import Trials

_BLOCK_VALUES = 2**22
_ENOUGH_TRIALS = 16  # to tell each channel's amplitude


@dataclass
class InputChecks:
    """One input's way to the model. `notes` gathers what its owner should hear."""

    segments: Segments
    pipeline: InputPipeline
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._may_repair = self.pipeline.repair is not False and len(self.pipeline.channels) >= FEWEST_CHANNELS
        self._repairs = bool(self.pipeline.repair)  # or later, in place of a refusal
        self._faults = np.zeros((len(self.segments), len(self.pipeline.channels)), dtype=np.int8)

    def usable(self, groups: np.ndarray) -> np.ndarray:
        """Refuse NaN and flat signals. A sliding window passes over them, as over the zeros that end an EDF file."""
        self.pipeline.usable_seconds(self.segments.n_times, self.segments.sfreq)
        names, rows = np.array(self.pipeline.channels), groups.ravel()
        spans = np.concatenate([self._survey(block) for block in self._blocks(groups)])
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
            if not self._may_repair:
                raise ElectrodeError(f"The channels {listing(names[dead])} are flat. Check the electrodes.")
            self._repairs = True
        if self._repairs:
            self._refuse_too_many(rows[~lost])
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
        repaired = []
        for block in self._blocks(groups):
            signals = self.segments.read(block)
            trials = self._preprocess(signals, block)
            amplitudes = trial_amplitudes(trials.signals)
            if self._may_repair and not self._repairs and self.pipeline.is_far_off(np.append(found, amplitudes)):
                self._repairs = True  # a reference may have spread one loud channel over all
                self._refuse_too_many(block)
                trials = self._preprocess(signals, block)
                amplitudes = trial_amplitudes(trials.signals)
            if self._repairs:
                repaired += block.tolist()
            found = np.append(found, amplitudes)
            notes = self.pipeline.check_amplitudes(found, signals)  # before the model runs, not after an hour
            n_large += int((np.ptp(trials.signals, axis=2) > limit).any(axis=1).sum()) if limit < np.inf else 0
            yield trials
        self.notes += notes + self._notes_on_faults(groups.ravel(), repaired)
        if n_large:
            self.notes.append(
                f"{n_large} of {len(found)} trials span over {limit:g} µV; training left such trials out."
            )

    def _survey(self, block: np.ndarray) -> np.ndarray:
        """Note the faults of some rows, and return each channel's span in them."""
        with np.errstate(invalid="ignore", over="ignore"):
            signals = self.segments.read(block)
            if self._may_repair:
                self._faults[block] = find_faults(signals)
            return np.ptp(signals, axis=2)

    def _refuse_too_many(self, rows: np.ndarray) -> None:
        try:
            refuse_too_many(self._faults[rows], self.pipeline.channels, "The EEG", "Check the electrodes.")
        except ElectrodeError as error:
            raise self._by_amplitude(rows[:_ENOUGH_TRIALS]) or error from None

    def _by_amplitude(self, rows: np.ndarray) -> ElectrodeError | None:
        """Where most channels are off, it is the sound ones that stand out. The training shows which is which."""
        signals = self.segments.read(rows)
        try:
            trials = self.pipeline.preprocess(signals, self.segments.sfreq)
            self.pipeline.check_amplitudes(trial_amplitudes(trials.signals), signals)
        except UnspokenError as error:
            if isinstance(error, ElectrodeError):
                return error
        return None

    def _preprocess(self, signals: np.ndarray, block: np.ndarray) -> Trials:
        return self.pipeline.preprocess(signals, self.segments.sfreq, repairable(self._faults[block]) & self._repairs)

    def _notes_on_faults(self, rows: np.ndarray, repaired: list[int]) -> list[str]:
        channels, notes = self.pipeline.channels, []
        faults = self._faults[repaired]
        left = beyond_repair(faults)
        if faults[~left].any():
            place = f"{faults[~left].any(axis=1).sum()} of {len(rows)} trials"
            if len(rows) == 1:  # as in a live loop
                place = "a trial"
            notes.append(repair_note(count_faults(faults[~left], channels), place))
        if left.any():
            notes.append(unrepaired_note(left.sum(), len(rows)))
        if counts := count_faults(self._faults[np.setdiff1d(rows, repaired)], channels):
            notes.append(
                f"Used bad channels as they are: {describe_faults(counts)}. "
                "A decoder repairs them if it was trained with --data.preprocessing.repair=true."
            )
        return notes

    def _blocks(self, groups: np.ndarray) -> Iterator[np.ndarray]:
        step = max(1, _BLOCK_VALUES // (groups.shape[1] * len(self.pipeline.channels) * self.segments.n_times))
        return (groups[start : start + step].ravel() for start in range(0, len(groups), step))

    def _place(self, row: int) -> str:
        onset = self.segments.onsets[row]
        return f"the one at index {row}" if np.isnan(onset) else f"the one at {onset:g} s"
