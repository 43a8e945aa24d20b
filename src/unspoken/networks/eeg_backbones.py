"""braindecode's pretrained EEG models as backbones, fitted to the channels and the length of the data."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from inspect import signature
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from unspoken.channels import channel_key, placed_info
from unspoken.config import plain
from unspoken.datamodules.batches import InputSpec
from unspoken.errors import UnspokenError, listing
from unspoken.networks.backbones import Pretrained, state_digest

_CHANNEL_TABLE, _TIME_TABLE = "pos_encoder.pos_encoder_spat.weight", "temporal_embedding"
_SIZES = ("n_chans", "chs_info", "n_times", "n_outputs", "sfreq", "input_window_seconds", "braindecode_version")


@dataclass(frozen=True)
class _Pretraining:
    """What a model was pretrained on: its rate, the microvolts of its unit, and the samples that it needs at least."""

    name: str
    hub: str
    sfreq: float
    unit: float
    shortest: int
    last_block: str


_MODELS = {
    "cbramod": _Pretraining("CBraMod", "braindecode/cbramod-pretrained", 200, 100, 200, "encoder.layers"),
    "labram": _Pretraining("Labram", "braindecode/labram-pretrained", 200, 100, 200, "blocks"),
    "signaljepa": _Pretraining("SignalJEPA", "braindecode/signal-jepa", 128, 1, 152, "transformer.encoder.layers"),
}


def is_eeg_backbone(name: str) -> bool:
    return name.casefold() in _MODELS


class EEGBackbone(nn.Module):
    """Microvolts `(n, n_channels, n_times)` to embeddings `(n, n_channels * width)`, each channel's mean over time."""

    def __init__(self, name: str, arguments: dict[str, Any], spec: InputSpec) -> None:
        super().__init__()
        self.pretraining, self.arguments = _MODELS[name.casefold()], arguments
        self.channels = [channel_key(channel).upper() for channel in spec.layout.channels]
        patch = arguments.get("patch_size", 1 if self.pretraining.name == "SignalJEPA" else 200)
        self.n_times = spec.shape[1] // patch * patch
        sizes: dict[str, Any] = {"n_chans": spec.shape[0], "n_times": self.n_times, "n_outputs": 1}
        if self.pretraining.name == "SignalJEPA":
            sizes["chs_info"] = _placed_channels(name, spec)
        self.layers = _braindecode_class(self.pretraining)(**arguments | sizes)
        self.layers.final_layer = nn.Identity()
        if self.pretraining.name == "CBraMod":  # it rebuilds masked patches, and its authors drop it for a new task
            self.layers.proj_out = nn.Identity()

    def forward(self, signals: Tensor) -> Tensor:
        signals = (signals[..., : self.n_times] / self.pretraining.unit).contiguous()
        names = {"ch_names": self.channels} if self.pretraining.name == "Labram" else {}
        tokens = self.layers(signals, return_features=True, **names)["features"]
        return tokens.reshape(len(signals), len(self.channels), -1, tokens.shape[-1]).mean(dim=2).flatten(1)

    def last_block(self) -> list[nn.Module]:
        return [self.layers.get_submodule(self.pretraining.last_block)[-1]]


def load_eeg_backbone(name: str, weights: str, spec: InputSpec) -> Pretrained:
    """`weights` is `pretrained`, `random`, a hub id, or a folder that `save_pretrained` wrote."""
    _check_input(name, spec)
    files = sorted(Path(weights).glob("*")) if Path(weights).is_dir() else []
    return _load(name, weights, spec, tuple((file.name, file.stat().st_mtime_ns) for file in files))


def rebuild_eeg_backbone(name: str, packed: dict[str, Any], spec: InputSpec) -> Pretrained:
    with _quietly():
        backbone = EEGBackbone(name, packed["arguments"], spec)
    backbone.load_state_dict(packed["state"])
    return Pretrained(backbone.eval().requires_grad_(False), state_digest(backbone.state_dict()))


def hub_id(name: str, weights: str) -> str:
    return _MODELS[name.casefold()].hub if weights in ("imagenet", "pretrained") else weights


def _check_input(name: str, spec: InputSpec) -> None:
    needs = _MODELS[name.casefold()]
    if spec.kind != "signals":
        raise UnspokenError(f"{name} reads the signal, but the data gives {spec.kind}. Use RawWindows.")
    if spec.layout.sfreq != needs.sfreq:
        raise UnspokenError(
            f"{name} was pretrained at {needs.sfreq:g} Hz, but the data is at {spec.layout.sfreq:g} Hz. "
            f"Set --data.preprocessing.resample={needs.sfreq:g}."
        )
    if spec.shape[1] < needs.shortest:
        raise UnspokenError(
            f"{name} needs {needs.shortest / needs.sfreq:.2f} s, but gets {spec.shape[1] / needs.sfreq:.2f} s. "
            "Use longer trials or windows."
        )


