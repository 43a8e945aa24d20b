"""What all models share: building themselves from the data, and what is fitted in one step."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from math import prod
from typing import Any, Literal

import torch
from lightning import Callback
from torch import Tensor, nn

from unspoken.callbacks.building import BuildFirst, callbacks_of
from unspoken.callbacks.early_stopping import stop_monitoring_validation
from unspoken.callbacks.finetuning import FineTuning
from unspoken.checkpoint import training_objects
from unspoken.config import plain
from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import Batch, Embedder, Examples, InputSpec
from unspoken.datamodules.provenance import Provenance
from unspoken.errors import UnspokenError, listing, require
from unspoken.models.deciding import DecidingModule
from unspoken.models.loaders import read_loader, training_loader
from unspoken.networks.transforms import CSP, ICA, PCA, Standardize, Step, TangentSpace


class TrialClassifier(DecidingModule):
    """The base of all models: `classify(embed(inputs))`, where `embed` does not train.

    A model has no layers until a `Trainer` shows it data. It then sizes itself, fits the steps below on the training
    examples, and learns. `validate` and `test` average the probabilities of a trial's windows and score one decision a
    trial, averaged over subjects; `test` warns if order, recording or subject could account for the score.
    `predict` gives `(n_trials, n_classes)` for each batch of the test trials.

    Subclass this for a classifier that is fitted in one step, and `GradientClassifier` for a network.

    Args:
        transform: `tangent` space or `csp` for covariances; `ica` for signals.
        components: The number of spatial filters of `csp` and `ica`; at most the number of channels.
        standardize: Scale each value to zero mean and unit deviation.
        pca: Keep this many principal components, if there are more values than that.

    Example:
        >>> class NearestMean(TrialClassifier):
        ...     def build_classifier(self, spec):
        ...         self.register_buffer("means", torch.zeros(len(spec.layout.classes), math.prod(spec.shape)))
        ...
        ...     def fit_classifier(self, examples):
        ...         inputs, labels = examples.flattened()
        ...         for label, mean in enumerate(self.means):
        ...             mean.copy_(inputs[labels == label].mean(dim=0).flatten())
        ...
        ...     def classify(self, embedded):
        ...         return -torch.cdist(embedded.flatten(1), self.means)
        >>> model, data = NearestMean(transform="tangent"), Covariances(dataset=Simulated(n_subjects=1, strength=3))
        >>> Trainer().fit(model, data)
        >>> Trainer().test(model, data, verbose=False)[0]["test_balanced_accuracy"] > 0.8
        True
    """

    def __init__(
        self,
        transform: Literal["none", "tangent", "csp", "ica"] = "none",
        components: int = 6,
        standardize: bool = False,
        pca: int | None = None,
    ) -> None:
        super().__init__()
        require(components >= 1, "model.components", "at least 1", components)
        require(pca is None or pca >= 1, "model.pca", "at least 1, or null", pca)
        given = self.given_arguments()
        objects = [name for name in given if isinstance(given[name], nn.Module)]
        objects += training_objects({"init_args": plain(given)}, type(self))
        self.save_hyperparameters(ignore=objects)
        self.automatic_optimization = self.learns_by_gradient
        self.transform, self.components, self.standardize, self.pca = transform, components, standardize, pca
        self.steps = nn.Sequential()
        self.for_new_subjects = False  # whether it will be tested on others than those that it learns from
        self._is_set_up = False  # ahead of the callbacks, for the coming fit
        self._random_state: Tensor | None = None

    # What a subclass implements

    def build(self, spec: InputSpec) -> None:
        """Create the layers for inputs of this kind, or refuse them."""
        self.spec = spec
        self.build_classifier(self._build_steps(spec))

    @abstractmethod
    def build_classifier(self, spec: InputSpec) -> None:
        """Create what `classify` needs. `spec.shape` is that of one example, and `spec.layout` has the classes."""

    @abstractmethod
    def fit_classifier(self, examples: Examples) -> None:
        """Whatever the classifier learns without gradients, from embedded training examples."""

    def embed(self, inputs: Tensor) -> Tensor:
        return self.steps(inputs)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.classify(self.embed(inputs))

    @property
    def embedder(self) -> Embedder | None:
        """A frozen, label-free part in front of the steps, whose output is worth caching on disk."""
        return None

    @property
    def embeds_once(self) -> bool:
        """Whether `embed` stays the same throughout training."""
        return True

    @property
    def picks_an_epoch(self) -> bool:
        """Whether it has a use for validation trials."""
        return False

    def learnt_of_data(self, stage: str | None = None) -> Provenance | None:
        """What it knows of the data of its training. A model that is fitted in one step starts each fit anew."""
        if stage == "fit" and not self.learns_by_gradient:
            return None
        return self.provenance

    def weigh_classes(self, counts: Tensor) -> None:
        """Called before it learns, with how often training will show each class."""

    def layer_groups(self) -> dict[str, list[str]]:
        """The names of the parameters in each group that fine-tuning can choose."""
        return {}

    # Fitting

    def configure_callbacks(self) -> list[Callback]:
        self._is_set_up = False
        present = callbacks_of(self.trainer)
        if not any(isinstance(callback, BuildFirst) for callback in present):
            present.insert(0, BuildFirst())  # what is returned comes last
        return []

    def set_up_early(self) -> None:
        """`setup` for a fit, ahead of callbacks that need the layers. Lightning's own call is then passed over."""
        self.setup("fit")
        self._is_set_up = True

    def setup(self, stage: str) -> None:
        """Lightning calls this after the DataModule's `setup`. All that is fitted in one step is fitted here."""
        if self._is_set_up:
            self._is_set_up = False
            return
        data = self._datamodule
        if stage != "fit":
            if data and hasattr(self, "spec"):
                self._refuse_other_examples(data.spec)
            elif data:  # for the weights of a `ckpt_path`, which Lightning loads next
                with self._seeded(data.partition.seed):
                    self.build(data.spec)
            return
        if self._left_out:
            raise UnspokenError(
                f"This model was trained with its own {listing(self._left_out)}, which no checkpoint holds. "
                f"To train on, give each again, as in load_from_checkpoint(path, {self._left_out[0]}=...)."
            )
        earlier = self.learnt_of_data(stage)
        if data:
            examples = self._build_from_datamodule(data, is_trained=earlier is not None)
        else:
            examples = self._build_from_loader(is_trained=earlier is not None)
        counts = examples.labels.bincount(minlength=len(self.spec.layout.classes))
        if data and data.steps_per_epoch:  # such batches show all classes equally often
            counts = torch.ones_like(counts)
        self.weigh_classes(counts)
        with self._seeded(None):
            self.fit_classifier(examples)
        self.record_provenance(data, earlier)
        if not self.learns_by_gradient:
            self._record_spread(data)
        if data and data.validation_examples is None:
            stop_monitoring_validation(self.trainer)

    def on_train_end(self) -> None:
        if self.learns_by_gradient:
            self._record_spread(self._datamodule)

    def _record_spread(self, data: TrialDataModule | None) -> None:
        """By this, adapting to a new session tells a run of one word from a mix."""
        if data and data.aligns_sessions and self.provenance:
            self.provenance["spread"] = self.expected_spread(data.training_examples)._asdict()

    def _refuse_other_examples(self, given: InputSpec) -> None:
        own = self.spec
        if (own.shape, own.layout.classes) != (given.shape, given.layout.classes):
            raise UnspokenError(
                f"The model takes examples {own.shape} of the classes {listing(own.layout.classes)}, but these are "
                f"{given.shape} of {listing(given.layout.classes)}. Use the settings of its training."
            )

    def _build_from_datamodule(self, data: TrialDataModule, is_trained: bool) -> Examples:
        """Make the layers and fit the steps. Returns the training examples, ready for `classify`."""
        new_head = self.build_for(data)
        if not is_trained and len(self.steps):
            self.fit_steps(data.examples(data.partition.trials, data.chosen, training=True, embedder=self.embedder))
        self._choose_what_trains(new_head, is_trained)
        return data.training_examples

    def _build_from_loader(self, is_trained: bool) -> Examples:
        """The same from a plain loader, whose inputs are kept only if something is fitted on them."""
        takes_covariances = self.transform in ("tangent", "csp")
        spec, examples = read_loader(training_loader(self.trainer), takes_covariances, self.fits_on_inputs)
        if is_trained and spec.shape == self.spec.shape:
            spec = self.spec  # a loader knows no names of channels or classes
        new_head = self.size_for(spec, None)
        if self.fits_on_inputs:
            if self.embedder:
                examples = examples.through(self.embedder.embed)
            if not is_trained:
                self.fit_steps(examples)
            examples = self.through_steps(examples)
        self._choose_what_trains(new_head, is_trained)
        return examples

    def _choose_what_trains(self, new_head: bool, is_trained: bool) -> None:
        for callback in callbacks_of(self.trainer):
            if isinstance(callback, FineTuning):
                callback.apply_to(self, new_head, has_source=is_trained)

    def build_for(self, data: TrialDataModule) -> bool:
        """Size the model for a DataModule that is set up. Returns whether its head is yet to learn anything."""
        self.check_data(data)
        self.for_new_subjects = data.partition.for_new_subjects
        return self.size_for(data.spec, data.partition.seed)

    def check_data(self, data: TrialDataModule) -> None:
        if data.augmentation and not self.learns_by_gradient:
            raise UnspokenError(
                f"{type(self).__name__} is fitted in one step, so it has no batches to augment. "
                "Unset data.augmentation; data.window and data.stride give it more examples."
            )

    @torch.no_grad()
    def fit_steps(self, examples: Examples) -> None:
        if not len(self.steps):
            return
        inputs, labels = examples.flattened()
        for step in self.steps:
            assert isinstance(step, Step)
            step.fit(inputs, labels)
            if step is not self.steps[-1]:
                inputs = step(inputs)

    def through_steps(self, examples: Examples) -> Examples:
        """Examples that have been through `embedder`, made ready for `classify` unless `embed` is being trained."""
        if not self.embeds_once:
            return examples
        if not len(self.steps):
            return replace(examples, embedded=True)
        if any(buffer.device.type != "cpu" for buffer in self.steps.buffers()):  # examples stay on the CPU
            return examples.through(deepcopy(self.steps).cpu())
        return examples.through(self.steps)

    def configure_optimizers(self) -> Any:
        """`setup` has done the fitting. Lightning saves a checkpoint only after a step, so this takes an empty one."""
        return torch.optim.SGD([torch.zeros(1, requires_grad=True)])

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor | None:
        self.optimizers().step()  # type: ignore[union-attr]
        self.trainer.should_stop = True
        return None

    @property
    def fits_on_inputs(self) -> bool:
        """Whether anything is fitted in one step, for which a plain loader must be read into memory."""
        return not self.learns_by_gradient or self.transform != "none" or self.standardize or bool(self.pca)

    @contextmanager
    def _seeded(self, seed: int | None) -> Iterator[None]:
        """Draw from the fold's own random numbers: from their start, or with None from where they were left."""
        if seed is None and self._random_state is None:
            yield
            return
        with torch.random.fork_rng(devices=[]):
            if seed is not None:
                torch.default_generator.manual_seed(seed)
            elif self._random_state is not None:
                torch.set_rng_state(self._random_state)
            yield
            self._random_state = torch.get_rng_state()

    def size_for(self, spec: InputSpec, seed: int | None) -> bool:
        """Build the layers unless they fit already, keeping what was learnt. Returns whether the head is new."""
        source, self._source = self._source, None
        weights = source and source["state_dict"]
        is_trained = self.provenance is not None
        if is_trained and weights is None and self.learns_by_gradient:
            if (self.spec.shape, self.spec.layout.classes) == (spec.shape, spec.layout.classes):
                return False
            weights = self.stored_state()
        with self._seeded(seed):
            if is_trained or getattr(self, "spec", None) != spec:
                self.build(spec)
        if source:
            self.check_frozen_weights(source)
        if weights is None or self.provenance is None:
            return True
        new_head = tuple(self.provenance["layout"]["classes"]) != spec.layout.classes
        if new_head:
            fresh = self.state_dict()
            weights = weights | {name: fresh[name] for name in self.layer_groups().get("head", [])}
        self._load_weights(weights, "The source model")
        return new_head

    def _build_steps(self, spec: InputSpec) -> InputSpec:
        needed = {"tangent": "covariances", "csp": "covariances", "ica": "signals"}.get(self.transform, spec.kind)
        require(needed == spec.kind, "model.transform", f"one that suits {spec.kind}", self.transform)
        steps: list[Step] = []
        if self.transform == "tangent":
            steps.append(TangentSpace(spec.shape))
        elif self.transform == "csp":
            steps.append(CSP(spec.shape, self.components))
        elif self.transform == "ica":
            steps.append(ICA(spec.shape, self.components))
        if steps:
            spec = replace(spec, shape=steps[-1].shape)
        if self.standardize:
            steps.append(Standardize(spec.shape))
        if self.pca and self.pca < prod(spec.shape):
            steps.append(PCA(spec.shape, self.pca))
            spec = replace(spec, shape=steps[-1].shape)
        self.steps = nn.Sequential(*steps)
        return spec
