"""Decode imagined speech from EEG."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # for editors and the API reference
    from unspoken.api import Classifier, crossval, loso
    from unspoken.decoding.decoder import Decoder
    from unspoken.errors import UnspokenError
    from unspoken.live.decoder import LiveDecoder
    from unspoken.live.replay import Replay
    from unspoken.trials import Trials

__version__ = "0.3.0"
__all__ = ["Classifier", "Decoder", "LiveDecoder", "Replay", "Trials", "UnspokenError", "crossval", "loso"]

_HOMES = {
    "Classifier": "api",
    "Decoder": "decoding.decoder",
    "LiveDecoder": "live.decoder",
    "Replay": "live.replay",
    "Trials": "trials",
    "UnspokenError": "errors",
    "crossval": "api",
    "loso": "api",
}


def __getattr__(name: str) -> Any:
    # Lazy, so that `python -m train --help` does not wait for NumPy and PyTorch.
    if name in _HOMES:
        return getattr(import_module(f"unspoken.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'unspoken' has no attribute {name!r}")
