"""Tangent vectors of the broad band and of a bank of narrow bands."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import InputSpec, Layout
from unspoken.datamodules.scaling import by_subject, reference_of
from unspoken.errors import require
from unspoken.features.covariance import band_covariances, inverse_sqrt, tangent_vectors
from unspoken.features.memo import memoised
from unspoken.trials import Trials

_SHARED = "reference/"  # without alignment, the one reference of all subjects


class FilterBank(TrialDataModule):
    """Examples `(1 + n_bands, n_channels * (n_channels + 1) / 2)`, centred on the training trials.

    Each row is a covariance in the tangent space of Barachant et al. (2012). Its values are logarithms without a unit.
    A narrow band of a short trial holds too few independent samples for a covariance. Each is therefore shrunk
    towards its band's mean, the more the fewer they are. With `alignment: riemannian` that mean is the subject's own.
    A trial of nobody known gets whichever fits it best: a known subject's, or their average.

    Args:
        band: The range of the bank in Hz. It ends earlier if the sample rate does not reach so far.
        octaves: The width of each band. Neighbours overlap by half.
        **kwargs: The arguments of `TrialDataModule`.

    Example:
        >>> from unspoken.datamodules.batches import Layout
        >>> layout = Layout(channels=("C3", "Cz", "C4"), sfreq=256, n_times=512, classes=("yes", "no"))
        >>> FilterBank(band=(8, 32), octaves=1).bind(layout).shape  # the broad band, 8-16, 11-23 and 16-32 Hz
        (4, 6)
    """

    kind = "features"
    recentres = True

    def __init__(self, band: tuple[float, float] = (4, 128), octaves: float = 1 / 3, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        check_bank(band, octaves)
        require(self.alignment != "euclidean", "data.alignment", "none or riemannian", self.alignment)
        self.band, self.octaves = band, octaves
        self.bands: list[tuple[float, float]] = []
        self._references: dict[str, Tensor] = {}

    def bind(self, layout: Layout) -> InputSpec:
        self.bands = overlapping_bands(self.band, self.octaves, layout.sfreq)
        n_channels = len(layout.channels)
        return replace(super().bind(layout), shape=(1 + len(self.bands), n_channels * (n_channels + 1) // 2))

    @property
    def encoding(self) -> tuple[object, ...]:
        return (self.bands,)

    def encode(self, windows: Tensor) -> Tensor:
        parts = [band_covariances(windows, self.layout.sfreq, bands) for bands in (None, self.bands)]
        return torch.cat(parts, dim=1)[:, None]

    def first_input(self, signals: np.ndarray) -> np.ndarray:
        """The log power of each channel and band."""
        return np.log(super().first_input(signals).diagonal(0, 1, 2).T)

    def fit(self, trials: Trials, train: np.ndarray, unlabelled: np.ndarray) -> None:
        super().fit(trials, train, unlabelled)
        known = np.union1d(train, unlabelled)
        if self.alignment == "riemannian":
            members = self.sessions.members(trials, known)
        else:
            members = {} if self._references else {"": known}
        for frame, index in members.items():
            parts = by_subject(trials, index)
            stored = [self._stored(trials, subject, own, True, None) for subject, own in parts.items()]
            self._references[_SHARED + frame] = self._reference(
                (stored[0] if len(stored) == 1 else torch.cat(stored)).flatten(0, 1)
            )

    def _reference(self, stored: Tensor) -> Tensor:
        """All that `_align` needs to know of these windows, in one tensor that can be averaged over subjects."""
        mean = memoised(mean_covariance, stored)
        centre = memoised(_vectors, stored, mean, self._shrinkage).mean(dim=0)
        return torch.cat([mean.flatten(1), centre], dim=1)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | self._references

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._references = {key: value.cpu() for key, value in state_dict.items() if key.startswith(_SHARED)}
        super().load_state_dict({key: value for key, value in state_dict.items() if key not in self._references})

    @property
    def _shrinkage(self) -> Tensor:
        """The band's mean counts as much as half as many samples as there are channels."""
        widths = torch.tensor([self.layout.sfreq / 4, *(high - low for low, high in self.bands)])
        prior = len(self.layout.channels) / 2
        return prior / (prior + 2 * widths * self.window_length / self.layout.sfreq)

    def _align(self, stored: Tensor, frames: np.ndarray) -> Tensor:
        n_bands, n_channels = stored.shape[-3:-1]
        aligned = stored.new_empty(*stored.shape[:-2], n_channels * (n_channels + 1) // 2)
        for rows, reference in self._by_reference(stored, frames):
            covariances = stored[rows].reshape(-1, n_bands, n_channels, n_channels)
            vectors = memoised(_vectors, covariances, self._mean_in(reference).contiguous(), self._shrinkage)
            aligned[rows] = (vectors - reference[:, n_channels**2 :]).view(-1, *aligned.shape[1:])
        return aligned

    def _covariances_in(self, stored: Tensor) -> Tensor:
        return stored

    def _mean_in(self, reference: Tensor) -> Tensor:
        n_channels = len(self.layout.channels)
        return reference[:, : n_channels**2].unflatten(1, (n_channels, n_channels))

    def _by_reference(self, stored: Tensor, frames: np.ndarray) -> list[tuple[Tensor | slice, Tensor]]:
        """Each reference that is needed, with its rows."""
        references, keys = dict(self._references), np.char.add(_SHARED, frames).astype(object)
        if (unknown := ~np.isin(keys, list(references))).any():
            if len(references) > 1:
                references[""] = reference_of(references, "")
            keys[unknown] = self._likeliest(stored, np.flatnonzero(unknown), references)
        owners = np.unique(keys)
        return [(torch.from_numpy(keys == key) if len(owners) > 1 else slice(None), references[key]) for key in owners]

    def _likeliest(self, stored: Tensor, rows: np.ndarray, references: dict[str, Tensor]) -> list[str]:
        """For each row, the reference under which its covariances are most likely, whatever their size."""
        keys = list(references)
        if len(keys) == 1:
            return keys * len(rows)
        precisions = [memoised(_unit_precision, self._mean_in(reference)) for reference in references.values()]

        def likeliest(row: int) -> str:
            covariances = self._covariances_in(stored[row]).mean(dim=0)
            costs = [(covariances * precision).sum(dim=(1, 2)).log().sum() for precision in precisions]
            return keys[int(torch.stack(costs).argmin())]

        return [likeliest(row) for row in rows]


def check_bank(band: tuple[float, float], octaves: float) -> None:
    require(0 < band[0] < band[1], "data.band", "[low, high] above 0 Hz", band)
    require(octaves >= 0.05, "data.octaves", "at least 0.05", octaves)


def overlapping_bands(band: tuple[float, float], octaves: float, sfreq: float) -> list[tuple[float, float]]:
    """Bands of so many octaves that overlap by half, over as much of `band` as the sample rate reaches."""
    top = min(band[1], 0.475 * sfreq)
    steps = np.arange(np.floor(2 * np.log2(top / band[0]) / octaves + 1e-6) + 1)
    edges = (band[0] * 2 ** (steps * octaves / 2)).tolist()
    bands = list(zip(edges, edges[2:], strict=False))
    require(bands, "data.band", f"at least {octaves:.2g} octaves wide below {top:g} Hz", band)
    return bands


def _unit_precision(covariances: Tensor) -> Tensor:
    """The inverses, scaled to a determinant of one."""
    covariances = covariances.double()
    return (covariances.inverse() * (covariances.logdet() / covariances.shape[-1]).exp()[:, None, None]).float()


def mean_covariance(covariances: Tensor) -> Tensor:
    """The arithmetic mean of the shapes at the geometric mean of the sizes, so that no loud trial dominates."""
    sizes = covariances.diagonal(0, -2, -1).mean(dim=-1)
    weights = sizes.log().mean(dim=0).exp() / sizes / len(sizes)
    return torch.stack([torch.tensordot(weights[:, at], covariances[:, at], 1) for at in range(sizes.shape[1])])


def _vectors(covariances: Tensor, mean: Tensor, shrinkage: Tensor) -> Tensor:
    whitener, share = memoised(inverse_sqrt, mean), shrinkage[:, None, None]

    def shrunk(block: Tensor) -> Tensor:
        whitened = (whitener @ block @ whitener).mul_(1 - share)
        whitened.diagonal(0, -2, -1).add_(share[..., 0])
        return whitened

    step = max(1, 2**17 // covariances[0].numel())
    return torch.cat([tangent_vectors(shrunk(block), None) for block in covariances.split(step)])
