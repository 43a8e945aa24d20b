"""Preprocessing that learns nothing. It sees one trial at a time, so a decoder can repeat it exactly."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import mne
import numpy as np

from unspoken.arguments import check_choices
from unspoken.cache import remember
from unspoken.channels import find_channels, laplacian_matrix
from unspoken.errors import UnspokenError, require
from unspoken.preprocessing.electrodes import silent_channels
from unspoken.preprocessing.repair import with_repairs
from unspoken.trials import Trials

_BLOCK_SAMPLES = 2**23  # bounds the float64 copy that MNE's filters need


@dataclass
class Preprocessing:
    """Steps in the order in which they are applied. Filtering or resampling also removes each trial's mean.

    Args:
        channels: The channels to keep, in this order.
        exclude: Channels to leave out.
        notch: Mains frequencies to remove, in Hz.
        band: Pass band [low, high] in Hz; either edge may be null.
        resample: The new sample rate in Hz.
        reference: `average`, `laplacian`, or the reference channels, which are then left out.
        crop: The part [start, end] of each trial to keep, in seconds from its start.
        reject: Drop trials in which a channel spans more than this many microvolts.
        repair: Before all filters, replace a channel that is flat, railed or far too loud in a trial by an estimate
            from the others. With null, only data that would otherwise be refused is repaired. A method's setting
            also holds for its dataset, unless that has its own.

    Example:
        >>> import numpy as np
        >>> from unspoken import Trials
        >>> signals = np.random.default_rng(0).normal(0, 10, (2, 3, 512))  # microvolts
        >>> trials = Trials.create(signals, ["yes", "no"], ["C3", "Cz", "C4"], sfreq=256)
        >>> Preprocessing(band=(1, 40), resample=128, reference=["Cz"]).apply(trials).signals.shape
        (2, 2, 256)
    """

    channels: list[str] | None = None
    exclude: list[str] | None = None
    notch: float | list[float] | None = None
    band: tuple[float | None, float | None] | None = None
    resample: float | None = None
    reference: Literal["average", "laplacian"] | list[str] | None = None
    crop: tuple[float, float] | None = None
    reject: float | None = None
    repair: bool | None = None

    def __post_init__(self) -> None:
        check_choices(type(self), vars(self), "preprocessing.")

    def apply(self, trials: Trials) -> Trials:
        """Run all steps.

        Args:
            trials: Signals `(n_trials, n_channels, n_times)` in microvolts.

        Returns:
            New trials, whose channels, rate, length and number are those that the steps leave.
        """
        trials = self.pick(trials)
        if self.repair and repair_of(trials) is None:
            trials = repaired(trials)
        return self.drop_rejected(self.transform(trials))

    def pick(self, trials: Trials) -> Trials:
        """Choose the channels. Reference channels stay until `transform` has used them."""
        keep = list(range(len(trials.channels)))
        if self.channels is not None:
            keep = find_channels(self.channels, trials.channels, "preprocessing.channels")
            require(len(set(keep)) == len(keep), "preprocessing.channels", "free of repeats", self.channels)
        excluded = find_channels(self.exclude or [], trials.channels, "preprocessing.exclude")
        keep = [index for index in keep if index not in excluded]
        references = self._references(trials)
        if not set(keep) - set(references):
            raise UnspokenError("preprocessing.channels, exclude and reference leave no channel. Keep some.")
        return keep_channels(trials, keep + [index for index in references if index not in keep])

    def transform(self, trials: Trials, *, cached: bool = True) -> Trials:
        """Filter, resample, re-reference and crop."""
        self._check_frequencies(trials.sfreq)
        sfreq = float(self.resample or trials.sfreq)
        if sfreq != trials.sfreq:
            allowed = f"a rate that leaves samples in a trial of {trials.duration:g} s"
            require(2 <= sfreq * trials.duration < np.inf, "preprocessing.resample", allowed, self.resample)
        if len(trials) and (self.notch or any(self.band or ()) or sfreq != trials.sfreq):
            key = (trials.signals, trials.sfreq, self.notch, self.band, sfreq)
            signals = remember("filtered", key, lambda: self._filter(trials)) if cached else self._filter(trials)
            trials = replace(trials, signals=signals, sfreq=sfreq)
        return self._crop(self._rereference(trials))

    def drop_rejected(self, trials: Trials) -> Trials:
        if self.reject is None:
            return trials
        require(self.reject > 0, "preprocessing.reject", "above 0 microvolts", self.reject)
        # NaN is no large amplitude: it is left for `inspect` to show.
        spans = np.nan_to_num(np.ptp(trials.signals, axis=2)).max(axis=1)
        kept = trials[spans <= self.reject]
        for subject in trials.subject_names:
            before, after = len(trials.of_subject(subject)), len(kept.of_subject(subject))
            if after < before:
                recordings = set(trials.recordings[trials.of_subject(subject)].tolist())
                place = f"recording {recordings.pop()}" if len(recordings) == 1 else f"subject {subject}"
                kept = kept.with_note(
                    f"Dropped {before - after} of {before} trials of {place}: "
                    f"a channel spans more than {self.reject:g} µV."
                )
        return kept

    def _references(self, trials: Trials) -> list[int]:
        known = not isinstance(self.reference, str) or self.reference in ("average", "laplacian")
        require(known, "preprocessing.reference", "average, laplacian or a list of channels", self.reference)
        names = [] if isinstance(self.reference, str) else self.reference or []
        return find_channels(names, trials.channels, "preprocessing.reference")

    def _notches(self) -> list[float]:
        return [] if self.notch is None else np.atleast_1d(self.notch).tolist()

    def _check_frequencies(self, sfreq: float) -> None:
        require(self.resample is None or self.resample > 0, "preprocessing.resample", "above 0 Hz", self.resample)
        low, high = self.band or (None, None)
        require(None in (low, high) or low < high, "preprocessing.band", "[low, high]", self.band)  # type: ignore[operator]
        limit = min(sfreq, self.resample or sfreq) / 2
        allowed = f"between 0 and the Nyquist frequency, {limit:g} Hz"
        require(all(0 <= edge < limit for edge in (low, high) if edge), "preprocessing.band", allowed, self.band)
        allowed = f"between 0 and the Nyquist frequency, {sfreq / 2:g} Hz"
        require(all(1 < f < sfreq / 2 - 1 for f in self._notches()), "preprocessing.notch", allowed, self.notch)

    def _filter(self, trials: Trials) -> np.ndarray:
        # A band whose edges are swapped is MNE's band-stop.
        bands: list[tuple[float | None, float | None]] = [(mains + 1, mains - 1) for mains in self._notches()]
        if self.band and any(self.band):
            bands.append((self.band[0] or None, self.band[1] or None))
        blocks = []
        for block in np.array_split(trials.signals, min(len(trials), trials.signals.size // _BLOCK_SAMPLES + 1)):
            block = block.astype(np.float64)
            block -= block.mean(axis=2, keepdims=True)
            for low, high in bands:
                # IIR, because a trial is often shorter than the FIR filter that MNE would design.
                block = mne.filter.filter_data(block, trials.sfreq, low, high, method="iir", verbose="error")
            if self.resample and self.resample != trials.sfreq:
                # Padding that is no whole number of new samples would shift the trial in time.
                period = Fraction(self.resample / trials.sfreq).limit_denominator(1000).denominator
                npad = period * (100 // period + 1)
                block = mne.filter.resample(block, self.resample, trials.sfreq, npad=npad, verbose="error")
            blocks.append(block.astype(np.float32))
        return np.concatenate(blocks)

    def _rereference(self, trials: Trials) -> Trials:
        if not self.reference:
            return trials
        require(len(trials.channels) > 1, "preprocessing.reference", "null with one channel", self.reference)
        if self.reference == "laplacian":
            return replace(trials, signals=laplacian_matrix(trials.channels).astype(np.float32) @ trials.signals)
        references = self._references(trials)
        chosen = references or slice(None)
        mean = trials.signals[:, chosen].mean(axis=1, keepdims=True)
        signals = trials.signals - mean
        if (self.repair or repair_of(trials)) and (silent := silent_channels(trials.signals)).any():
            # These wait for `fill_silent`: they stay zero, and do not count in the mean.
            share = 1 - silent[:, chosen].mean(axis=1, dtype=np.float32)[:, None, None]
            signals = trials.signals - mean / share.clip(1e-6)
            signals[silent] = 0
        others = [index for index in range(len(trials.channels)) if index not in references]
        return keep_channels(replace(trials, signals=signals), others)

    def _crop(self, trials: Trials) -> Trials:
        if self.crop is None:
            return trials
        start, stop = np.round(np.multiply(self.crop, trials.sfreq))
        allowed = f"[start, end] within the trial's {trials.duration:g} s"
        require(0 <= start < stop <= trials.n_times, "preprocessing.crop", allowed, self.crop)
        return replace(trials, signals=np.ascontiguousarray(trials.signals[:, :, int(start) : int(stop)]))


def repair_of(trials: Trials) -> bool | None:
    """Whether bad channels have been repaired; None if nothing has decided that yet."""
    if trials.origin is None:
        return None
    return trials.origin.steps.get("repair")


def repaired(trials: Trials) -> Trials:
    """With their bad channels replaced, and an origin that makes a decoder do the same."""
    if origin := trials.origin:
        trials = replace(trials, origin=replace(origin, steps=origin.steps | {"repair": True}))
    return with_repairs(lambda repairs: repairs.apply(trials))


def start_after_cue(trials: Trials, applied: Preprocessing) -> float:
    """Seconds from the cue to the first sample that the dataset's steps and `applied` have left.

    Where the reader does not say, the trials are taken to have been read from the cue on.
    """
    crops = (trials.origin.steps.get("crop") if trials.origin else None, applied.crop)
    return (trials.tmin or 0.0) + sum(crop[0] for crop in crops if crop)


def keep_channels(trials: Trials, index: list[int]) -> Trials:
    if index == list(range(len(trials.channels))):
        return trials
    return replace(
        trials, signals=trials.signals.take(index, axis=1), channels=tuple(trials.channels[i] for i in index)
    )
