"""How good each channel looks in the last seconds, so that electrodes can be mended before a session."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.signal import periodogram

Status = Literal["good", "noisy", "mains", "flat", "missing"]

SECONDS = 2.0
_BAND = (1, 40)
_MAINS = (50, 60)
_FLAT, _NOISY, _HUM = 0.5, 100.0, 25.0  # root-mean-square µV
_OUTLIER = 5.0  # times the median channel


class Quality(NamedTuple):
    channel: str
    status: Status
    microvolts: float  # root mean square at 1-40 Hz


def channel_quality(signals: np.ndarray, channels: Sequence[str], sfreq: float) -> list[Quality]:
    """`signals` are microvolts `(n_channels, n_times)`. Samples that are lost on all channels are left out."""
    finite = np.isfinite(signals)
    kept = finite.any(axis=0)
    if kept.sum() < 4:
        return [Quality(name, "missing", 0.0) for name in channels]
    hertz, power = periodogram(np.where(finite, signals, 0)[:, kept].astype(float), sfreq, "hann", detrend="linear")

    def amplitudes(low: float, high: float) -> np.ndarray:
        return np.sqrt(power[:, (hertz >= low) & (hertz <= high)].sum(axis=1) * hertz[1])

    sizes, hums = amplitudes(*_BAND), np.max([amplitudes(mains - 1.5, mains + 1.5) for mains in _MAINS], axis=0)
    limit = min(_NOISY, _OUTLIER * np.median(sizes[sizes >= _FLAT])) if (sizes >= _FLAT).any() else _NOISY

    def status(at: int) -> Status:
        if not finite[at, kept].all():
            return "missing"
        return "flat" if sizes[at] < _FLAT else "noisy" if sizes[at] > limit else "mains" if hums[at] > _HUM else "good"

    return [Quality(name, status(at), round(float(sizes[at]), 1)) for at, name in enumerate(channels)]
