"""Sources of trials: one reader a file, the simulator, and preprocessing."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # for editors and the API reference
    from unspoken.datasets.asu import ASU
    from unspoken.datasets.base import Dataset, Preprocessing
    from unspoken.datasets.bcic2020 import BCIC2020
    from unspoken.datasets.coretto import Coretto
    from unspoken.datasets.feis import FEIS
    from unspoken.datasets.karaone import KaraOne
    from unspoken.datasets.moabb import MOABB
    from unspoken.datasets.nieto import Nieto
    from unspoken.datasets.recordings import Recordings
    from unspoken.datasets.simulated import Simulated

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
