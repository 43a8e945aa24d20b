"""Decode imagined speech from EEG."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"
__all__ = ["Classifier", "Decoder", "LiveDecoder", "Replay", "Trials", "UnspokenError", "crossval"]

_HOMES = {
    "Classifier": "api",
    "Decoder": "decoding.decoder",
    "LiveDecoder": "live.decoder",
    "Replay": "live.replay",
    "Trials": "trials",
    "UnspokenError": "errors",
    "crossval": "api",
}


def __getattr__(name: str) -> Any:
    # Lazy, so that `python -m train --help` does not wait for NumPy and PyTorch.
    if name in _HOMES:
        return getattr(import_module(f"unspoken.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'unspoken' has no attribute {name!r}")
