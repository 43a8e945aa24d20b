"""Five kinds of view of a trial, side by side: power, coupling, waveform, envelope and pattern."""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from unspoken.datamodules.batches import InputSpec, Layout
from unspoken.datamodules.filterbank import FilterBank, mean_covariance
from unspoken.datamodules.scaling import reference_of
from unspoken.features.convolutions import response_quantiles, shares_above
from unspoken.features.covariance import inverse_sqrt
from unspoken.features.memo import memoised
from unspoken.features.numerics import TINY, in_blocks
from unspoken.features.positive_definite import bounded_logarithm
from unspoken.features.timecourse import band_envelopes, band_waveforms, without_drift

KINDS = ("power", "coupling", "waveform", "envelope", "pattern")

_WAVEFORM_PARTS = 4
_WAVEFORM_SHRINKAGE = 0.1
_PRIOR_WINDOWS = 8  # a value's variance is drawn towards that of its view, which counts as much as so many windows
_MOST_DEVIATIONS = 5
_PRIOR_TRIALS = 24  # as many of a new session's trials count as much as the training's deviations
_OF_THE_WORD = ("waveform", "envelope")  # kinds whose mean a session hardly moves


class View(NamedTuple):
    """A run of `size` values in an example."""

    kind: str
    size: int


@dataclass(frozen=True)
class MultiViewSpec(InputSpec):
    views: tuple[View, ...]


