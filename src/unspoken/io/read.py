"""Opening any supported file, by its extension and then by its content."""

import io
import re
import warnings
from contextlib import AbstractContextManager, redirect_stdout
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from unspoken.errors import UnspokenError, listing
from unspoken.io.arrays import read_arrays
from unspoken.io.base import (
    MAX_LOADED_BYTES,
    VOLTS,
    Continuous,
    Epoched,
    FileOptions,
    NotARecordingError,
    reading,
    require_size,
)
from unspoken.io.bci2000 import is_bci2000, read_bci2000
from unspoken.io.bids import bids_events_file, is_bids_recording, read_bids
from unspoken.io.channel_types import channel_kinds
from unspoken.io.edf import EdfHeader
from unspoken.io.epochs import from_epochs, read_eeglab_epochs
from unspoken.io.events import find_marker, mark_device_gaps, place_annotations, with_own_events
from unspoken.io.gaps import mark_gaps
from unspoken.io.headset import read_headset
from unspoken.io.matlab import read_matlab
from unspoken.io.metadata import Sidecar, parse_unit
from unspoken.io.mne_private import assumed_volts
from unspoken.io.neuroscan import read_neuroscan
from unspoken.io.sidecars import find_events_file, has_column, with_events_file
from unspoken.io.xdf import read_xdf

_MNE = (".fif", ".vhdr", ".bdf", ".edf", ".gdf", ".set", ".cnt", ".mff", ".cdt", ".nedf", ".lay", ".nxe", ".ahdr")
_OWN = {".xdf": read_xdf, ".xdfz": read_xdf, ".mat": read_matlab, ".npz": read_arrays, ".npy": read_arrays}
_TEXT = (".csv", ".tsv", ".txt")
_HEADERS = {".vmrk": ".vhdr", ".eeg": ".vhdr", ".fdt": ".set"}
_GDF_NEW_SEGMENT = "32766"
# What a folder is searched for besides BCI2000's .dat, best format first. MNE's others, such as .eeg, must be named.
SUFFIXES = (*_MNE, *_OWN, *_TEXT)


def suffix_of(path: Path) -> str:
    name = path.name.lower()
    return Path(name).with_suffix("").suffix if name.endswith((".fif.gz", ".xdf.gz")) else path.suffix.lower()


def naming_failures(path: Path) -> AbstractContextManager[None]:
    file = path / "info.xml" if path.is_dir() else path  # an EGI recording is a folder
    return reading(file, f"a readable {path.suffix} file", "Check the file.")


def open_recording(path: Path, options: FileOptions = FileOptions()) -> Continuous | Epoched:  # noqa: B008 - frozen
    """The signals and events of a file. An events file beside it takes the place of its own events."""
    path = _main_file(path)
    with naming_failures(path):
        events_file = (bids_events_file(path) if is_bids_recording(path) else None) or find_events_file(path)
        column = options.marker_column
        if events_file and column is not None:
            if has_column(events_file, column, options.encoding):
                options = replace(options, marker_column=None)
            else:
                events_file = None  # the user chose the recording's own markers
        recording = _read(path, options)
    if isinstance(recording, Continuous) and events_file:
        recording = with_events_file(recording, events_file, options.encoding, column)
    return recording


def _main_file(path: Path) -> Path:
    """The header, if `path` is one of the other files of a BrainVision or EEGLAB recording."""
    suffix = suffix_of(path)
    header = path.with_suffix(_HEADERS[suffix]) if suffix in _HEADERS and path.is_file() else path
    return path if suffix == ".eeg" and not header.is_file() else header  # Nihon Kohden's .eeg stands alone


def _read(path: Path, options: FileOptions) -> Continuous | Epoched:
    suffix = suffix_of(path)
    if own := read_bci2000 if suffix == ".dat" and is_bci2000(path) else _OWN.get(suffix):
        require_size(path, path.stat().st_size, MAX_LOADED_BYTES)
        return own(path, options)
    if suffix in _TEXT or (suffix == ".dat" and not path.with_suffix(".dap").is_file()):  # with one, it is Curry's
        return read_headset(path, options)
    edf = EdfHeader.read(path) if suffix in (".edf", ".bdf") else None
    try:
        recording = _through_mne(path, suffix, edf, options)
    except FileNotFoundError as error:
        raise UnspokenError(f"{path} needs something that is missing: {error}") from error
    data = recording.raw if isinstance(recording, Continuous) else recording.epochs
    if options.sfreq and options.sfreq != data.info["sfreq"]:
        recording.notes.append(
            f"dataset.sfreq was not used for files that state their rate ({data.info['sfreq']:g} Hz)."
        )
    _correct_unit(data, path, edf, options, recording.notes)
    return recording


