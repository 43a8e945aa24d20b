"""A frozen, pretrained backbone with a trainable head."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor

from unspoken.checkpoint import Checkpoint
from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import Embedder, InputSpec
from unspoken.errors import UnspokenError, require
from unspoken.models.gradient import GradientClassifier
from unspoken.networks.backbones import Pretrained, hub_name, load_backbone, state_digest
from unspoken.networks.eeg_backbones import hub_id, is_eeg_backbone, load_eeg_backbone, rebuild_eeg_backbone
from unspoken.networks.generic import MLP
from unspoken.networks.groups import last_stage, layer_groups, parameter_names
from unspoken.networks.speedups.backbone import FastBackbone, Precision, fast_backbone

_PREFIX = "backbone."


class FrozenBackbone(GradientClassifier):
    """A pretrained network with a trainable head, after Panachakel and Ganesan (2021) and Bisla and Anand (2024).

    An image backbone takes `(3, height, width)` in [0, 1], and an EEG model `(n_channels, n_times)` in microvolts.
    Embeddings are computed once and cached, unless augmentation is on or the backbone is being fine-tuned.

    Args:
        backbone: A timm name, with or without a tag; `torchvision/NAME`; or `CBraMod`, `LaBraM` or `SignalJEPA`.
        weights: `imagenet` or `pretrained` (the usual ones, from the hub), `random`, or the path of a state dict. For
            an EEG model, a hub id or a folder that braindecode's `save_pretrained` wrote.
        hidden: The widths of the head's hidden layers.
        dropout: The dropout after each of them.
        precision: Of a frozen image backbone. `auto` takes bfloat16 if the hardware has it and the embeddings err by
            under 1%.
        **kwargs: The arguments of `GradientClassifier`.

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
        super().__init__(**kwargs)
        require(0 <= dropout < 1, "model.dropout", "in [0, 1)", dropout)
        self.backbone_name, self.weights, self.reads_eeg = backbone, str(weights), is_eeg_backbone(backbone)
        self.hidden, self.dropout, self.precision = hidden, dropout, precision
        # Until it is fine-tuned the backbone is no submodule: it is shared, and never trained, moved or saved.
        self.backbone: torch.nn.Module | None = None
        self._pretrained: Pretrained | None = None
        self.backbone_device = torch.device("cpu")

    @property
    def pretrained(self) -> Pretrained:
        if self._pretrained is None and self.reads_eeg:
            self._pretrained = load_eeg_backbone(self.backbone_name, self.weights, self.spec)
        self._pretrained = self._pretrained or load_backbone(self.backbone_name, self.weights)
        return self._pretrained

    def describe_weights(self) -> str:
        """A sentence for the results."""
        if self.weights == "random":
            return f"The {self.backbone_name} backbone has random weights, not pretrained ones."
        if self.weights not in ("imagenet", "pretrained") and (Path(self.weights).exists() or not self.reads_eeg):
            return f"The {self.backbone_name} backbone has the weights in {Path(self.weights).name}."
        if self.reads_eeg:
            return f"The {self.backbone_name} backbone has the weights {hub_id(self.backbone_name, self.weights)}."
        name = hub_name(self.backbone_name)
        is_later = name.startswith(("resnet", "densenet")) and not name.endswith(".tv_in1k")
        later = " They are a later retraining than the papers used; the tag .tv_in1k has the classic ones."
        return f"The backbone has the ImageNet weights {name}.{later if is_later else ''}"

    def check_data(self, data: TrialDataModule) -> None:
        super().check_data(data)
        if self.reads_eeg and (data.conditioning.scaling != "none" or data.conditioning.align):
            raise UnspokenError(f"{self.backbone_name} takes microvolts. Set data.scaling and data.alignment to none.")

    def setup(self, stage: str) -> None:
        self.backbone_device = self.trainer.strategy.root_device
        super().setup(stage)

    def build(self, spec: InputSpec) -> None:
        if not self.reads_eeg and (spec.kind != "images" or spec.shape[0] != 3):
            raise UnspokenError(
                f"A backbone needs images of three planes, but the data gives {spec.kind} of the shape {spec.shape}. "
                "Use ConnectivityImages with three bands, or TimeFrequencyImages."
            )
        self.spec = spec
        try:
            width = self._fast(torch.zeros(1, *spec.shape)).shape[1]
        except torch.OutOfMemoryError:
            raise
        except (RuntimeError, AssertionError) as error:
            if self.reads_eeg:
                raise UnspokenError(f"{self.backbone_name} cannot read signals {spec.shape}: {error}") from error
            raise UnspokenError(
                f"{self.backbone_name} cannot read images of {spec.shape[1]} x {spec.shape[2]} pixels. "
                "Choose another backbone, or larger images (more channels, or data.image_size)."
            ) from error
        self.build_classifier(self._build_steps(replace(spec, kind="features", shape=(width,))))

    def build_classifier(self, spec: InputSpec) -> None:
        self.head = MLP(spec.shape, len(spec.layout.classes), self.hidden, self.dropout)

    def classify(self, embedded: Tensor) -> Tensor:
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
        backbone = self.pretrained.backbone
        if stage := parameter_names(whole, backbone.last_block() if self.reads_eeg else last_stage(backbone)):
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

    def restore(self, checkpoint: Checkpoint, spec: InputSpec) -> None:
        if "decoder" in checkpoint:
            self._pretrained = _unpack(self.backbone_name, checkpoint["backbone"], spec)
        super().restore(checkpoint, spec)

    def frozen_digest(self) -> str:
        return self.pretrained.digest

    def check_frozen_weights(self, checkpoint: Checkpoint) -> None:
        if self.pretrained.digest != checkpoint["backbone_digest"]:
            stored = checkpoint["config"]["model"]["init_args"].get("weights", "imagenet")
            raise UnspokenError(
                f"The {self.backbone_name} weights from {self.weights} are not those that the checkpoint was trained "
                f"with ({stored}). Give those with --model.weights."
            )

    def pack_backbone(self) -> dict[str, Any]:
        """What an exported decoder holds under `backbone`, so that it needs neither the weight file nor the hub."""
        backbone = self.pretrained.backbone
        if self.reads_eeg:
            return {"state": dict(backbone.state_dict()), "arguments": backbone.arguments}
        packed = {"state": dict(backbone.state_dict()), "mean": backbone.mean, "deviation": backbone.deviation}
        probe = torch.rand(1, *self.spec.shape, generator=torch.Generator().manual_seed(0))
        # A few of torchvision's networks are built differently when their hub weights are asked for.
        with suppress(RuntimeError), torch.no_grad():
            if torch.allclose(
                _unpack(self.backbone_name, packed, self.spec).backbone(probe), backbone(probe), atol=1e-4
            ):
                return packed
        raise UnspokenError(
            f"{self.backbone_name} cannot be rebuilt from its weights alone. Train with timm's version of it."
        )

    @property
    def _fast(self) -> FastBackbone:
        return fast_backbone(self.pretrained, self.spec.shape, self.precision, self.backbone_device)


def _unpack(name: str, packed: dict[str, Any], spec: InputSpec) -> Pretrained:
    if is_eeg_backbone(name):
        return rebuild_eeg_backbone(name, packed, spec)
    backbone = deepcopy(load_backbone(name, "random").backbone)
    backbone.load_state_dict(packed["state"])
    backbone.mean, backbone.deviation = packed["mean"], packed["deviation"]
    return Pretrained(backbone, state_digest(backbone.state_dict()))
