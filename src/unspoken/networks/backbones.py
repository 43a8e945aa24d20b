"""Image backbones from timm or torchvision, and their weights."""

import hashlib
import logging
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from unspoken.errors import UnspokenError, listing, suggestion
from unspoken.logs import log_level

_TORCHVISION = "torchvision/"
_IMAGENET_MEAN, _IMAGENET_DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
# timm's default weights change between its releases, and results must not.
_PINNED_TAGS = {"resnet18": "a1_in1k", "resnet50": "a1_in1k", "densenet121": "ra_in1k"}
_IMAGENET_SIZE = 224
_CLASSIFIERS = ("fc", "classifier", "heads", "head")


class Backbone(nn.Module):
    """Images `(n, 3, height, width)` in [0, 1] to embeddings `(n, width)`."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, layers: nn.Module, mean: tuple[float, ...], deviation: tuple[float, ...]) -> None:
        super().__init__()
        self.layers = layers
        self.register_buffer("mean", torch.tensor(mean)[:, None, None], persistent=False)
        self.register_buffer("deviation", torch.tensor(deviation)[:, None, None], persistent=False)

    def forward(self, images: Tensor) -> Tensor:
        return self.layers(self._normalised(images)).flatten(1)

    def maps(self, images: Tensor, stages: list[int] | None) -> list[Tensor]:
        """The outputs `(n, width, rows, columns)` of some of timm's stages, or of all. No later layer runs."""
        layers: Any = self.layers
        return layers.forward_intermediates(
            self._normalised(images), indices=stages, stop_early=True, intermediates_only=True
        )

    @property
    def has_stages(self) -> bool:
        return hasattr(self.layers, "forward_intermediates")

    @property
    def native_size(self) -> int:
        """The side in pixels of the images that it was made for."""
        return getattr(self.layers, "pretrained_cfg", {}).get("input_size", [_IMAGENET_SIZE])[-1]

    def _normalised(self, images: Tensor) -> Tensor:
        return ((images - self.mean) / self.deviation).to(next(self.layers.parameters()).dtype)


@dataclass(frozen=True, eq=False)
class Pretrained:
    """A frozen backbone that all folds of a process share. Copy it before changing it."""

    backbone: Any
    digest: str


# For a model that reads only the pixels, and so needs no weights.
NO_BACKBONE = Pretrained(Backbone(nn.Identity(), _IMAGENET_MEAN, _IMAGENET_DEVIATION), "none")


def load_backbone(name: str, weights: str) -> Pretrained:
    """`weights` is `imagenet`, `random` or the path of a state dict."""
    weights = "imagenet" if weights == "pretrained" else weights
    path = Path(weights)
    stamp = (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None
    return _load_backbone(name, weights, stamp)


def hub_name(name: str) -> str:
    """The backbone with the tag of the weights that `imagenet` stands for."""
    if name.startswith(_TORCHVISION):
        from torchvision.models import get_model_weights

        return f"{name}.{get_model_weights(name.removeprefix(_TORCHVISION))['DEFAULT'].name}"
    import timm

    tags = [full.partition(".")[2] for full in timm.list_pretrained(f"{name.partition('.')[0]}.*")]
    if "." not in name:
        default = timm.get_pretrained_cfg(name)
        return f"{name}.{tag}" if (tag := _PINNED_TAGS.get(name) or (default and default.tag)) else name
    if (tag := name.partition(".")[2]) not in tags:
        raise UnspokenError(
            f"model.backbone: timm has no weights {tag!r} for {name.partition('.')[0]}.{suggestion(tag, tags)} "
            f"Its tags are {listing(tags, 30)}."
        )
    return name


def state_digest(state: dict[str, Tensor]) -> str:
    digest = hashlib.sha256()
    for tensor in state.values():
        digest.update(tensor.cpu().contiguous().numpy().tobytes())
    return digest.hexdigest()


@lru_cache(maxsize=2)
def _load_backbone(name: str, weights: str, stamp: object) -> Pretrained:
    state = None if weights in ("imagenet", "random") else _read_weights(Path(weights))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)  # `random` must mean the same weights in every fold and process
        try:
            backbone = _create(name, pretrained=weights == "imagenet")
        except UnspokenError:
            raise
        except Exception as error:  # the hubs' clients raise many kinds
            if weights != "imagenet":
                raise
            raise UnspokenError(
                f"The ImageNet weights of {hub_name(name)} could not be fetched ({type(error).__name__}). "
                "Go online once, or give a state dict with --model.weights=FILE. "
                "--model.weights=random runs without pretraining."
            ) from error
    if state is not None:
        backbone.layers.load_state_dict(_fit_weights(state, backbone.layers.state_dict(), name, weights))
    return Pretrained(backbone.eval().requires_grad_(False), state_digest(backbone.state_dict()))


