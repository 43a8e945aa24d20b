"""A frozen image backbone with a trainable head."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor

from unspoken.datamodules.batches import Embedder, InputSpec
from unspoken.errors import UnspokenError, require
from unspoken.models.gradient import GradientClassifier
from unspoken.networks.backbones import Backbone, Pretrained, load_backbone
from unspoken.networks.generic import MLP
from unspoken.networks.groups import last_stage, layer_groups, parameter_names
from unspoken.networks.speedups.backbone import FastBackbone, Precision, fast_backbone

_PREFIX = "backbone."


class FrozenBackbone(GradientClassifier):
    """Embeddings are computed once and cached, unless augmentation is on or the backbone is being fine-tuned.

    Args:
        backbone: A timm name, or `torchvision/NAME`.
        weights: `imagenet` (from the hub), the path of a state dict, or `random`.
        hidden: The widths of the head's hidden layers.
        dropout: The dropout after each of them.
        precision: Of the frozen backbone, and of the head's first layer in training. `auto` takes bfloat16 if the
            hardware has it and the embeddings err by under 1%.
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
        super().__init__(**kwargs)
        require(0 <= dropout < 1, "model.dropout", "in [0, 1)", dropout)
        self.backbone_name, self.weights = backbone, weights
        self.hidden, self.dropout, self.precision = hidden, dropout, precision
        # Until it is fine-tuned the backbone is no submodule: it is shared, and never trained, moved or saved.
        self.backbone: Backbone | None = None
        self.pretrained: Pretrained
        self.backbone_device = torch.device("cpu")

    def build(self, spec: InputSpec) -> None:
        if spec.kind != "images" or spec.shape[0] != 3:
            raise UnspokenError(
                f"A backbone needs images of three planes, but the data gives {spec.kind} of the shape {spec.shape}. "
                "Use ConnectivityImages with three bands, or TimeFrequencyImages."
            )
        self.spec = spec
        if not hasattr(self, "pretrained"):
            self.pretrained = load_backbone(self.backbone_name, self.weights)
        try:
            width = self._fast(torch.zeros(1, *spec.shape)).shape[1]
        except torch.OutOfMemoryError:
            raise
        except (RuntimeError, AssertionError) as error:
            raise UnspokenError(
                f"{self.backbone_name} cannot read images of {spec.shape[1]} x {spec.shape[2]} pixels. "
                "Choose another backbone, or larger images (more channels, or data.image_size)."
            ) from error
        self.build_classifier(self._build_steps(replace(spec, kind="features", shape=(width,))))

    def build_classifier(self, spec: InputSpec) -> None:
        self.head = MLP(spec.shape, len(spec.layout.classes), self.hidden, self.dropout)

    def classify(self, embedded: Tensor) -> Tensor:
        # The first layer is most of a training step's work. Predictions are always made in full precision.
        if self.training and self.backbone is None and self._fast.dtype == torch.bfloat16:
            return self.head.forward_in_bfloat16(embedded)
        return self.head(embedded)

    def embed(self, inputs: Tensor) -> Tensor:
        return self.steps(self._fast(inputs) if self.backbone is None else self.backbone(inputs))

    @property
    def embedder(self) -> Embedder | None:
        key = (self.backbone_name, self.pretrained.digest, self._fast.dtype, self.backbone_device.type)
        return Embedder(key, self._fast) if self.backbone is None else None

    @property
    def embeds_once(self) -> bool:
        return self.backbone is None

    def layer_groups(self) -> dict[str, list[str]]:
        whole = torch.nn.ModuleDict({"backbone": self.pretrained.backbone, "head": self.head})
        groups = layer_groups(whole, self.head)
        if stage := parameter_names(whole, last_stage(self.pretrained.backbone)):
            groups["last_stage"] = stage
        return groups

    def make_trainable(self, names: list[str]) -> None:
        if self.backbone is None and any(name.startswith(_PREFIX) for name in names):
            self.backbone = deepcopy(self.pretrained.backbone).to(self.device)

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        if self.backbone is not None:
            self.backbone.eval()  # fine-tuning switches on the batch norms that it was told to
        return self

    def stored_state(self) -> dict[str, Any]:
        """Of the backbone, only what fine-tuning changed."""
        original = self.pretrained.backbone.state_dict(prefix=_PREFIX)
        state = self.state_dict().items()
        return {key: value for key, value in state if key not in original or not value.cpu().equal(original[key])}

    def restore_state(self, state: dict[str, Any]) -> None:
        self.make_trainable(list(state))
        original = {} if self.backbone is None else self.pretrained.backbone.state_dict(prefix=_PREFIX)
        self.load_state_dict(original | state)

    @property
    def _fast(self) -> FastBackbone:
        return fast_backbone(self.pretrained, self.spec.shape, self.precision, self.backbone_device)
