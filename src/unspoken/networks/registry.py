"""Builds any network by name, and turns shape errors into advice."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from typing import Any

import torch
from torch import nn

from unspoken.channels import placed_info
from unspoken.datamodules.batches import InputSpec
from unspoken.errors import UnspokenError, listing, suggestion
from unspoken.networks.cnns import CompactCNN, DeepCNN
from unspoken.networks.generic import LSTM, MLP, ImageCNN
from unspoken.networks.speedups.braindecode import reorder

_OURS: dict[str, Callable[..., nn.Module]] = {
    "deep_cnn": DeepCNN,
    "compact_cnn": CompactCNN,
    "mlp": MLP,
    "lstm": LSTM,
    "image_cnn": ImageCNN,
}
_FAILURES = (
    RuntimeError,
    ValueError,
    TypeError,
    AssertionError,
    AttributeError,
    IndexError,
    ArithmeticError,
    UserWarning,
)
_LONGEST_TRIED = 2**14


def build_network(name: str, options: dict[str, Any], spec: InputSpec) -> nn.Module:
    """One of ours, or a braindecode model by its class name."""
    kind = _find(name)
    if unknown := set(options) - set(signature(kind).parameters):
        known = [key for key in signature(kind).parameters if key not in ("shape", "n_classes")]
        raise UnspokenError(
            f"model.options: {name} takes no {listing(sorted(unknown))}. It takes {listing(known, 40)}."
        )
    needed = 3 if name == "image_cnn" else 2
    if name != "mlp" and len(spec.shape) != needed:
        source = "images or spectrograms" if needed == 3 else "unspoken.datamodules.RawWindows"
        raise UnspokenError(f"{name} cannot read {spec.kind} of the shape {spec.shape}. It needs {source}.")
    try:
        return _build(name, options, spec)
    except UnspokenError:
        raise
    except _FAILURES as error:
        if spec.kind == "signals" and (length := _shortest_input(name, options, spec)):
            sfreq = spec.layout.sfreq
            raise UnspokenError(
                f"{name} needs at least {length} samples ({length / sfreq:.2f} s at {sfreq:g} Hz), but gets "
                f"{spec.shape[1]}. Use longer trials or windows, a higher data.preprocessing.resample, "
                "or smaller kernels in model.options."
            ) from error
        reason = str(error).partition("\n")[0]
        raise UnspokenError(f"{name} cannot be built for inputs {spec.shape} with {options}: {reason}") from error


def _find(name: str) -> Callable[..., nn.Module]:
    if name in _OURS:
        return _OURS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # importing braindecode trips over MNE's deprecations
        from braindecode.models.util import models_dict

    if name not in models_dict:
        raise UnspokenError(
            f"model.network {name!r} is neither one of {listing(_OURS)} nor a braindecode model."
            + suggestion(name, [*_OURS, *models_dict])
        )
    return models_dict[name]


def _build(name: str, options: dict[str, Any], spec: InputSpec) -> nn.Module:
    n_classes = len(spec.layout.classes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Deep4Net would quietly shrink its kernels and no longer be the published network.
        warnings.filterwarnings("error", message=".*smaller than the minimum required")
        if name in _OURS:
            network = _OURS[name](spec.shape, n_classes, **options)
        else:
            network = _find(name)(**_braindecode_arguments(name, spec), **options)
        with torch.no_grad():
            logits = network.eval()(torch.zeros(2, *spec.shape))
    if logits.shape != (2, n_classes):
        raise ValueError(f"it returns {tuple(logits.shape[1:])} for each example, not one value a class")
    reorder(network, spec.shape)
    return network.train()


def _braindecode_arguments(name: str, spec: InputSpec) -> dict[str, Any]:
    from braindecode.models.util import models_mandatory_parameters

    layout = spec.layout
    given = {
        "n_chans": spec.shape[0],
        "n_times": spec.shape[1],
        "n_outputs": len(layout.classes),
        "sfreq": layout.sfreq,
    }
    if any(entry[0] == name and "chs_info" in entry[1] for entry in models_mandatory_parameters):
        given["chs_info"] = placed_info(layout.channels, layout.sfreq, name)["chs"]
    return {key: value for key, value in given.items() if key in signature(_find(name)).parameters}


def _shortest_input(name: str, options: dict[str, Any], spec: InputSpec) -> int | None:
    def fits(n_times: int) -> bool:
        try:
            _build(name, options, replace(spec, shape=(spec.shape[0], n_times)))
        except _FAILURES:
            return False
        return True

    short, long = spec.shape[1], 2 * spec.shape[1]
    while not fits(long):
        if long > _LONGEST_TRIED:
            return None
        short, long = long, 2 * long
    while long - short > 1:
        middle = (short + long) // 2
        short, long = (short, middle) if fits(middle) else (middle, long)
    return long
