"""The steps on signals that learn from data: blink removal, alignment and scaling."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from unspoken.features.alignment import align_by_band, spectral_covariances
from unspoken.features.covariance import band_covariances, inverse_sqrt
from unspoken.trials import Trials

Scaling = Literal["none", "standard", "robust", "trial"]


@dataclass
class Scaler:
    """`state` holds all that was learnt, and goes into the checkpoint."""

    remove_blinks: bool
    align: bool
    scaling: Scaling
    by_band: bool = False
    state: dict[str, Tensor] = field(default_factory=dict)

    def fit(self, trials: Trials, train: np.ndarray, members: dict[str, np.ndarray], frames: np.ndarray) -> None:
        """Learn what is not known yet. A model that is being adapted keeps its blink filter and scale.

        `members` are the trials behind each frame's reference, and `frames` has the frame of each of `train`.
        """
        if self.remove_blinks and "blinks" not in self.state:
            from unspoken.preprocessing.blinks import blink_filter

            matrix = blink_filter(trials.signals[train], trials.channels, trials.sfreq)
            self.state["blinks"] = torch.as_tensor(matrix, dtype=torch.float32)
        if self.align:
            for frame, index in members.items():
                signals = self._without_blinks(torch.from_numpy(trials.signals[index]))
                reference = band_covariances(signals, trials.sfreq, None).mean(dim=(0, 1))
                if self.by_band:  # the broad band, then the bands of what its whitening leaves
                    reference = torch.cat([reference[None], spectral_covariances(inverse_sqrt(reference) @ signals)])
                self.state[f"reference/{frame}"] = reference
            if self.by_band and "spectrum" not in self.state:
                in_use = [self.state[f"reference/{frame}"] for frame in dict.fromkeys(frames.tolist()) or members]
                self.state["spectrum"] = torch.stack(in_use).mean(dim=0)[1:]
        if self.scaling in ("standard", "robust") and "scale" not in self.state:
            parts = [
                self._before_scaling(torch.from_numpy(trials.signals[train[frames == frame]]), frame)
                for frame in dict.fromkeys(frames.tolist())
            ]
            self.state["centre"], self.state["scale"] = _centre_and_scale(parts, robust=self.scaling == "robust")

    def __bool__(self) -> bool:
        return self.remove_blinks or self.align or self.scaling != "none"

    def __call__(self, signals: Tensor, frames: np.ndarray) -> Tensor:
        if not self:
            return signals
        if len(names := np.unique(frames)) == 1:
            return self._in_frame(signals, names[0])
        conditioned = torch.empty_like(signals)
        for frame in names:
            rows = torch.from_numpy(frames == frame)
            conditioned[rows] = self._in_frame(signals[rows], frame)
        return conditioned

    def _in_frame(self, signals: Tensor, frame: str) -> Tensor:
        signals = self._before_scaling(signals, frame)
        if self.scaling == "trial":
            return signals / _floored(signals.std(dim=2, keepdim=True))
        return (signals - self.state["centre"]) / self.state["scale"] if "scale" in self.state else signals

    def _without_blinks(self, signals: Tensor) -> Tensor:
        signals = signals - signals.mean(dim=2, keepdim=True)
        return self.state["blinks"] @ signals if self.remove_blinks else signals

    def _before_scaling(self, signals: Tensor, frame: str) -> Tensor:
        signals = self._without_blinks(signals)
        if self.by_band:
            reference = reference_of(self.state, frame)
            return align_by_band(inverse_sqrt(reference[0]) @ signals, reference[1:], self.state["spectrum"])
        return inverse_sqrt(reference_of(self.state, frame)) @ signals if self.align else signals


def reference_of(state: dict[str, Tensor], subject: str) -> Tensor:
    """A subject's mean covariance. Someone of whom nothing is known gets the mean of the known subjects'."""
    if f"reference/{subject}" in state:
        return state[f"reference/{subject}"]
    return torch.stack([value for key, value in state.items() if key.startswith("reference/")]).mean(dim=0)


def by_subject(trials: Trials, index: np.ndarray) -> dict[str, np.ndarray]:
    subjects = trials.subjects[index]
    return {subject: index[subjects == subject] for subject in dict.fromkeys(subjects.tolist())}


def _centre_and_scale(parts: list[Tensor], robust: bool) -> tuple[Tensor, Tensor]:
    centres, scales = [], []
    for channel in range(parts[0].shape[1]):
        samples = torch.cat([part[:, channel].flatten() for part in parts]).numpy()
        low, middle, high = np.percentile(samples, [25, 50, 75]) if robust else (0.0, 0.0, samples.std())
        centres.append(float(middle))
        scales.append(float(high - low))
    return torch.tensor(centres)[:, None], _floored(torch.tensor(scales)[:, None])


def _floored(scales: Tensor) -> Tensor:
    """Keep a silent channel from being blown up or divided by zero."""
    return scales.maximum(1e-6 * scales.amax(dim=-2, keepdim=True)).clamp_min(torch.finfo(scales.dtype).tiny)
