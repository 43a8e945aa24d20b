"""The heads on a pretrained backbone: a small network, stacked ridges, or a classical classifier."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from unspoken.datamodules.batches import Examples, InputSpec
from unspoken.errors import require
from unspoken.models.estimator import Estimator
from unspoken.models.gradient import GradientClassifier
from unspoken.models.pretrained import BackboneClassifier
from unspoken.models.stacking import StackedRidge
from unspoken.networks.generic import MLP
from unspoken.networks.groups import last_stage, layer_groups, parameter_names
from unspoken.networks.readout import unread_parameters
from unspoken.networks.speedups.backbone import Precision, has_bfloat16


class FrozenBackbone(BackboneClassifier, GradientClassifier):
    """A pretrained network with a trainable head, after Panachakel and Ganesan (2021) and Bisla and Anand (2024).

    With this head the backbone can be fine-tuned too, as far as it is read.

    Args:
        backbone: A timm name, with or without a tag; `torchvision/NAME`; or `CBraMod`, `LaBraM` or `SignalJEPA`.
        weights: `imagenet` or `pretrained` (the usual ones, from the hub), `random`, or the path of a state dict. For
            an EEG model, a hub id or a folder that braindecode's `save_pretrained` wrote.
        hidden: The widths of the head's hidden layers.
        dropout: The dropout after each of them.
        precision: Of a frozen image backbone, and of the head in training. `auto` takes bfloat16 if the hardware has
            it; for the backbone, only if its output errs by under 1%.
        **kwargs: The arguments of `BackboneClassifier`, such as `stages`, and of `GradientClassifier`.

    Example:
        >>> model = FrozenBackbone("resnet18", standardize=True)
        >>> Trainer(max_epochs=1).fit(model, ConnectivityImages(dataset=Simulated(n_subjects=1, n_channels=6)))
        >>> model.eval()(torch.rand(5, 3, 6, 6)).shape
        torch.Size([5, 2])
    """

    def __init__(
        self,
        backbone: str = "resnet50",
        weights: str = "imagenet",
        hidden: tuple[int, ...] = (128, 64),
        dropout: float = 0.3,
        precision: Precision = "auto",
        **kwargs: Any,
    ) -> None:
        super().__init__(backbone=backbone, weights=weights, precision=precision, **kwargs)
        require(0 <= dropout < 1, "model.dropout", "in [0, 1)", dropout)
        self.hidden, self.dropout = hidden, dropout

    def build_classifier(self, spec: InputSpec) -> None:
        self.head = MLP(spec.shape, len(spec.layout.classes), self.hidden, self.dropout)

    def classify(self, embedded: Tensor) -> Tensor:
        if not self._trains_in_bfloat16:
            return self.head(embedded)
        with torch.autocast(self.device.type, torch.bfloat16):
            return self.head(embedded).float()

    @property
    def _trains_in_bfloat16(self) -> bool:
        """The head's products are most of a step's work. Predictions are always made in full precision."""
        if not self.training or self.backbone is not None:
            return False
        return self.precision == "bfloat16" or (self.precision == "auto" and has_bfloat16(self.device))

    def layer_groups(self) -> dict[str, list[str]]:
        backbone = self.pretrained.backbone
        whole = torch.nn.ModuleDict({"backbone": backbone, "head": self.head})
        unread = unread_parameters(self.readout, self.pretrained, self.spec.shape)
        groups = layer_groups(whole, self.head, unread)
        last = backbone.last_block() if self.reads_eeg else last_stage(backbone, self.readout)
        if names := parameter_names(whole, last, unread):
            groups["last_stage"] = names
        return groups


class BackboneRidge(BackboneClassifier, StackedRidge):
    """`StackedRidge` on a frozen backbone: each stage that is read, and the pixels, get a ridge regression.

    Each image, or each plane of the pixels, is a view. In `view_shares` the pixels come first, so a stage is credited
    only with what it adds to them. It takes the arguments of `BackboneClassifier` and of `StackedRidge`.

    Example:
        >>> from unspoken.datamodules import CovarianceImages
        >>> model = BackboneRidge("resnet18", stages=["pixels", 1], resize=32)
        >>> Trainer().fit(model, CovarianceImages(dataset=Simulated(n_subjects=1, n_channels=6)))
        >>> list(model.view_shares)
        ['diagonal pixels', 'other pixels', 'stage 1']
    """

    def build_classifier(self, spec: InputSpec) -> None:
        super().build_classifier(spec)
        self.centre: Tensor
        self.register_buffer("centre", torch.zeros(spec.shape))

    def fit_classifier(self, examples: Examples) -> None:
        """A view is weighed by its size, which must be that of its changes and not of its mean."""
        centre = examples.inputs.mean(dim=(0, 1))
        self.centre.copy_(centre)
        super().fit_classifier(replace(examples, inputs=examples.inputs - centre))

    def classify(self, embedded: Tensor) -> Tensor:
        return super().classify(embedded - self.centre)


class BackboneEstimator(BackboneClassifier, Estimator):
    """A classical classifier on a frozen backbone. It takes the arguments of `BackboneClassifier` and of `Estimator`.

    Example:
        >>> model = BackboneEstimator("resnet18", stages=1, classifier="svm")
        >>> Trainer().fit(model, ConnectivityImages(dataset=Simulated(n_subjects=1, n_channels=6)))
        >>> model(torch.rand(5, 3, 6, 6)).shape
        torch.Size([5, 2])
    """
