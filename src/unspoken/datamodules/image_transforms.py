"""torchvision's transforms on training images, given by name or as objects."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from unspoken.config import OBJECT
from unspoken.errors import UnspokenError, require, suggestion

_KEY = "data.augmentation.image_transforms"
_PROBES = 16  # most transforms act on only some of the images
_MOVES_PIXELS = ("Flip", "Rotation", "Affine", "Crop", "Perspective", "Elastic", "Augment")


class ImageTransforms:
    """`given` maps names in `torchvision.transforms.v2` to their arguments, or lists such names and objects."""

    def __init__(self, given: Any) -> None:
        if holds_lost_object(given):
            raise UnspokenError(f"{_KEY} held an object, which no file can describe. Give it again, or use its name.")
        if isinstance(given, Mapping):
            self.transforms = [_by_name(name, arguments or {}) for name, arguments in given.items()]
        elif isinstance(given, list | tuple):
            self.transforms = [_as_transform(item) for item in given]
        else:
            self.transforms = [_as_transform(given)]

    def __call__(self, images: Tensor) -> Tensor:
        """Each of `(n, n_planes, height, width)` by itself, since torchvision draws once for a whole batch."""
        return torch.stack([self._changed(image) for image in images])

    def check(self, shape: tuple[int, ...]) -> None:
        """Refuse transforms that would fail in a batch."""
        with torch.random.fork_rng(devices=[]):
            self(torch.rand(*shape).expand(_PROBES, *shape))

    @property
    def moving_pixels(self) -> list[str]:
        """The names of those that put a value in another place."""
        names = map(_name, self.transforms)
        return [name for name in names if any(part in name for part in _MOVES_PIXELS)]

    def _changed(self, image: Tensor) -> Tensor:
        shape = tuple(image.shape)
        image = image.clone()  # some work in place
        for transform in self.transforms:
            try:
                image = transform(image)
            except (TypeError, ValueError, RuntimeError, IndexError) as error:
                raise UnspokenError(f"{_KEY}: {_name(transform)} cannot change images {shape}: {error}") from error
        if not isinstance(image, Tensor) or image.shape != shape or not image.is_floating_point():
            raise UnspokenError(
                f"{_KEY} must give float tensors of the images' shape {shape}, since test images do not pass through "
                "them. To resize all images, use model.resize."
            )
        return image.float()


def holds_lost_object(given: Any) -> bool:
    """Whether these come from a stored config, which has only the type's name of an object."""
    if isinstance(given, Mapping):
        return OBJECT in given or holds_lost_object(list(given.values()))
    return isinstance(given, list | tuple) and any(map(holds_lost_object, given))


def _as_transform(item: Any) -> Callable[[Tensor], Tensor]:
    if isinstance(item, str):
        return _by_name(item, {})
    is_object = callable(item) and not isinstance(item, type)
    require(is_object, _KEY, "names with their arguments, as in {RandomErasing: {p: 0.5}}, or transform objects", item)
    return item


def _by_name(name: str, arguments: Mapping[str, Any]) -> Callable[[Tensor], Tensor]:
    from torchvision.transforms import v2

    known = [key for key, value in vars(v2).items() if isinstance(value, type) and issubclass(value, v2.Transform)]
    if name not in known:
        raise UnspokenError(f"{_KEY}: torchvision has no transform {name!r}.{suggestion(str(name), known)}")
    try:
        return getattr(v2, name)(**arguments)
    except (TypeError, ValueError) as error:
        raise UnspokenError(f"{_KEY}.{name} cannot be used: {error}") from error


def _name(transform: object) -> str:
    return getattr(transform, "__name__", type(transform).__name__)
