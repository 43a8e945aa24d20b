"""What the planes, rows, columns and colours of each DataModule's example mean."""

from collections.abc import Sequence
from typing import Any

from unspoken.datamodules import (
    ChannelFeatures,
    ConnectivityImages,
    CovarianceImages,
    Covariances,
    FilterBank,
    TimeFrequencyImages,
    TrialDataModule,
)

_FREQUENCY, _TIME = "Frequency (Hz)", "Time (s)"


def input_labels(data: TrialDataModule, shape: Sequence[int]) -> dict[str, Any]:
    """The labels of `data.first_input`, which has this shape. Nothing for a DataModule of the user's own.

    `rows` and `columns` are a title with either a name for each, or the values at the first and last edge.
    `palette` names the colour map of an image that is in colour already.
    """
    if not type(data).__module__.startswith("unspoken."):
        return {}
    layout = data.layout
    channels = {"title": "Channel", "names": list(layout.channels)}
    seconds = {"title": _TIME, "edges": [0, data.window_length / layout.sfreq]}
    if isinstance(data, ConnectivityImages):
        note = "Phase coherence is above the diagonal, and coherence below."
        return {"rows": channels, "columns": channels, "planes": _bands(data.bands), "unit": "Coherence", "note": note}
    if isinstance(data, CovarianceImages):
        planes = ["All frequencies", *_bands(data.bands)][: shape[0]]
        note = (
            f"{shape[0]} of its {len(data.bands) + 1} planes. Power is on the diagonal; beside it, 0.5 is no coupling."
        )
        return {"rows": channels, "columns": channels, "planes": planes, "unit": "Log covariance, scaled", "note": note}
    if isinstance(data, Covariances):
        return {"rows": channels, "columns": channels, "planes": _bands(data.bands or ()), "unit": "Covariance (µV²)"}
    if isinstance(data, FilterBank):
        unit = "Log power (ln µV²)"
        centres = [f"{(low * high) ** 0.5:.3g}" for low, high in data.bands]
        return {"rows": channels, "columns": {"title": "Band (Hz)", "names": ["all", *centres]}, "unit": unit}
    if isinstance(data, TimeFrequencyImages):
        low, high = data.band
        margin = (high - low) / max(data.n_freqs - 1, 1) / 2
        channel = "the first channel" if data.leaks else layout.channels[0]
        return {
            "rows": {"title": _FREQUENCY, "edges": [high + margin, low - margin]},
            "columns": seconds,
            "unit": f"Phase-lag degree at {channel}",
            "palette": "jet",
            "note": "The first of its images. Each is scaled to its own range.",
        }
    if isinstance(data, ChannelFeatures):
        return _channel_feature_labels(data, shape, channels, seconds)
    return {}


def _channel_feature_labels(
    data: ChannelFeatures, shape: Sequence[int], channels: dict[str, Any], seconds: dict[str, Any]
) -> dict[str, Any]:
    step = data.layout.sfreq / data.window_length
    match data.feature:
        case "spectrogram":
            step = data.layout.sfreq / round(data.layout.sfreq / 4)
            rows = {"title": _FREQUENCY, "edges": [step / 2, step * (shape[1] + 0.5)]}
            return {"rows": rows, "columns": seconds, "planes": channels["names"], "unit": "Power (ln µV²/Hz)"}
        case "fourier":
            columns, unit = {"title": _FREQUENCY, "edges": [step / 2, step * (shape[1] + 0.5)]}, "Amplitude (µV)"
        case "moments":
            columns, unit = {"title": "Moment", "names": ["mean", "variance", "deviation", "skewness"]}, "Value"
        case _:
            columns, unit = {"title": "Wavelet level", "names": ["A5", "D5", "D4", "D3", "D2"]}, "Share of energy"
    return {"rows": channels, "columns": columns, "unit": unit}


def _bands(bands: Sequence[tuple[float, float]]) -> list[str]:
    return [f"{low:.3g}-{high:.3g} Hz" for low, high in bands]
