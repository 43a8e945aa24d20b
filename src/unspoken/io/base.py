"""What a reader is told about a file, and what it hands back."""

import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import mne
import numpy as np
from scipy.io import loadmat

from unspoken.errors import UnspokenError, listing
from unspoken.io.clocks import Clock
from unspoken.io.gaps import Timeline
from unspoken.io.sensors import Sensor

Unit = Literal["V", "mV", "uV", "nV"]
SampleWidth = Literal["auto", "int16", "int32"]
VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
MAX_TEXT_BYTES = 10**9
MAX_LOADED_BYTES = 4 * 10**9  # of a file that can only be read whole
MAX_MAT_BYTES = 4 * 10**9
USUAL_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048)
_RATE_TOLERANCE = 0.01


class NotARecordingError(UnspokenError):
    """The file holds something else. In a folder it is passed over with a note."""


class NoMarkerError(UnspokenError):
    """The file lacks the column, channel or stream that `marker_column` names."""


@dataclass(frozen=True)
class FileOptions:
    """Answers to what a file may leave open. `Recordings` documents them."""

    sfreq: float | None = None
    unit: Unit | None = None
    eeg_channels: list[str] | None = None
    marker_column: str | None = None
    sample_width: SampleWidth = "auto"
    encoding: str | None = None
    stream: str | None = None
    usual_sfreq: float | None = None  # that of a decoder's training files, for a file that gives none
    event_pattern: str | None = None
    event_field: str | None = None
    variables: dict[str, str] | None = None

    def rate(self, path: Path, own: Mapping[str, float | None], notes: list[str]) -> float:
        """The rate at which to read a table or array. `own` has what its parts say, the most trusted first."""
        first, usual = next(filter(None, own.values()), None), self.usual_sfreq
        agrees = usual and (not first or abs(first / usual - 1) <= _RATE_TOLERANCE)
        sfreq = self.sfreq or (usual if agrees else first)
        if not sfreq or not 0 < sfreq < np.inf:
            raise UnspokenError(
                f"{path} does not give its sample rate, by {' or '.join(own)}. Set --dataset.sfreq to the rate in Hz."
            )
        if not self.sfreq and not agrees and next(part for part in own if own[part]) == "timestamps":
            unusual = "" if sfreq in USUAL_RATES else " That is an unusual rate, as when samples were lost on the way."
            notes.append(f"The rate of {sfreq:g} Hz is guessed from the timestamps.{unusual} dataset.sfreq sets it.")
        claims = {f"its {part}": rate for part, rate in own.items()} | {"the training's dataset.sfreq": usual}
        for source, rate in claims.items():
            if rate and abs(rate / sfreq - 1) > _RATE_TOLERANCE:
                notes.append(f"{path.name} is read at {sfreq:g} Hz, but by {source} the rate is {rate:g} Hz.")
        return sfreq

    def volts(self, stated: Sequence[Unit | None]) -> np.ndarray:
        """Each channel's factor to volts, `(n_channels, 1)`: by the option, its own unit, another's, or else µV."""
        usual = next(filter(None, stated), "uV")
        return np.array([[VOLTS[self.unit or unit or usual]] for unit in stated])

    def rate_source(self, own: Mapping[str, float | None]) -> str:
        """Where `rate` took the rate from."""
        parts = (f"its {part}" for part, rate in own.items() if rate)
        return "dataset.sfreq" if self.sfreq else next(parts, "the training's dataset.sfreq")

    def unit_source(self, stated: Sequence[Unit | None], where: str) -> str:
        """Where `volts` took the unit from, if `where` is the place of those that are stated."""
        if self.unit:
            return f"{self.unit}, by dataset.unit"
        units = dict.fromkeys(filter(None, stated))
        return f"{listing(units)}, by {where}" if units else "uV, assumed"


class Event(NamedTuple):
    sample: int  # 0 is the first sample of the data, whatever MNE's `first_samp`
    name: str


class StreamId(NamedTuple):
    """What a stream is known by. Its number in an XDF file is no part of that."""

    name: str
    stype: str
    source_id: str

    def __str__(self) -> str:
        details = ", ".join(filter(None, (self.stype, self.source_id)))
        return f"{self.name} ({details})" if details else self.name


class NumberedStream(NamedTuple):
    """The stream that a number chose, a `name` that would choose it too, and all that are `present` in the file."""

    chosen: StreamId
    name: str
    present: tuple[StreamId, ...]


@dataclass(kw_only=True)
class Opened:
    """What is known of any file that was opened.

    Attributes:
        sources: where the `signal`, the `events`, the `rate` and the `unit` came from, in words.
        sensors: the channels that pass for EEG by name and type, but not by their values. None until judged.
        hints: where else there are events, as sentences for whoever does not find theirs.
        numbered: for each option that chose a stream by its number, which one that was.
    """

    sources: dict[str, str] = field(default_factory=dict)
    sensors: dict[str, Sensor] | None = None
    hints: list[str] = field(default_factory=list)
    numbered: dict[str, NumberedStream] = field(default_factory=dict)


