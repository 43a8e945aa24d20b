"""Ridge regression on several views, each weighted so as to raise the marginal likelihood of the targets."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from unspoken.datamodules.multiview import View
from unspoken.features.memo import memoised

_FIRST_NOISE, _LEAST_NOISE = 0.2, 0.01


class ViewRidge:
    """A Gaussian process whose kernel is a weighted sum of the views' Gram matrices, plus one for the intercept.

    The constructor does the work that needs no labels, and remembers it for a refit with other labels.

    Args:
        values: `(n, n_values)`, with the views side by side.
        blocks: The rows in groups, between which the evidence assumes nothing.
    """

    def __init__(self, values: Tensor, views: Sequence[View], blocks: list[Tensor]) -> None:
        self.values, self.views, self.blocks = values, views, blocks
        self.sizes = tuple(view.size for view in views)
        self.grams = [memoised(_grams, values if len(blocks) == 1 else values[rows], self.sizes) for rows in blocks]
        variances = torch.stack([grams.diagonal(0, 1, 2).sum(dim=1) for grams in self.grams]).sum(dim=0) / len(values)
        self.gains = torch.where(variances > 1e-12, 1 / variances, 0)

    def fit(self, targets: Tensor, tested: Tensor, factors: Sequence[float], rounds: int) -> Self:
        """Fit without each fold of `tested`, `(n_folds, n)`, and on all rows, for each multiple of the penalty.

        Sets `held_out`: for each kind of view its part `(n_factors, n, n_targets)` of the rows' predictions by a fit
        that saw nothing of their targets, not even to weigh the views.
        """
        chosen = torch.cat([~tested, torch.ones_like(tested[:1])])
        weights, noises = self.weigh_views(targets, chosen, rounds)
        kernels = self._kernels(weights)
        self.held_out = {kind: targets.new_zeros(len(factors), *targets.shape) for kind in kernels}
        for fit, kept in enumerate(chosen):
            kernel = sum((own[fit][kept][:, kept] for own in kernels.values()), torch.ones((), dtype=torch.float64))
            duals = torch.stack([_solve(kernel, factor * float(noises[fit]), targets[kept]) for factor in factors])
            for kind, own in kernels.items():
                self.held_out[kind][:, ~kept] = (own[fit][~kept][:, kept].double() + 1 / len(kernels)) @ duals
        self._duals, self._weights = duals, weights[-1]
        return self

    def solution(self, mixture: Tensor) -> tuple[Tensor, Tensor]:
        """Coefficients `(n_targets, n_values)` and intercepts of a weighted sum of the fits for each penalty."""
        dual = torch.tensordot(mixture, self._duals, 1)
        scales = self._weights.repeat_interleave(torch.tensor(self.sizes))
        return (dual.float().T @ self.values) * scales, dual.sum(dim=0)

    def weigh_views(self, targets: Tensor, chosen: Tensor, rounds: int) -> tuple[Tensor, Tensor]:
        """For each row of the masks `chosen`, the views' weights and the noise's variance, by fixed-point updates."""
        n_fits, n_views, freedom = len(chosen), len(self.sizes), max(1, int(targets.any(dim=0).sum()) - 1)
        weights = torch.full((n_fits, n_views), (1 - _FIRST_NOISE) / n_views) * self.gains
        noises = torch.full((n_fits,), _FIRST_NOISE)
        for _ in range(rounds):
            terms = torch.zeros(2, n_fits, n_views + 1)
            for rows, grams in zip(self.blocks, self.grams, strict=True):
                kept = chosen[:, rows].float()
                kernels = torch.tensordot(weights, grams, 1).add_(1).mul_(kept[:, None]).mul_(kept[..., None])
                kernels.diagonal(0, 1, 2).add_(noises[:, None])
                moments = kernels.new_empty(2, *kernels.shape)
                inverses = torch.mul(_inverse(kernels), kept[:, None], out=moments[1])
                duals = inverses @ targets[rows].float()
                torch.bmm(duals, duals.mT, out=moments[0])
                terms[..., :-1] += moments.flatten(2) @ grams.flatten(1).T
                terms[..., -1] += moments.diagonal(0, 2, 3).sum(dim=2)
            ratios = terms[0].clamp_min(0) / (freedom * terms[1]).clamp_min(1e-12)
            weights, noises = weights * ratios[:, :-1], (noises * ratios[:, -1]).clamp_min(_LEAST_NOISE)
        return weights, noises

    def _kernels(self, weights: Tensor) -> dict[str, Tensor]:
        """For each kind of view, its part `(n_fits, n, n)` of the kernels."""
        n_rows = len(self.values)
        kernels = {
            kind: torch.zeros(len(weights), n_rows, n_rows) for kind in dict.fromkeys(v.kind for v in self.views)
        }
        for at, (view, values) in enumerate(zip(self.views, self.values.split(self.sizes, dim=1), strict=True)):
            gram = self.grams[0][at] if len(self.blocks) == 1 else values @ values.T
            kernels[view.kind].addcmul_(weights[:, at, None, None], gram)
        return kernels


def _grams(values: Tensor, sizes: tuple[int, ...]) -> Tensor:
    return torch.stack([view @ view.T for view in values.split(sizes, dim=1)])


def _inverse(kernels: Tensor) -> Tensor:
    """Cholesky's method is the faster, but rounding can leave a kernel of copied trials not quite positive."""
    roots, failed = torch.linalg.cholesky_ex(kernels)
    return torch.linalg.inv(kernels.double()).float() if failed.any() else torch.cholesky_inverse(roots).mT


def _solve(kernel: Tensor, noise: float, targets: Tensor) -> Tensor:
    system = kernel.to(torch.float64, copy=True)
    system.diagonal().add_(noise)
    root, failed = torch.linalg.cholesky_ex(system)
    return torch.linalg.solve(system, targets) if failed else torch.cholesky_solve(targets, root)
