"""Opening any supported file, by its extension and then by its content."""

import io
import re
import warnings
from contextlib import AbstractContextManager, redirect_stdout
from pathlib import Path

import mne
import numpy as np

from unspoken.channels import channel_key
from unspoken.errors import UnspokenError, listing
from unspoken.io.arrays import read_arrays
from unspoken.io.base import (
    MAX_LOADED_BYTES,
    VOLTS,
    Continuous,
    Epoched,
    FileOptions,
    NoMarkerError,
    NotARecordingError,
    reading,
    require_size,
)
from unspoken.io.bci2000 import is_bci2000, read_bci2000
from unspoken.io.beside import FilesBeside
from unspoken.io.bids import bids_events_file, is_bids_recording, mne_bids_errs, read_bids
from unspoken.io.channel_types import channel_kinds
from unspoken.io.edf import EdfHeader, holds_only_annotations
from unspoken.io.epochs import from_epochs, read_eeglab_epochs
from unspoken.io.event_names import EventNamer, with_event_names
from unspoken.io.events import find_marker, mark_device_gaps, place_annotations, with_own_events
from unspoken.io.gaps import mark_gaps
from unspoken.io.headset import read_headset
from unspoken.io.judging import sensors_of, with_trigger_events
from unspoken.io.matlab import read_matlab
from unspoken.io.metadata import Sidecar, parse_unit
from unspoken.io.mne_private import assumed_volts
from unspoken.io.neuroscan import read_neuroscan
from unspoken.io.sidecars import with_events_file
from unspoken.io.table import TEXT_SUFFIXES, is_table_of_numbers
from unspoken.io.xdf import read_xdf

_MNE = (".fif", ".vhdr", ".bdf", ".edf", ".gdf", ".set", ".cnt", ".mff", ".cdt", ".nedf", ".lay", ".nxe", ".ahdr")
_OWN = {".xdf": read_xdf, ".xdfz": read_xdf, ".mat": read_matlab, ".npz": read_arrays, ".npy": read_arrays}
_HEADERS = {".vmrk": ".vhdr", ".eeg": ".vhdr", ".fdt": ".set"}
_GDF_NEW_SEGMENT, _GDF_TRIAL, _GDF_REJECTED = "32766", "768", "1023"
# What a folder is searched for besides BCI2000's .dat, best format first. MNE's others, such as .eeg, must be named.
SUFFIXES = (*_MNE, *_OWN, *TEXT_SUFFIXES)


def suffix_of(path: Path) -> str:
    name = path.name.lower()
    return Path(name).with_suffix("").suffix if name.endswith((".fif.gz", ".xdf.gz")) else path.suffix.lower()


def naming_failures(path: Path) -> AbstractContextManager[None]:
    file = path / "info.xml" if path.is_dir() else path  # an EGI recording is a folder
    return reading(file, f"a readable {path.suffix} file", "Check the file.")


def open_recording(
    path: Path,
    options: FileOptions = FileOptions(),  # noqa: B008 - frozen
    labels: Path | None = None,
) -> Continuous | Epoched:
    """The signals and events of a file, and of the files beside it but `labels`, which the caller reads."""
    path = _main_file(path)
    with naming_failures(path):
        beside = FilesBeside.find(path, options, labels)
        try:
            recording = _read(path, beside.options)
        except NoMarkerError:
            if (elsewhere := beside.with_column_elsewhere()) is None:
                raise
            beside, recording = elsewhere, _read(path, elsewhere.options)
        if recording.sensors is None:
            recording.sensors = sensors_of(recording, _present(options.eeg_channels, recording), path.name)
    recording = beside.apply(recording)
    if isinstance(recording, Continuous):
        recording = with_trigger_events(recording, options)
    return with_event_names(recording, EventNamer(options.event_field, options.event_pattern), path.name)


def _present(channels: list[str] | None, recording: Continuous | Epoched) -> list[str] | None:
    """Whoever needs a channel that is missing says so."""
    keys = set(map(channel_key, recording.info.ch_names))
    return channels and [name for name in channels if channel_key(name) in keys]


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
    if suffix in TEXT_SUFFIXES or (suffix == ".dat" and not path.with_suffix(".dap").is_file()):  # else it is Curry's
        return read_headset(path, options)
    if suffix not in (*_MNE, ".dat") and path.is_file() and is_table_of_numbers(path):
        try:
            return read_headset(path, options)
        except NoMarkerError:
            raise
        except UnspokenError as error:
            raise NotARecordingError(f"{path} is not in a format of EEG, and was tried as a table: {error}") from error
    if suffix in (".edf", ".bdf") and holds_only_annotations(path):
        raise NotARecordingError(f"{path} holds annotations, but no signals. Give the recording that they belong to.")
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
    unit = options.unit_source([], "") if options.unit else "as its format or header states"
    recording.sources = {"signal": "its channels", "events": "its epochs' events"} | recording.sources
    recording.sources |= {"rate": "its header", "unit": unit}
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
            raw = _read_bids(path, extra, notes)
        elif suffix == ".cnt" and not _is_ant(path):
            raw = read_neuroscan(path, options.sample_width)
        else:
            raw = _read_raw(path, extra, [] if edf and edf.is_discontinuous else notes)
    except Exception as error:
        if suffix == ".set" and "number of trials" in str(error):
            return read_eeglab_epochs(path)
        if "Unsupported file type" in str(error):
            raise NotARecordingError(
                f"{path} is not in a format of EEG, such as {listing(SUFFIXES, 30)}, nor a table of numbers."
            ) from error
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
    if suffix == ".gdf":
        _mark_rejected_trials(raw, notes)
    recording = with_own_events(raw, options.marker_column, events)
    by_device = mark_device_gaps(raw, path, notes)
    recording.timeline = timeline or by_device
    recording.notes += notes
    return recording


def _read_bids(path: Path, extra: dict[str, str], notes: list[str]) -> mne.io.BaseRaw:
    try:
        raw = read_bids(path, extra)
    except Exception:
        if events := bids_events_file(path):  # if that is at fault, our reader says how
            with_events_file(Continuous(_read_raw(path, extra, [])), events, None)
        raise
    if mne_bids_errs(path):
        plain = _read_raw(path, extra, notes)
        own = plain.annotations
        raw.set_annotations(mne.Annotations(own.onset - plain.first_time, own.duration, own.description))
    return raw


def _mark_rejected_trials(raw: mne.io.BaseRaw, notes: list[str]) -> None:
    """GDF has a code for them, which comes with the trial's start and lasts as long, or until the next."""
    marks = raw.annotations
    starts, is_rejected = marks.onset[marks.description == _GDF_TRIAL], marks.description == _GDF_REJECTED
    for onset, duration in zip(marks.onset[is_rejected], marks.duration[is_rejected], strict=True):
        if duration * raw.info["sfreq"] < 2:
            duration = min(starts[starts > onset], default=raw.duration) - onset
        marks.append(onset, duration, "BAD_rejected")
    if is_rejected.any():
        notes.append(f"Trials under GDF's code {_GDF_REJECTED} (rejected) count as marked bad.")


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
