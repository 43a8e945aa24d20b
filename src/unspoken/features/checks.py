"""Refuse signals and bands that a feature cannot be computed from."""

import math
from collections.abc import Sequence

from torch import Tensor

from unspoken.errors import UnspokenError, require

Bands = tuple[tuple[float, float], ...]


def checked_bands(bands: Sequence[Sequence[float]], sfreq: float, key: str = "data.bands") -> Bands:
    """The bands as hashable pairs, each of them between zero and the Nyquist frequency."""
    require(0 < sfreq < math.inf, "sfreq", "a positive number of hertz", sfreq)
    try:
        pairs = tuple((float(low), float(high)) for low, high in bands)
    except (TypeError, ValueError):
        pairs = ()
    require(pairs, "bands", "a list of [low, high] pairs in hertz", bands)
    for low, high in pairs:
        require(0 < low < high, "A band", "[low, high] in hertz with 0 < low < high", [low, high])
        if high >= sfreq / 2:
            raise UnspokenError(
                f"The band {low:g}-{high:g} Hz does not fit below the Nyquist frequency, {sfreq / 2:g} Hz at a "
                f"sample rate of {sfreq:g} Hz. Lower it in {key}, or use a sample rate above {2 * high:g} Hz."
            )
    return pairs


def require_samples(signals: Tensor, needed: int, purpose: str, sfreq: float | None = None) -> None:
    """Refuse signals `(..., n_times)` of fewer than `needed` samples."""

    def length(n_times: int) -> str:
        return f"{n_times} samples" + (f" ({n_times / sfreq:.3g} s)" if sfreq else "")

    if signals.shape[-1] < needed:
        raise UnspokenError(
            f"A window of {length(signals.shape[-1])} is too short for {purpose}. "
            f"Use windows or trials of at least {length(needed)}."
        )
