"""Builds any network by name, and turns shape errors into advice."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from math import isnan
from typing import Any

import torch
from torch import nn

from unspoken.arguments import keyword_names
from unspoken.channels import placed_info
from unspoken.config import import_class
from unspoken.datamodules.batches import InputSpec
from unspoken.errors import UnspokenError, listing, require, suggestion
from unspoken.networks.cnns import CompactCNN, DeepCNN
from unspoken.networks.generic import LSTM, MLP, ImageCNN
from unspoken.networks.speedups.braindecode import reorder
from unspoken.networks.wavelet_cnn import WaveletCNN

_OURS: dict[str, Callable[..., nn.Module]] = {
    "deep_cnn": DeepCNN,
    "compact_cnn": CompactCNN,
    "wavelet_cnn": WaveletCNN,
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


class InputTooShortError(UnspokenError):
    """The network's kernels and pools need more samples."""


def build_network(name: str | type | nn.Module, options: dict[str, Any], spec: InputSpec) -> nn.Module:
    """One of ours, a braindecode model by its class name, or the user's own."""
    if not isinstance(name, str) or "." in name:
        return _build_own(name, options, spec)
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
            seconds = "" if isnan(sfreq) else f" ({length / sfreq:.2f} s at {sfreq:g} Hz)"
            raise InputTooShortError(
                f"{name} needs at least {length} samples{seconds}, but gets "
                f"{spec.shape[1]}. Use longer trials or windows, a higher data.preprocessing.resample, "
                "or smaller kernels in model.options."
            ) from error
        reason = str(error).partition("\n")[0]
        raise UnspokenError(f"{name} cannot be built for inputs {spec.shape} with {options}: {reason}") from error


def import_network(class_path: str) -> type:
    try:
        kind = import_class(class_path)
    except UnspokenError:
        raise
    except (ImportError, AttributeError, ValueError) as error:
        raise UnspokenError(
            f"model.network {class_path!r} cannot be imported ({error}). Run from the folder that holds its file."
        ) from error
    if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
        raise UnspokenError(f"model.network {class_path!r} is not a subclass of torch.nn.Module.")
    return kind


def _build_own(own: Any, options: dict[str, Any], spec: InputSpec) -> nn.Module:
    own = import_network(own) if isinstance(own, str) else own
    is_made, n_classes = isinstance(own, nn.Module), len(spec.layout.classes)
    require(is_made or isinstance(own, type), "model.network", "a name, an nn.Module or its class", own)
    require(not (is_made and options), "model.options", "unset for a network that is already made", options)
    name = type(own).__name__ if is_made else own.__name__
    place = "model.init_args" if hasattr(own, "training_step") else "model.options"
    try:
        network = own if is_made else own(**sizes_for(own, spec) | options)
        modes = {module: module.training for module in network.modules()}
        with torch.no_grad():
            logits = network.eval()(torch.zeros(2, *spec.shape))
    except _FAILURES as error:
        advice = f"Arguments of its constructor go in {place}."
        if spec.kind != "signals":
            advice += f" This `data:` gives {spec.kind}; for signals, use unspoken.datamodules.RawWindows."
        reason = str(error).partition("\n")[0]
        raise UnspokenError(f"{name} cannot be built for inputs {spec.shape}: {reason}. {advice}") from error
    if getattr(logits, "shape", None) != (2, n_classes):
        found = tuple(logits.shape[1:]) if isinstance(logits, torch.Tensor) else f"a {type(logits).__name__}"
        raise UnspokenError(f"{name} returns {found} for each example, not one logit for each of {n_classes} classes.")
    for module, mode in modes.items():
        module.training = mode
    return network


def sizes_for(kind: Callable[..., nn.Module], spec: InputSpec) -> dict[str, Any]:
    """What a constructor takes of the data's sizes, under any of the usual names."""
    sizes = {
        **dict.fromkeys(("n_channels", "n_chans"), spec.shape[0]),
        **dict.fromkeys(("n_classes", "n_outputs", "num_classes"), len(spec.layout.classes)),
        **{"n_times": spec.shape[-1], "shape": spec.shape},
        **({} if isnan(spec.layout.sfreq) else {"sfreq": spec.layout.sfreq}),
    }
    return {key: value for key, value in sizes.items() if key in keyword_names(kind)}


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
            rate = {"sfreq": spec.layout.sfreq} if "sfreq" in signature(_OURS[name]).parameters else {}
            network = _OURS[name](spec.shape, n_classes, **rate | options)
        else:
            network = _find(name)(**_braindecode_arguments(name, spec) | _with_activations(options))
        for module in network.modules():  # Deep4Net's mean pooling keeps a tensor that could take no gradient
            held = {key: value for key, value in vars(module).items() if isinstance(value, torch.Tensor)}
            vars(module).update({key: value.clone() for key, value in held.items() if value.is_inference()})
        with torch.no_grad():
            logits = network.eval()(torch.zeros(2, *spec.shape))
    if logits.shape != (2, n_classes):
        raise ValueError(f"it returns {tuple(logits.shape[1:])} for each example, not one value a class")
    reorder(network, spec.shape)
    return network.train()


def _with_activations(options: dict[str, Any]) -> dict[str, Any]:
    """braindecode takes activations as classes, which a config gives by name."""
    from braindecode import modules

    known = {name: getattr(nn, name) for name in (*nn.modules.activation.__all__, "Identity")}
    known |= {"SafeLog": modules.SafeLog, "Square": modules.Square}
    named = {
        key: value for key, value in options.items() if isinstance(value, str) and re.search("activation|nonlin", key)
    }
    for key, value in named.items():
        if value not in known:
            raise UnspokenError(f"model.options.{key}: there is no activation {value!r}.{suggestion(value, known)}")
    return options | {key: known[value] for key, value in named.items()}


def _braindecode_arguments(name: str, spec: InputSpec) -> dict[str, Any]:
    from braindecode.models.util import models_mandatory_parameters

    layout, given = spec.layout, sizes_for(_find(name), spec)
    if any(entry[0] == name and "chs_info" in entry[1] for entry in models_mandatory_parameters):
        given["chs_info"] = placed_info(layout.channels, layout.sfreq, name)["chs"]
    wanted = ("n_chans", "n_times", "n_outputs", "sfreq", "chs_info")
    return {key: given[key] for key in wanted if key in given and key in signature(_find(name)).parameters}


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