@lru_cache(maxsize=2)
def _load(name: str, weights: str, spec: InputSpec, stamp: object) -> Pretrained:
    with _quietly():
        stored = None if weights == "random" else _from_pretrained(name, hub_id(name, weights), spec)
        torch.manual_seed(0)  # `random` must mean the same weights in every fold and process
        arguments = {} if stored is None else _arguments(stored)
        _refuse_unknown_channels(name, spec, stored)
        try:
            backbone = EEGBackbone(name, arguments, spec)
        except (TypeError, RuntimeError) as error:
            raise UnspokenError(f"{name} cannot be built from {weights}: {str(error).partition(chr(10))[0]}") from error
    if stored is not None:
        backbone.layers.load_state_dict(_fitted_state(stored, backbone, name))
    return Pretrained(backbone.eval().requires_grad_(False), state_digest(backbone.state_dict()))


def _from_pretrained(name: str, source: str, spec: InputSpec) -> Any:
    """braindecode leaves a tensor random if the file lacks it. Loading under two seeds shows which."""
    kind = _braindecode_class(_MODELS[name.casefold()])
    if Path(source).is_absolute() and not (Path(source) / "config.json").is_file():
        raise UnspokenError(f"model.weights: {source} has no config.json. Give a folder that save_pretrained wrote.")

    def load(seed: int) -> Any:
        torch.manual_seed(seed)
        head = {"return_encoder_output": True} if kind.__name__ == "CBraMod" else {}
        try:
            return kind.from_pretrained(source, **head)
        except ValueError as error:
            if "chs_info is required" not in str(error):
                raise
            # A SignalJEPA that was stored without channels starts from their positions.
            return kind.from_pretrained(source, chs_info=_placed_channels(name, spec))

    try:
        first, second = load(0), load(1)
    except UnspokenError:
        raise
    except Exception as error:  # the hub's client and the constructors raise many kinds
        advice = f"Does it hold a {name}?" if Path(source).is_dir() else "Check the id and go online, or give a folder."
        raise UnspokenError(
            f"model.weights: {source} could not be loaded ({type(error).__name__}). {advice}"
        ) from error
    other = second.state_dict()
    random = [
        key for key, value in first.state_dict().items() if "final_layer" not in key and not value.equal(other[key])
    ]
    if random:
        raise UnspokenError(f"model.weights: {source} lacks weights of {name}, such as {listing(random, 3)}.")
    return first


def _arguments(stored: Any) -> dict[str, Any]:
    """Its constructor's arguments without the data's sizes, and without classes, which a decoder must not name."""
    from braindecode.models.util import resolve_type_kwargs

    config, defaults = stored.get_config(), signature(type(stored).__init__).parameters
    resolved = dict(config)
    resolve_type_kwargs(type(stored), resolved)
    classes = [key for key, value in resolved.items() if isinstance(value, type)]
    if odd := [key for key in classes if resolved[key] is not defaults[key].default]:
        raise UnspokenError(f"model.weights: a backbone with its own {listing(odd)} is not supported.")
    return {key: plain(value) for key, value in config.items() if key not in (*_SIZES, *classes)}


def _placed_channels(name: str, spec: InputSpec) -> list[dict[str, Any]]:
    """braindecode's `chs_info`. It looks names up whatever their case, but knows neither `C3..` nor `EEG C3`."""
    placed = placed_info(spec.layout.channels, spec.layout.sfreq, name)["chs"]
    return [channel | {"ch_name": channel_key(channel["ch_name"])} for channel in placed]


def _known_channels(name: str, stored: Any) -> list[str] | None:
    if name.casefold() == "labram":
        from braindecode.models.labram import LABRAM_CHANNEL_ORDER

        return list(LABRAM_CHANNEL_ORDER)
    if name.casefold() == "signaljepa" and stored is not None:
        return [channel["ch_name"] for channel in stored.chs_info]
    return None


def _refuse_unknown_channels(name: str, spec: InputSpec, stored: Any) -> None:
    known = set(map(channel_key, _known_channels(name, stored) or spec.layout.channels))
    if unknown := [channel for channel in spec.layout.channels if channel_key(channel) not in known]:
        raise UnspokenError(
            f"{name} was not pretrained on the channels {listing(unknown)}. "
            "Leave them out with data.preprocessing.exclude, or give them their 10-20 names."
        )


def _fitted_state(stored: Any, backbone: EEGBackbone, name: str) -> dict[str, Tensor]:
    """The tables of positions are cut to the data's patches and channels."""
    state, own = stored.state_dict(), backbone.layers.state_dict()
    if _TIME_TABLE in own:
        most, needed = state[_TIME_TABLE].shape[1] - 1, own[_TIME_TABLE].shape[1] - 1
        if needed > most:
            raise UnspokenError(
                f"These weights of {name} cover {most} patches, not {needed}. Set a shorter data.window."
            )
        state[_TIME_TABLE] = state[_TIME_TABLE][:, : needed + 1]
    if _CHANNEL_TABLE in own and backbone.arguments.get("channel_embedding") != "pretrain_aligned":
        known = [channel_key(channel).upper() for channel in _known_channels(name, stored) or []]
        state[_CHANNEL_TABLE] = state[_CHANNEL_TABLE][[known.index(channel) for channel in backbone.channels]]
    return {key: state[key] for key in own}


def _braindecode_class(pretraining: _Pretraining) -> Any:
    from braindecode import models

    return getattr(models, pretraining.name)


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings(), torch.random.fork_rng(devices=[]):
        warnings.simplefilter("ignore")  # braindecode warns of montages and sizes that are dealt with here
        yield
