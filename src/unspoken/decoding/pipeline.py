"""Takes new signals the way that the training trials went: channels, rate and length, then preprocessing."""

from dataclasses import replace

import numpy as np

from unspoken.checkpoint import Checkpoint
from unspoken.errors import ElectrodeError, UnspokenError, listing
from unspoken.preprocessing.electrodes import fill_silent, interpolate
from unspoken.preprocessing.filters import Preprocessing, keep_channels
from unspoken.training.method import Method
from unspoken.trials import Origin, Trials

# MNE's epochs include their last moment and ours do not, and each rate rounds a length in its own way.
_SLACK_SAMPLES = 1.5
# Heads and amplifiers differ by a factor of a few, and units by a thousand.
_ODD_FACTOR, _WRONG_FACTOR = 10, 100


class InputPipeline:
    """What a stored model expects before any preprocessing, and the way from there to its input.

    Attributes:
        channels: the channels that are needed, reference channels included.
        tmin: seconds from an event to the start of its trial.
        duration: the seconds of a trial.
        shortest: the seconds of the shortest stretch on which the model can decide.
        amplitudes: of each training subject, after preprocessing.
        dataset_steps: the dataset's preprocessing, confined to the channels that are needed.
        method_steps: likewise the method's.
        repair: the training's `Preprocessing.repair`.
    """

    def __init__(self, checkpoint: Checkpoint, method: Method) -> None:
        self.origin, self.data = Origin(**checkpoint["origin"]), method.data
        self.tmin, self.duration = float(checkpoint["tmin"] or 0), self.origin.duration
        self.amplitudes = np.array(list(checkpoint["amplitudes"].values()))
        nothing = np.zeros((0, len(self.origin.channels), 1))
        used = self.data.preprocessing.pick(Trials.create(nothing, [], self.origin.channels, 1)).channels
        self.method_steps = replace(self.data.preprocessing, channels=list(used), exclude=None)
        steps = Preprocessing(**self.origin.steps)
        self.repair = self.method_steps.repair if steps.repair is None else steps.repair
        # An average or a Laplacian mixes in the channels that the method leaves out.
        delivered = self.origin.channels if isinstance(steps.reference, str) else used
        self.dataset_steps = replace(steps, channels=list(delivered), exclude=None)
        is_cut = self.data.window or steps.crop or self.method_steps.crop
        self.shortest = self.data.window_length / self.data.layout.sfreq if is_cut else self.duration
        self._used = [list(delivered).index(name) for name in used]
        self.channels = (*delivered, *(steps.reference if isinstance(steps.reference, list) else ()))

    @property
    def highest_frequency(self) -> float:
        """The top of what preprocessing let through in training."""
        both = (self.dataset_steps, self.method_steps)
        edges = [steps.band[1] for steps in both if steps.band and steps.band[1]]
        return min(*edges, self.origin.rates[0] / 2, self.origin.sfreq / 2, self.data.layout.sfreq / 2)

    def matches(self, n_times: int, sfreq: float, seconds: float) -> bool:
        """Whether `n_times` samples last `seconds`, give or take one."""
        return abs(n_times / sfreq - seconds) < _SLACK_SAMPLES / min(sfreq, *self.origin.rates, self.data.layout.sfreq)

    def usable_seconds(self, n_times: int, sfreq: float) -> float:
        """How long a stretch counts as: a trial, what `crop` or a window keeps of one, or some windows."""
        seconds = n_times / sfreq
        for known in sorted((self.duration, self.shortest), key=lambda known: abs(known - seconds)):
            if self.matches(n_times, sfreq, known):
                return known
        if self.data.window and self.shortest < seconds < self.duration:
            return seconds
        needed = f"{self.duration:g} s"
        if self.shortest < self.duration:
            needed = f"{self.shortest:g} {'to' if self.data.window else 'or'} {needed}"
        if seconds < self.duration:
            raise UnspokenError(
                f"The signal is too short: it lasts {seconds:g} s ({n_times} samples at {sfreq:g} Hz), "
                f"but the decoder needs {needed}."
            )
        raise UnspokenError(
            f"The signal lasts {seconds:g} s, but the decoder needs {needed}. Cut each trial from {self.tmin:g} to "
            f"{self.tmin + self.duration:g} s after its event, or slide over one long signal with `step`."
        )

    def preprocess(self, signals: np.ndarray, sfreq: float, bad: np.ndarray | None = None) -> Trials:
        """Microvolts `(n, channels, n_times)` as the model saw its training trials. None is rejected.

        `bad` `(n, channels)` says what to repair.
        """
        if bad is None or not bad.any():
            return self._transform(signals, sfreq, self.dataset_steps, self.method_steps)
        first, second = (replace(steps, repair=True) for steps in (self.dataset_steps, self.method_steps))
        trials = self._transform(interpolate(signals, bad, self.channels), sfreq, first, second)
        return replace(trials, signals=fill_silent(trials.signals, self.data.channel_covariance))

    def _transform(self, signals: np.ndarray, sfreq: float, first: Preprocessing, second: Preprocessing) -> Trials:
        seconds = self.usable_seconds(signals.shape[2], sfreq)
        trials = Trials.create(signals, [""] * len(signals), self.channels, sfreq)
        trials = _at(trials, sfreq, round(seconds * sfreq))
        if sfreq not in self.origin.rates:
            trials = _at(trials, self.origin.rates[0], round(seconds * self.origin.rates[0]))
        if seconds == self.duration:
            trials = _at(first.transform(trials, cached=False), self.origin.sfreq, self.origin.n_times)
            return second.transform(keep_channels(trials, self._used), cached=False)
        # Less than a trial stands for the part that `crop` would have kept.
        trials = replace(first, crop=None).transform(trials, cached=False)
        trials = replace(second, crop=None).transform(keep_channels(trials, self._used), cached=False)
        return _at(trials, trials.sfreq, round(seconds * trials.sfreq))

    def conform(self, trials: Trials) -> Trials:
        """Trials that have been through `dataset_steps`, at the rate and length that these left in training."""
        seconds = self.origin.n_times / self.origin.sfreq
        if not self.matches(trials.n_times, trials.sfreq, seconds):
            raise UnspokenError(
                f"The checkpoint was trained on trials of {seconds:g} s, but these last {trials.duration:g} s. "
                "Set the dataset's tmin and tmax to match."
            )
        trials = _at(trials, trials.sfreq, round(seconds * trials.sfreq))
        return _at(trials, self.origin.sfreq, self.origin.n_times)

    def is_far_off(self, found: np.ndarray) -> bool:
        """Whether `check_amplitudes` would refuse these `trial_amplitudes`."""
        return bool(self._factor(np.median(found)) > _WRONG_FACTOR)

    def check_amplitudes(self, found: np.ndarray, signals: np.ndarray | None = None) -> list[str]:
        """Refuse `trial_amplitudes` that are in another unit, and return notes on those that are merely odd.

        The unit is not blamed if `signals`, some of the trials as they were recorded, show channels that are right.
        """
        typical, usual = np.median(found), np.median(self.amplitudes)
        if signals is not None and self._factor(typical) > _ODD_FACTOR and (off := self._some_off(signals, typical)):
            problem = f"The channels {listing(off)} are far off the training's amplitudes, and too many to be repaired."
            if self.is_far_off(found):
                raise ElectrodeError(f"{problem} Check the electrodes.")
            return [problem]
        if self.is_far_off(found):
            raise UnspokenError(
                f"The amplitudes are far too {'large' if typical > usual else 'small'}: a channel deviates by "
                f"{typical:.3g} µV after preprocessing, but by {usual:.3g} µV in training. "
                "Check the unit: `unit` for an array, dataset.unit for a file; MNE's objects hold volts."
            )
        if self._factor(typical) > _ODD_FACTOR:
            return [f"Amplitudes are over {_ODD_FACTOR} times off those in training. Check the unit and the gain."]
        n_odd = (self._factor(found) > _WRONG_FACTOR).sum()
        return [f"{n_odd} of {len(found)} trials are over {_WRONG_FACTOR} times off in amplitude."] if n_odd else []

    def _some_off(self, signals: np.ndarray, typical: np.ndarray) -> list[str]:
        """The channels whose amplitude is odd, unless that is all that have a signal."""
        deviations = np.median(signals.std(axis=2, dtype=np.float64), axis=0)
        alive = deviations > 0
        if not alive.any():
            return []
        sizes = deviations / np.median(deviations[alive])
        is_right = (self._factor(typical * sizes) <= _ODD_FACTOR) & (np.abs(np.log10(sizes.clip(1e-9))) >= 1)
        if not is_right.any():
            return []
        return np.array(self.channels)[~is_right].tolist()

    def _factor(self, amplitude: np.ndarray) -> np.ndarray:
        """How many times above the largest subject's, or below the smallest's."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.maximum(amplitude / self.amplitudes.max(), self.amplitudes.min() / amplitude)


def _at(trials: Trials, sfreq: float, n_times: int) -> Trials:
    """Resample, then drop or repeat the last sample or two."""
    if trials.sfreq != sfreq:
        resampled = Preprocessing(resample=sfreq).transform(trials, cached=False)
        # That takes each trial's mean away, which a method without a filter saw in training.
        trials = replace(resampled, signals=resampled.signals + trials.signals.mean(axis=2, keepdims=True))
    if trials.n_times == n_times:
        return trials
    return replace(trials, signals=trials.signals.take(np.arange(n_times), axis=2, mode="clip"))
