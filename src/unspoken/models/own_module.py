"""Any LightningModule as a model of the commands."""

import re
from inspect import Parameter
from typing import Any, ClassVar

from lightning import Callback, LightningModule, Trainer

from unspoken.arguments import constructor_parameters
from unspoken.callbacks.finetuning import FineTuning
from unspoken.callbacks.resume import SeedEachEpoch
from unspoken.checkpoint import Checkpoint
from unspoken.config import (
    Config,
    arguments_of,
    class_path_of,
    config_of,
    import_callable,
    import_class,
    instantiate,
    plain,
)
from unspoken.datamodules.base import TrialDataModule
from unspoken.errors import UnspokenError
from unspoken.models.base import TrialClassifier
from unspoken.models.network import GradientGuard, Network
from unspoken.networks.registry import sizes_for


def make_model(section: Config) -> TrialClassifier:
    """The model of a config: one of ours as it is, and any other within an `OwnModule`."""
    kind = import_class(section["class_path"])
    if issubclass(kind, TrialClassifier):
        return instantiate(section)
    return OwnModule(kind, _with_callables(kind, instantiate(arguments_of(section))))


class OwnModule(Network):
    """Sizes a user's LightningModule, decides by trial with its `forward`, and writes its checkpoints.

    It is never trained itself. The `Trainer` is given `network`, which runs its own steps, optimiser and callbacks.
    """

    network: LightningModule
    takes_rates: ClassVar[bool] = False

    def __init__(self, kind: type, arguments: dict[str, Any]) -> None:
        super().__init__(kind, arguments, monitor=None, patience=None)  # type: ignore[arg-type]
        self.kind = kind
        for needed in ("forward", "training_step", "configure_optimizers"):
            if not _defines(kind, needed):
                raise UnspokenError(
                    f"{kind.__name__} has no `{needed}`. A LightningModule needs a `forward` that gives logits, "
                    "a `training_step` that takes (x, y), and `configure_optimizers`."
                )

    @property
    def picks_an_epoch(self) -> bool:
        return _defines(self.kind, "validation_step")

    def check_data(self, data: TrialDataModule) -> None:
        """It takes any examples, and here its steps do run."""

    def use_optimizer(self, optimizer: Any, scheduler: Any) -> None:
        if optimizer or scheduler:
            raise UnspokenError(f"{self.kind.__name__} makes its own optimiser. Unset optimizer and lr_scheduler.")

    def prepare_fit(self, data: TrialDataModule, callbacks: list[Callback]) -> list[Callback]:
        """What `setup` does for our models. Returns further callbacks, which seed and save `network` as ours are."""
        earlier = self.provenance
        data.prepare_for(self)
        new_head = self.build_for(data)
        for callback in callbacks:
            if isinstance(callback, FineTuning):
                callback.apply_to(self, new_head, has_source=earlier is not None)
        self.record_provenance(data, earlier)
        return [SeedEachEpoch(), GradientGuard(self), _Describe(self, data)]

    def start_from(self, source: Checkpoint) -> None:
        theirs = source["config"]["model"]["class_path"]
        if theirs != class_path_of(self.kind):
            raise UnspokenError(f"finetune.source was trained as {theirs}, not as {class_path_of(self.kind)}.")
        super().start_from(source | {"config": source["config"] | {"model": config_of(self)}})

    def stored_state(self) -> dict[str, Any]:
        """Under the module's own names, so that its `load_from_checkpoint` opens the file too."""
        return dict(self.network.state_dict())

    def restore_state(self, state: dict[str, Any]) -> None:
        """The weights of a new head come last, and under their names in this model."""
        own = self.network.state_dict()
        self.network.load_state_dict({_own_name(name, own): value for name, value in state.items()})

    def checkpoint(self) -> Checkpoint:
        stored = super().checkpoint()
        return stored | {"hyper_parameters": plain(sizes_for(self.kind, self.spec)) | stored["hyper_parameters"]}


class _Describe(Callback):
    """Keeps the provenance of the module, which knows nothing of it."""

    def __init__(self, owner: OwnModule, data: TrialDataModule) -> None:
        self.owner, self.data = owner, data

    def on_train_end(self, trainer: Trainer, model: LightningModule) -> None:
        self.owner.to(model.device)._record_spread(self.data)

    def on_save_checkpoint(self, trainer: Trainer, model: LightningModule, checkpoint: Checkpoint) -> None:
        self.owner.on_save_checkpoint(checkpoint)

    def on_load_checkpoint(self, trainer: Trainer, model: LightningModule, checkpoint: Checkpoint) -> None:
        self.owner.prepare_resuming(checkpoint)


def _own_name(name: str, own: dict[str, Any]) -> str:
    if name in own:
        return name
    return name.removeprefix("network.")


def _defines(kind: type, method: str) -> bool:
    return getattr(kind, method) is not getattr(LightningModule, method)


def _with_callables(kind: type, arguments: dict[str, Any]) -> dict[str, Any]:
    """A config holds a class or function as its path. A stored file may not make us import just anything."""
    own_package = kind.__module__.partition(".")[0]
    resolved = dict(arguments)
    for name, (_, parameter) in constructor_parameters(kind).items():
        path = arguments.get(name)
        has_callable_default = parameter.default is not Parameter.empty and callable(parameter.default)
        takes_callable = has_callable_default or re.search(r"Callable|\b[tT]ype\[", str(parameter.annotation))
        if not (isinstance(path, str) and "." in path and takes_callable):
            continue
        if path.rpartition(".")[2] == getattr(parameter.default, "__name__", None):
            del resolved[name]
        elif path.startswith(("torch.nn.", "torch._C._nn.", "torch.optim.", f"{own_package}.")):
            resolved[name] = import_callable(path, f"model.{name}")
        else:
            raise UnspokenError(f"model.{name} may name torch.nn, torch.optim or {own_package}, but names {path}.")
    return resolved
