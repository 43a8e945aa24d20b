"""Fixed transforms that are fitted in one go on the training examples. What they learn is held in buffers."""

from abc import ABC, abstractmethod
from math import prod

import torch
from torch import Tensor, nn

from unspoken.features.covariance import csp_filters, inverse_sqrt, log_variances, riemannian_mean, tangent_vectors
from unspoken.features.memo import memoised

_ICA_SAMPLES = 100_000


class Step(nn.Module, ABC):
    """`shape` is that of one output example."""

    shape: tuple[int, ...]

    @abstractmethod
    def fit(self, inputs: Tensor, labels: Tensor) -> None: ...


class TangentSpace(Step):
    """Covariances `(n_bands, n_channels, n_channels)` to vectors, at the training examples' Riemannian mean."""

    whitener: Tensor

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.shape = (shape[0], shape[1] * (shape[1] + 1) // 2)
        self.register_buffer("whitener", torch.eye(shape[1]).repeat(shape[0], 1, 1))

    def fit(self, inputs: Tensor, labels: Tensor) -> None:
        self.whitener.copy_(inverse_sqrt(memoised(riemannian_mean, inputs)))

    def forward(self, covariances: Tensor) -> Tensor:
        return memoised(tangent_vectors, covariances, self.whitener)


class CSP(Step):
    """Covariances to the log variances of their common spatial patterns, for each band."""

    filters: Tensor

    def __init__(self, shape: tuple[int, ...], components: int) -> None:
        super().__init__()
        self.shape = (shape[0], min(components, shape[1]))
        self.register_buffer("filters", torch.zeros(*self.shape, shape[1]))

    def fit(self, inputs: Tensor, labels: Tensor) -> None:
        means = torch.stack([inputs[labels == label].mean(dim=0) for label in labels.unique()], dim=1)
        self.filters.copy_(torch.stack([csp_filters(band, self.shape[1]) for band in means]))

    def forward(self, covariances: Tensor) -> Tensor:
        bands = zip(covariances.unbind(1), self.filters, strict=True)
        return torch.stack([log_variances(band, filters) for band, filters in bands], dim=1)


class ICA(Step):
    """Signals to their independent sources (FastICA). Sources beyond the data's rank stay zero."""

    unmixing: Tensor

    def __init__(self, shape: tuple[int, ...], components: int) -> None:
        super().__init__()
        self.shape = (min(components, shape[0]), shape[1])
        self.register_buffer("unmixing", torch.zeros(self.shape[0], shape[0]))

    def fit(self, inputs: Tensor, labels: Tensor) -> None:
        samples = inputs.transpose(1, 2).flatten(0, 1)
        unmixing = memoised(_fast_ica, samples[:: len(samples) // _ICA_SAMPLES + 1], self.shape[0])
        self.unmixing.zero_()[: len(unmixing)] = unmixing

    def forward(self, signals: Tensor) -> Tensor:
        return self.unmixing @ signals


class PCA(Step):
    """Anything to its leading principal components. Those beyond the training examples' rank stay zero."""

    mean: Tensor
    axes: Tensor

    def __init__(self, shape: tuple[int, ...], components: int) -> None:
        super().__init__()
        self.shape = (components,)
        self.register_buffer("mean", torch.zeros(prod(shape)))
        self.register_buffer("axes", torch.zeros(prod(shape), components))

    def fit(self, inputs: Tensor, labels: Tensor) -> None:
        self.mean.copy_(inputs.flatten(1).mean(dim=0))
        axes = memoised(_principal_axes, inputs.flatten(1) - self.mean, self.shape[0])
        self.axes.zero_()[:, : axes.shape[1]] = axes

    def forward(self, inputs: Tensor) -> Tensor:
        return (inputs.flatten(1) - self.mean) @ self.axes


class Standardize(Step):
    """Each value to zero mean and unit deviation."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.shape = shape
        self.register_buffer("mean", torch.zeros(shape))
        self.register_buffer("deviation", torch.ones(shape))

    def fit(self, inputs: Tensor, labels: Tensor) -> None:
        self.mean.copy_(inputs.mean(dim=0))
        deviation = inputs.std(dim=0, correction=0)
        # A value that hardly varied in training must not be blown up when it does in a test trial.
        varying = deviation[deviation > 0]
        self.deviation.copy_(deviation.clamp_min(0.01 * float(varying.median()) if len(varying) else 1.0))

    def forward(self, inputs: Tensor) -> Tensor:
        return (inputs - self.mean) / self.deviation


def _principal_axes(centred: Tensor, components: int) -> Tensor:
    """From the smaller of the two Gram matrices, which is much faster than an SVD."""
    data = centred.cpu().double()
    wide = data.shape[0] < data.shape[1]
    variances, vectors = torch.linalg.eigh(data @ data.T if wide else data.T @ data)
    kept = min(components, int((variances > 1e-10 * variances[-1]).sum()))
    variances, vectors = variances.flip(0)[:kept], vectors.flip(1)[:, :kept]
    return (data.T @ vectors / variances.sqrt() if wide else vectors).float()


def _fast_ica(samples: Tensor, components: int) -> Tensor:
    import warnings

    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    data = samples.cpu().double()
    rank = int(torch.linalg.matrix_rank(data.T.cov(), rtol=1e-9, hermitian=True))
    with warnings.catch_warnings():
        # Near-Gaussian sources never settle, and any rotation of them serves a network equally well.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica = FastICA(min(components, rank), random_state=0, max_iter=100).fit(data.numpy())
    return torch.from_numpy(ica.components_).float()
