"""The names, types and gains of a live stream's channels, by the rules that hold for a file."""

from collections.abc import Sequence

import mne
import numpy as np

from unspoken.errors import UnspokenError, listing
from unspoken.io.channel_types import channel_kinds
from unspoken.io.sensors import Sensor, find_sensors
from unspoken.io.streams import StreamHeader, channel_names


def labels_of(header: StreamHeader, eeg_channels: Sequence[str] | None, signals: np.ndarray | None) -> list[str]:
    labels = channel_names(header, eeg_channels, "ch", signals)
    if repeated := sorted({label for label in labels if labels.count(label) > 1}):
        raise UnspokenError(f"The stream {header.name!r} has several channels called {listing(repeated)}. Rename them.")
    return labels


def types_of(header: StreamHeader, labels: list[str], eeg_channels: Sequence[str] | None) -> list[str]:
    """MNE's type of each channel. Names for all of a stream's unnamed channels do not say that all are EEG."""
    stated = header.channel_types(labels)
    names_all = not any(header.labels) and len(eeg_channels or ()) == len(labels)
    info = mne.create_info(labels, header.sfreq, stated, verbose="error")
    kinds = channel_kinds(info, None if names_all else eeg_channels, f"The stream {header.name!r}")
    if "eeg" not in kinds:
        raise UnspokenError(
            f"The stream {header.name!r} has no EEG channel, only {listing(labels)}. "
            "If some are EEG, name them in --dataset.eeg_channels."
        )
    types = []
    for kind, own in zip(kinds, stated, strict=True):
        if kind in ("eeg", "stim"):
            types.append(str(kind))
        else:
            types.append(own if own in ("eog", "emg", "ecg") else "misc")
    return types


def sensors_among(signals: np.ndarray, labels: Sequence[str], types: Sequence[str]) -> dict[str, Sensor]:
    """The channels of `(n_channels, n_times)` microvolts that have the type of EEG, but not its values."""
    eeg = [at for at, kind in enumerate(types) if kind == "eeg"]
    names = [labels[at] for at in eeg]
    return {names[at]: sensor for at, sensor in find_sensors(signals[eeg].astype(np.float64), names).items()}
