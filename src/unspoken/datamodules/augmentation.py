"""Random changes to training windows."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from unspoken.datamodules.batches import InputSpec
from unspoken.datamodules.image_transforms import ImageTransforms, holds_lost_object
from unspoken.errors import UnspokenError, require, suggestion


@dataclass
class Augmentation:
    """All off by default. With any of them on, features are computed a batch at a time.

    Args:
        time_shift: Move each window by up to this many seconds, mirroring the trial at its ends.
        noise: Add white noise with this share of each channel's deviation.
        channel_dropout: The probability that a channel is set to zero.
        transforms: braindecode's transforms by name, each with its arguments.
        mixing: Blend each window with another of its class in the batch, at a random ratio that keeps their power.
        image_transforms: For a method of images: torchvision's v2 transforms by name, each with its arguments; or in
            Python a list of transform objects. They change each image by itself, and must keep its shape.

    Example:
        >>> augmentation = Augmentation(time_shift=0.1, channel_dropout=0.2)
        >>> data = RawWindows(dataset=Simulated(n_subjects=1, n_channels=6), window=1, augmentation=augmentation)
        >>> next(iter(data.train_dataloader())).inputs.shape[1:]
        torch.Size([6, 256])
    """

    time_shift: float = 0.0
    noise: float = 0.0
    channel_dropout: float = 0.0
    transforms: dict[str, dict[str, Any]] | None = None
    mixing: bool = False
    image_transforms: dict[str, dict[str, Any] | None] | list[Any] | None = None

    def __bool__(self) -> bool:
        return self.changes_signals or bool(self.image_transforms)

    @property
    def changes_signals(self) -> bool:
        return bool(self.time_shift or self.noise or self.channel_dropout or self.transforms or self.mixing)

    def check(self, n_channels: int, n_times: int, sfreq: float) -> None:
        """Refuse settings that would fail in the first batch."""
        allowed = f"between 0 and the window's {n_times / sfreq:g} s"
        require(0 <= self.time_shift * sfreq < n_times, "data.augmentation.time_shift", allowed, self.time_shift)
        require(self.noise >= 0, "data.augmentation.noise", "at least 0", self.noise)
        require(0 <= self.channel_dropout < 1, "data.augmentation.channel_dropout", "in [0, 1)", self.channel_dropout)
        for name, arguments in (self.transforms or {}).items():
            try:
                probe = _transform(name, {**arguments, "probability": 1.0})
                _, labels = probe(torch.randn(4, n_channels, n_times), torch.zeros(4, dtype=torch.long))
            except UnspokenError:
                raise
            except (TypeError, ValueError, AssertionError, RuntimeError, IndexError) as error:
                raise UnspokenError(f"data.augmentation.transforms.{name} cannot be used: {error}") from error
            if not isinstance(labels, Tensor):
                raise UnspokenError(f"data.augmentation.transforms: {name} mixes labels, which is not supported.")

    def check_images(self, spec: InputSpec) -> None:
        """A stored model's transforms may be lost, which matters only if it trains again."""
        if not self.image_transforms or holds_lost_object(self.image_transforms):
            return
        if spec.kind != "images":
            raise UnspokenError(f"data.augmentation.image_transforms needs images, but the data gives {spec.kind}.")
        ImageTransforms(self.image_transforms).check(spec.shape)

    def windows(self, signals: Tensor, starts: Tensor, n_times: int, sfreq: float, labels: Tensor) -> Tensor:
        """Cut one changed window from each of `signals` `(n, n_channels, trial length)`."""
        reach, last = round(self.time_shift * sfreq), signals.shape[2] - 1
        starts = starts + torch.randint(-reach, reach + 1, starts.shape)
        if reach:
            times = last - (last - (starts[:, None] + torch.arange(n_times)).abs()).abs()
            signals = signals.gather(2, times[:, None].expand(-1, signals.shape[1], -1))
        elif n_times <= last:
            signals = signals.unfold(2, n_times, 1)[torch.arange(len(signals)), :, starts]
        return self.change(signals, labels)

    def change(self, windows: Tensor, labels: Tensor) -> Tensor:
        """All but the shift in time, on windows `(n, n_channels, n_times)`."""
        if self.mixing:
            partners = torch.multinomial((labels[:, None] == labels).float(), 1)[:, 0]
            angles = (
                torch.rand(len(labels), 1, 1) * (torch.pi / 2) * (partners != torch.arange(len(labels)))[:, None, None]
            )
            windows = windows.index_select(0, partners).mul_(angles.sin()).addcmul_(windows, angles.cos())
        if self.noise:
            windows = windows + self.noise * windows.std(dim=2, keepdim=True) * torch.randn_like(windows)
        if self.channel_dropout:
            windows = windows * (torch.rand(*windows.shape[:2], 1) >= self.channel_dropout)
        for name, arguments in (self.transforms or {}).items():
            windows, _ = _transform(name, arguments)(windows, labels)
        return windows


def _transform(name: str, arguments: dict[str, Any]) -> Any:
    from braindecode import augmentation

    if name not in augmentation.__all__:
        raise UnspokenError(f"braindecode has no transform {name!r}.{suggestion(name, augmentation.__all__)}")
    # Seeded from torch, so that one seed decides the whole epoch.
    seed = int(torch.randint(2**31, ()))
    return getattr(augmentation, name)(**{"probability": 0.5, **arguments, "random_state": seed})
