"""A pretrained backbone in front of any head: what is read of it, and how it is cached, fine-tuned and stored."""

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
from unspoken.datamodules.multiview import MultiViewSpec, View
from unspoken.errors import UnspokenError
from unspoken.models.base import TrialClassifier
from unspoken.networks.backbones import NO_BACKBONE, Pretrained, hub_name, load_backbone, state_digest
from unspoken.networks.eeg_backbones import hub_id, is_eeg_backbone, load_eeg_backbone, rebuild_eeg_backbone
from unspoken.networks.readout import Pooling, Readout, Stage, fit_readout
from unspoken.networks.speedups.backbone import FastBackbone, Precision, fast_backbone

_PREFIX = "backbone."


class BackboneClassifier(TrialClassifier):
    """The base of the models that put a head on a pretrained network.

    An image backbone takes examples `(n_planes, height, width)` in [0, 1], three planes at a time, and the head gets
    what is read of all of them side by side. An EEG model takes `(n_channels, n_times)` in microvolts, less each
    channel's mean. What is read is computed once and cached, unless augmentation is on or the backbone is fine-tuned.

    For another head, name this class first among the bases, and then the model that is to follow.

    Args:
        backbone: A timm name, with or without a tag; `torchvision/NAME`; or `CBraMod`, `LaBraM` or `SignalJEPA`.
        weights: `imagenet` or `pretrained` (the usual ones, from the hub), `random`, or the path of a state dict. For
            an EEG model, a hub id or a folder that braindecode's `save_pretrained` wrote.
        precision: Of a frozen image backbone. `auto` takes bfloat16 if the hardware has it and its output errs by
            under 1%.
        stages: What the head reads, one or a list: the `embedding` that the backbone's own classifier got; a stage by
            timm's number (in a ResNet 0 is the stem and 1 to 4 are its layers, in a ViT each block is one); or the
            `pixels`. No layer runs beyond the last that is read.
        pooling: Keep each stage and the pixels as a `map`, average them over `time` (the image's width), or take
            their `mean` over the image.
        resize: The side in pixels of the images that the backbone is given. By default they are resized only if it
            cannot read them. The `pixels` are never resized.
        **kwargs: The arguments of the head.

    Example:
        >>> from unspoken.models import BaggedMLP
        >>> class BaggedHead(BackboneClassifier, BaggedMLP):
        ...     pass
        >>> model = BaggedHead("resnet18", stages=1, pca=8, members=2)
        >>> Trainer(max_epochs=1).fit(model, ConnectivityImages(dataset=Simulated(n_subjects=1, n_channels=6)))
        >>> model.eval()(torch.rand(5, 3, 6, 6)).shape
        torch.Size([5, 2])
    """

    def __init__(
        self,
        backbone: str = "resnet50",
        weights: str = "imagenet",
        precision: Precision = "auto",
        *,
        stages: Stage | list[Stage] = "embedding",
        pooling: Pooling = "map",
        resize: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.backbone_name, self.weights, self.precision = backbone, str(weights), precision
        self.reads_eeg = is_eeg_backbone(backbone)
        self.readout = self._asked_readout = Readout.from_options(stages, pooling, resize)
        if self.reads_eeg and self.readout != Readout():
            raise UnspokenError(f"{backbone} reads no images. Unset model.stages, model.pooling and model.resize.")
        # Until it is fine-tuned the backbone is no submodule: it is shared, and never trained, moved or saved.
        self.backbone: Any = None
        self._pretrained: Pretrained | None = None
        self.backbone_device = torch.device("cpu")
        self.removes_offset: Tensor
        if self.reads_eeg:
            self.register_buffer("removes_offset", torch.tensor(True))

    @property
    def pretrained(self) -> Pretrained:
        if not self.readout.needs_backbone:
            return NO_BACKBONE
        if self._pretrained is None and self.reads_eeg:
            self._pretrained = load_eeg_backbone(self.backbone_name, self.weights, self.spec)
        if self._pretrained is None:
            self._pretrained = load_backbone(self.backbone_name, self.weights)
        return self._pretrained

    def describe_weights(self) -> str:
        """A sentence for the results."""
        if not self.readout.needs_backbone:
            return "The head reads the pixels alone, without a backbone."
        if self.weights == "random":
            return f"The {self.backbone_name} backbone has random weights, not pretrained ones."
        if self.weights not in ("imagenet", "pretrained") and (Path(self.weights).exists() or not self.reads_eeg):
            return f"The {self.backbone_name} backbone has the weights in {Path(self.weights).name}."
        if self.reads_eeg:
            return f"The {self.backbone_name} backbone has the weights {hub_id(self.backbone_name, self.weights)}."
        name = hub_name(self.backbone_name)
        sentence = f"The backbone has the ImageNet weights {name}."
        if name.startswith(("resnet", "densenet")) and not name.endswith(".tv_in1k"):
            sentence += " They are a later retraining than the papers used; the tag .tv_in1k has the classic ones."
        return sentence

    # Reading the backbone

    def check_data(self, data: TrialDataModule) -> None:
        super().check_data(data)
        if self.reads_eeg and (data.conditioning.scaling != "none" or data.conditioning.align):
            raise UnspokenError(f"{self.backbone_name} takes microvolts. Set data.scaling and data.alignment to none.")

    def setup(self, stage: str) -> None:
        self.backbone_device = self.trainer.strategy.root_device
        super().setup(stage)

    def build(self, spec: InputSpec) -> None:
        self.spec = spec
        views = self._signal_views() if self.reads_eeg else self._image_views()
        self._n_values = sum(view.size for view in views)
        self.build_classifier(self._build_steps(MultiViewSpec("features", (self._n_values,), spec.layout, views)))

    def _image_views(self) -> tuple[View, ...]:
        shape = self.spec.shape
        if self.spec.kind != "images" or len(shape) != 3:
            raise UnspokenError(
                f"A backbone needs images, but the data gives {self.spec.kind} of the shape {shape}. "
                "Use CovarianceImages, ConnectivityImages or TimeFrequencyImages."
            )
        of_matrices = shape[1] == shape[2] == len(self.spec.layout.channels)
        asked = replace(self._asked_readout, of_matrices=of_matrices)
        self.readout, views = fit_readout(asked, self.pretrained, self.backbone_name, shape)
        return views

    def _signal_views(self) -> tuple[View, ...]:
        try:
            embedding = self._fast(torch.zeros(1, *self.spec.shape))
        except torch.OutOfMemoryError:
            raise
        except (RuntimeError, AssertionError) as error:
            raise UnspokenError(f"{self.backbone_name} cannot read signals {self.spec.shape}: {error}") from error
        return (View("embedding", embedding.shape[1]),)

    def embed(self, inputs: Tensor) -> Tensor:
        return self.steps(self._read(inputs))

    def _read(self, inputs: Tensor) -> Tensor:
        if self.reads_eeg and self.removes_offset:  # they were all pretrained on high-passed EEG
            inputs = inputs - inputs.mean(dim=-1, keepdim=True)
        if self.backbone is None:
            return self._fast(inputs)
        if self.reads_eeg:
            return self.backbone(inputs)
        return self.readout(self.backbone, inputs)

    @property
    def _fast(self) -> FastBackbone:
        return fast_backbone(self.pretrained, self.spec.shape, self.precision, self.backbone_device, self.readout)

    @property
    def embedder(self) -> Embedder | None:
        if self.backbone is not None:
            return None
        weights = (self.backbone_name, self.pretrained.digest)
        arithmetic = (self._fast.dtype, self.backbone_device.type)
        removes_offset = self.reads_eeg and bool(self.removes_offset)
        return Embedder((*weights, *arithmetic, self.readout, removes_offset), self._read, self._n_values)

    @property
    def embeds_once(self) -> bool:
        return self.backbone is None

    # Fine-tuning

    def make_trainable(self, names: list[str]) -> None:
        if self.backbone is None and any(name.startswith(_PREFIX) for name in names):
            self.backbone = deepcopy(self.pretrained.backbone).to(self.device)

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        if self.backbone is not None:
            self.backbone.eval()  # fine-tuning switches on the batch norms that it was told to
        return self

    # Storing

    def stored_state(self) -> dict[str, Any]:
        """Of the backbone, only what fine-tuning changed."""
        original = self.pretrained.backbone.state_dict(prefix=_PREFIX)
        state = self.state_dict().items()
        return {key: value for key, value in state if key not in original or not value.cpu().equal(original[key])}

    def restore_state(self, state: dict[str, Any]) -> None:
        self.make_trainable(list(state))
        left_out = {}
        if self.backbone is not None:
            left_out = self.pretrained.backbone.state_dict(prefix=_PREFIX)
        if self.reads_eeg:  # a head that was stored without this mark has learnt from signals with their offset
            left_out["removes_offset"] = torch.tensor(False)
        self.load_state_dict(left_out | state)

    def restore(self, checkpoint: Checkpoint, spec: InputSpec) -> None:
        if "decoder" in checkpoint and self.readout.needs_backbone:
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
        if not self.readout.needs_backbone:
            return {}
        backbone = self.pretrained.backbone
        if self.reads_eeg:
            return {"state": dict(backbone.state_dict()), "arguments": backbone.arguments}
        packed = {"state": dict(backbone.state_dict()), "mean": backbone.mean, "deviation": backbone.deviation}
        probe = torch.rand(1, 3, *self.spec.shape[1:], generator=torch.Generator().manual_seed(0))
        # A few of torchvision's networks are built differently when their hub weights are asked for.
        with suppress(RuntimeError), torch.no_grad():
            rebuilt = _unpack(self.backbone_name, packed, self.spec).backbone
            if torch.allclose(self.readout(rebuilt, probe), self.readout(backbone, probe), atol=1e-4):
                return packed
        raise UnspokenError(
            f"{self.backbone_name} cannot be rebuilt from its weights alone. Train with timm's version of it."
        )


def _unpack(name: str, packed: dict[str, Any], spec: InputSpec) -> Pretrained:
    if is_eeg_backbone(name):
        return rebuild_eeg_backbone(name, packed, spec)
    backbone = deepcopy(load_backbone(name, "random").backbone)
    backbone.load_state_dict(packed["state"])
    backbone.mean, backbone.deviation = packed["mean"], packed["deviation"]
    return Pretrained(backbone, state_digest(backbone.state_dict()))
