"""Neuroscan .cnt files, whose header often fails to say how wide a sample is."""

import struct
from pathlib import Path

import mne

from unspoken.errors import UnspokenError
from unspoken.io.base import SampleWidth, reading

_HEADER_BYTES, _CHANNEL_BYTES = 900, 75
_WIDTHS = {"int16": 2, "int32": 4}
_OVERFLOW_BYTES = 2e9  # from here on MNE distrusts the header's pointer to the events


def read_neuroscan(path: Path, sample_width: SampleWidth = "auto") -> mne.io.BaseRaw:
    """Open the file without loading it. At the wrong width it would read without complaint, as noise."""
    with reading(path, "a Neuroscan recording", "Check the file."):
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
        (n_channels,), (n_times,), (events_at,) = (
            struct.unpack_from(kind, header, at) for kind, at in (("<H", 370), ("<i", 864), ("<I", 886))
        )
        size, start = path.stat().st_size, _HEADER_BYTES + _CHANNEL_BYTES * n_channels
        if not n_channels or not start < events_at <= size:
            raise ValueError(f"its header puts the end of the samples at byte {events_at} of {size}")
        fitting = [name for name, width in _WIDTHS.items() if n_times * n_channels * width == events_at - start]
        if sample_width == "auto" and not fitting:
            raise UnspokenError(
                f"{path} does not say whether its samples have 16 or 32 bits, and the wrong width reads as noise. "
                "Set dataset.sample_width to int16 or int32; the right one gives the recording's true duration."
            )
        width = fitting[0] if sample_width == "auto" else sample_width
        if fitting and width not in fitting:
            raise UnspokenError(f"dataset.sample_width is {width}, but {path} holds {fitting[0]} samples. Use auto.")
        recount = not fitting and size < _OVERFLOW_BYTES
        return mne.io.read_raw_cnt(path, data_format=width, recompute_n_samples=recount, verbose="error")
