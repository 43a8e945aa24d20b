"""Checkpoints: all that is needed to decode, as plain values and tensors. Loading one never runs code."""

import io
import zipfile
import zlib
from contextlib import suppress
from copy import deepcopy
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO

from unspoken import __version__, datamodules, models
from unspoken.config import OF_THIS_INVOCATION, Config
from unspoken.datamodules.batches import Layout
from unspoken.datamodules.scaling import by_subject
from unspoken.errors import UnspokenError, require_version
from unspoken.files import atomic
from unspoken.models.backbone import FrozenBackbone
from unspoken.networks.backbones import Pretrained, load_backbone, state_digest
from unspoken.runs.folder import RunFolder
from unspoken.splits import Fold
from unspoken.training.method import Method
from unspoken.trials import Trials

Checkpoint = dict[str, Any]

CHECKPOINT_VERSION = 1
_CHOICES = ("subjects", "classes", "common_channels", "preprocessing", "shuffle_labels")


def make_checkpoint(method: Method, trials: Trials, fold: Fold, source: Checkpoint | None = None) -> Checkpoint:
    """`source` is the checkpoint that `method` started from: what that one has seen, this one has too."""
    seen = np.union1d(fold.train, fold.val)
    own = {subject: _amplitude(trials, index) for subject, index in by_subject(trials, seen).items()}
    model = method.model
    return {
        "format_version": CHECKPOINT_VERSION,
        "unspoken_version": __version__,
        "config": {key: value for key, value in method.config.items() if key not in (*OF_THIS_INVOCATION, "tracking")},
        "layout": asdict(method.data.layout),
        "state_dict": model.stored_state(),
        "data_state": method.data.state_dict(),
        "backbone_digest": model.pretrained.digest if isinstance(model, FrozenBackbone) else None,
        "origin": asdict(origin) if (origin := trials.with_origin().origin) else None,
        "tmin": trials.tmin,
        "amplitudes": own or (source or {}).get("amplitudes", {}),
        "notes": list(trials.notes),
        "data_digest": trials.digest,
        "split": {part: trials.ids[getattr(fold, part)].tolist() for part in ("train", "val", "test")},
        "seen": sorted({*(source or {}).get("seen", []), *_marks(method.config, trials, seen).ravel().tolist()}),
    }


def was_seen(checkpoint: Checkpoint, config: Config, trials: Trials) -> np.ndarray:
    """For each trial of the dataset in `config`, whether the model was trained or validated on it."""
    return np.isin(_marks(config, trials, np.arange(len(trials))), checkpoint["seen"]).sum(axis=1) > 0


def trial_amplitudes(signals: np.ndarray) -> np.ndarray:
    """The deviation of each trial's typical channel."""
    return np.median([signal.std(axis=1, dtype=np.float64) for signal in signals], axis=1)


def write_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    buffer = io.BytesIO()  # torch would report a full disk as an obscure RuntimeError
    torch.save(checkpoint, buffer)
    with atomic(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())


def read_checkpoint(path: str | Path) -> Checkpoint:
    """From a checkpoint file, or from a run folder that holds exactly one."""
    path = Path(path).expanduser()
    if path.is_dir():
        found = RunFolder.open(path).checkpoints()
        if len(found) != 1:
            example = f" Name one, such as {found[0]}" if found else " Let the run finish first."
            raise UnspokenError(f"{path} holds {len(found)} checkpoints.{example}")
        path = found[0]
    if not path.is_file():
        raise UnspokenError(f"{path} does not exist. Give a run folder, a best.ckpt in it, or an exported decoder.")
    try:
        with zipfile.ZipFile(path) as archive:  # torch does not test the checksums that it writes
            if archive.testzip():
                raise zipfile.BadZipFile
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # a wrong file can fail anywhere in the unpickler
        raise UnspokenError(
            f"{path} was not loaded: it is damaged, or holds more than tensors and plain values "
            f"({type(error).__name__})."
        ) from error
    version = checkpoint.get("format_version") if isinstance(checkpoint, dict) else None
    require_version(version, CHECKPOINT_VERSION, path)
    return checkpoint


