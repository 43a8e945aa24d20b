"""What the `metadata` of MNE Epochs says of where each epoch came from."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from unspoken.errors import UnspokenError, listing
from unspoken.io.base import event_name
from unspoken.io.discover import natural_key
from unspoken.io.table import column_key

SUBJECT_COLUMNS = ("subject", "subjectid", "participant", "participantid", "subj", "sub")
SESSION_COLUMNS = ("session", "sessionid", "ses")
RECORDING_COLUMNS = ("recording", "run")


def metadata_column(epochs: mne.BaseEpochs, names: Sequence[str]) -> np.ndarray | None:
    """The text of the first of `names` that is a column, whatever its case, for each epoch."""
    if epochs.metadata is None:
        return None
    columns = {column_key(str(column)): column for column in epochs.metadata.columns}
    found = [columns[name] for name in names if name in columns]
    if not found:
        return None
    values = epochs.metadata[found[0]]
    empty = values.isna() | (values.astype(str).str.strip() == "")
    if empty.all():
        return None
    if empty.any():
        raise UnspokenError(
            f"The epochs' metadata[{found[0]!r}] is empty for {empty.sum()} of {len(values)} epochs "
            f"({listing(np.flatnonzero(empty), 5)}). Fill it in, or drop those epochs."
        )
    return np.array([event_name(value) for value in values], dtype=str)


def subjects_of(epochs: mne.BaseEpochs) -> list[str]:
    """Empty if the metadata names none."""
    subjects = metadata_column(epochs, SUBJECT_COLUMNS)
    if subjects is None:
        return []
    return sorted(set(subjects.tolist()), key=natural_key)


def subjects_in_file(path: Path) -> list[str]:
    """Empty unless it is a file of MNE's epochs. What is wrong with a file is said when it is read."""
    if not path.name.lower().endswith((".fif", ".fif.gz")):
        return []
    try:
        epochs = mne.read_epochs(path, preload=False, verbose="error")
    except Exception:
        return []
    return subjects_of(epochs)


def epochs_of(epochs: mne.BaseEpochs, subject: str) -> mne.BaseEpochs:
    return epochs[np.flatnonzero(metadata_column(epochs, SUBJECT_COLUMNS) == subject)]
