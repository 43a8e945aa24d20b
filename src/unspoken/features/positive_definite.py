"""Functions of symmetric positive definite matrices `(..., n, n)`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from unspoken.features.numerics import TINY, precise, symmetric_part

# Beyond this ratio of largest to smallest eigenvalue, float32 no longer gives the smallest to three digits.
_FLOAT32_CONDITION = 1e4


@contextmanager
def _on_one_thread() -> Iterator[None]:
    """Threads that share so small a matrix mostly wait for each other: on a busy machine, fifty times as long."""
    before = torch.get_num_threads()
    if before == 1:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """`torch.linalg.eigh`, which Apple's GPUs lack."""
    with _on_one_thread():
        values, vectors = torch.linalg.eigh(matrices.cpu() if matrices.device.type == "mps" else matrices)
    return values.to(matrices.device), vectors.to(matrices.device)


def _positive(values: Tensor) -> Tensor:
    """Lift the eigenvalues that rounding has left at or below zero."""
    return values.maximum(1e-10 * values[..., -1:]).clamp_min(TINY)


def from_spectrum(values: Tensor, vectors: Tensor) -> Tensor:
    """The symmetric matrices with these eigenvalues `(..., n)` and eigenvectors `(..., n, n)`."""
    return vectors * values[..., None, :] @ vectors.mT


def _of_eigenvalues(matrices: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    values, vectors = _eigh(precise(matrices))
    return from_spectrum(function(values), vectors).to(matrices.dtype)


def inverse_sqrt(matrices: Tensor) -> Tensor:
    """The symmetric matrices that whiten the given ones, in the same precision."""
    return _of_eigenvalues(matrices, lambda values: _positive(values).rsqrt())


def log_spectrum(matrices: Tensor, whitener: Tensor | None) -> tuple[Tensor, Tensor]:
    """Log eigenvalues and eigenvectors of `whitener @ matrices @ whitener.mT`, in float32."""
    matrices = precise(matrices)
    if whitener is not None:
        matrices = precise(whitener) @ matrices @ precise(whitener).mT
    scales = matrices.diagonal(0, -2, -1).mean(-1, keepdim=True).clamp_min(torch.finfo(matrices.dtype).tiny)
    matrices = matrices / scales[..., None]
    values, vectors = _eigh(matrices.float())
    doubtful = values[..., 0] * _FLOAT32_CONDITION < values[..., -1]
    if doubtful.any():
        values[doubtful], vectors[doubtful] = (part.float() for part in _eigh(matrices[doubtful]))
    return _positive(values).log_() + scales.log().float(), vectors


def bounded_logarithm(matrices: Tensor) -> Tensor:
    """Nearly the logarithm of matrices near a multiple of the identity, for one inversion and no eigenvectors.

    The size, which is the diagonal's geometric mean, is taken exactly. The rest gets the Padé approximant
    `2 (x - 1) / (x + 1)`: 4% below `log(x)` at 2, and never beyond 2 either way.
    """
    log_size = matrices.diagonal(0, -2, -1).clamp_min(TINY).log().mean(-1, keepdim=True)
    shifted = matrices / log_size.exp()[..., None]
    shifted.diagonal(0, -2, -1).add_(1)
    # The inverse is symmetric; transposed, it is contiguous.
    logarithms = torch.cholesky_inverse(torch.linalg.cholesky_ex(shifted).L).mT.mul_(-4)
    logarithms.diagonal(0, -2, -1).add_(log_size + 2)
    return logarithms


def karcher_mean(matrices: Tensor) -> Tensor:
    """The matrix `(n, n)` with the least sum of squared Riemannian distances to `matrices`, `(n_matrices, n, n)`.

    Eigendecompositions are nearly all of the cost. Newton's method needs two or three rounds of them, where the usual
    gradient descent needs ten to fifty.
    """
    # A matrix's scale only scales the mean, so it is set aside: one loud trial then cannot spoil the first guess.
    scales = precise(matrices.diagonal(0, -2, -1)).mean(-1).clamp_min(TINY)
    whitener = inverse_sqrt(torch.tensordot(1 / (len(scales) * scales), precise(matrices), 1))
    slope = torch.inf
    for _ in range(30):
        spectra = [log_spectrum(block, whitener) for block in matrices.split(32)]
        gradient = torch.stack([from_spectrum(*spectrum).sum(0) for spectrum in spectra]).sum(0) / len(matrices)
        level = gradient.diagonal().mean()
        gradient.diagonal().sub_(level)
        step = _newton_step(spectra, symmetric_part(gradient))
        # Far from the mean a full step can overshoot.
        previous, slope = slope, float(gradient.norm())
        step *= 1 if slope < previous else 0.5
        whitener = _of_eigenvalues(precise(step), lambda values: (-values / 2).exp()) @ whitener
        # The error that remains is a small multiple of this step's square.
        if step.norm() < 0.1:
            break
    root = torch.linalg.inv(whitener)
    return (symmetric_part(root @ root.mT) * precise(level).exp()).float()


def _newton_step(spectra: list[tuple[Tensor, Tensor]], gradient: Tensor) -> Tensor:
    """Divide the gradient by the Hessian, which is diagonal in each matrix's eigenvectors, by conjugate gradients."""
    n_matrices = sum(len(logs) for logs, _ in spectra)
    gaps = ((logs[:, :, None] - logs[:, None, :]).abs_().mul_(0.5).clamp_min_(1e-4) for logs, _ in spectra)
    curvatures = [gap / gap.tanh() for gap in gaps]
    step, residual, direction = torch.zeros_like(gradient), gradient, gradient
    good_enough = max(0.03 * float(gradient.norm()), 1e-4)
    for _ in range(10):
        bent = torch.zeros_like(gradient)
        for (_, vectors), curvature in zip(spectra, curvatures, strict=True):
            rows = vectors.mT
            bent.addmm_(rows.flatten(0, 1).T, ((rows @ direction @ vectors).mul_(curvature) @ rows).flatten(0, 1))
        bent /= n_matrices
        size = residual.square().sum()
        length = size / (direction * bent).sum().clamp_min(TINY)
        step, residual = step + length * direction, residual - length * bent
        if residual.norm() < good_enough:
            break
        direction = residual + residual.square().sum() / size * direction
    return symmetric_part(step)


def joint_diagonaliser(matrices: Tensor) -> Tensor:
    """Unit rows `(n, n)` that make whitened matrices `(n_matrices, n, n)` as diagonal as they can be together.

    This lowers Pham's criterion as his Jacobi sweeps do, but moves all pairs of rows at once by quasi-Newton steps.
    """

    def criterion(rows: Tensor) -> Tensor:
        return (rows @ matrices * rows).sum(-1).log().sum(-1).mean() / 2 - torch.linalg.slogdet(rows)[1]

    rows = torch.eye(matrices.shape[-1]).to(matrices)
    for _ in range(1000):
        transformed = rows @ matrices @ rows.T
        variances = transformed.diagonal(0, 1, 2)
        gradient = (transformed / variances[:, :, None]).mean(0).fill_diagonal_(0)
        if gradient.abs().max() < 1e-5:
            break
        ratios = (variances[:, None, :] / variances[:, :, None]).mean(0)
        step = (gradient * ratios.T - gradient.T) / (ratios * ratios.T - 1).clamp_min(1e-6) @ rows
        current = criterion(rows)
        candidates = (rows - step / 2**halvings for halvings in range(20))
        better = next((candidate for candidate in candidates if criterion(candidate) < current), None)
        if better is None:
            break
        rows = torch.nn.functional.normalize(better, dim=1)
    return rows
