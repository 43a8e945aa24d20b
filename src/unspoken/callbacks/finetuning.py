"""Layer-wise fine-tuning: which parameters train, from when, how fast, and what batch norm does."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import ClassVar, Literal, Protocol, runtime_checkable

from lightning import Callback, LightningModule, Trainer

from unspoken.arguments import ChecksChoices, check_choices
from unspoken.callbacks.layers import BatchNorm
from unspoken.errors import UnspokenError, listing, require

_EPOCHS = 40


@runtime_checkable
class Tunable(Protocol):
    """A model whose layers can be trained apart, each at its own rate."""

    takes_rates: ClassVar[bool]
    lr: float
    learning_rates: dict[str, float] | None

    def layer_groups(self) -> dict[str, list[str]]: ...

    def make_trainable(self, names: list[str]) -> None: ...

    def frozen_digest(self) -> str | None: ...


@dataclass
class FineTuningSettings:
    """Layers are named by group (`input`, `output`, `convolutions`, `head`, `all`) or by pattern (`block2.*`).

    Args:
        source: A run folder or checkpoint whose weights start the training. Its optimiser and epoch are not taken.
        layers: The layers that train from the first epoch. By default all, except an image backbone.
        unfreeze: Further layers, each with the epoch (from 0) at which it starts to train.
        lr: The learning rate; by default the model's.
        group_lr: Other learning rates for some layers. A later entry wins.
        batch_norm: Whose running statistics follow the new data: nobody's (`frozen`), those of the batch norms
            that are being `trained`, or those of `all`. A network without a source always learns them.
        epochs: The most epochs after a source model; by default 40, or `trainer.max_epochs` if that is lower.
        lr_factor: After a source model, the default of `lr` is the model's rate times this.
    """

    source: str | None = None
    layers: str | list[str] | None = None
    unfreeze: dict[str, int] | None = None
    lr: float | None = None
    group_lr: dict[str, float] | None = None
    batch_norm: Literal["frozen", "trained", "all"] = "frozen"
    epochs: int | None = None
    lr_factor: float | None = None

    def __post_init__(self) -> None:
        check_choices(type(self), vars(self), "finetune.")

    def __bool__(self) -> bool:
        return bool(self.source or self.layers or self.unfreeze or self.group_lr)

    def most_epochs(self, trainer_limit: int | None) -> int:
        """For a model that starts from a source."""
        if self.epochs:
            return self.epochs
        if trainer_limit and trainer_limit > 0:
            return min(trainer_limit, _EPOCHS)
        return _EPOCHS

    def callback(self) -> "FineTuning":
        require(self.epochs is None or self.epochs >= 1, "finetune.epochs", "at least 1", self.epochs)
        return FineTuning(
            self.layers,
            unfreeze=self.unfreeze,
            lr=self.lr,
            group_lr=self.group_lr,
            batch_norm=self.batch_norm,
            lr_factor=self.lr_factor,
        )


class FineTuning(ChecksChoices, Callback):
    """Trains the chosen layers of a model and nothing else: the layer-wise transfer of Cooney et al. (2019).

    Layers are named by group or by a pattern such as `block2.*`. The groups are `input` (the first two
    convolutions), `output` (the last two), `convolutions`, `head` and `all`; a backbone also has `last_stage`. If the
    data has other classes than the model knows, its head is new and trains too.

    Args:
        layers: The layers that train from the first epoch. By default all, except a pretrained backbone.
        unfreeze: Further layers, each with the epoch (from 0) at which it starts to train.
        lr: The learning rate; by default the model's.
        group_lr: Other learning rates for some layers. A later entry wins.
        batch_norm: Whose running statistics follow the new data: nobody's (`frozen`), those of the batch norms
            that are being `trained`, or those of `all`. A network that has learnt nothing yet always learns them.
        lr_factor: For a model that has learnt already, the default of `lr` is its own rate times this.

    Example:
        >>> model = Network("compact_cnn")
        >>> Trainer(max_epochs=1).fit(model, RawWindows(dataset=Simulated(n_subjects=2, subjects=[1])))
        >>> head = model.network.head.weight.clone()
        >>> trainer = Trainer(max_epochs=1, callbacks=[FineTuning("input")])
        >>> trainer.fit(model, RawWindows(dataset=Simulated(n_subjects=2, subjects=[2])))
        >>> torch.equal(model.network.head.weight, head)
        True
    """

    def __init__(
        self,
        layers: str | list[str] | None = None,
        *,
        unfreeze: dict[str, int] | None = None,
        lr: float | None = None,
        group_lr: dict[str, float] | None = None,
        batch_norm: Literal["frozen", "trained", "all"] = "frozen",
        lr_factor: float | None = None,
    ) -> None:
        require(lr_factor is None or lr_factor > 0, "finetune.lr_factor", "above 0", lr_factor)
        self.settings = FineTuningSettings(None, layers, unfreeze, lr, group_lr, batch_norm, lr_factor=lr_factor)
        self._trainable_before: dict[str, bool] = {}
        self._tuned: LightningModule | None = None  # the trainer's model, or the one of ours that holds it

    def apply_to(self, model: LightningModule, new_head: bool, has_source: bool) -> None:
        """The model calls this once it has layers. `new_head` says that its head has learnt nothing yet."""
        if not isinstance(model, Tunable):
            raise UnspokenError(f"{type(model).__name__} is fitted in one step and has no layers to fine-tune.")
        settings, self.groups = self.settings, model.layer_groups()
        if not self.groups:
            raise UnspokenError(f"{type(model).__name__} names no layers to fine-tune. Implement its `layer_groups`.")
        if not model.takes_rates and (settings.lr or settings.group_lr):
            raise UnspokenError("This model makes its own optimiser. Unset finetune.lr and group_lr.")
        self._tuned, self._sets_rates = model, model.takes_rates
        self.batch_norm = settings.batch_norm if has_source or model.frozen_digest() else "all"
        layers = [settings.layers] if isinstance(settings.layers, str) else settings.layers
        first = [name for layer in layers or [] for name in self._select(layer)]
        if layers is None and not settings.unfreeze:
            first = [name for name in self.groups["all"] if not name.startswith("backbone.")]
        self.first_epochs = dict.fromkeys(first + (self.groups["head"] if new_head else []), 0)
        for layer, epoch in (settings.unfreeze or {}).items():
            for name in self._select(layer):
                self.first_epochs[name] = min(epoch, self.first_epochs.get(name, epoch))
        if not any(epoch <= 0 for epoch in self.first_epochs.values()):
            raise UnspokenError("No layer trains in the first epoch. Name one in finetune.layers.")
        usual = model.lr * (settings.lr_factor or 1) if has_source else model.lr
        self.rates = dict.fromkeys(self.first_epochs, usual if settings.lr is None else settings.lr)
        for layer, rate in (settings.group_lr or {}).items():
            self.rates.update({name: rate for name in self._select(layer) if name in self.rates})
        require(min(self.rates.values()) > 0, "finetune.lr and group_lr", "above 0", min(self.rates.values()))
        model.make_trainable(self.groups["all"] if self.batch_norm == "all" else list(self.rates))
        model.learning_rates = self.rates
        self.sizes = {name: parameter.numel() for name, parameter in model.named_parameters()}
        self._trainable_before = {name: parameter.requires_grad for name, parameter in model.named_parameters()}
        self._unfreeze(0)

    def describe(self) -> str:
        """What will train, in a line."""
        stages: dict[tuple[int, float], dict[str, None]] = {}
        for name, epoch in self.first_epochs.items():
            stages.setdefault((max(epoch, 0), self.rates[name]), {})[_layer_of(name)] = None
        parts = []
        for (epoch, rate), layers in sorted(stages.items()):
            part = f"{listing(layers, 6)} at the model's own rate"
            if self._sets_rates:
                part = f"{listing(layers, 6)} at {rate:g}"
            if epoch:
                part += f" from epoch {epoch}"
            parts.append(part)
        count = sum(self.sizes[name] for name in self.rates)
        return f"{count:,} parameters train: {'; '.join(parts)}. Batch-norm statistics: {self.batch_norm}."

    def setup(self, trainer: Trainer, model: LightningModule, stage: str) -> None:
        if self._tuned is None and not hasattr(model, "layer_groups"):
            raise UnspokenError("FineTuning needs a model of ours. Wrap your nn.Module in unspoken.models.Network.")
        if trainer.world_size > 1 and max((self.settings.unfreeze or {}).values(), default=0) > 0:
            raise UnspokenError("finetune.unfreeze needs a single device: DDP fixes what trains when it starts.")

    def on_fit_end(self, trainer: Trainer, model: LightningModule) -> None:
        """A later fit without this callback trains the model as before."""
        tuned, self._tuned = self._tuned, None
        assert isinstance(tuned, Tunable)
        tuned.learning_rates = None
        for name, parameter in tuned.named_parameters():
            parameter.requires_grad_(self._trainable_before[name])
        model.train()

    def on_train_epoch_start(self, trainer: Trainer, model: LightningModule) -> None:
        self._unfreeze(trainer.current_epoch)
        # `requires_grad` alone would leave a frozen batch norm following the batches.
        for module in model.modules():
            if isinstance(module, BatchNorm):
                trained = any(parameter.requires_grad for parameter in module.parameters())
                module.train(self.batch_norm == "all" or (self.batch_norm == "trained" and trained))

    def _unfreeze(self, epoch: int) -> None:
        assert self._tuned is not None
        for name, parameter in self._tuned.named_parameters():
            parameter.requires_grad_(name in self.first_epochs and self.first_epochs[name] <= epoch)

    def _select(self, layer: str) -> list[str]:
        if layer in self.groups:
            return self.groups[layer]
        patterns = [f"{before}{layer}{after}" for before in ("", "*.") for after in ("", ".*")]
        names = [name for name in self.groups["all"] if any(fnmatchcase(name, pattern) for pattern in patterns)]
        if not names:
            layers = dict.fromkeys(_layer_of(name) for name in self.groups["all"])
            raise UnspokenError(
                f"{layer!r} matches no layer of this model. Its groups are {listing(self.groups)}; "
                f"its layers are {listing(layers, 20)}."
            )
        return names


def _layer_of(parameter: str) -> str:
    layer = parameter.rpartition(".")[0].partition(".parametrizations")[0]
    return layer.removeprefix("network.").removeprefix("backbone.layers.")
