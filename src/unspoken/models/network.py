"""A network trained from its first layer on."""

from typing import Any

from torch import Tensor

from unspoken.datamodules.batches import InputSpec
from unspoken.models.gradient import GradientClassifier
from unspoken.networks.groups import find_head, layer_groups
from unspoken.networks.registry import build_network


class Network(GradientClassifier):
    """Any network by name.

    Args:
        network: `deep_cnn`, `compact_cnn`, `mlp`, `lstm`, `image_cnn`, or the class name of a braindecode model.
        options: Further arguments of the network's constructor.
    """

    def __init__(self, network: str = "compact_cnn", options: dict[str, Any] | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.network_name, self.options = network, options or {}

    def build_classifier(self, spec: InputSpec) -> None:
        self.network = build_network(self.network_name, self.options, spec)

    def classify(self, embedded: Tensor) -> Tensor:
        return self.network(embedded)

    def layer_groups(self) -> dict[str, list[str]]:
        return layer_groups(self, find_head(self.network))
