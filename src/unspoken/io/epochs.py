"""MNE's and EEGLAB's epochs."""

from collections import Counter
from pathlib import Path

import mne
import numpy as np

from unspoken.io.base import Epoched


def from_epochs(epochs: mne.BaseEpochs) -> Epoched:
    if not epochs.preload:
        epochs = epochs.copy().drop_bad(verbose="error")  # until then `events` also lists the rejected
    names = {code: name for name, code in epochs.event_id.items()}
    samples = epochs.events[:, 0]
    # Arrays that were wrapped as epochs are numbered 0, 1, 2, which says nothing about time.
    numbered = len(samples) > 1 and np.median(np.diff(np.sort(samples))) <= 1
    # Events keep the rate of the recording when epochs are resampled.
    onsets = (
        np.full(len(samples), np.nan) if numbered else samples / getattr(epochs, "_raw_sfreq", epochs.info["sfreq"])
    )
    reasons = Counter(log[0] for log in epochs.drop_log if log and log[0] != "IGNORED")
    return Epoched(
        epochs,
        [names[code] for code in epochs.events[:, 2]],
        onsets,
        {name: str(code) for code, name in names.items() if str(code) not in epochs.event_id},  # a name wins
        [f"MNE had already dropped {reasons.total()} epochs ({', '.join(list(reasons)[:5])})."] if reasons else [],
    )


def read_eeglab_epochs(path: Path) -> Epoched:
    """MNE invents the codes and times of these events, so only their names are kept."""
    epochs = mne.read_epochs_eeglab(path, verbose="error")
    return Epoched(epochs, from_epochs(epochs).names, np.full(len(epochs), np.nan))
