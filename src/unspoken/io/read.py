"""Opening any supported file, by its extension and then by its content."""

import io
import re
import warnings
from contextlib import AbstractContextManager, redirect_stdout
from dataclasses import replace
from pathlib import Path

import mne

from unspoken.channels import find_channels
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
from unspoken.io.bids import bids_events_file, is_bids_recording, read_bids
from unspoken.io.channel_types import channel_kinds
from unspoken.io.epochs import from_epochs, read_eeglab_epochs
from unspoken.io.events import with_own_events
from unspoken.io.fieldtrip import read_fieldtrip
from unspoken.io.headset import read_headset
from unspoken.io.neuroscan import read_neuroscan
from unspoken.io.sidecars import find_events_file, has_column, with_events_file
from unspoken.io.timestamps import date_in_name

_MNE = (".fif", ".vhdr", ".bdf", ".edf", ".gdf", ".set", ".cnt", ".mff", ".cdt", ".nedf", ".lay", ".nxe", ".ahdr")
_OWN = {".mat": read_fieldtrip, ".npz": read_arrays, ".npy": read_arrays}
_TEXT = (".csv", ".tsv", ".txt")
_HEADERS = {".vmrk": ".vhdr", ".eeg": ".vhdr", ".fdt": ".set"}
# What a folder is searched for, best format first. MNE's others, such as .eeg and .dat, must be named.
SUFFIXES = (*_MNE, *_OWN, *_TEXT)


def suffix_of(path: Path) -> str:
    return ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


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
        notes = recording.notes
        recording = with_events_file(recording.raw, events_file, options.encoding, column)
        recording.notes += notes
    data = recording.raw if isinstance(recording, Continuous) else recording.epochs
    if data.info["meas_date"] is None:
        data.set_meas_date(date_in_name(f"{path.parent.name}/{path.name}"))
    return recording


def _main_file(path: Path) -> Path:
    """The header, if `path` is one of the other files of a BrainVision or EEGLAB recording."""
    suffix = suffix_of(path)
    header = path.with_suffix(_HEADERS[suffix]) if suffix in _HEADERS and path.is_file() else path
    return path if suffix == ".eeg" and not header.is_file() else header  # Nihon Kohden's .eeg stands alone


def _read(path: Path, options: FileOptions) -> Continuous | Epoched:
    suffix = suffix_of(path)
    if suffix in _OWN:
        require_size(path, path.stat().st_size, MAX_LOADED_BYTES)
        return _OWN[suffix](path, options)
    if suffix in _TEXT:
        return read_headset(path, options)
    try:
        recording = _through_mne(path, suffix, options)
    except (FileNotFoundError, ImportError) as error:
        raise UnspokenError(f"{path} needs something that is missing: {error}") from error
    _apply_options(recording, path, suffix, options)
    return recording


def _through_mne(path: Path, suffix: str, options: FileOptions) -> Continuous | Epoched:
    extra = {"encoding": options.encoding} if options.encoding and suffix in (".edf", ".bdf") else {}
    if suffix in (".edf", ".bdf"):
        _require_whole_edf(path)
    elif suffix == ".set":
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
            raw = _read_raw(path, extra, notes)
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
        (marker,) = find_channels([options.marker_column], raw.ch_names, f"{path}, dataset.marker_column")
        raw.set_channel_types({raw.ch_names[marker]: "stim"}, verbose="error")
    recording = with_own_events(raw, options.marker_column)
    recording.notes += notes
    return recording


def _read_raw(path: Path, extra: dict[str, str], notes: list[str]) -> mne.io.BaseRaw:
    """MNE only warns where a file ends early, and goes on without the later events."""
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        raw = mne.io.read_raw(path, verbose="warning", **extra)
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


def _require_whole_edf(path: Path) -> None:
    """MNE reads what is left of a file that was cut short, and leaves out the later events."""
    with path.open("rb") as file:
        header = file.read(256)
        n_records, n_signals = (int(header[start:stop].strip(b"\0 ")) for start, stop in ((236, 244), (252, 256)))
        file.seek(256 + 216 * n_signals)
        per_record = sum(int(file.read(8).strip(b"\0 ")) for _ in range(n_signals)) * (3 if header[0] == 255 else 2)
    present = (path.stat().st_size - 256 * (n_signals + 1)) // per_record
    if present < n_records:
        raise UnspokenError(f"{path} is cut short: it holds {present} of its {n_records} data records. Copy it again.")


def _apply_options(recording: Continuous | Epoched, path: Path, suffix: str, options: FileOptions) -> None:
    data = recording.raw if isinstance(recording, Continuous) else recording.epochs
    if options.sfreq and options.sfreq != data.info["sfreq"]:
        recording.notes.append(
            f"dataset.sfreq was not used for files that state their rate ({data.info['sfreq']:g} Hz)."
        )
    if options.unit is None:
        return
    kinds = channel_kinds(data.info, options.eeg_channels, str(path))
    units = getattr(data, "_orig_units", None) or {}
    stated = any(units.get(name, "").endswith("V") for name, k in zip(data.ch_names, kinds, strict=True) if k == "eeg")
    if suffix not in (".fif", ".set") and (stated or suffix not in (".edf", ".bdf")):
        recording.notes.append(f"dataset.unit was not used for {suffix} files, which state their unit.")
    elif (gain := VOLTS[options.unit] / VOLTS["uV" if suffix == ".set" else "V"]) != 1:
        picks = [at for at, kind in enumerate(kinds) if kind != "stim"]
        with mne.use_log_level("error"):
            data.load_data().apply_function(lambda signals: signals * gain, picks, channel_wise=False)