@dataclass
class Continuous(Opened):
    """A recording that has not been cut into trials.

    Attributes:
        raw: the signals in volts.
        events: in time order. Those of an events file may lie outside the signals.
        on_request: events that count only when asked for by name, such as a trigger under an annotation.
        idle: a marker's returns to its resting value, which likewise count only by name.
        ambiguity: why `events` is empty although the file has markers, as a message for whoever needs them.
        timeline: where the samples lie in time, if there are gaps between them.
        clock: the samples' timestamps, if they have any.
        numberings: the columns that number the samples from some start, by their heading in lower case.
    """

    raw: mne.io.BaseRaw
    events: list[Event] = field(default_factory=list)
    on_request: list[Event] = field(default_factory=list)
    idle: list[Event] = field(default_factory=list)
    ambiguity: str | None = None
    notes: list[str] = field(default_factory=list)
    timeline: Timeline | None = None
    clock: Clock | None = None
    numberings: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def info(self) -> mne.Info:
        return self.raw.info


@dataclass
class Epoched(Opened):
    """Trials that were cut before they were saved.

    Attributes:
        epochs: the signals in volts.
        names: each epoch's event; empty if the file has no labels.
        onsets: each event's time in seconds; NaN if unknown.
        codes: the trigger code that each name stands for.
        timed: whether the epochs' time axis is the file's own, which an array's is not.
    """

    epochs: mne.BaseEpochs
    names: list[str]
    onsets: np.ndarray
    codes: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    timed: bool = True

    @property
    def info(self) -> mne.Info:
        return self.epochs.info


def require_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise UnspokenError(
            f"{path} holds {size / 1e9:.1f} GB; such a file may hold {limit / 1e9:g} GB. "
            "Split it, or save it as a continuous FIF or EDF file, which is read piece by piece."
        )


def event_name(value: object) -> str:
    """A marker as text, with `3.0` and `3` alike."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    text = unicodedata.normalize("NFC", text)
    if re.fullmatch(r"-?\d\.\d+[eE]\+0\d", text) and float(text).is_integer():
        return str(int(float(text)))  # as NumPy's savetxt and MATLAB's save -ascii write whole numbers
    whole, mark, fraction = text.replace(",", ".").partition(".")
    return whole if mark and whole.lstrip("-").isdecimal() and fraction and not fraction.strip("0") else text


def files_under(path: Path) -> list[Path]:
    """Every file at or below `path`, through links too, without hidden files and macOS's copies."""
    if path.is_file():
        return [path]
    found, visited = [], set()
    for folder, folders, names in os.walk(path, followlinks=True):
        real = Path(folder).resolve()
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")) and real not in visited)
        if real not in visited:
            found += [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
        visited.add(real)
    return found


@contextmanager
def reading(path: Path, kind: str, advice: str = "Download it again.") -> Iterator[None]:
    """Name the file in a library's failure to read it. Damaged files raise errors of nearly every type."""
    if not path.is_file():
        raise UnspokenError(f"{path} is missing. {advice}")
    try:
        yield
    except UnspokenError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        if package := _missing_package(error):
            raise UnspokenError(f"Reading {path} needs the package {package}. Run: pip install {package}") from error
        if isinstance(error, NotImplementedError):
            raise UnspokenError(f"{path} is in a form that cannot be read ({cause}). Save it in another.") from error
        if isinstance(error, MemoryError):
            raise UnspokenError(f"{path} does not fit into memory ({cause}). Split it.") from error
        if isinstance(error, PermissionError):
            raise UnspokenError(f"Cannot read {error.filename or path}: {error.strerror}. Is it in use?") from error
        raise UnspokenError(f"{path} is cut short, damaged or not {kind} ({cause}). {advice}") from error


def _missing_package(error: BaseException | None) -> str | None:
    """MNE reports one as a RuntimeError."""
    if error is None:
        return None
    if named := re.search(r"pip install ([\w.-]+)", str(error)):
        return named[1]
    if isinstance(error, ModuleNotFoundError) and error.name:
        return error.name.partition(".")[0]
    return _missing_package(error.__cause__)


def load_array(path: Path) -> np.ndarray:
    try:
        return np.load(path, allow_pickle=False)
    except ValueError as error:
        raise explain_numpy_failure(error, path) from error


def explain_numpy_failure(error: ValueError, path: Path) -> UnspokenError:
    if "Object arrays" in str(error):
        return UnspokenError(
            f"{path} holds pickled Python objects, which could run code and are never loaded. "
            "Save arrays of numbers or text instead, such as labels.astype(str)."
        )
    return UnspokenError(f"{path} is cut short, damaged or not a NumPy file. Save it again.")


def read_mat(path: Path, names: Sequence[str]) -> list[np.ndarray]:
    """The named variables of a MATLAB file; the others are not loaded."""
    with reading(path, "a MATLAB file of version 7 or older"), path.open("rb") as file:
        if (size := path.stat().st_size) > MAX_MAT_BYTES:
            raise UnspokenError(f"{path} has {size / 1e9:.1f} GB; MATLAB files may have {MAX_MAT_BYTES / 1e9:g} GB.")
        variables = loadmat(file, variable_names=list(names))
    if lacking := [name for name in names if name not in variables]:
        raise UnspokenError(f"{path} has no variable {listing(lacking)}. It is cut short or another file: replace it.")
    return [variables[name] for name in names]
