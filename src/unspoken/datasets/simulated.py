"""Seeded, plausible EEG with a known class signal and known faults, for demos and tests."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft, linalg
from scipy.spatial.distance import cdist, pdist

from unspoken.channels import channel_positions
from unspoken.datasets.base import Dataset, Part
from unspoken.errors import require
from unspoken.trials import Trials

# The first n of these cover the head for any n, and begin with the planted ones.
_SITES = """
    F3 C3 P4 O1 C4 F4 P3 O2 Fp1 Fp2 T7 T8 Fz Pz F7 F8 Cz P7 P8 Oz FC5 FC6 CP5 CP6 FC1 FC2 CP1 CP2 AF3 AF4 PO3 PO4
    C1 C2 C5 C6 FT7 FT8 TP7 TP8 F1 F2 P1 P2 AF7 AF8 PO7 PO8 FC3 FC4 CP3 CP4 F5 F6 P5 P6 Fpz AFz FCz CPz POz Iz P9 P10
    FCC3h FCC4h CPP3h CPP4h AFF1h AFF2h PPO1h PPO2h FFC5h FFC6h CCP5h CCP6h FFC1h FFC2h CCP1h CCP2h
    AFF5h AFF6h PPO5h PPO6h FTT7h FTT8h TPP7h TPP8h FFC3h FFC4h CCP3h CCP4h FCC1h FCC2h CPP1h CPP2h
    FCC5h FCC6h CPP5h CPP6h FFT7h FFT8h TTP7h TTP8h AFp1 AFp2 POO1 POO2 F9 F10 FT9 FT10 TP9 TP10 PO9 PO10
    OI1h OI2h AFp5 AFp6 POO5 POO6 AFF9h AFF10h AF5 AF6 PO5 PO6
