"""What all DataModules share: the fold, what is fitted on it, and the loaders."""

import warnings
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, get_args

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor

from unspoken.config import config_of, plain
from unspoken.datamodules.augmentation import Augmentation
from unspoken.datamodules.batches import (
    Batch,
    EvaluationBatches,
    Examples,
    InputSpec,
    Layout,
    Pairs,
    RandomBatches,
    TrainingBatches,
    WholeEpoch,
    layout_of,
)
from unspoken.datamodules.encoding import TrialEncoder
from unspoken.datamodules.partition import Partition, Selection
from unspoken.datamodules.provenance import (
    Provenance,
    check_same_input,
    describe_trials,
    refuse_seen_test_trials,
    warn_of_other_preprocessing,
)
from unspoken.datamodules.scaling import Scaler, Scaling, by_subject
from unspoken.datasets.base import Dataset
from unspoken.duplicates import group_shared_samples
from unspoken.errors import UnspokenError, listing, require
from unspoken.preprocessing.filters import Preprocessing
from unspoken.splits import Split, balance, check_fold, group_repetitions
from unspoken.trials import Trials

if TYPE_CHECKING:
    from unspoken.models.base import TrialClassifier

VAL_FRACTION_ON_DEMAND = 0.15
_NOTHING = "nothing yet"


