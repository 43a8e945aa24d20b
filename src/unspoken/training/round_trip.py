"""Checks that a checkpoint, once written and read, decides as the trained method does."""

import io
from typing import Any

import numpy as np
import torch
from lightning.pytorch.utilities.seed import isolate_rng

from unspoken.cache import bypassing_cache
from unspoken.checkpoint import Checkpoint
from unspoken.errors import UnspokenError
from unspoken.training.checkpoint import restore
from unspoken.training.method import Method
from unspoken.trials import Trials

Sample = tuple[np.ndarray, str]  # preprocessed signals, and whose they are

_DECISIONS = 8
_TOLERANCE = 2e-3  # of a probability
_INCOMPLETE = "incomplete"
_ADVICE = (
    "A checkpoint keeps only the state_dict. In your class, keep what is learnt in buffers (register_buffer) or "
    "parameters, or return it from get_extra_state as tensors and plain values. Then run it again."
)


class IncompleteCheckpointError(UnspokenError):
    """The model has learnt something that its checkpoint does not hold."""


def sample_of(method: Method, trials: Trials, index: np.ndarray) -> Sample:
    subject = str(trials.subjects[index[0]])
    own = index[trials.subjects[index] == subject]
    chosen = np.linspace(0, len(own) - 1, max(_DECISIONS // method.data.trials_per_decision, 1), dtype=int)
    return trials.signals[own[chosen]].repeat(method.data.trials_per_decision, axis=0), subject


def noise_for(method: Method, checkpoint: Checkpoint) -> Sample:
    """Where the trials are not at hand."""
    layout = method.data.layout
    subject, amplitude = next(iter(checkpoint["amplitudes"].items()), ("", 10.0))
    shape = (2 * method.data.trials_per_decision, len(layout.channels), layout.n_times)
    return np.random.default_rng(0).normal(0, amplitude, shape).astype(np.float32), subject


def check_round_trip(checkpoint: Checkpoint, method: Method, sample: Sample) -> None:
    try:
        expected = _probabilities(method, sample)
        stored = restore(_written_and_read(checkpoint), trainer=method.config.get("trainer") or {})
        difference = np.abs(_probabilities(stored, sample) - expected).max()
    except UnspokenError:
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0][:200]}"
        raise IncompleteCheckpointError(f"The model fails once it is saved and loaded ({reason}). {_ADVICE}") from error
    if difference > _TOLERANCE:
        raise IncompleteCheckpointError(
            f"Saved and loaded, the model gives probabilities that differ by up to {difference:.2g}. {_ADVICE}"
        )


def checked_checkpoint(method: Method, sample: Sample) -> Checkpoint:
    """An incomplete one says so itself. That can be seen only now, and does not touch the fold's own scores."""
    checkpoint = method.model.checkpoint()
    try:
        check_round_trip(checkpoint, method, sample)
    except IncompleteCheckpointError as error:
        return checkpoint | {_INCOMPLETE: str(error)}
    except UnspokenError:  # whoever loads it will be told the same
        pass
    return checkpoint


def require_complete(checkpoint: Checkpoint) -> Checkpoint:
    if _INCOMPLETE in checkpoint:
        raise IncompleteCheckpointError(checkpoint[_INCOMPLETE])
    return checkpoint


def _written_and_read(checkpoint: Checkpoint) -> Any:
    buffer = io.BytesIO()
    torch.save(checkpoint, buffer)
    buffer.seek(0)
    return torch.load(buffer, map_location="cpu", weights_only=True)


def _probabilities(method: Method, sample: Sample) -> np.ndarray:
    """A model may draw random numbers as it decides. Each is given the same."""
    with isolate_rng(), bypassing_cache():
        return method.probabilities(*sample)