def _through_mne(path: Path, suffix: str, edf: EdfHeader | None, options: FileOptions) -> Continuous | Epoched:
    extra = {"encoding": options.encoding} if options.encoding and edf else {}
    if suffix == ".set":
        require_size(path, path.stat().st_size, MAX_LOADED_BYTES)
    elif suffix == ".fif":
        content = mne.what(path)
        if content == "epochs":
            require_size(path, path.stat().st_size, MAX_LOADED_BYTES)
            return from_epochs(mne.read_epochs(path, verbose="error"))
        if re.search(r"[-_]epo\.fif", path.name.lower()) and content != "raw":
            raise UnspokenError(
                f"MNE cannot read the epochs in {path}. The file is damaged, or an event's name has a semicolon or a "
                "letter outside Latin-1, which MNE saves but cannot read back. Save it with plainer names."
            )
        if content not in ("raw", "unknown"):
            raise NotARecordingError(f"{path} holds MNE's {content}, not a recording.")
    notes: list[str] = []
    try:
        if is_bids_recording(path):
            raw = read_bids(path, extra)
        elif suffix == ".cnt" and not _is_ant(path):
            raw = read_neuroscan(path, options.sample_width)
        else:
            raw = _read_raw(path, extra, [] if edf and edf.is_discontinuous else notes)
    except Exception as error:
        if suffix == ".set" and "number of trials" in str(error):
            return read_eeglab_epochs(path)
        if "Unsupported file type" in str(error):
            raise NotARecordingError(f"{path} is not in a format of EEG, such as {listing(SUFFIXES, 30)}.") from error
        if "encoding=" in str(error):
            raise UnspokenError(f"{path} has annotations that are not UTF-8. Try --dataset.encoding=latin1.") from error
        raise
    raw.get_data(start=raw.n_times - 1, verbose="error")  # fails now if the file is cut short
    if options.marker_column is not None:
        (marker,) = find_marker(options.marker_column, raw.ch_names, path)
        raw.set_channel_types({raw.ch_names[marker]: "stim"}, verbose="error")
    events = timeline = None
    if edf and edf.is_discontinuous:
        timeline, annotations = edf.timeline_and_annotations(raw, options.encoding)
        events = place_annotations(raw.set_annotations(None), timeline, annotations, path, notes)
        mark_gaps(raw, timeline.edges[1:-1])
    elif suffix == ".gdf" and _GDF_NEW_SEGMENT in raw.annotations.description:
        joins = raw.annotations.onset[raw.annotations.description == _GDF_NEW_SEGMENT]
        mark_gaps(raw, np.rint(joins * raw.info["sfreq"]))
    recording = with_own_events(raw, options.marker_column, events)
    by_device = mark_device_gaps(raw, path, notes)
    recording.timeline = timeline or by_device
    recording.notes += notes
    return recording


def _read_raw(path: Path, extra: dict[str, str], notes: list[str]) -> mne.io.BaseRaw:
    """MNE only warns where a file ends early, and goes on without the later events."""
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        # Given a choice of readers, MNE hides why each failed.
        reader = {".cnt": mne.io.read_raw_ant, ".dat": mne.io.read_raw_curry}.get(suffix_of(path), mne.io.read_raw)
        raw = reader(path, verbose="warning", **extra)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if message.startswith("Invalid tag"):
            raise UnspokenError(f"{path} is cut short: it ends after {raw.duration:g} s, unfinished. Copy it again.")
        if omitted := re.match(r"Omitted (\d+) annotation", message):
            notes.append(
                f"Dropped {omitted[1]} events of {path.name} that lie outside its {raw.duration:g} s. "
                "The recording may be cut short."
            )
    return raw


def _is_ant(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"RIFF", b"RF64")


def _correct_unit(
    data: mne.io.BaseRaw | mne.BaseEpochs, path: Path, edf: EdfHeader | None, options: FileOptions, notes: list[str]
) -> None:
    """Undo the unit that MNE assumed, where the option, an EDF header or a sidecar states another."""
    suffix, names = suffix_of(path), data.ch_names
    if not (options.unit or edf or suffix == ".set"):
        return
    if edf or suffix == ".gdf":
        assumed = assumed_volts(data)
    elif suffix in (".vhdr", ".ahdr"):
        assumed = np.array([channel["range"] for channel in data.info["chs"]])
    else:
        assumed = np.full(len(names), VOLTS["V" if suffix == ".fif" else "uV"])
    kinds = np.array(channel_kinds(data.info, options.eeg_channels, str(path)))
    if options.unit:  # other sensors keep a unit of their own
        alike = (kinds == "eeg") | ((kinds == "non_eeg") & np.isin(assumed, assumed[kinds == "eeg"]))
        stated = [options.unit if is_alike else None for is_alike in alike]
    else:
        sidecar = Sidecar.beside(path, notes)
        own = edf.units if edf else [""] * len(names)
        stated = [parse_unit(unit) or sidecar.unit_of(name) for unit, name in zip(own, names, strict=True)]
        if not edf and "V" in stated and np.nanmedian(np.std(data.get_data(verbose="error"), axis=-1)) > 1e-8:
            return  # MNE-BIDS writes V beside EEGLAB's microvolts
    gains = np.array([VOLTS[unit] if unit else factor for unit, factor in zip(stated, assumed, strict=True)]) / assumed
    if len(picks := np.flatnonzero(np.isin(kinds, ("eeg", "non_eeg")) & ~np.isclose(gains, 1))):
        with mne.use_log_level("error"):
            data.load_data().apply_function(lambda signals: signals * gains[picks, None], picks, channel_wise=False)
