"""Trials as points in a plane. No label has shaped the features, so clusters cannot come from overfitting."""

import numpy as np
import torch
from scipy import fft
from torch import Tensor

from unspoken.datamodules.batches import InputKind
from unspoken.diagnostics.importance import band_masks
from unspoken.training.method import Method
from unspoken.trials import Trials

_TSNE_COMPONENTS = 50
_TINY = 1e-12


def trial_features(method: Method, trials: Trials, index: np.ndarray) -> np.ndarray:
    """`(n_decisions, n_features)` of one subject's trials: the model's input, averaged over windows or images."""
    examples = method.data.examples(trials, index, embedder=method.model.embedder)
    kind, sfreq = method.data.kind, trials.sfreq
    return torch.cat([_flattened(batch.inputs, kind, sfreq).mean(dim=1) for batch in examples.batches()]).numpy()


def describe_features(method: Method) -> str:
    if method.model.embedder is not None:
        return "the frozen backbone's embeddings"
    described = {"signals": "each channel's log band powers", "covariances": "the logarithms of the covariances"}
    return described.get(method.data.kind, f"the model's input {method.data.kind}")


def project(features: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    """Points `(n, 2)` by PCA and by t-SNE; none if there are too few trials or features."""
    from sklearn.decomposition import PCA
    from sklearn.manifold import TSNE

    varied = features[:, np.ptp(features, axis=0) > 0].astype(np.float64)
    if len(varied) < 4 or varied.shape[1] < 2:
        return {}
    standard = (varied - varied.mean(axis=0)) / varied.std(axis=0)
    components = PCA(min(_TSNE_COMPONENTS, *standard.shape), random_state=seed).fit_transform(standard)
    tsne = TSNE(perplexity=min(30, (len(components) - 1) / 3), random_state=seed)
    return {"PCA": components[:, :2], "t-SNE": tsne.fit_transform(components)}


def _flattened(inputs: Tensor, kind: InputKind, sfreq: float) -> Tensor:
    if kind == "signals":
        power = np.abs(fft.rfft(inputs.numpy())) ** 2 @ band_masks(inputs.shape[-1], sfreq).T
        inputs = torch.from_numpy(np.log(power + _TINY))
    elif kind == "covariances":
        values, vectors = torch.linalg.eigh(inputs.double())
        rows, columns = torch.triu_indices(*inputs.shape[-2:])
        inputs = (vectors * values.clamp_min(_TINY).log()[..., None, :] @ vectors.mT)[..., rows, columns]
    return inputs.flatten(2).float()
