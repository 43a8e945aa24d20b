"""Channel names and where they sit on the head."""

from collections.abc import Sequence
from functools import cache, lru_cache

import mne
import numpy as np

from unspoken.errors import UnspokenError, listing

# Neuroscan's cerebellar electrodes are in no 10-05 template; these are the nearest sites.
_STAND_INS = {"cb1": "po9", "cb2": "po10"}
# Centre and radius in metres. A sphere fitted to a few electrodes can land far outside the head.
HEAD_SPHERE = (0.0, 0.015, 0.045, 0.095)


def channel_key(name: str) -> str:
    """What is left of a name without its case, trailing dots and `EEG` prefix: `EEG.C3..` gives `c3`."""
    key = name.strip().rstrip(". ").casefold()
    return key[4:].lstrip() if key[:4] in ("eeg.", "eeg ") else key


def find_channels(wanted: Sequence[str], present: Sequence[str], source: str) -> list[int]:
    """The index in `present` of each wanted name. `source` says in an error who wanted them."""
    keys = [channel_key(name) for name in present]
    missing = [name for name in wanted if channel_key(name) not in keys]
    if missing:
        raise UnspokenError(f"{source}: channels {listing(missing)} are missing. The data has {listing(present, 70)}.")
    ambiguous = [name for name in wanted if name not in present and keys.count(channel_key(name)) > 1]
    if ambiguous:
        raise UnspokenError(f"{source}: several channels match {listing(ambiguous)}. Give the exact name.")
    return [list(present).index(name) if name in present else keys.index(channel_key(name)) for name in wanted]


@cache
def _template(montage: str) -> dict[str, np.ndarray]:
    template = mne.channels.make_standard_montage(montage)
    info = mne.create_info(template.ch_names, 100.0, "eeg").set_montage(template, verbose="error")
    return {channel_key(channel["ch_name"]): channel["loc"][:3] for channel in info["chs"]}


def channel_positions(names: Sequence[str]) -> np.ndarray:
    """Template positions `(n_channels, 3)` in metres, in MNE's head frame; NaN for an unknown name."""
    keys = [_STAND_INS.get(channel_key(name), channel_key(name)) for name in names]
    # BioSemi's A1-D32 clash with 10-05 names such as C3, so the cap that knows more names wins.
    templates = (_template("colin27_1005"), _template("biosemi128"))
    template = max(templates, key=lambda known: sum(key in known for key in keys))
    return np.array([template.get(key, np.full(3, np.nan)) for key in keys]).reshape(-1, 3)


def placed_info(names: Sequence[str], sfreq: float, purpose: str) -> mne.Info:
    """An MNE `Info` with template positions. `purpose` says in an error what needed them."""
    positions = channel_positions(names)
    unknown = [name for name, position in zip(names, positions, strict=True) if np.isnan(position).any()]
    if unknown:
        raise UnspokenError(
            f"{purpose} needs electrode positions, but {listing(unknown)} are not 10-05 or BioSemi names. "
            "Leave them out with preprocessing.exclude."
        )
    montage = mne.channels.make_dig_montage(dict(zip(names, positions, strict=True)), coord_frame="head")
    return mne.create_info(list(names), sfreq, "eeg").set_montage(montage, verbose="error")


@lru_cache(maxsize=8)
def laplacian_matrix(names: tuple[str, ...]) -> np.ndarray:
    """MNE's spherical-spline surface Laplacian as a matrix `(n_channels, n_channels)`, per square cm."""
    info = placed_info(names, 100.0, "The surface Laplacian")
    impulses = mne.EvokedArray(np.eye(len(names)), info, verbose="error")
    return mne.preprocessing.compute_current_source_density(impulses, HEAD_SPHERE, verbose="error").data * 1e-4