""".split()  # noqa: SIM905
_EYES = {"VEOG": "Fp1", "HEOG": "F10"}  # and the site nearest to each
_NOTE = "Simulated EEG: this is no result on speech."
_PAUSE = 1.0  # seconds between trials
_N_DRIFTS = 3  # slow cosines over a subject's time

# Root-mean-square microvolts.
_BACKGROUND, _ALPHA, _SENSOR_NOISE, _PLANTED = 10.0, 7.0, 2.0, 4.0

# Independent random streams, so that turning one knob leaves the rest of the data as it was.
_HEAD, _RESPONSE, _ORDER, _FINGERPRINT, _SIGNAL = range(5)
_NOISE = {"task": 5, "rest": 6, "non_eeg": 7}
_EVENTS = 8


class Simulated(Dataset):
    """A 1/f background and an alpha rhythm, spread over a real montage, with a class signal at 8-30 Hz.

    `load()` gives trials `(n_trials, n_channels, n_times)` in microvolts. A score on them is no result on speech.

    Args:
        n_subjects: The number of subjects, named 1, 2 and so on.
        n_classes: The number of classes, named class1, class2 and so on.
        trials_per_class: For each subject, shared out over their recordings.
        n_channels: From 4 to 128 electrodes of the 10-05 system.
        sfreq: The sample rate in Hz.
        duration: The length of a trial in seconds.
        n_recordings: For each subject.
        strength: Of the whole class signal: 0 is none, 1 is clear, 3 is easy.
        coupling: The weight of class-dependent, lagged coupling between the planted channels.
        power: The weight of class-dependent band power at the planted channels.
        evoked: The weight of a class-dependent waveform that is locked to the trial's start.
        variability: How much subjects differ; 0 gives them all one head.
        drift: Slow change of gain, spectrum and mixing over a subject's time; 1 is strong.
        blocked: Each recording presents one class after another, not in random order.
        fingerprint: A spatial and spectral signature of each trial, whatever its class; 1 is strong.
        seed: Draws the subjects and their trials. What marks each class is the same for all seeds.
        erp: The weight of a slow deflection of about 0.2 s, whose sign and size at each channel follow the class.
        erp_latency: Seconds from the trial's start to that deflection's peak.
        burst: The weight of a burst at 8-30 Hz, of which only the time within the trial follows the class.
        pattern: The weight of a 0.25 s wave at a random time, whose shape follows the class but not its spectrum.
        **kwargs: The arguments of `Dataset`.

    Example:
        >>> Simulated(n_subjects=1, trials_per_class=5, n_channels=8, coupling=0, power=0, erp=1).load().signals.shape
        (10, 8, 512)
    """

    def __init__(
        self,
        n_subjects: int = 2,
        n_classes: int = 2,
        trials_per_class: int = 40,
        n_channels: int = 16,
        sfreq: float = 256.0,
        duration: float = 2.0,
        n_recordings: int = 1,
        strength: float = 1.0,
        coupling: float = 1.0,
        power: float = 1.0,
        evoked: float = 0.0,
        variability: float = 1.0,
        drift: float = 0.0,
        blocked: bool = False,
        fingerprint: float = 0.0,
        seed: int = 0,
        erp: float = 0.0,
        erp_latency: float = 0.4,
        burst: float = 0.0,
        pattern: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.n_subjects, self.n_classes, self.trials_per_class = n_subjects, n_classes, trials_per_class
        self.n_channels, self.sfreq, self.duration, self.n_recordings = n_channels, sfreq, duration, n_recordings
        self.strength, self.coupling, self.power, self.evoked = strength, coupling, power, evoked
        self.variability, self.drift, self.blocked, self.fingerprint = variability, drift, blocked, fingerprint
        self.seed = seed
        self.erp, self.erp_latency, self.burst, self.pattern = erp, erp_latency, burst, pattern
        self._check_settings()

    @property
    def planted_channels(self) -> tuple[str, ...]:
        """The only channels that carry the class signal."""
        return tuple(_SITES[:3])

    def read(self, part: Part) -> Iterator[Trials]:
        classes = [f"class{number + 1}" for number in range(self.n_classes)]
        channels = list(_EYES) if part == "non_eeg" else _front_to_back(_SITES[: self.n_channels])
        positions = channel_positions([_EYES.get(name, name) for name in channels])
        for subject in self.choose_subjects(str(number + 1) for number in range(self.n_subjects)):
            for run, (labels, progress) in enumerate(self._schedule(int(subject)), start=1):
                signals = self._background(positions, progress, int(subject), run, part)
                if part == "task":
                    planted = [channels.index(name) for name in self.planted_channels]
                    signals[:, planted] += self._class_signal(labels, int(subject), run)
                    if self.erp or self.burst or self.pattern:
                        signals[:, planted] += self._transients(labels, int(subject), run)
                yield Trials.create(
                    signals,
                    [classes[label] for label in labels],
                    channels,
                    self.sfreq,
                    subject=subject,
                    recording=f"sub-{subject}_run-{run}",
                    classes=classes,
                    onsets=_PAUSE + np.arange(len(labels)) * (self.duration + _PAUSE),
                    notes=[_NOTE],
                )

    def _check_settings(self) -> None:
        limits = dict.fromkeys(("strength", "coupling", "power", "evoked", "variability", "drift"), (0.0, 10.0))
        limits |= dict.fromkeys(("fingerprint", "erp", "burst", "pattern"), (0, 10))
        limits |= {"n_channels": (4, len(_SITES)), "n_classes": (2, 64)}
        limits |= {"sfreq": (64, 20_000), "duration": (0.25, 600), "trials_per_class": (1, 100_000)}
        limits |= {"n_subjects": (1, 1000), "n_recordings": (1, self.trials_per_class)}
        limits |= {"erp_latency": (0, self.duration)} if self.erp else {}
        for name, (low, high) in limits.items():
            value = getattr(self, name)
            require(low <= value <= high, f"dataset.{name}", f"from {low:g} to {high:g}", value)
        require(self.seed >= 0, "dataset.seed", "0 or more", self.seed)

    @property
    def _n_times(self) -> int:
        return round(self.duration * self.sfreq)

    @property
    def _frequencies(self) -> np.ndarray:
        return fft.rfftfreq(self._n_times, 1 / self.sfreq)

    def _random(self, stream: int, subject: int, run: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream, subject, run])

    def _schedule(self, subject: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each recording's labels, and how far (0 to 1) each trial lies into the subject's time."""
        random, done = self._random(_ORDER, subject), 0
        for share in np.array_split(np.arange(self.trials_per_class), self.n_recordings):
            labels = np.repeat(np.arange(self.n_classes), len(share))
            progress = (done + np.arange(len(labels))) / (self.n_classes * self.trials_per_class)
            yield labels if self.blocked else random.permutation(labels), progress
            done += len(labels)

    def _noise(self, random: np.random.Generator, *shape: int) -> np.ndarray:
        """Fourier coefficients `(*shape, n_frequencies)` of white noise."""
        return random.standard_normal((*shape, 2 * len(self._frequencies)), dtype=np.float32).view(np.complex64)

    def _unit(self, amplitudes: np.ndarray) -> np.ndarray:
        """Scale amplitude spectra so that they shape `_noise` into a signal of unit variance."""
        return (amplitudes * self._n_times / (2 * np.linalg.norm(amplitudes, axis=-1, keepdims=True))).astype("f4")

    def _background(
        self, positions: np.ndarray, progress: np.ndarray, subject: int, run: int, part: Part
    ) -> np.ndarray:
        """All that does not depend on the class, `(n_trials, n_channels, n_times)`."""
        n_trials, n_channels, hertz = len(progress), len(positions), self._frequencies
        head, noise = self._random(_HEAD, subject), self._random(_NOISE[part], subject, run)
        slope, alpha_peak, alpha_size = self.variability * head.normal(size=3) * (0.06, 0.6, 0.2)
        orders = np.arange(1, _N_DRIFTS + 1)
        slow = self.drift * np.cos(np.pi * progress[:, None] * orders) / orders

        def drifting(*shape: int) -> np.ndarray:
            return np.tensordot(slow, head.normal(size=(_N_DRIFTS, *shape)), axes=1)

        exponents = 0.6 + slope + 0.05 * drifting(n_channels, 1)
        pink = self._unit(np.maximum(hertz, 1.0) ** -exponents * (hertz > 0))
        alpha = self._unit(_bump(hertz, np.clip(10 + alpha_peak, 8, 13), 1.0))
        rearward = np.clip((0.09 - positions[:, 1:2]) / 0.17, 0.15, 1)
        alpha_gain = _ALPHA * rearward * np.exp(alpha_size + 0.3 * noise.normal(size=(n_trials, 1, 1)))
        amplitudes = np.hypot(_BACKGROUND * pink, alpha_gain.astype("f4") * alpha)
        amplitudes *= np.exp(0.1 * noise.normal(size=(n_trials, n_channels, 1)))
        sources = fft.irfft(amplitudes * self._noise(noise, n_trials, n_channels), self._n_times)

        # Volume conduction: one source lies under each electrode and reaches the others less with distance.
        mixing = np.exp(-cdist(positions, positions) / 0.05)
        mixing = mixing * (1 + 0.15 * self.variability * head.normal(size=mixing.shape) + 0.2 * drifting(*mixing.shape))
        mixing /= np.linalg.norm(mixing, axis=2, keepdims=True)
        mixing *= np.exp(0.08 * self.variability * head.normal(size=(n_channels, 1)) + 0.25 * drifting(n_channels, 1))
        signals = mixing.astype("f4") @ sources
        signals += _SENSOR_NOISE * noise.standard_normal(signals.shape, dtype=np.float32)
        if self.fingerprint:
            signals += self._fingerprints(n_trials, n_channels, self._random(_FINGERPRINT, subject, run), noise)
        return signals * 3 if part == "non_eeg" else signals

    def _fingerprints(
        self, n_trials: int, n_channels: int, traits: np.random.Generator, noise: np.random.Generator
    ) -> np.ndarray:
        """Three rhythms in each trial, with frequencies and scalp patterns of its own."""
        amplitudes = self._unit(_bump(self._frequencies, traits.uniform(8, 30, size=(n_trials, 3, 1)), 1.5))
        patterns = traits.standard_normal((n_trials, n_channels, 3), dtype=np.float32)
        rhythms = fft.irfft(amplitudes * self._noise(noise, n_trials, 3), self._n_times)
        return self.fingerprint * _BACKGROUND * patterns @ rhythms

    def _class_signal(self, labels: np.ndarray, subject: int, run: int) -> np.ndarray:
        """What is added at the planted channels, `(n_trials, 3, n_times)`."""
        response, noise, hertz = (
            self._random(_RESPONSE, subject),
            self._random(_SIGNAL, subject, run),
            self._frequencies,
        )
        codes = _class_codes(self.n_classes)
        codes = codes + 0.3 * self.variability * response.normal(size=codes.shape)
        levels, tilts, links = np.split(codes, 3, axis=1)
        contrast = 3 * np.tanh(self.strength / 3)  # levels off, so that amplitudes stay those of EEG

        band = (hertz >= 8) & (hertz <= 30)
        amplitudes = self._unit(band * np.exp(0.4 * self.power * contrast * tilts[..., None] * (hertz - 19) / 22))
        amplitudes *= np.exp(0.17 * self.power * contrast * levels[..., None])
        mixers = np.array([_coupler(0.2 * self.coupling * contrast * link) for link in links], dtype=np.complex64)
        spectra = amplitudes[labels] * (mixers[labels] @ self._noise(noise, len(labels), 3))
        signals = fft.irfft(spectra, self._n_times) * np.exp(0.15 * noise.normal(size=(len(labels), 3, 1)))

        cycles = np.linspace(10, 22, self.n_classes)[:, None, None] * np.arange(self._n_times) / self.sfreq
        waveforms = np.sqrt(2) * np.sin(2 * np.pi * cycles + levels[..., None])
        return _PLANTED * self.strength * (signals + self.evoked * waveforms[labels])

    def _transients(self, labels: np.ndarray, subject: int, run: int) -> np.ndarray:
        """The class signals that unfold in time, `(n_trials, 3, n_times)`."""
        random, times = self._random(_EVENTS, subject, run), np.arange(self._n_times) / self.sfreq
        levels = _class_codes(self.n_classes)[labels, :3, None]
        share = ((labels + 0.5) / self.n_classes)[:, None, None]
        erp = 2 * levels * _bump(times, self.erp_latency, 0.05)

        band = self._unit((self._frequencies >= 8) & (self._frequencies <= 30))
        rhythm = fft.irfft(band * self._noise(random, len(labels), 3), self._n_times)
        burst = 2 * rhythm * _bump(times, (0.15 + 0.7 * share) * self.duration, 0.05 * self.duration)

        # Only the phase between a wave and its harmonic differs, which neither power nor coupling shows.
        lag = times - random.uniform(0.125, self.duration - 0.125, size=(len(labels), 1, 1))
        turns = 2 * np.pi * 12 * lag
        pattern = 3 * (np.cos(turns) + np.sin(2 * turns + 2 * np.pi * share)) * _bump(lag, 0, 0.06)
        return _PLANTED * self.strength * (self.erp * erp + self.burst * burst + self.pattern * pattern)


def _front_to_back(names: list[str]) -> list[str]:
    return [names[at] for at in np.argsort(-channel_positions(names)[:, 1], kind="stable")]


def _bump(hertz: np.ndarray, centre: float | np.ndarray, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((hertz - centre) / width) ** 2)


def _class_codes(n_classes: int) -> np.ndarray:
    """Three standardised levels, tilts and links for each class, `(n_classes, 9)`, well apart in each kind."""
    draws = np.random.default_rng(0).uniform(size=(3, 100, n_classes, 3))
    draws = (draws - draws.mean(axis=2, keepdims=True)) / draws.std(axis=2, keepdims=True)
    return np.hstack([max(kind, key=lambda codes: round(pdist(codes).min(), 6)) for kind in draws])


def _coupler(links: np.ndarray) -> np.ndarray:
    """Mixes three sources, keeping the power of each. An eighth of a cycle of lag shows in correlation and phase."""
    upper = np.zeros((3, 3), dtype=complex)
    upper[np.triu_indices(3, 1)] = links * np.exp(0.25j * np.pi)
    mixer = linalg.expm(upper + upper.conj().T)
    return mixer / np.linalg.norm(mixer, axis=1, keepdims=True)
