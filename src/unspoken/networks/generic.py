"""Small networks that are not specific to EEG."""

from collections import OrderedDict
from collections.abc import Sequence
from itertools import pairwise
from math import prod

from torch import Tensor, nn

from unspoken.networks.speedups.layout import fast_layout


class MLP(nn.Sequential):
    """Dense layers with ReLU and dropout on the flattened input."""

    def __init__(
        self, shape: tuple[int, ...], n_classes: int, hidden: Sequence[int] = (100,), dropout: float = 0.0
    ) -> None:
        widths = (prod(shape), *hidden)
        layers: OrderedDict[str, nn.Module] = OrderedDict(flatten=nn.Flatten())
        for number, (before, after) in enumerate(pairwise(widths), 1):
            layers[f"dense{number}"] = nn.Sequential(nn.Linear(before, after), nn.ReLU(), nn.Dropout(dropout))
        super().__init__(OrderedDict(**layers, head=nn.Linear(widths[-1], n_classes)))


class LSTM(nn.Module):
    """Reads the channels sample by sample and classifies from its last state."""

    def __init__(self, shape: tuple[int, ...], n_classes: int, hidden: int = 64) -> None:
        super().__init__()
        self.lstm = nn.LSTM(shape[0], hidden, batch_first=True)
        self.head = nn.Linear(hidden, n_classes)

    def forward(self, signals: Tensor) -> Tensor:
        states, _ = self.lstm(signals.transpose(1, 2))
        return self.head(states[:, -1])


class ImageCNN(nn.Sequential):
    """Blocks of convolution, batch norm, ReLU and max pooling on `(planes, height, width)`."""

    def __init__(
        self, shape: tuple[int, ...], n_classes: int, filters: Sequence[int] = (16, 32, 64), dropout: float = 0.25
    ) -> None:
        planes, height, width = shape
        layers: OrderedDict[str, nn.Module] = OrderedDict()
        for number, (before, after) in enumerate(pairwise((planes, *filters)), 1):
            convolution = nn.Conv2d(before, after, 3, padding=1, bias=False)
            pool = nn.MaxPool2d(2, ceil_mode=True)
            layers[f"block{number}"] = nn.Sequential(convolution, nn.BatchNorm2d(after), nn.ReLU(), pool)
            height, width = (height + 1) // 2, (width + 1) // 2
        head = nn.Linear(filters[-1] * height * width, n_classes)
        super().__init__(OrderedDict(**layers, flatten=nn.Flatten(), dropout=nn.Dropout(dropout), head=head))

    def forward(self, images: Tensor) -> Tensor:
        return super().forward(images.contiguous(memory_format=fast_layout(images.device)))