class MultiView(FilterBank):
    """Examples `(n_values,)` that show a class whether it lies in power, coupling or the course of the signal.

    Offset and drift below about 0.5 Hz are removed first. Each example then holds these kinds of view:

    - `power` and `coupling`: the diagonal and the rest of each of `FilterBank`'s whitened covariances, as logarithms.
    - `waveform`: the signal below 32 Hz, by octave and quarter of the trial, whitened across channels.
    - `envelope`: how each octave's power rises and falls over the trial.
    - `pattern`: how long each of some hundred fixed convolutions responds strongly, whenever it does. These are the
      kernels of MiniRocket (Dempster, Schmidt and Webb 2021).

    Each value is in deviations from its mean over the training trials, and at most 5. With `alignment: riemannian`,
    the whitening, the convolutions' thresholds, the mean and the deviation are each subject's or session's own.

    Args:
        band: The range in Hz of the bank behind `power` and `coupling`.
        octaves: The width of each band of that bank.
        **kwargs: The arguments of `TrialDataModule`.

    Example:
        >>> from unspoken.datamodules.batches import Layout
        >>> layout = Layout(channels=("C3", "Cz", "C4"), sfreq=256, n_times=512, classes=("yes", "no"))
        >>> spec = MultiView().bind(layout)
        >>> list(dict.fromkeys(view.kind for view in spec.views))
        ['power', 'coupling', 'waveform', 'envelope', 'pattern']
    """

    def bind(self, layout: Layout) -> InputSpec:
        super().bind(layout)
        parts = self._parts(torch.zeros(1, len(layout.channels), self.window_length))
        shapes = [tuple(part.shape[1:]) for part in parts]
        n_waveforms = len(band_waveforms(torch.zeros(self.window_length), layout.sfreq))
        self._packing = _Packing(len(layout.channels), shapes[0], tuple(shapes[1 : 1 + n_waveforms]), *shapes[-2:])
        views = self._packing.views
        return MultiViewSpec(self.kind, (sum(view.size for view in views),), layout, views)

    def encode(self, windows: Tensor) -> Tensor:
        return torch.cat([part.flatten(1) for part in self._parts(windows)], dim=1)[:, None]

    def first_input(self, signals: np.ndarray) -> np.ndarray:
        """The log power of each channel and band."""
        window = without_drift(torch.from_numpy(signals[:1, :, : self.window_length]), self.layout.sfreq)
        return super().encode(window)[0, 0].diagonal(0, 1, 2).T.log().numpy()

    def _parts(self, windows: Tensor) -> list[Tensor]:
        """All that can be computed without knowing other trials. Of a covariance, one triangle is kept."""
        sfreq, n_channels = self.layout.sfreq, windows.shape[1]
        windows = without_drift(windows, sfreq)
        rows, columns = torch.triu_indices(n_channels, n_channels, device=windows.device)
        covariances = super().encode(windows)[:, 0, :, rows, columns]
        envelopes = torch.stack(band_envelopes(windows, sfreq) or [windows[..., :0]], dim=1)
        return [covariances, *band_waveforms(windows, sfreq), envelopes, response_quantiles(windows, sfreq)]

    def _reference(self, stored: Tensor) -> Tensor:
        return memoised(_reference, stored, self._packing, self._shrinkage)

    def _steady(self, frame: str, n_trials: int, trained: list[str]) -> None:
        known = torch.stack([reference_of(self._references, each) for each in trained]).mean(dim=0)
        _, known_centre, known_scale = self._packing.in_reference(known)
        whitening, centre, scale = self._packing.in_reference(self._references[f"reference/{frame}"])
        stays = torch.cat([torch.full((view.size,), view.kind in _OF_THE_WORD) for view in self._packing.views])
        variance = known_scale.square().lerp(scale.square(), n_trials / (n_trials + _PRIOR_TRIALS))
        parts = whitening, torch.where(stays, known_centre, centre), variance.sqrt()
        self._references[f"reference/{frame}"] = torch.cat(parts)

    def _align(self, stored: Tensor, frames: np.ndarray) -> Tensor:
        """Writes over `stored`, which is a copy: a pooled study of 128 channels has no room for another."""
        for rows, reference in self._by_reference(stored, frames):
            frame, centre, scale = self._packing.in_reference(reference)
            arguments = stored[rows].flatten(0, -2), frame, self._packing, self._shrinkage
            # A live decoder's single trials never come again, and would only fill the memory.
            values = memoised(_values, *arguments) if len(stored) > 1 else _values(*arguments)
            standard = (values - centre).div_(scale).clamp_(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
            stored[rows] = standard.view(-1, *stored.shape[1:])
        return stored

    def _covariances_in(self, stored: Tensor) -> Tensor:
        return self._packing.unfolded(self._packing.in_windows(stored)[0])

    def _mean_in(self, reference: Tensor) -> Tensor:
        return self._packing.in_frame(self._packing.in_reference(reference)[0])[0]


@dataclass(frozen=True)
class _Packing:
    """Where each part lies in a stored window and in a reference, both of which are flat.

    A reference is a frame (mean covariances and thresholds), then the centre and the scale of the values in that frame.
    """

    n_channels: int
    triangles: tuple[int, ...]
    waveforms: tuple[tuple[int, ...], ...]
    envelopes: tuple[int, ...]
    quantiles: tuple[int, ...]

    @property
    def views(self) -> tuple[View, ...]:
        n_channels, (n_bands, n_values) = self.n_channels, self.triangles
        parts = [len(part) for _, length in self.waveforms for part in np.array_split(range(length), _WAVEFORM_PARTS)]
        views = [
            *[View("power", n_channels)] * n_bands,
            *[View("coupling", n_values - n_channels)] * n_bands,
            *(View("waveform", n_channels * length) for length in parts),
            *[View("envelope", prod(self.envelopes[1:]))] * self.envelopes[0],
            View("pattern", prod(self.quantiles)),
        ]
        return tuple(view for view in views if view.size)

    def in_windows(self, stored: Tensor) -> list[Tensor]:
        return _unpacked(stored, [self.triangles, *self.waveforms, self.envelopes, self.quantiles])

    def in_reference(self, reference: Tensor) -> tuple[Tensor, ...]:
        size = sum(map(prod, [self.triangles, *self.waveforms, self.envelopes, self.quantiles]))
        return reference.tensor_split([-2 * size, -size])

    def in_frame(self, frame: Tensor) -> list[Tensor]:
        square = self.n_channels, self.n_channels
        return _unpacked(frame, [(self.triangles[0], *square), (len(self.waveforms), *square), self.quantiles])

    def unfolded(self, triangles: Tensor) -> Tensor:
        """Symmetric matrices from their upper triangles."""
        rows, columns = torch.triu_indices(self.n_channels, self.n_channels)
        places = torch.empty(self.n_channels, self.n_channels, dtype=torch.long)
        places[rows, columns] = places[columns, rows] = torch.arange(len(rows))
        return triangles[..., places]


def _unpacked(flat: Tensor, shapes: list[tuple[int, ...]]) -> list[Tensor]:
    parts = flat.split([prod(shape) for shape in shapes], dim=-1)
    return [part.unflatten(-1, shape) for part, shape in zip(parts, shapes, strict=True)]


def _reference(stored: Tensor, packing: _Packing, shrinkage: Tensor) -> Tensor:
    triangles, *waveforms, _, quantiles = packing.in_windows(stored)
    means = [mean_covariance(packing.unfolded(band)) for band in triangles.split(1, dim=1)]
    means += [mean_covariance(_waveform_covariances(waveform)) for waveform in waveforms]
    frame = torch.cat([*(mean.flatten() for mean in means), quantiles.median(dim=0).values.flatten()])
    values = memoised(_values, stored, frame, packing, shrinkage)
    centre = values.mean(dim=0)
    squares = sum((few - centre).square_().sum(dim=0) for few in values.split(16))
    assert isinstance(squares, Tensor)
    views = squares.split([view.size for view in packing.views])
    variance = torch.cat([own + _PRIOR_WINDOWS * own.mean() / len(values) for own in views])
    scale = (variance / (len(values) + _PRIOR_WINDOWS)).sqrt()
    return torch.cat([frame, centre, torch.where(scale > 1e-4, scale, 1)])


def _waveform_covariances(waveforms: Tensor) -> Tensor:
    covariances = waveforms @ waveforms.mT / waveforms.shape[-1]
    variances = covariances.diagonal(0, 1, 2)
    floor = 1e-4 * variances.mean(dim=1, keepdim=True) + TINY  # for a flat channel
    return (covariances * (1 - _WAVEFORM_SHRINKAGE) + (_WAVEFORM_SHRINKAGE * variances + floor).diag_embed())[:, None]


def _values(stored: Tensor, frame: Tensor, packing: _Packing, shrinkage: Tensor) -> Tensor:
    """Stored windows `(n, n_values)` as seen in a frame, in the order of the views."""
    means, waveform_means, thresholds = packing.in_frame(frame)
    whitener, waveform_whiteners = memoised(inverse_sqrt, means), memoised(inverse_sqrt, waveform_means)
    rows, columns = torch.triu_indices(packing.n_channels, packing.n_channels, 1)

    def values(block: Tensor) -> Tensor:
        triangles, *waveforms, envelopes, quantiles = packing.in_windows(block)
        whitened = (whitener @ packing.unfolded(triangles) @ whitener).mul_(1 - shrinkage[:, None, None])
        whitened.diagonal(0, -2, -1).add_(shrinkage[:, None])
        logarithms = bounded_logarithm(whitened)
        parts = [logarithms.diagonal(0, -2, -1), logarithms[..., rows, columns]]
        for waveform, own in zip(waveforms, waveform_whiteners, strict=True):
            white = own @ waveform
            # A blink or a loose electrode must not outweigh many quiet trials.
            white = white / (1 + white.square().mean(dim=2, keepdim=True)).sqrt()
            parts += white.tensor_split(_WAVEFORM_PARTS, dim=2)
        return torch.cat([part.flatten(1) for part in (*parts, envelopes, shares_above(quantiles, thresholds))], dim=1)

    return in_blocks(values, stored, 2**18 // stored.shape[1])
