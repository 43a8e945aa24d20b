"""What all DataModules share: the fold, what is fitted on it, and the loaders."""

import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import asdict, replace
from functools import cached_property, partial
from math import ceil
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import BatchSampler, DataLoader, SubsetRandomSampler, TensorDataset

from unspoken.arguments import as_settings
from unspoken.cache import bypassing_cache
from unspoken.config import config_of, plain
from unspoken.datamodules.augmentation import Augmentation
from unspoken.datamodules.batches import Batch, Examples, InputSpec, Layout, layout_of
from unspoken.datamodules.encoding import TrialEncoder
from unspoken.datamodules.image_transforms import ImageTransforms
from unspoken.datamodules.learner import Learner
from unspoken.datamodules.loaders import (
    BalancedBatches,
    EvenBatches,
    SeededLoader,
    ViewSet,
    collate,
    decision_loader,
)
from unspoken.datamodules.partition import Partition, Selection
from unspoken.datamodules.provenance import (
    Provenance,
    check_same_input,
    describe_trials,
    refuse_seen_test_trials,
    warn_of_other_preprocessing,
)
from unspoken.datamodules.scaling import Scaler, Scaling, by_subject
from unspoken.datamodules.sessions import Sessions
from unspoken.datasets.base import Dataset
from unspoken.duplicates import group_shared_samples
from unspoken.errors import UnspokenError, listing, require
from unspoken.preprocessing.electrodes import channel_covariance, needs_covariance, silent_channels
from unspoken.preprocessing.filters import Preprocessing, repair_of
from unspoken.splits import Split, balance, check_fold, group_repetitions, no_trials
from unspoken.trials import Trials

