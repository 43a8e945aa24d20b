"""What all models share: the fitted steps in front, and one decision for each trial."""

from abc import ABC, abstractmethod
from dataclasses import replace
from math import prod
from typing import Any, Literal

import torch
from lightning import LightningModule
from torch import Tensor, nn

from unspoken.datamodules.batches import Batch, Embedder, Examples, InputSpec, per_view
from unspoken.errors import require
from unspoken.networks.transforms import CSP, ICA, PCA, Standardize, Step, TangentSpace


class TrialClassifier(LightningModule, ABC):
    """`classify(embed(inputs))`, where `embed` is frozen. Sizes come from the data, through `build`.

    Args:
        transform: `tangent` space or `csp` for covariances; `ica` for signals.
        components: The number of spatial filters of `csp` and `ica`; at most the number of channels.
        standardize: Scale each value to zero mean and unit deviation.
        pca: Keep this many principal components, if there are more values than that.
    """

    def __init__(
        self,
        transform: Literal["none", "tangent", "csp", "ica"] = "none",
        components: int = 6,
        standardize: bool = False,
        pca: int | None = None,
    ) -> None:
        super().__init__()
        require(components >= 1, "model.components", "at least 1", components)
        require(pca is None or pca >= 1, "model.pca", "at least 1, or null", pca)
        self.transform, self.components, self.standardize, self.pca = transform, components, standardize, pca
        self.steps = nn.Sequential()
        self.spec: InputSpec
        self.for_new_subjects = False  # whether it will be tested on others than those that it learns from

    def build(self, spec: InputSpec) -> None:
        """Create the layers for inputs of this kind, or refuse them."""
        self.spec = spec
        self.build_classifier(self._build_steps(spec))

    @abstractmethod
    def build_classifier(self, spec: InputSpec) -> None:
        """Create what `classify` needs, for the output of the steps."""

    @abstractmethod
    def classify(self, embedded: Tensor) -> Tensor:
        """Logits `(n, n_classes)`."""

    @abstractmethod
    def fit_classifier(self, examples: Examples) -> None:
        """Whatever the classifier learns without gradients, from embedded training examples."""

    def embed(self, inputs: Tensor) -> Tensor:
        return self.steps(inputs)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.classify(self.embed(inputs))

    @property
    def embedder(self) -> Embedder | None:
        """A frozen, label-free part in front of the steps, whose output is worth caching on disk."""
        return None

    @property
    def embeds_once(self) -> bool:
        """Whether `embed` stays the same throughout training."""
        return True

    def fit_steps(self, examples: Examples) -> None:
        if len(self.steps):
            inputs, labels = examples.flattened()
            with torch.no_grad():
                for number, step in enumerate(self.steps, 1):
                    assert isinstance(step, Step)
                    step.fit(inputs, labels)
                    inputs = step(inputs) if number < len(self.steps) else inputs

    def through_steps(self, examples: Examples) -> Examples:
        """Examples that are ready for `classify`, from those that have been through `embedder` if there is one."""
        return examples.through(self.steps) if len(self.steps) else replace(examples, embedded=True)

    def layer_groups(self) -> dict[str, list[str]]:
        """The names of the parameters in each group that fine-tuning can choose."""
        return {}

    def stored_state(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        return dict(self.state_dict())

    def restore_state(self, state: dict[str, Any]) -> None:
        self.load_state_dict(state)

    def logits(self, inputs: Tensor, embedded: bool) -> Tensor:
        return self.classify(inputs) if embedded else self(inputs)

    def predict_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        """Probabilities `(n_trials, n_classes)`: the mean over each trial's windows or images."""
        logits = per_view(lambda inputs: self.logits(inputs, batch.embedded), batch.inputs)
        return logits.float().softmax(dim=2).mean(dim=1)

    def _build_steps(self, spec: InputSpec) -> InputSpec:
        needed = {"tangent": "covariances", "csp": "covariances", "ica": "signals"}.get(self.transform, spec.kind)
        require(needed == spec.kind, "model.transform", f"one that suits {spec.kind}", self.transform)
        steps: list[Step] = []
        if self.transform == "tangent":
            steps.append(TangentSpace(spec.shape))
        elif self.transform != "none":
            steps.append((CSP if self.transform == "csp" else ICA)(spec.shape, self.components))
        shape = steps[-1].shape if steps else spec.shape
        if self.standardize:
            steps.append(Standardize(shape))
        if self.pca and self.pca < prod(shape):
            steps.append(PCA(shape, self.pca))
        self.steps = nn.Sequential(*steps)
        return replace(spec, shape=steps[-1].shape if steps else shape)
