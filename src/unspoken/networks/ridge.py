"""Ridge regression in its dual form, whose cost grows with the examples and hardly with the values of each."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from unspoken.datamodules.multiview import View
from unspoken.features.memo import memoised

# The marginal likelihood knows neither how subjects differ nor how alike a trial's windows are, so it penalises little.
PENALTY_FACTORS = (1, 10, 100)
_FIRST_NOISE = 0.2  # the share of the targets' variance that counts as noise before any round
_LEAST_NOISE = 0.01
_BLOCK = 256  # the marginal likelihood is summed over blocks of at most this many examples, so its cost grows linearly


class ViewRidge:
    """Ridge regression on several views, each with a penalty of its own that follows the marginal likelihood.

    It is a Gaussian process whose kernel is a weighted sum of the views' Gram matrices (MacKay 1992). The constructor
    does the work that needs no labels, and remembers it for a refit with other labels.

    Args:
        values: `(n, n_values)`, with the views side by side.
        blocks: The rows in sets, between which the marginal likelihood assumes nothing. By default there is one.
        sample_weight: `(n,)`, as in scikit-learn.
        intercept: Whether a value that is always 1 is added.

    Attributes:
        held_out: After `fit`, each kind of view's part `(n_factors, n, n_targets)` of the rows' predictions, by a fit
            that saw nothing of their targets, not even to weigh the views.
    """

    def __init__(
        self,
        values: Tensor,
        views: Sequence[View],
        blocks: list[Tensor] | None = None,
        sample_weight: Tensor | None = None,
        intercept: bool = True,
    ) -> None:
        self.values, self.views, self.constant = values, views, float(intercept)
        self.blocks = blocks or [torch.arange(len(values))]
        self.sample_weight = torch.ones(len(values)) if sample_weight is None else sample_weight.float()
        self.sizes = tuple(view.size for view in views)
        parts = [values] if len(self.blocks) == 1 else (values[rows] for rows in self.blocks)
        self.grams = [memoised(_grams, part, self.sizes) for part in parts]
        traces = torch.stack([grams.diagonal(0, 1, 2).sum(dim=1) for grams in self.grams])
        variances = traces.sum(dim=0) / len(values)
        self.gains = torch.where(variances > 1e-12, 1 / variances, 0)

    def fit(self, targets: Tensor, folds: Tensor, factors: Sequence[float], rounds: int) -> Self:
        """Fit without each of the masks `folds`, `(n_folds, n)`, and on all rows, for each multiple of the penalty."""
        chosen = torch.cat([~folds, torch.ones_like(folds[:1])])
        weights, noises = self.weigh_views(targets, chosen, rounds)
        kernels = self._kernels(weights)
        self.held_out = {kind: targets.new_zeros(len(factors), *targets.shape) for kind in kernels}
        constant = torch.tensor(self.constant, dtype=torch.float64)
        for fit, kept in enumerate(chosen):
            kernel = sum((own[fit][kept][:, kept] for own in kernels.values()), constant)
            penalties = float(noises[fit]) / self.sample_weight[kept].double()
            systems = (kernel + (factor * penalties).diag() for factor in factors)
            duals = torch.stack([torch.linalg.solve(system, targets[kept]) for system in systems])
            for kind, own in kernels.items():
                across = own[fit][~kept][:, kept].double() + self.constant / len(kernels)
                self.held_out[kind][:, ~kept] = across @ duals
        self._duals, self._weights = duals, weights[-1]  # the last fit is that on all rows
        return self

    @property
    def predictions(self) -> Tensor:
        """The sum of `held_out` over the kinds."""
        return torch.stack(list(self.held_out.values())).sum(dim=0)

    def solution(self, mixture: Tensor) -> tuple[Tensor, Tensor]:
        """Coefficients `(n_targets, n_values)` and intercepts of a weighted sum of the fits for each factor."""
        dual = torch.tensordot(mixture.double(), self._duals, 1)
        scales = self._weights.repeat_interleave(torch.tensor(self.sizes))
        return (dual.float().T @ self.values) * scales, dual.sum(dim=0) * self.constant

    def weigh_views(self, targets: Tensor, chosen: Tensor, rounds: int) -> tuple[Tensor, Tensor]:
        """For each row of the masks `chosen`, the views' weights and the noise's variance, by fixed-point updates."""
        n_fits, n_views = len(chosen), len(self.sizes)
        n_free_targets = max(1, int(targets.any(dim=0).sum()) - 1)  # the last class follows from the others
        weights = torch.full((n_fits, n_views), (1 - _FIRST_NOISE) / n_views) * self.gains
        noises = torch.full((n_fits,), _FIRST_NOISE)
        for _ in range(rounds):
            # How much of the targets each view and the noise explain, and how much their weights lead one to expect.
            terms = torch.zeros(2, n_fits, n_views + 1)
            for rows, grams in zip(self.blocks, self.grams, strict=True):
                kept = chosen[:, rows].float()
                kernels = torch.tensordot(weights, grams, 1).add_(self.constant)
                kernels.mul_(kept[:, None]).mul_(kept[..., None])
                kernels.diagonal(0, 1, 2).add_(noises[:, None] / self.sample_weight[rows])
                moments = kernels.new_empty(2, *kernels.shape)
                inverses = torch.mul(_inverse(kernels), kept[:, None], out=moments[1])
                duals = inverses @ targets[rows].float()
                torch.bmm(duals, duals.mT, out=moments[0])
                terms[..., :-1] += moments.flatten(2) @ grams.flatten(1).T
                terms[..., -1] += (moments.diagonal(0, 2, 3) / self.sample_weight[rows]).sum(dim=2)
            explained, expected = terms
            ratios = explained.clamp_min(0) / (n_free_targets * expected).clamp_min(1e-12)
            weights = weights * ratios[:, :-1]
            noises = (noises * ratios[:, -1]).clamp_min(_LEAST_NOISE)
        return weights, noises

    def _kernels(self, weights: Tensor) -> dict[str, Tensor]:
        """For each kind of view, its part `(n_fits, n, n)` of the kernels."""
        n_rows = len(self.values)
        kinds = dict.fromkeys(view.kind for view in self.views)
        kernels = {kind: torch.zeros(len(weights), n_rows, n_rows) for kind in kinds}
        for at, values in enumerate(self.values.split(self.sizes, dim=1)):
            gram = self.grams[0][at] if len(self.blocks) == 1 else values @ values.T
            kernels[self.views[at].kind].addcmul_(weights[:, at, None, None], gram)
        return kernels


def subject_blocks(subjects: np.ndarray, labels: Tensor) -> list[Tensor]:
    """Each subject's rows in runs, whose Gram matrices also serve a refit with shuffled labels.

    Where the rows are sorted by class, a run would show no difference between classes, so they are dealt out instead.
    """
    blocks: list[Tensor] = []
    for subject in np.unique(subjects):
        rows = torch.from_numpy(np.flatnonzero(subjects == subject))
        n_blocks = (len(rows) - 1) // _BLOCK + 1
        runs = rows.tensor_split(n_blocks)
        counts = torch.stack([labels[run].bincount(minlength=int(labels.max()) + 1) for run in runs])
        if (counts >= counts.sum(dim=0) // (2 * n_blocks)).all():  # each has at least half of its due
            blocks += runs
        else:
            by_class = rows[labels[rows].argsort(stable=True)]
            blocks += [by_class[start::n_blocks] for start in range(n_blocks)]
    return blocks


def _grams(values: Tensor, sizes: tuple[int, ...]) -> Tensor:
    return torch.stack([view @ view.T for view in values.split(sizes, dim=1)])


def _inverse(kernels: Tensor) -> Tensor:
    """Cholesky's method is the faster, but rounding can leave a kernel of copied trials not quite positive."""
    roots, failed = torch.linalg.cholesky_ex(kernels)
    if failed.any():
        return torch.linalg.inv(kernels.double()).float()
    return torch.cholesky_inverse(roots).mT