VAL_FRACTION_ON_DEMAND = 0.15
_COVARIANCE = "channel_covariance"
_SMALLEST_BATCH = 4  # even batches of at most this size hold two examples or more
_EMPTY_LOADER = "Total length of `DataLoader` across ranks is zero"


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
        min_steps_per_epoch: Make the batches smaller where there are too few examples for this many of them.
        num_workers: Processes that prepare training batches, as in a `DataLoader`. They help only with augmentation.
        align_by: Align each `subject`, or each `session` of theirs. A decoder of the latter kind adapts to a new
            session by itself, from its earlier trials and without labels.
        dataset: In Python: a `Dataset`, `Trials`, `mne.Epochs`, or a mapping from subjects to their epochs.
        folds: In Python: the number of folds of a cross-validation; None for a single split.
        fold: In Python: which of them, from 0. A further subject's folds follow those of the one before.
        split: In Python: folds `within` each subject, `pooled` over subjects, by `recording` or `session`, or
            in `time`.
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
        min_steps_per_epoch: int = 1,
        num_workers: int = 0,
        align_by: Literal["subject", "session"] = "subject",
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
        known = ["none", "euclidean", "riemannian"]
        if getattr(self, "kind", None) == "signals":
            known.append("spectral")
        require(alignment in known, "data.alignment", f"one of {listing(known)}", alignment)
        allowed = "none or euclidean, since this method does not work on covariances"
        require(alignment != "riemannian" or self.recentres, "data.alignment", allowed, alignment)
        require(batch_size >= 2, "data.batch_size", "at least 2", batch_size)
        require(0 <= (val_fraction or 0) < 1, "data.val_fraction", "at least 0 and below 1", val_fraction)
        require(steps_per_epoch is None or steps_per_epoch >= 1, "data.steps_per_epoch", "at least 1", steps_per_epoch)
        require(min_steps_per_epoch >= 1, "data.min_steps_per_epoch", "at least 1", min_steps_per_epoch)
        require(num_workers >= 0, "data.num_workers", "at least 0", num_workers)
        self.preprocessing = as_settings(Preprocessing, preprocessing, "data.preprocessing")
        self.augmentation = as_settings(Augmentation, augmentation, "data.augmentation")
        self.window, self.stride = window, stride
        self.batch_size, self.num_workers = batch_size, num_workers
        self.steps_per_epoch, self.min_steps_per_epoch = steps_per_epoch, min_steps_per_epoch
        self.val_fraction = val_fraction or 0.0
        self._validates_on_demand = val_fraction is None
        self.balance, self.alignment = balance, alignment
        whitens = alignment in ("euclidean", "spectral")
        self.conditioning = Scaler(remove_blinks, whitens, scaling, by_band=alignment == "spectral")
        self.aligns_sessions = align_by == "session" and alignment != "none"
        self.sessions = Sessions()
        self.channel_covariance = None
        self.selection = Selection(dataset, folds, fold, split, test_fraction, seed)
        self.partition: Partition  # chosen in `setup`, unless a command has set it
        self.spec: InputSpec
        self.chosen: np.ndarray  # the training trials that `balance` has left
        self._unfitted_state: dict[str, Any] = {}
        self._model_state: dict[str, Any] | None = None  # the `data_state` of the trained model that is being served

    # What is fitted on the fold

    def setup(self, stage: str | None = None) -> None:
        """Load, split and fit. Lightning calls this before the model's `setup`, and again for each stage."""
        model = self._learner
        if not hasattr(self, "partition"):
            if self.selection.folds is None or (model and model.picks_an_epoch):
                self.demand_validation()
            trials = self.prepare(self.selection.load(self.preprocessing.repair))
            self.partition = self.selection.partition(trials, self.val_fraction)
        learnt = _learnt_by(model, stage)
        if stage == "fit":
            self.release()
            if not len(self.partition.fold.train) and not learnt:
                raise UnspokenError("There are no training trials. Lower test_fraction.")
        if model or not hasattr(self, "spec"):  # any other LightningModule takes the fold as it was prepared
            self._fit_fold(learnt)

    def demand_validation(self) -> None:
        """Settle a `val_fraction` of null. Call it before the trials are split."""
        if self._validates_on_demand:
            self.val_fraction = VAL_FRACTION_ON_DEMAND

    def prepare_for(self, model: Learner | None) -> None:
        """Take over what a trained model has learnt of the data, and fit the rest on the training trials."""
        self._fit_fold(_learnt_by(model))

    def _fit_fold(self, learnt: Provenance | None) -> None:
        model_state = learnt and learnt["data_state"]
        if not hasattr(self, "spec"):
            self._unfitted_state = self.state_dict()
        elif model_state is self._model_state:
            return
        self.release()
        trials, fold, unlabelled = self.partition.trials, self.partition.fold, self.partition.unlabelled
        check_fold(trials, fold)
        with torch.random.fork_rng(devices=[]):
            spec = self.bind(layout_of(trials))
        if learnt and learnt["config"].get("data"):
            check_same_input(learnt, config_of(self), self.layout, "The model")
            if "data" not in self.partition.config:  # a command says so once, not for each fold
                warn_of_other_preprocessing(learnt, config_of(self), trials, "The model")
            self.load_state_dict(learnt["data_state"])
        elif hasattr(self, "spec"):
            self.load_state_dict(self._unfitted_state)
        self.chosen = fold.train
        if self.balance:
            self.chosen = balance(trials, fold.train, self.partition.seed)
        if len(self.chosen) or len(unlabelled) or not learnt:
            self.fit(self._repaired(trials), self.chosen, unlabelled)
        self.spec, self._model_state = spec, model_state

    def _repaired(self, trials: Trials) -> Trials:
        """Learn how the channels move together, if a repair could need that, and finish the repairs by it."""
        if self.channel_covariance is None and len(self.chosen) and needs_covariance(trials.channels):
            self.channel_covariance = channel_covariance(trials.signals, self.chosen)
        if repair_of(trials) and silent_channels(trials.signals).any():
            return replace(trials, signals=self.filled(trials, np.arange(len(trials))))
        return trials

    def describe(self, earlier: Provenance | None) -> Provenance:
        """The provenance of a model that learns from this fold."""
        self._model_state = self.state_dict()  # by which that model is known again, so that nothing is fitted twice
        config = {"data": config_of(self)} | self.partition.config
        known = {"config": config, "layout": asdict(self.layout), "data_state": self._model_state}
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
        spec = InputSpec(self.kind, tuple(self.render(self.encode(probe)[0, :1]).shape[1:]), layout)
        self.augmentation.check_images(spec)
        return spec

    def fit(self, trials: Trials, train: np.ndarray, unlabelled: np.ndarray) -> None:
        """Learn from the training trials. `unlabelled` trials serve alignment only."""
        if self.aligns_sessions:
            self.sessions.fit(trials, train, unlabelled)
        members = self.sessions.members(trials, np.union1d(train, unlabelled))
        self.conditioning.fit(trials, train, members, self.sessions.frames(trials, train))

    def aligned_to(self, signals: np.ndarray, frame: str, subject: str) -> Self:
        """A copy that has one more frame, learnt from the first few trials of a subject's new session."""
        aligned = copy(self)
        aligned.conditioning, aligned.sessions = replace(self.conditioning), Sessions()
        aligned.load_state_dict(self.state_dict())
        trials = Trials.create(signals, [""] * len(signals), self.layout.channels, self.layout.sfreq, subject=frame)
        with bypassing_cache():
            aligned.fit(trials, no_trials(), np.arange(len(trials)))
        aligned._steady(frame, len(trials), self.sessions.frames_of(subject))
        return aligned

    def _steady(self, frame: str, n_trials: int, trained: list[str]) -> None:
        """Draw a reference that rests on few trials towards those of the `trained` frames, where that helps."""

    def state_dict(self) -> dict[str, Any]:
        state = self.conditioning.state | self.sessions.state_dict()
        if self.channel_covariance is not None:
            state[_COVARIANCE] = torch.from_numpy(self.channel_covariance)
        return state

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        state = self.sessions.load_state_dict({key: value.cpu() for key, value in state_dict.items()})
        self.channel_covariance = None
        if _COVARIANCE in state:
            self.channel_covariance = state.pop(_COVARIANCE).numpy()
        self.conditioning.state = state

    # Examples

    @cached_property
    def training_examples(self) -> Examples:
        """Made when they are first asked for, since only then has the model's frozen part been fitted."""
        self._set_up_once("fit")
        return self.examples_for(self._learner, self.partition.trials, self.chosen, training=True)

    @cached_property
    def validation_examples(self) -> Examples | None:
        self._set_up_once("fit")
        trials, index = self.partition.trials, self.partition.fold.val
        if not self.has_decisions(trials, index):
            return None
        return self.examples_for(self._learner, trials, index)

    @property
    def draws_anew(self) -> bool:
        """Whether training batches are cut from the signals, and not taken from the stored examples."""
        return self.augmentation.changes_signals

    def has_decisions(self, trials: Trials, index: np.ndarray) -> bool:
        return len(group_repetitions(trials, index, self.trials_per_decision)) > 0

    def examples_for(
        self, model: Learner | None, trials: Trials, index: np.ndarray, *, training: bool = False
    ) -> Examples:
        """Examples that have been through all of the model that does not train."""
        if model is None:
            return self.examples(trials, index, training=training)
        return model.through_steps(self.examples(trials, index, training=training, embedder=model.embedder))

    def serve(self, model: Learner | None) -> Examples:
        """Make the examples for a model that no `Trainer` holds, and return those for training."""
        trials, val = self.partition.trials, self.partition.fold.val
        validation = None
        if self.has_decisions(trials, val):
            validation = self.examples_for(model, trials, val)
        self.use(trials, self.examples_for(model, trials, self.chosen, training=True), validation)
        return self.training_examples

    def use(self, trials: Trials, training: Examples, validation: Examples | None) -> None:
        """Give the loaders examples of your own choice."""
        self.training_examples, self.validation_examples = training, validation
        if self.draws_anew:
            self._prepare_draws(trials)

    def release(self) -> None:
        """Free the memory of the examples."""
        for name in ("training_examples", "validation_examples", "_signals"):
            vars(self).pop(name, None)

    # Loaders

    def train_dataloader(self) -> DataLoader[Any]:
        """Its `dataset` has an item for each window or image, and that dataset's `labels` suit a weighted sampler."""
        model = self._follow_learner()
        examples = self.training_examples
        transforms = self.augmentation.image_transforms
        if transforms and examples.embedded:  # they act before the model's frozen part
            examples = self.examples(self.partition.trials, examples.trials.ravel(), training=True)
        draw = examples.draw
        if self.draws_anew:
            draw = self._draw_augmented
            if not hasattr(self, "_signals"):
                self._prepare_draws(self.partition.trials)
        if transforms:
            draw = partial(_draw_transformed, draw, ImageTransforms(transforms))
        views = ViewSet(examples, draw, plain=model is None)
        shuffled = SubsetRandomSampler(range(len(views)))
        batches: BatchSampler
        if self.steps_per_epoch:
            batches = BalancedBatches(shuffled, self.batch_size, views, self.steps_per_epoch)
        else:
            largest = max(ceil(len(views) / self.min_steps_per_epoch), _SMALLEST_BATCH)
            batches = EvenBatches(shuffled, min(self.batch_size, largest), drop_last=False)
        return SeededLoader(views, batch_sampler=batches, collate_fn=collate, num_workers=self.num_workers)

    def val_dataloader(self) -> DataLoader[Any]:
        if self.trainer and self.trainer.state.fn == "validate":
            return self._evaluation_loader(self._examples_of("val"), "val")
        self._follow_learner()
        if self.validation_examples:
            return self._evaluation_loader(self.validation_examples, "val")
        if self.trainer:  # Lightning has no other way to be told that there are none, and takes it for a mistake
            warnings.filterwarnings("ignore", _EMPTY_LOADER)
        return DataLoader(TensorDataset(torch.empty(0)))

    def test_dataloader(self) -> DataLoader[Any]:
        examples = self._examples_of("test")
        if learnt := _learnt_by(self._learner):
            refuse_seen_test_trials(learnt, self.partition)
        return self._evaluation_loader(examples, "test")

    def predict_dataloader(self) -> DataLoader[Any]:
        """The test trials, subject by subject. With `test_fraction=1` these are all."""
        return self._evaluation_loader(self._examples_of("test"), "predict")

    def teardown(self, stage: str) -> None:
        _warn_of_empty_loaders_again()

    def on_exception(self, exception: BaseException) -> None:
        _warn_of_empty_loaders_again()

    def _make_hyperparameters_plain(self) -> None:
        """Loggers and checkpoints take plain values. In `__init__`, Lightning would compare them with the data."""
        self.save_hyperparameters(plain(dict(self.hparams)))

    @property
    def _learner(self) -> Learner | None:
        """The model that is being served, if it is one of ours."""
        if self.trainer and isinstance(self.trainer.lightning_module, Learner):
            return self.trainer.lightning_module
        return None

    def _follow_learner(self) -> Learner | None:
        """A `ckpt_path` is loaded after `setup`, and brings its own scaling."""
        model = self._learner
        if model:
            self.prepare_for(model)
        return model

    def _set_up_once(self, stage: str | None) -> None:
        if not hasattr(self, "spec"):
            self.setup(stage)

    def _examples_of(self, part: Literal["val", "test"]) -> Examples:
        self._set_up_once(None)
        model = self._follow_learner()
        trials, index = self.partition.trials, getattr(self.partition.fold, part)
        if not self.has_decisions(trials, index):
            name = {"val": "validation", "test": "test"}[part]
            raise UnspokenError(f"This fold has no {name} trials. Raise {part}_fraction.")
        return self.examples_for(model, trials, index)

    def _evaluation_loader(self, examples: Examples, stage: str) -> DataLoader[Any]:
        n_rows = examples.rows_per_batch
        limit = getattr(self.trainer, f"limit_{stage}_batches", 1.0)
        if isinstance(limit, float) and limit < 1:
            n_rows = 1  # all trials may fit into one batch, of which Lightning can take no share
        if self._learner is None:
            views = ViewSet(examples, examples.draw, plain=True)
            return SeededLoader(views, batch_size=n_rows * examples.n_views, collate_fn=collate)
        return decision_loader(examples, n_rows)

    def _prepare_draws(self, trials: Trials) -> None:
        index = self.training_examples.trials[:, 0]
        parts = by_subject(trials, index)
        self._signals = torch.cat([self._conditioned(trials, subject, own) for subject, own in parts.items()])
        self._frames = self.sessions.frames(trials, index)

    def _draw_augmented(self, rows: Tensor, views: Tensor) -> Batch:
        examples = self.training_examples
        n_windows = self.windows(self._signals[:1], True).shape[1]
        views_per_window = examples.n_views // n_windows
        labels = examples.labels[rows]
        starts = views // views_per_window * self._stride_length
        signals = self._signals.index_select(0, rows)
        windows = self.augmentation.windows(signals, starts, self.window_length, self.layout.sfreq, labels)
        stored = self.encode(windows).flatten(0, 1)
        if views_per_window > 1:
            stored = stored[torch.arange(len(rows)) * views_per_window + views % views_per_window]
        aligned = self._align(stored, self._frames[rows.numpy()])
        return Batch(self.render(aligned), labels, rows, embedded=False)


def _draw_transformed(
    draw: Callable[[Tensor, Tensor], Batch], transforms: ImageTransforms, rows: Tensor, views: Tensor
) -> Batch:
    batch = draw(rows, views)
    return batch._replace(inputs=transforms(batch.inputs))


def _learnt_by(model: Learner | None, stage: str | None = None) -> Provenance | None:
    if model is None:
        return None
    return model.learnt_of_data(stage)


def _warn_of_empty_loaders_again() -> None:
    def is_ours(message: Any) -> bool:
        return getattr(message, "pattern", None) == _EMPTY_LOADER

    warnings.filters[:] = [entry for entry in warnings.filters if not is_ours(entry[1])]  # type: ignore[index]
