"""Which of a subject's sessions a trial is aligned as: the one that it is from, or the one that it looks like.

A trial is aligned by the reference of a *frame*. That is named after its subject or, if they were trained on several
sessions, after subject and session. The subject's own frame then covers all of their sessions together.
"""

from collections.abc import Iterator
from urllib.parse import quote

import numpy as np
import torch
from torch import Tensor

from unspoken.datamodules.scaling import by_subject
from unspoken.features.numerics import TINY
from unspoken.features.timecourse import without_drift
from unspoken.trials import Trials

FEWEST_TRIALS = 6  # that give a reference

_PREFIX = "signature/"
_N_OCTAVES = 5
_MOST_TRIALS = 128
_LEAST_DEVIATION = 0.1
# In deviations of single trials. Later trials of a session typically lie at 0.6, and those of another at 2 to 7.
_ALIKE, _ROUGHLY_ALIKE = 1.0, 2.0


class Sessions:
    """The sessions of the training, each known by a signature of its channels' power in five octaves.

    A signature holds the lowest and the highest of the classes' medians, and the deviation within a class.
    So no word, however often it is repeated, makes a session look like another.
    """

    def __init__(self) -> None:
        self._signatures: dict[str, Tensor] = {}

    def state_dict(self) -> dict[str, Tensor]:
        return {_PREFIX + key: signature for key, signature in self._signatures.items()}

    def load_state_dict(self, state: dict[str, Tensor]) -> dict[str, Tensor]:
        """Returns the rest of `state`."""
        self._signatures = {key.removeprefix(_PREFIX): state[key] for key in state if key.startswith(_PREFIX)}
        return {key: value for key, value in state.items() if not key.startswith(_PREFIX)}

    def fit(self, trials: Trials, train: np.ndarray, unlabelled: np.ndarray) -> None:
        for subject, index in by_subject(trials, np.union1d(train, unlabelled)).items():
            for key in self._keys_of(subject):
                del self._signatures[key]
            for key, own in _by_session(trials, subject, index):
                labelled = np.intersect1d(own, train)
                if len(labelled) >= FEWEST_TRIALS:
                    self._signatures[key] = _signature(trials, labelled, trials.labels[labelled])
                elif len(own) >= FEWEST_TRIALS:
                    self._signatures[key] = _signature(trials, own, np.zeros(len(own)))

    def members(self, trials: Trials, index: np.ndarray) -> dict[str, np.ndarray]:
        """The trials of `index` from which each frame's reference is learnt."""
        frames = {}
        for subject, own in by_subject(trials, index).items():
            frames[subject] = own
            if len(keys := self._keys_of(subject)) > 1:
                frames |= {key: part for key, part in _by_session(trials, subject, own) if key in keys}
        return frames

    def frames(self, trials: Trials, index: np.ndarray) -> np.ndarray:
        """The frame of each trial. That of an unknown session is judged by the trial alone."""
        frames = trials.subjects[index].astype(object)
        for subject, own in by_subject(trials, index).items():
            if len(self._keys_of(subject)) > 1:
                for key, part in _by_session(trials, subject, own):
                    rows = np.isin(index, part)
                    if key in self._signatures:
                        frames[rows] = key
                    else:
                        frames[rows] = self.guess(trials.signals[index[rows]], trials.sfreq, subject)
        return frames.astype(str)

    def guess(self, signals: np.ndarray, sfreq: float, subject: str) -> np.ndarray:
        """The frame of each of a subject's trials, each judged alone."""
        if not subject or len(self._keys_of(subject)) < 2:
            return np.full(len(signals), subject)
        powers = _log_powers(signals, sfreq)
        return np.array([self._nearest(each, subject, _ROUGHLY_ALIKE) or subject for each in powers])

    def recognise(self, signals: np.ndarray, sfreq: float, subject: str) -> str | None:
        """The frame of the known session that all these trials are like, if any. For "", anyone's counts."""
        return self._nearest(_log_powers(signals, sfreq).quantile(0.5, dim=0), subject, _ALIKE)

    def have_changed(self, signals: np.ndarray, sfreq: float, subject: str) -> bool:
        """Whether these trials are far from all sessions of a subject, by more than a word or some drift explains."""
        return self._nearest(_log_powers(signals, sfreq).quantile(0.5, dim=0), subject, _ROUGHLY_ALIKE) is None

    def gains(self, signals: np.ndarray, sfreq: float, subject: str) -> tuple[np.ndarray, str]:
        """Factors `(n_channels, 1)` that make these trials most like a known session, and that session's frame.

        Only what no class accounts for is corrected, and octaves in which the classes differ count less.
        """
        powers = _log_powers(signals, sfreq).quantile(0.5, dim=0)
        best = np.inf, torch.zeros(len(powers), 1), subject
        for key in self._keys_of(subject):
            low, high, deviation = self._signatures[key]
            weights = 1 / (deviation.square() + len(signals) * (high - low).square())
            excess = (weights * (powers - powers.clamp(low, high))).sum(dim=1) / weights.sum(dim=1)
            distance = self._distance(powers - excess[:, None], key)
            if distance < best[0]:
                best = distance, excess[:, None], self._frame(key)
        return (-best[1] / 2).exp().numpy(), best[2]

    def frames_of(self, subject: str) -> list[str]:
        """Those in which a subject's training trials were aligned. For "", everyone's."""
        return [self._frame(key) for key in self._keys_of(subject)] or [subject]

    def new_sessions(self, trials: Trials, index: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """The subject and trials of each session that is unknown, although its subject is known."""
        for subject, own in by_subject(trials, index).items():
            if keys := self._keys_of(subject):
                yield from ((subject, part) for key, part in _by_session(trials, subject, own) if key not in keys)

    def _keys_of(self, subject: str) -> list[str]:
        return [key for key in self._signatures if subject in ("", key.rpartition("/")[0])]

    def _frame(self, key: str) -> str:
        subject = key.rpartition("/")[0]
        if len(self._keys_of(subject)) > 1:
            return key
        return subject

    def _distance(self, powers: Tensor, key: str) -> float:
        low, high, deviation = self._signatures[key]
        # A restless session would otherwise be like any other.
        usual = torch.stack([self._signatures[each][2] for each in self._keys_of(key.rpartition("/")[0])])
        deviation = deviation.minimum(usual.quantile(0.5, dim=0))
        return float(((powers - powers.clamp(low, high)) / deviation).square().mean().sqrt())

    def _nearest(self, powers: Tensor, subject: str, limit: float) -> str | None:
        distances = {key: self._distance(powers, key) for key in self._keys_of(subject)}
        if min(distances.values(), default=np.inf) > limit:
            return None
        return self._frame(min(distances, key=distances.__getitem__))


def _by_session(trials: Trials, subject: str, index: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    sessions = trials.sessions[index]
    for session in dict.fromkeys(sessions.tolist()):
        yield f"{subject}/{quote(session, safe='')}", index[sessions == session]


def _signature(trials: Trials, index: np.ndarray, labels: np.ndarray) -> Tensor:
    classes = [index[labels == label] for label in np.unique(labels)]
    most = max(_MOST_TRIALS // len(classes), FEWEST_TRIALS)
    powers = [_log_powers(trials.signals[own[:: len(own) // most + 1]], trials.sfreq) for own in classes]
    medians = torch.stack([own.quantile(0.5, dim=0) for own in powers])
    residuals = torch.cat([own - median for own, median in zip(powers, medians, strict=True)])
    deviation = 1.25 * residuals.abs().mean(dim=0)  # as for a normal distribution, but moved less by artefacts
    return torch.stack([medians.amin(dim=0), medians.amax(dim=0), deviation.clamp_min(_LEAST_DEVIATION)])


def _log_powers(signals: np.ndarray, sfreq: float) -> Tensor:
    """`(n_trials, n_channels, n_octaves)`, counted down from the Nyquist frequency."""
    n_times = signals.shape[2]
    tapered = without_drift(torch.from_numpy(signals), sfreq) * torch.hann_window(n_times)
    spectra = torch.view_as_real(torch.fft.rfft(tapered, norm="ortho")).square().sum(dim=3)
    octaves = (-(2 * torch.fft.rfftfreq(n_times)).log2()).floor()
    is_member = (octaves[:, None] == torch.arange(_N_OCTAVES)).float()
    powers = spectra @ (is_member / is_member.sum(dim=0).clamp_min(1))
    floor = 1e-4 * powers.mean(dim=2, keepdim=True) + TINY  # for a band that a filter has emptied
    return (powers + floor).log()