def _create(name: str, pretrained: bool) -> Backbone:
    if name.startswith(_TORCHVISION):
        from torchvision import models

        known, short = models.list_models(module=models), name.removeprefix(_TORCHVISION)
        if short not in known:
            raise UnspokenError(f"model.backbone: torchvision has no {short!r}.{suggestion(short, known)}")
        layers = models.get_model(short, weights="DEFAULT" if pretrained else None)
        setattr(layers, next(key for key in _CLASSIFIERS if hasattr(layers, key)), nn.Identity())
        return Backbone(layers, _IMAGENET_MEAN, _IMAGENET_DEVIATION)
    import timm

    if ":" in name or not timm.is_model(name):
        raise UnspokenError(
            f"model.backbone: timm has no {name!r}.{suggestion(name, timm.list_models())} "
            f"For torchvision's models write {_TORCHVISION}NAME."
        )
    if pretrained and not timm.list_pretrained(f"{name.partition('.')[0]}*"):
        raise UnspokenError(f"model.backbone: timm has no pretrained weights for {name}. Give --model.weights.")
    with log_level("huggingface_hub", logging.ERROR):
        layers = timm.create_model(hub_name(name), pretrained=pretrained, num_classes=0)
    return Backbone(layers, layers.pretrained_cfg["mean"], layers.pretrained_cfg["std"])


def _read_weights(path: Path) -> dict[str, Tensor]:
    if not path.is_file():
        raise UnspokenError(f"model.weights: {path} does not exist. Give a state dict file, `imagenet` or `random`.")
    try:
        if path.suffix == ".safetensors":
            from safetensors.torch import load_file

            return load_file(path)
        state = torch.load(path, map_location="cpu", weights_only=True)
        state = state.get("state_dict", state)
        return {key.removeprefix("module."): value.detach() for key, value in state.items()}
    except Exception as error:  # a wrong file can fail anywhere in the unpickler
        raise UnspokenError(
            f"model.weights: {path} is not a state dict ({type(error).__name__}). "
            "Save one with torch.save(model.state_dict(), FILE)."
        ) from error


def _fit_weights(given: dict[str, Tensor], own: dict[str, Tensor], name: str, source: str) -> dict[str, Tensor]:
    """Match by name, or in order if another library named the same tensors. A classifier's are ignored."""
    wanted = [key for key in own if not key.endswith("num_batches_tracked")]
    offered = [key for key in given if not key.endswith("num_batches_tracked")]
    by_name = all(key in given for key in wanted)
    matched = dict(zip(wanted, wanted if by_name else offered, strict=False))
    unused = [key for key in offered if key not in set(matched.values())]
    misfits = [
        key
        for key in wanted
        if key not in matched
        or given[matched[key]].shape != own[key].shape
        or matched[key].rpartition(".")[2] != key.rpartition(".")[2]
    ]
    surplus = [key for key in unused if not set(key.lstrip("_").split(".")) & set(_CLASSIFIERS)]
    if misfits or surplus:
        raise UnspokenError(
            f"The weights in {source} do not fit {name}: the file has {len(offered)} tensors, the backbone "
            f"{len(wanted)}; they differ at {listing(misfits or surplus, 3)}. Set --model.backbone to their network."
        )
    return own | {key: given[source_key] for key, source_key in matched.items()}
