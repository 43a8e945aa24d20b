"""What a head reads of an image backbone: which stages, how they are pooled, and from images of what size."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, Self

import torch
from torch import Tensor
from torch.nn import functional

from unspoken.datamodules.multiview import View
from unspoken.errors import UnspokenError, require
from unspoken.networks.backbones import Backbone, Pretrained

Stage = int | Literal["pixels", "embedding"]
Pooling = Literal["map", "time", "mean"]

_POOLED_AXES = {"time": (3,), "mean": (2, 3)}
_SMALL_SIZES = (32, 64, 128)


@dataclass(frozen=True)
class Readout:
    """Examples `(n, n_planes, height, width)` to features `(n, n_values)`.

    The backbone takes three planes at a time as one image. The features are the pixels, then each stage of each image,
    then each image's embedding.

    Attributes:
        size: The side to which the backbone's images are resized, if any. The pixels are read as they are.
        of_matrices: Whether the planes are channels by channels. Their diagonals are then views of their own.
    """

    pixels: bool = False
    stages: tuple[int, ...] = ()
    embedding: bool = True
    pooling: Pooling = "map"
    size: int | None = None
    of_matrices: bool = False

    @classmethod
    def from_options(cls, stages: Stage | list[Stage], pooling: Pooling, resize: int | None) -> Self:
        chosen = stages if isinstance(stages, list | tuple) else [stages]
        numbers = {stage for stage in chosen if type(stage) is int and stage >= 0}
        are_known = all(stage in (*numbers, "pixels", "embedding") for stage in chosen)
        require(chosen and are_known, "model.stages", "one or more of pixels, embedding and numbers from 0", stages)
        require(resize is None or resize >= 1, "model.resize", "at least 1 pixel, or null", resize)
        return cls("pixels" in chosen, tuple(sorted(numbers)), "embedding" in chosen, pooling, resize)

    @property
    def needs_backbone(self) -> bool:
        return self.embedding or bool(self.stages)

    def __call__(self, backbone: Backbone, examples: Tensor) -> Tensor:
        parts = self._parts(backbone, examples)
        return torch.cat([view.float() for views in parts.values() for view in views], dim=1)

    def views(self, backbone: Backbone, shape: tuple[int, ...]) -> tuple[View, ...]:
        """Where each plane's pixels and each image's stages lie in the features."""
        with torch.no_grad():
            parts = self._parts(backbone, torch.zeros(1, *shape))
        return tuple(View(kind, view.shape[1]) for kind, views in parts.items() for view in views if view.numel())

    def describe(self) -> str:
        """What the head reads, as the object of a sentence."""
        names = [f"stage {stage}" for stage in self.stages]
        if self.pixels:
            names.insert(0, "the pixels")
        if names and self.pooling != "map":
            names[-1] += {"time": ", averaged over time", "mean": ", averaged over the image"}[self.pooling]
        if self.embedding:
            names.append("the embedding")
        return " and ".join(names)

    def _parts(self, backbone: Backbone, examples: Tensor) -> dict[str, list[Tensor]]:
        """For each kind of view, its views `(n, n_values)`."""
        parts = self._pixels(examples) if self.pixels else {}
        if not self.needs_backbone:
            return parts
        for planes in examples.split(3, dim=1):
            images = _resized(_filled(planes), self.size)
            maps = backbone.maps(images, list(self.stages)) if self.stages else []
            for stage, own in zip(self.stages, maps, strict=True):
                parts.setdefault(f"stage {stage}", []).append(self._pooled(own))
            if self.embedding:
                parts.setdefault("embedding", []).append(backbone(images))
        return parts

    def _pixels(self, examples: Tensor) -> dict[str, list[Tensor]]:
        if not self.of_matrices or self.pooling != "map":
            return {"pixels": [self._pooled(plane) for plane in examples.split(1, dim=1)]}
        # Among thousands of couplings, the few powers would count for nothing.
        is_diagonal = torch.eye(examples.shape[2], dtype=torch.bool, device=examples.device)
        return {
            "diagonal pixels": list(examples[:, :, is_diagonal].unbind(1)),
            "other pixels": list(examples[:, :, ~is_diagonal].unbind(1)),
        }

    def _pooled(self, maps: Tensor) -> Tensor:
        if self.pooling != "map":
            maps = maps.mean(dim=_POOLED_AXES[self.pooling])
        return maps.flatten(1)


@lru_cache(maxsize=4)
def fit_readout(
    readout: Readout, pretrained: Pretrained, name: str, shape: tuple[int, ...]
) -> tuple[Readout, tuple[View, ...]]:
    """`readout` with a size that the backbone can read (the images' own, or else the smallest), and its views."""
    backbone = pretrained.backbone
    if readout.stages and not backbone.has_stages:
        raise UnspokenError(f"model.stages: {name} offers only its embedding. Use timm's version, or update timm.")
    sizes: list[int | None] = [readout.size]
    if readout.size is None:
        sizes += [size for size in _SMALL_SIZES if size > min(shape[1:])]
        sizes.append(backbone.native_size)
    for size in sizes:
        resized = replace(readout, size=size)
        if _can_read(resized, backbone, shape):
            return resized, resized.views(backbone, shape)
    _check_stages(readout, backbone, name)
    if readout.size:
        raise UnspokenError(
            f"{name} cannot read images of {readout.size} x {readout.size} pixels. "
            f"Set model.resize to {backbone.native_size}, which it was made for, or to null."
        )
    raise UnspokenError(f"{name} cannot give {readout.describe()}. Choose another model.backbone or model.stages.")


@lru_cache(maxsize=4)
def unread_parameters(readout: Readout, pretrained: Pretrained, shape: tuple[int, ...]) -> frozenset[Tensor]:
    """Those of the backbone on which the features do not depend, so that they cannot be trained."""
    if readout.embedding or not readout.stages:
        return frozenset()
    with torch.inference_mode(False), torch.enable_grad():
        copy = deepcopy(pretrained.backbone).requires_grad_()
        readout(copy, torch.zeros(1, 3, *shape[1:])).sum().backward()
    pairs = zip(pretrained.backbone.parameters(), copy.parameters(), strict=True)
    return frozenset(parameter for parameter, copied in pairs if copied.grad is None)


def _can_read(readout: Readout, backbone: Backbone, shape: tuple[int, ...]) -> bool:
    try:
        readout.views(backbone, (3, *shape[1:]))
    except torch.OutOfMemoryError:
        raise
    except (RuntimeError, AssertionError, ValueError, IndexError):  # how timm and torchvision refuse a size or a stage
        return False
    return True


def _check_stages(readout: Readout, backbone: Backbone, name: str) -> None:
    if readout.stages:
        with torch.no_grad():
            n_stages = len(backbone.maps(torch.zeros(1, 3, backbone.native_size, backbone.native_size), None))
        allowed = f"among the stages of {name}, 0 to {n_stages - 1}"
        require(readout.stages[-1] < n_stages, "model.stages", allowed, readout.stages[-1])


def _filled(planes: Tensor) -> Tensor:
    """One or two planes as an image of three, by repeating the last."""
    missing = 3 - planes.shape[1]
    return torch.cat([planes, *[planes[:, -1:]] * missing], dim=1)


def _resized(images: Tensor, size: int | None) -> Tensor:
    if size is None:
        return images
    if size >= max(images.shape[2:]):  # pixels are repeated, since nothing lies between two channels
        return functional.interpolate(images, (size, size), mode="nearest-exact")
    return functional.interpolate(images, (size, size), mode="bilinear", antialias=True)
