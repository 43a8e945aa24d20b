"""All that a DataModule knows of the model that it serves."""

from typing import Protocol, runtime_checkable

from unspoken.datamodules.batches import Embedder, Examples
from unspoken.datamodules.provenance import Provenance


@runtime_checkable
class Learner(Protocol):
    """A model that decides by trial. Any other LightningModule is served plain `(x, y)`."""

    @property
    def picks_an_epoch(self) -> bool:
        """Whether it has a use for validation trials, which settles a `val_fraction` of null."""

    def learnt_of_data(self, stage: str | None = None) -> Provenance | None:
        """The channels, scaling and trials of an earlier training, if the model keeps them at this stage."""

    @property
    def embedder(self) -> Embedder | None:
        """Its frozen, label-free part, whose output is worth caching on disk."""

    def through_steps(self, examples: Examples) -> Examples:
        """Examples from `embedder`, passed on through whatever else stays the same while the model trains."""
