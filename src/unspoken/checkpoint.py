"""The checkpoint file: all that is needed to decode, as plain values and tensors. Loading one never runs code."""

import io
import sys
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import lightning
import torch
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from unspoken.config import Config, class_path_of, class_paths
from unspoken.errors import UnspokenError, require_version
from unspoken.files import atomic

Checkpoint = dict[str, Any]

CHECKPOINT_VERSION = 1
BEST_CHECKPOINT, LAST_CHECKPOINT = "best.ckpt", "last.ckpt"


def write_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    buffer = io.BytesIO()  # torch would report a full disk as an obscure RuntimeError
    torch.save(checkpoint, buffer)
    with atomic(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())


def read_checkpoint(path: str | Path) -> Checkpoint:
    """From a checkpoint file, or from a run folder that holds exactly one."""
    path = find_checkpoint(path)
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


def find_checkpoint(path: str | Path) -> Path:
    path = Path(path).expanduser()
    if path.is_dir():
        if not (path / "run.json").is_file():
            raise UnspokenError(f"{path} is not a run folder: it has no run.json. Give the folder that a run printed.")
        found = sorted(path.glob(f"folds/*/{BEST_CHECKPOINT}"))
        if len(found) != 1:
            example = f" Name one, such as {found[0]}" if found else " Let the run finish first."
            raise UnspokenError(f"{path} holds {len(found)} checkpoints.{example}")
        return found[0]
    if not path.is_file():
        raise UnspokenError(f"{path} does not exist. Give a run folder, a best.ckpt in it, or an exported decoder.")
    return path


def for_lightning(checkpoint: Checkpoint) -> Checkpoint:
    """With the keys that a `Trainer` asks of any `ckpt_path`, if Lightning did not write the file."""
    arguments = {key: (checkpoint["config"].get(key) or {}).get("init_args") or {} for key in ("model", "data")}
    return {
        "pytorch-lightning_version": lightning.__version__,
        "hyper_parameters": arguments["model"],
        "datamodule_hyper_parameters": arguments["data"],
    } | checkpoint


def subclasses(base: type) -> dict[str, type]:
    """The subclasses that the program has defined, under every path by which a config may name them."""
    found, pending = dict[str, type](), list[type](base.__subclasses__())
    while pending:
        kind = pending.pop(0)
        found |= dict.fromkeys((class_path_of(kind), f"{kind.__module__}.{kind.__qualname__}"), kind)
        pending += kind.__subclasses__()
    return found


def training_objects(section: Config, kind: type | None) -> list[str]:
    """The arguments, such as a loss, that name code which only training needs. A stored model opens without them."""
    arguments = section.get("init_args") or {}
    given = {name: arguments.get(name) for name in getattr(kind, "training_only", ())}
    return [name for name, value in given.items() if isinstance(value, dict | list) or "." in str(value)]


def without_arguments(section: Config, names: Collection[str]) -> Config:
    arguments = section.get("init_args") or {}
    return section | {"init_args": {name: value for name, value in arguments.items() if name not in names}}


def refuse_foreign_classes(section: Config, base: type) -> None:
    """A file may name our classes and those that the program has defined, but nothing to be imported."""
    allowed = subclasses(base)
    own_class = section.get("class_path")
    parts = class_paths([value for key, value in section.items() if key != "class_path"])
    network = (section.get("init_args") or {}).get("network")
    if isinstance(network, str) and "." in network:
        parts.append(network)
    foreign = [path for path in parts if path not in allowed and not _is_part_of_a_network(path)]
    if own_class and own_class not in allowed:
        foreign.insert(0, own_class)
    if foreign:
        raise UnspokenError(
            f"The file names the class {foreign[0]}, which is not one of ours. If it is yours, import it first; "
            "`test`, `validate` and `predict` do so when you add --config with the run's config.yaml."
        )


def _is_part_of_a_network(path: str) -> bool:
    """Looks only among what is imported already."""
    module, _, name = path.rpartition(".")
    kind = getattr(sys.modules.get(module), "__dict__", {}).get(name)
    return isinstance(kind, type) and issubclass(kind, torch.nn.Module | Optimizer | LRScheduler)
