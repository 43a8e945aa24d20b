"""A network trained from its first layer on."""

from contextlib import ExitStack
from typing import Any
from weakref import WeakKeyDictionary

from lightning import Callback, LightningModule, Trainer
from torch import Tensor, nn

from unspoken.callbacks.building import callbacks_of
from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import Examples, InputSpec
from unspoken.datamodules.provenance import Provenance
from unspoken.errors import UnspokenError
from unspoken.models.gradient import GradientClassifier
from unspoken.networks.calibration import row_groups
from unspoken.networks.groups import find_head, layer_groups, parameter_names
from unspoken.networks.onednn import sound_gradients
from unspoken.networks.registry import build_network, import_network
from unspoken.networks.speedups.hooks import hooked_layers
from unspoken.networks.wavelet_cnn import WaveletCNN

# A user's module may be wrapped anew for each fold, and still knows the trials of the folds before.
_seen_by: WeakKeyDictionary[nn.Module, list[str]] = WeakKeyDictionary()


class Network(GradientClassifier):
    """A network that is trained from its first layer on: ours, braindecode's or your own.

    Args:
        network: `wavelet_cnn` (that of `recommended_cnn`), `deep_cnn` (Cooney et al. 2019), `compact_cnn` (Tamm et
            al. 2020), `mlp`, `lstm` or `image_cnn`; the class name of a braindecode model; or an `nn.Module` from
            `(n, *shape)` to logits `(n, n_classes)`. Give your own as an object, or as a class or its import path. A
            class is given those of `n_channels` or `n_chans`, `n_times`, `shape`, `sfreq`, and `n_classes` or
            `n_outputs` that its constructor takes.
        options: Further arguments of the network's constructor.
        presets: For some networks by name, the arguments that `options` is laid over. Any other network ignores them.
        **kwargs: The arguments of `GradientClassifier`.

    Example:
        >>> data = RawWindows(dataset=Simulated(n_subjects=1, strength=3), window=1, stride=0.5, batch_size=8)
        >>> model, trainer = Network("ShallowFBCSPNet"), Trainer(max_epochs=3)
        >>> trainer.fit(model, data)
        >>> trainer.test(model, data, verbose=False)[0]["test_balanced_accuracy"] > 0.8
        True
    """

    def __init__(
        self,
        network: str | nn.Module = "compact_cnn",
        options: dict[str, Any] | None = None,
        *,
        presets: dict[str, dict[str, Any]] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.options = ((presets or {}).get(network, {}) if isinstance(network, str) else {}) | (options or {})
        self.network_name = None if isinstance(network, nn.Module) else network
        if isinstance(network, nn.Module):
            self.network = network

    def check_data(self, data: TrialDataModule) -> None:
        super().check_data(data)
        self._refuse_own_steps()

    def _refuse_own_steps(self) -> None:
        """Only for training: a stored model with such a network still decides."""
        kind: Any = self.network_name or type(self.network)
        if isinstance(kind, str) and "." in kind:
            kind = import_network(kind)
        if not (isinstance(kind, type) and issubclass(kind, LightningModule)):
            return
        if kind.training_step is not LightningModule.training_step:
            raise UnspokenError(
                f"{kind.__name__} is a LightningModule, whose steps and optimiser would not run as model.network. "
                f"Make it the model: --model={kind.__module__}.{kind.__name__}, or in Python give it to the Trainer."
            )

    def build_classifier(self, spec: InputSpec) -> None:
        self.network = build_network(self.network_name or self.network, self.options, spec)
        self._network_input = spec.shape

    def classify(self, embedded: Tensor) -> Tensor:
        return self.network(embedded)

    def layer_groups(self) -> dict[str, list[str]]:
        groups = layer_groups(self, find_head(self.network))
        own = self.network.layer_groups() if isinstance(self.network, WaveletCNN) else {}
        return {name: parameter_names(self, modules) for name, modules in own.items()} | groups

    @property
    def fits_on_inputs(self) -> bool:
        return self.network_name == "wavelet_cnn" or super().fits_on_inputs

    def fit_classifier(self, examples: Examples) -> None:
        self._refuse_own_steps()
        if isinstance(self.network, WaveletCNN):
            self.network.fit(*examples.flattened(), row_groups(examples).repeat(examples.n_views))

    def configure_callbacks(self) -> list[Callback]:
        callbacks = super().configure_callbacks()
        if not any(isinstance(each, GradientGuard) for each in callbacks_of(self.trainer)):
            callbacks.append(GradientGuard())
        return callbacks

    def record_provenance(self, data: TrialDataModule | None, earlier: Provenance | None) -> None:
        super().record_provenance(data, earlier)
        if self.network_name is None and self.provenance:
            seen = sorted({*self.provenance["seen"], *_seen_by.get(self.network, [])})
            self.provenance["seen"] = _seen_by[self.network] = seen


class GradientGuard(Callback):
    """Keeps oneDNN off while a network trains whose gradients it gets wrong."""

    _hooked: list[nn.Module] | None = None

    def __init__(self, owner: Network | None = None) -> None:
        self.owner = owner  # if the trainer holds only its network

    def on_train_batch_start(self, trainer: Trainer, model: LightningModule, *_: Any) -> None:
        owner = self.owner or model
        if not isinstance(owner, Network):
            return
        # A hook, which may be added at any step, changes which convolutions run.
        hooked = hooked_layers(owner.network)
        if hooked != self._hooked:
            self.on_train_end()
            self._guard, self._hooked = ExitStack(), hooked
            self._guard.enter_context(sound_gradients(owner.network, owner._network_input))

    def on_train_end(self, *_: Any) -> None:
        self._hooked = None
        vars(self).pop("_guard", ExitStack()).close()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()