class TrialDataModule(TrialEncoder, LightningDataModule):
    """The base of all DataModules: it splits a dataset by trial, and turns each part into examples.

    `setup` loads and preprocesses the trials, takes one fold, and fits scaling, alignment and blink removal on its
    training trials. A model that is already trained brings its own scaling. The split and the seed are those of the
    command `fit`, or with `folds` those of `crossval`. A LightningModule that is not ours gets plain `(x, y)`, with
    each window as an example. A subclass implements `encode` and `encoding`.

    Args:
        preprocessing: Applied after the dataset's own.
        window: The length of a window in seconds; null for the whole trial.
        stride: Seconds from one window to the next; by default the window's length.
        batch_size: Examples in a training batch.
        val_fraction: The share of the training trials kept back for validation. Null keeps 15% only where they have a
            use: in a single split, in a sweep, and for a model that picks its best epoch.
        balance: Drop training trials until each subject's classes are equal in size.
        remove_blinks: Remove blinks by an ICA fitted on the training trials.
        alignment: Whiten each subject by their mean covariance: `euclidean` for signals, `riemannian` for covariances;
            or for `RawWindows`, `spectral`, which then also matches each band to the training subjects' mean.
        scaling: Scale each channel by the training trials' deviation (`standard`) or quartiles (`robust`), or
            within each `trial`.
        augmentation: Random changes, made to training batches only.
        steps_per_epoch: Make an epoch this many batches, drawn at random with all classes equally likely, so that few
            trials get as many steps as many. It is raised if it would not cover one example a trial. By default an
            epoch shows each example once.
        dataset: In Python: a `Dataset`, `Trials`, `mne.Epochs`, or a mapping from subjects to their epochs.
        folds: In Python: the number of folds of a cross-validation; None for a single split.
        fold: In Python: which of them, from 0. A further subject's folds follow those of the one before.
        split: In Python: folds `within` each subject, `pooled` over subjects, by `recording` or in `time`.
        test_fraction: In Python: the share of trials that a single split keeps for the test; 1 to test on all.
        seed: In Python: decides the split and the training; by default that of `seed_everything`, or 0.

    Example:
        >>> class LogVariance(TrialDataModule):
        ...     kind, encoding = "features", ("version 1",)
        ...
        ...     def encode(self, windows):
        ...         return windows.var(dim=2).log()[:, None]
        >>> data = LogVariance(dataset=Simulated(n_subjects=1, n_channels=8), batch_size=2, folds=5, fold=0)
        >>> data.setup("fit")
        >>> inputs, labels = next(iter(data.train_dataloader()))
        >>> inputs.shape
        torch.Size([2, 8])
    """

    python_only: ClassVar = ("dataset", "folds", "fold", "split", "test_fraction", "seed")
    trials_per_decision = 1
    leaks = False
    recentres = False

    def __init__(
        self,
        preprocessing: Preprocessing = Preprocessing(),  # noqa: B008 - copied below
        window: float | None = None,
        stride: float | None = None,
        batch_size: int = 64,
        val_fraction: float | None = 0.15,
        balance: bool = False,
        remove_blinks: bool = False,
        alignment: Literal["none", "euclidean", "riemannian", "spectral"] = "none",
        scaling: Scaling = "none",
        augmentation: Augmentation = Augmentation(),  # noqa: B008
        *,
        steps_per_epoch: int | None = None,
        dataset: Dataset | Any = None,
        folds: int | None = None,
        fold: int = 0,
        split: Split = "within",
        test_fraction: float = 0.15,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self.save_hyperparameters(ignore="dataset")
        self._make_hyperparameters_plain()
        require(scaling in get_args(Scaling), "data.scaling", f"one of {listing(get_args(Scaling))}", scaling)
        known = ("none", "euclidean", "riemannian", *(["spectral"] if getattr(self, "kind", None) == "signals" else []))
        require(alignment in known, "data.alignment", f"one of {listing(known)}", alignment)
        require(batch_size >= 2, "data.batch_size", "at least 2", batch_size)
        require(0 <= (val_fraction or 0) < 1, "data.val_fraction", "at least 0 and below 1", val_fraction)
        allowed = "none or euclidean, since this method does not work on covariances"
        require(alignment != "riemannian" or self.recentres, "data.alignment", allowed, alignment)
        self.preprocessing, self.augmentation = (
            _settings(Preprocessing, preprocessing),
            _settings(Augmentation, augmentation),
        )
        require(steps_per_epoch is None or steps_per_epoch >= 1, "data.steps_per_epoch", "at least 1", steps_per_epoch)
        self.window, self.stride, self.steps_per_epoch = window, stride, steps_per_epoch
        self.batch_size, self.val_fraction = batch_size, val_fraction or 0.0
        self._validates_on_demand = val_fraction is None
        self.balance, self.alignment = balance, alignment
        self.conditioning = Scaler(
            remove_blinks, alignment in ("euclidean", "spectral"), scaling, alignment == "spectral"
        )
        self.selection = Selection(dataset, folds, fold, split, test_fraction, seed)
        self.partition: Partition  # chosen in `setup`, unless a command has set it
        self.prepared_for: object = _NOTHING  # the provenance of the model for which the fitting was done
        self._unfitted: dict[str, Any] = {}
        self.spec: InputSpec
        self.chosen: np.ndarray  # the training trials that `balance` has left
        self.training_examples: Examples
        self.validation_examples: Examples | None = None

    def setup(self, stage: str | None = None) -> None:
        """Load, split and fit. Lightning calls this before the model's `setup`, and again for each stage."""
        model = self._model
        if not hasattr(self, "partition"):
            if self.selection.folds is None or (model and model.picks_an_epoch):
                self.demand_validation()
            self.partition = self.selection.partition(self.prepare(self.selection.load()), self.val_fraction)
        starts_anew = model is not None and stage == "fit" and not model.learns_by_gradient
        if stage == "fit" and not len(self.partition.fold.train) and not (model and model.provenance):
            raise UnspokenError("There are no training trials. Lower test_fraction.")
        self.prepare_for(None if starts_anew else model)
        if stage == "fit" and model is None:
            self.serve(None)

    def demand_validation(self) -> None:
        """Settle a `val_fraction` of null. Call it before the trials are split."""
        if self._validates_on_demand:
            self.val_fraction = VAL_FRACTION_ON_DEMAND

    def prepare_for(self, model: "TrialClassifier | None") -> None:
        """Take over what a trained model has learnt of the data, and fit the rest on the training trials."""
        learnt = model.provenance if model else None
        if learnt is self.prepared_for:
            return
        trials, fold = self.partition.trials, self.partition.fold
        check_fold(trials, fold)
        with torch.random.fork_rng(devices=[]):
            self.spec = self.bind(layout_of(trials))
        if learnt and learnt["config"].get("data"):
            check_same_input(learnt, config_of(self), self.layout, "The model")
            if "data" not in self.partition.config:  # a command says so once, not for each fold
                warn_of_other_preprocessing(learnt, config_of(self), trials, "The model")
            self.load_state_dict(learnt["data_state"])
        elif self.prepared_for != _NOTHING:
            self.load_state_dict(self._unfitted)
        if self.prepared_for == _NOTHING and not learnt:
            self._unfitted = self.state_dict()
        self.chosen = balance(trials, fold.train, self.partition.seed) if self.balance else fold.train
        if len(self.chosen) or len(self.partition.unlabelled) or not learnt:
            self.fit(trials, self.chosen, self.partition.unlabelled)
        self.prepared_for = learnt

    def describe(self, earlier: Provenance | None) -> Provenance:
        """The provenance of a model that learns from this fold."""
        config = {"data": config_of(self)} | self.partition.config
        known = {"config": config, "layout": asdict(self.layout), "data_state": self.state_dict()}
        return known | describe_trials(self.partition, earlier)

    def prepare(self, trials: Trials) -> Trials:
        """The trials that are split into folds."""
        prepared = self.preprocessing.apply(group_shared_samples(trials).with_origin())
        if not len(prepared):
            raise UnspokenError(" ".join(["data.preprocessing leaves no trials.", *prepared.notes[-2:]]))
        return prepared

    def bind(self, layout: Layout) -> InputSpec:
        """Fix the data's layout, refuse settings that do not fit it, and describe the model's input."""
        self.layout = layout
        duration = layout.n_times / layout.sfreq
        if not 2 <= self.window_length <= layout.n_times:
            raise UnspokenError(
                f"data.window is {self.window} s, but the trials last {duration:g} s at {layout.sfreq:g} Hz. "
                "Choose a window that fits, or null for whole trials."
            )
        require(self.stride is None or self._stride_length >= 1, "data.stride", "at least one sample", self.stride)
        self.augmentation.check(len(layout.channels), self.window_length, layout.sfreq)
        probe = torch.randn(1, len(layout.channels), self.window_length, generator=torch.Generator().manual_seed(0))
        return InputSpec(self.kind, tuple(self.render(self.encode(probe)[0, :1]).shape[1:]), layout)

    def fit(self, trials: Trials, train: np.ndarray, unlabelled: np.ndarray) -> None:
        """Learn from the training trials. `unlabelled` trials serve alignment only."""
        self.conditioning.fit(trials, train, unlabelled)

    @property
    def draws_anew(self) -> bool:
        """Whether training batches are cut from the signals, and not taken from the stored examples."""
        return bool(self.augmentation)

    def has_decisions(self, trials: Trials, index: np.ndarray) -> bool:
        return len(group_repetitions(trials, index, self.trials_per_decision)) > 0

    def examples_for(
        self, model: "TrialClassifier | None", trials: Trials, index: np.ndarray, *, training: bool = False
    ) -> Examples:
        """Examples that have been through all of the model that does not train."""
        examples = self.examples(trials, index, training=training, embedder=model.embedder if model else None)
        return model.through_steps(examples) if model and model.embeds_once else examples

    def serve(self, model: "TrialClassifier | None") -> Examples:
        """Make the training and validation examples, and return the former."""
        trials, val = self.partition.trials, self.partition.fold.val
        validation = self.examples_for(model, trials, val) if self.has_decisions(trials, val) else None
        self.use(trials, self.examples_for(model, trials, self.chosen, training=True), validation)
        return self.training_examples

    def use(self, trials: Trials, training: Examples, validation: Examples | None) -> None:
        """Choose what the loaders serve."""
        self.training_examples, self.validation_examples = training, validation
        if self.draws_anew:
            parts = by_subject(trials, training.trials[:, 0])
            self._signals = torch.cat([self._conditioned(trials, subject, own) for subject, own in parts.items()])

    def release(self) -> None:
        """Let go of what `use` was given."""
        self.validation_examples = None
        vars(self).pop("training_examples", None)
        vars(self).pop("_signals", None)

    def train_dataloader(self) -> TrainingBatches | WholeEpoch | Pairs:
        if not hasattr(self, "training_examples"):
            self.setup("fit")
        examples = self.training_examples
        place = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        draw = self._draw_augmented if self.draws_anew else examples.draw
        batches = TrainingBatches(draw, len(examples), examples.n_views, self.batch_size, *place)
        if self.steps_per_epoch:
            batches = RandomBatches(**vars(batches), labels=examples.labels, steps=self.steps_per_epoch)
        if model := self._model:
            return WholeEpoch(batches) if model.takes_whole_epochs else batches
        return Pairs(batches)

    def val_dataloader(self) -> EvaluationBatches | Pairs | list[Batch]:
        if self.trainer and self.trainer.state.fn == "validate":
            return self._evaluation_batches(self._part("val", "val_fraction"), "limit_val_batches")
        if not hasattr(self, "training_examples"):
            self.setup("fit")
        examples = self.validation_examples
        if not examples:  # Lightning has no other way to be told so, and would take it for a mistake
            warnings.filterwarnings("ignore", "Total length of `list` across ranks is zero")
        return self._evaluation_batches(examples, "limit_val_batches") if examples else []

    def test_dataloader(self) -> EvaluationBatches | Pairs:
        examples, model = self._part("test", "test_fraction"), self._model
        if model and model.provenance:
            refuse_seen_test_trials(model.provenance, self.partition)
        return self._evaluation_batches(examples, "limit_test_batches")

    def predict_dataloader(self) -> EvaluationBatches | Pairs:
        """The test trials, subject by subject. With `test_fraction=1` these are all."""
        return self._evaluation_batches(self._part("test", "test_fraction"), "limit_predict_batches")

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        if isinstance(batch, WholeEpoch):
            return batch
        if not isinstance(batch, Batch):
            return super().transfer_batch_to_device(batch, device, dataloader_idx)
        return batch.to(device)

    def state_dict(self) -> dict[str, Any]:
        return dict(self.conditioning.state)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.conditioning.state = {key: value.cpu() for key, value in state_dict.items()}

    def _make_hyperparameters_plain(self) -> None:
        """Loggers and checkpoints take plain values. In `__init__`, Lightning would compare them with the data."""
        self.save_hyperparameters(plain(dict(self.hparams)))

    @property
    def _model(self) -> "TrialClassifier | None":
        """The model that is being served, if it is one of ours."""
        model: Any = self.trainer.lightning_module if self.trainer else None
        return model if hasattr(model, "provenance") else None

    def _part(self, part: str, setting: str) -> Examples:
        if not hasattr(self, "spec"):
            self.setup()
        model, trials, index = self._model, self.partition.trials, getattr(self.partition.fold, part)
        if not self.has_decisions(trials, index):
            raise UnspokenError(f"This fold has no {'validation' if part == 'val' else part} trials. Raise {setting}.")
        if model and (model.spec.shape, model.spec.layout.classes) != (self.spec.shape, self.layout.classes):
            raise UnspokenError(
                f"The model takes examples {model.spec.shape} of the classes {listing(model.spec.layout.classes)}, "
                f"but these are {self.spec.shape} of {listing(self.layout.classes)}. Use the settings of its training."
            )
        return self.examples_for(model, trials, index)

    def _evaluation_batches(self, examples: Examples, limit: str) -> EvaluationBatches | Pairs:
        """All trials may fit into one batch, of which Lightning can take no share. So then a batch is one trial."""
        value = getattr(self.trainer, limit, 1.0)
        batches = EvaluationBatches(examples, 1 if isinstance(value, float) and value < 1 else None)
        return batches if self._model else Pairs(batches)

    def _draw_augmented(self, rows: Tensor, views: Tensor) -> Batch:
        views_per_window = self.training_examples.n_views // self.windows(self._signals[:1], True).shape[1]
        labels = self.training_examples.labels[rows]
        starts = views // views_per_window * self._stride_length
        signals = self._signals.index_select(0, rows)
        stored = self.encode(self.augmentation.windows(signals, starts, self.window_length, self.layout.sfreq, labels))
        stored = stored[:, 0] if views_per_window == 1 else stored[torch.arange(len(rows)), views % views_per_window]
        inputs = self._align(stored, self.training_examples.subjects[rows.numpy()])
        return Batch(self.render(inputs), labels, rows, embedded=False)


def _settings(kind: Any, given: Any) -> Any:
    """A copy, also from the dict that a config or `hparams` holds."""
    try:
        return kind(**given) if isinstance(given, dict) else replace(given)
    except TypeError as error:
        raise UnspokenError(
            f"data.{kind.__name__.lower()} must be a {kind.__name__} or a dict of its keys: {error}"
        ) from error
