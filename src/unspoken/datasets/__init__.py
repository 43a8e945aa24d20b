"""Sources of trials: one reader a file, the simulator, and preprocessing."""

from importlib import import_module
from typing import Any

_HOMES = {
    "ASU": "asu",
    "BCIC2020": "bcic2020",
    "Coretto": "coretto",
    "Dataset": "base",
    "FEIS": "feis",
    "KaraOne": "karaone",
    "MOABB": "moabb",
    "Nieto": "nieto",
    "Preprocessing": "base",
    "Recordings": "recordings",
    "Simulated": "simulated",
}
__all__ = [
    "ASU",
    "BCIC2020",
    "FEIS",
    "MOABB",
    "Coretto",
    "Dataset",
    "KaraOne",
    "Nieto",
    "Preprocessing",
    "Recordings",
    "Simulated",
]


def __getattr__(name: str) -> Any:
    # Lazy, so that a run imports only the reader that it uses.
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
