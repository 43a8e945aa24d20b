"""BCI2000's .dat files. MNE's reader ignores their gains, offsets and channel names."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np

from unspoken.errors import UnspokenError, listing
from unspoken.io.base import VOLTS, Continuous, FileOptions, NoMarkerError
from unspoken.io.events import with_own_events
from unspoken.io.metadata import parse_unit, rate_in

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUE_STATES = ("StimulusCode", "TargetCode")  # of the stimulus and the cursor tasks
_STATE = re.compile(r"^(\w+) +(\d+) +\d+ +(\d+) +(\d+) *$", re.M)  # name, bits, first value, byte, bit
_PARAMETER = re.compile(r"^\S+ +\w+ +(\w+)= *(.*?)(?: //.*)?$", re.M)
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(.*)", re.I)


def is_bci2000(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(10) in (b"BCI2000V= ", b"HeaderLen=")


def read_bci2000(path: Path, options: FileOptions) -> Continuous:
    """Each sample is the channels' numbers, followed by the bits of the states."""
    with path.open("rb") as file:
        layout = dict(re.findall(r"(\w+)= *(\w+)", file.readline(1000).decode("latin1").casefold()))
        size, n_channels = int(layout["headerlen"]), int(layout["sourcech"])
        file.seek(0)
        header = file.read(size).decode(options.encoding or "latin1").replace("\r", "")
        content = file.read()
    n_state_bytes = int(layout.get("statevectorlen") or layout["statevectorlength"])
    row = np.dtype(
        [("eeg", _FORMATS[layout.get("dataformat", "int16")], (n_channels,)), ("states", "u1", (n_state_bytes,))]
    )
    n_times, left_over = divmod(len(content), row.itemsize)
    if not n_times:
        raise UnspokenError(f"{path} holds no samples. It is cut short, or its run was never started.")
    notes = [f"{path.name} is cut short: it ends within a sample."] if left_over else []
    rows = np.frombuffer(content, row, n_times)
    parameters = {name: values.split() for name, values in _PARAMETER.findall(header)}
    stated = rate_in("fs " + "".join(parameters.get("SamplingRate", [])[:1]))
    sfreq = options.rate(path, {"header": stated}, notes)
    offsets, gains = (_per_channel(parameters, key, n_channels, path) for key in ("SourceChOffset", "SourceChGain"))
    volts = np.array([[gain * VOLTS[options.unit or parse_unit(unit) or "uV"]] for gain, unit in gains])
    signals = (rows["eeg"].T - np.array([[offset] for offset, _ in offsets])) * volts
    names = [unquote(name) for name in _listed(parameters.get("ChannelNames", []))][:n_channels]
    names = [name if name != "%" else str(at) for at, name in enumerate(names + ["%"] * n_channels, 1)][:n_channels]
    states = {name: tuple(map(int, place)) for name, *place in _STATE.findall(header)}
    cue = options.marker_column or next(
        (s for s in _CUE_STATES if s in states and _state(rows, *states[s]).any()), None
    )
    if cue and cue not in (*states, *names):
        raise NoMarkerError(f"dataset.marker_column: {path} has no state {cue!r}, only {listing(states, 30)}.")
    types = ["stim" if name == cue else "eeg" for name in names]
    if cue and cue in states:
        signals, names, types = np.vstack([signals, _state(rows, *states[cue])]), [*names, cue], [*types, "stim"]
    raw = mne.io.RawArray(signals, mne.create_info(names, sfreq, types, verbose="error"), verbose="error")
    raw.set_meas_date(_date(unquote("".join(parameters.get("StorageTime", [])[:1]))))
    recording = with_own_events(raw, cue)
    recording.notes += notes
    recording.sources |= {
        "rate": options.rate_source({"parameter SamplingRate": stated}),
        "unit": options.unit_source([parse_unit(unit) or "uV" for _, unit in gains], "the parameter SourceChGain"),
    }
    return recording


def _listed(words: list[str]) -> list[str]:
    """A list's values. They follow their number, or their labels in braces, and come before a default and limits."""
    if words[:1] == ["{"]:
        end = words.index("}")
        return words[end + 1 : 2 * end]
    return words[1 : 1 + int(words[0])] if words else []


def _per_channel(parameters: dict[str, list[str]], key: str, n_channels: int, path: Path) -> list[tuple[float, str]]:
    """Numbers with their units, as in `0.1muV`."""
    words = _listed(parameters.get(key, []))
    if key == "SourceChOffset" and not words:
        return [(0.0, "")] * n_channels
    found = [(float(match[1]), match[2]) for word in words if (match := _QUANTITY.fullmatch(word))]
    if len(found) < n_channels:
        raise UnspokenError(
            f"{path} has {n_channels} channels, but its {key} is {listing(words, 4)}. Export it with a number for each."
        )
    return found[:n_channels]


def _state(rows: np.ndarray, n_bits: int, byte: int, bit: int) -> np.ndarray:
    held = rows["states"][:, byte : byte + (bit + n_bits + 7) // 8].astype(np.int64)
    return (held @ 256 ** np.arange(held.shape[1]) >> bit) & (2**n_bits - 1)


def _date(text: str) -> datetime | None:
    for spelling in ("%Y-%m-%dT%H:%M:%S", "%a %b %d %H:%M:%S %Y"):
        with suppress(ValueError):
            return datetime.strptime(text, spelling).replace(tzinfo=UTC)
    return None