def restore(checkpoint: Checkpoint, **overrides: Any) -> Method:
    """The trained method. `overrides` replace sections of its config."""
    config = checkpoint["config"] | overrides
    _refuse_foreign_classes(config)
    with torch.random.fork_rng(devices=[]):  # building draws weights, which must not disturb the caller's seed
        method = Method(config)
        if isinstance(method.model, FrozenBackbone) and "decoder" in checkpoint:
            method.model.pretrained = _unpack_backbone(method.model.backbone_name, checkpoint["backbone"])
        method.build(stored_layout(checkpoint))
    check_backbone(method, checkpoint)
    method.model.restore_state(checkpoint["state_dict"])
    method.data.load_state_dict(checkpoint["data_state"])
    return method


def pack_backbone(model: FrozenBackbone) -> dict[str, Any]:
    """What an exported decoder holds under `backbone`, so that it needs neither the weight file nor the hub."""
    backbone = model.pretrained.backbone
    packed = {"state": dict(backbone.state_dict()), "mean": backbone.mean, "deviation": backbone.deviation}
    probe = torch.rand(1, *model.spec.shape, generator=torch.Generator().manual_seed(0))
    # A few of torchvision's networks are built differently when their hub weights are asked for.
    with suppress(RuntimeError), torch.no_grad():
        if torch.allclose(_unpack_backbone(model.backbone_name, packed).backbone(probe), backbone(probe), atol=1e-4):
            return packed
    raise UnspokenError(
        f"{model.backbone_name} cannot be rebuilt from its weights alone. Train with timm's version of it."
    )


def stored_layout(checkpoint: Checkpoint) -> Layout:
    return Layout(**checkpoint["layout"])


def check_backbone(method: Method, checkpoint: Checkpoint) -> None:
    model = method.model
    if isinstance(model, FrozenBackbone) and model.pretrained.digest != checkpoint["backbone_digest"]:
        raise UnspokenError(
            f"The {model.backbone_name} weights from {model.weights} are not those that the checkpoint was trained "
            f"with ({checkpoint['config']['model']['init_args'].get('weights')}). Give those with --model.weights."
        )


class AtomicCheckpointIO(TorchCheckpointIO):
    """Makes Lightning write the state of an unfinished fit whole or not at all."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        write_checkpoint(checkpoint, Path(path))


def _unpack_backbone(name: str, packed: dict[str, Any]) -> Pretrained:
    backbone = deepcopy(load_backbone(name, "random").backbone)
    backbone.load_state_dict(packed["state"])
    backbone.mean, backbone.deviation = packed["mean"], packed["deviation"]
    return Pretrained(backbone, state_digest(backbone.state_dict()))


def _amplitude(trials: Trials, index: np.ndarray) -> float:
    return float(np.median(trial_amplitudes(trials.signals[index[:: len(index) // 32 + 1]])))


def _marks(config: Config, trials: Trials, index: np.ndarray) -> np.ndarray:
    """A trial's place outlasts a new cut, its samples as read a move, and its samples as used a change of format."""
    arguments = (config.get("dataset") or {}).get("init_args", {})
    origin = arguments.get("path") or {key: value for key, value in arguments.items() if key not in _CHOICES}
    place = zlib.crc32(repr(origin or trials.digest).encode())
    marks = [
        (f"{place:x}:{trials.parents[at]}", f"{trials.hashes[at]:x}", _sample_mark(trials.signals[at])) for at in index
    ]
    return np.array(marks, dtype=str).reshape(-1, 3)


def _sample_mark(signal: np.ndarray) -> str:
    return f"{zlib.crc32(signal[0].tobytes()):08x}{zlib.crc32(signal[-1].tobytes()):08x}"


def _refuse_foreign_classes(config: Config) -> None:
    """A file may name our classes and subclasses that the program has defined, but nothing to be imported."""
    for key, base, package in (
        ("data", datamodules.TrialDataModule, datamodules),
        ("model", models.TrialClassifier, models),
    ):
        allowed = {f"{package.__name__}.{name}" for name in package.__all__}
        pending: list[type] = [*base.__subclasses__()]
        while pending:
            kind = pending.pop()
            allowed.add(f"{kind.__module__}.{kind.__qualname__}")
            pending += kind.__subclasses__()
        for class_path in class_paths(config[key]):
            if class_path not in allowed:
                raise UnspokenError(
                    f"The file names the class {class_path}, which is not one of ours. If it is yours, import it first."
                )


def class_paths(value: Any) -> list[str]:
    """Every class that `instantiate(value)` would import."""
    if isinstance(value, dict):
        return [*([str(value["class_path"])] if "class_path" in value else []), *class_paths(list(value.values()))]
    return [path for item in value for path in class_paths(item)] if isinstance(value, list | tuple) else []
