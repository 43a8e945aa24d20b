"""The two facts that MNE keeps under private names only. tests/test_private_names.py fails if they move."""

import mne
import numpy as np


def assumed_volts(raw: mne.io.BaseRaw) -> np.ndarray:
    """The volts that MNE took each channel's unit for, in an EDF, BDF or GDF file."""
    return np.array(raw._raw_extras[0]["units"], dtype=float)


def event_sfreq(epochs: mne.BaseEpochs) -> float:
    """The rate at which `epochs.events` count, which stays the recording's when epochs are resampled."""
    return np.asarray(epochs._raw_sfreq).item()  # from a file, it is an array of one
