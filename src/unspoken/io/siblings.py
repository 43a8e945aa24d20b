"""Which files beside a recording hold its events or labels, going by their names and their first lines."""

import os
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy.io import whosmat

from unspoken.errors import UnspokenError
from unspoken.io.channel_types import electrodes
from unspoken.io.edf import holds_only_annotations
from unspoken.io.table import TEXT_SUFFIXES, Head, column_key, is_number

Content = Literal["events", "labels", "unknown", "signals"]
# Columns in order of preference. Times carry their factor to seconds; None counts samples.
TIME_COLUMNS = {"onset": 1.0, "onsets": 1.0, "onsetms": 1e-3, "sample": None, "time": 1.0, "times": 1.0, "timems": 1e-3}
TIME_COLUMNS |= dict.fromkeys(("timestamp", "timestamps", "lsltime", "lsltimestamp", "unixtime"), 1.0)
TIME_COLUMNS |= {"timestampms": 1e-3, "samples": None}
NAME_COLUMNS = ("trialtype", "label", "class", "description", "condition", "event", "marker", "type", "name")
CODE_COLUMNS = ("value", "code", "eventid", "trigger")
_CLASS_COLUMNS = ("word", "stimulus", "cue", "target", "trialtype", "label", "class", "condition")
_SUFFIXES = (*TEXT_SUFFIXES, ".fif", ".fif.gz", ".npy")
_WORDS = ("eve", "events", "annot", "annotations", "markers")
IS_SIDECAR = re.compile(rf"(^|[-_.])({'|'.join(_WORDS)}|labels)\.(tsv|csv|txt|fif|fif\.gz|npy)$", re.I)
_ROLE = re.compile(r"[-_.](raw|epo|eeg)$", re.I)
_WORD = re.compile(r"(?i:exg)|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+")
_EVENT_WORD = re.compile(r"eve|evt|mrk|(event|annot|annotation|marker|trig|trigger|label|onset|cue|stim)s?|stimuli")
_SIGNAL_WORDS = {"raw", "epo", "eeg", "exg", "data", "signal", "signals", "samples"}
_SIGNAL_SUFFIXES = (".fif", ".vhdr", ".bdf", ".edf", ".gdf", ".set", ".cnt", ".xdf", ".npz")
_TABLE_SUFFIXES = (*TEXT_SUFFIXES, ".mat", ".npy", ".xlsx", ".xls", ".json", ".evt", ".log")
_NO_RECORDINGS = (".json", ".vmrk", ".eeg", ".fdt", ".md", ".xlsx", ".xls", ".log", ".png", ".pdf", ".info", ".evt")
_NO_TRIALS = ("channels", "electrodes", "decoded", "scans")
_SMALL = 10**5  # bytes of a file that may hold labels or events without saying so
_SMALL_FOLDER = 12  # names; in a larger one, only files that are named like events are looked into
_FEW = 5  # files; more that are named like events and belong to no recording are recordings themselves


class Siblings(NamedTuple):
    """`own` are named for this recording alone. Of `stray`, the names do not say whose they are."""

    own: list[Path]
    stray: list[Path]


def bare_stem(path: Path) -> str:
    """A file's name without its extension and MNE's `_raw`, `-epo` or `_eeg`."""
    return _ROLE.sub("", Path(path.name.removesuffix(".gz")).stem)


def first_beside(path: Path, stems: Sequence[str], suffixes: Sequence[str]) -> Path | None:
    """The first file in `path`'s folder that has one of these names, with its extension in either case."""
    folder = f"{path.parent}{os.sep}"  # as text, since hundreds of names are tried for each file
    names = (folder + stem + spelt for suffix in suffixes for stem in stems for spelt in (suffix, suffix.upper()))
    found = next(filter(os.path.isfile, names), None)
    if found is None:
        return None
    return _as_listed(Path(found))


def _as_listed(path: Path) -> Path:
    """Windows and macOS find `a.CSV` under `a.csv` too, and the two spellings would then pass for two files."""
    names = _names(path)
    if path.name in names:
        return path
    alike = (name for name in names if name.casefold() == path.name.casefold())
    return path.with_name(next(alike, path.name))


def find_events_file(path: Path) -> Path | None:
    """The file that is named, as MNE and BIDS name it, to take the place of a recording's own events."""
    for stem in dict.fromkeys([Path(path.name.removesuffix(".gz")).stem, bare_stem(path)]):
        stems = [f"{stem}{mark}{word}" for word in _WORDS for mark in "-_."]
        if found := first_beside(path, stems, _SUFFIXES) or first_beside(path, [stem], [".eve"]):
            return found
    shared = first_beside(path, ["events"], _SUFFIXES)
    return shared if shared and _is_alone(path) else None


def find_siblings(path: Path) -> Siblings:
    """Names count as alike without words such as `eeg` and `markers`: `data.bdf` goes with `evt.bdf`."""
    key, by_key = _key(path.name), _folder(path)
    alike = [path.with_name(name) for name in by_key.get(key, []) if name != path.name]
    own = [other for other in alike if _may_hold_events(other, path)]
    stray = []
    if any(_may_be_recording(other.name) and bare_stem(other) != bare_stem(path) for other in {*alike} - {*own}):
        own, stray = [], own
    ownerless = [path.with_name(name) for name in _ownerless(_names(path)) if _key(name) != key]
    for other in ownerless if len(ownerless) <= _FEW else ():
        if _may_hold_events(other, path):
            (own if not _key(other.name) and _is_alone(path) else stray).append(other)
    if not own and len(by_key) <= _SMALL_FOLDER:
        lone = (path.with_name(group[0]) for group in by_key.values() if len(group) == 1)
        stray += [other for other in lone if other != path and other not in stray and _lists_events(other)]
    named_after = (path.with_name(name) for name in _named_after(_names(path)).get(key, [])[:_FEW])
    stray += [other for other in named_after if other not in own + stray and _lists_trials(other)]
    return Siblings(own, stray)


def belongs_to_another(path: Path) -> bool:
    """Whether a file holds the events or labels of a recording beside it."""
    others = [path.with_name(name) for name in _folder(path).get(_key(path.name), []) if name != path.name]
    owners = [other for other in others if _may_be_recording(other.name) and not _names_events(other.name)]
    if not any(_may_hold_events(path, owner) and content_of(owner) in ("signals", "unknown") for owner in owners):
        return False
    return content_of(path) in ("events", "labels")


def content_of(path: Path) -> Content:
    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        return "events" if holds_only_annotations(path) else "signals"
    if suffix in (".mat", ".npy"):
        return "labels" if path.stat().st_size < _SMALL and _is_one_vector(path) else "unknown"
    if suffix not in (*TEXT_SUFFIXES, ".log", ".evt"):
        return "signals" if suffix in _SIGNAL_SUFFIXES and not IS_SIDECAR.search(path.name) else "unknown"
    try:
        head = Head.read(path, None)
    except (UnspokenError, OSError):
        return "unknown"
    rows = [row for row in head.rows if any(row)]
    if any(len(electrodes(row)) > 1 for row in rows[:10] if not any(map(is_number, row))):
        return "signals"
    if (header := events_header(head)) is not None:
        return "signals" if _has_a_row_a_sample(head, header) else "events"
    has_heading = any(column_key(cell) in ("label", "labels", "class") for row in rows[:3] for cell in row)
    repeats = len({tuple(row) for row in rows[1:]}) <= len(rows) / 2
    return "labels" if len(rows) > 1 and (has_heading or repeats) else "unknown"


def events_header(head: Head) -> int | None:
    return head.first_row(lambda row: len(row) > 1 and any(heading_key(cell) in TIME_COLUMNS for cell in row))


def heading_key(name: str) -> str:
    return column_key(name).removesuffix("econds").removesuffix("ec")


def _has_a_row_a_sample(head: Head, header: int) -> bool:
    column = next(at for at, cell in enumerate(head.rows[header]) if heading_key(cell) in TIME_COLUMNS)
    cells = [row[column].replace(",", ".") for row in head.rows[header + 1 :] if len(row) > column]
    steps = np.diff([float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d*)?", cell)])
    return len(steps) > 100 and bool(np.median(steps) == 1 or steps.mean() < 0.05)


def _lists_events(path: Path) -> bool:
    """Whether a table of any name has times and labels, as the log of a stimulus program does."""
    is_small_table = path.suffix.lower() in TEXT_SUFFIXES and path.is_file() and path.stat().st_size < _SMALL
    if not is_small_table or content_of(path) != "events":
        return False
    head = Head.read(path, None)
    headings = map(heading_key, head.rows[events_header(head) or 0])
    return not {"onset", "word", *NAME_COLUMNS, *CODE_COLUMNS}.isdisjoint(headings)


def _lists_trials(path: Path) -> bool:
    """Whether a small table has events or labels, or a column that may name each trial's class."""
    if not path.is_file() or path.stat().st_size >= _SMALL or (content := content_of(path)) == "signals":
        return False
    if content != "unknown":
        return True
    try:
        rows = Head.read(path, None).rows[:3]
    except (UnspokenError, OSError):
        return False
    return any(heading_key(cell) in _CLASS_COLUMNS for row in rows for cell in row)


def _is_one_vector(path: Path) -> bool:
    try:
        is_matlab = path.suffix.lower() == ".mat"
        shapes = [shape for _, shape, kind in whosmat(path) if kind != "struct"] if is_matlab else [np.load(path).shape]
    except Exception:  # what is wrong with a file is said when it is read
        return False
    return len(shapes) == 1 and 1 < max(shapes[0], default=0) == np.prod(shapes[0])


def _may_hold_events(other: Path, recording: Path) -> bool:
    if not other.is_file() or (other.suffix == ".json" and other.with_suffix(".tsv").is_file()):
        return False  # BIDS describes a table's columns in such a file
    if _names_events(other.name) or other.suffix.lower() == ".evt":
        return other.suffix.lower() not in (".vmrk", ".eeg", ".fdt") and content_of(other) != "signals"
    is_table = other.suffix.lower() in _TABLE_SUFFIXES and recording.suffix.lower() not in TEXT_SUFFIXES
    return is_table and content_of(other) in ("events", "labels")


def _is_alone(path: Path) -> bool:
    """Whether no other recording lies beside it."""
    suffixes = (path.suffix.lower(), *_SIGNAL_SUFFIXES)
    others = (path.with_name(name) for name in _names(path) if name.lower().endswith(suffixes))
    return all(bare_stem(other) == bare_stem(path) or _names_events(other.name) for other in others)


def _names(path: Path) -> tuple[str, ...]:
    return tuple(os.listdir(path.parent))  # noqa: PTH208 - as text, since it is asked for each of many files


def _folder(path: Path) -> dict[tuple[str, ...], list[str]]:
    return _by_key(_names(path))


@lru_cache(maxsize=4)
def _by_key(names: tuple[str, ...]) -> dict[tuple[str, ...], list[str]]:
    by_key: dict[tuple[str, ...], list[str]] = {}
    for name in sorted(names):
        if not name.startswith((".", "~$")):
            by_key.setdefault(_key(name), []).append(name)
    return by_key


@lru_cache(maxsize=4)
def _ownerless(names: tuple[str, ...]) -> list[str]:
    """The tables that are named like events, and like no recording."""
    groups = (group for group in _by_key(names).values() if all(map(_names_events, group)))
    return [name for group in groups for name in group if name.lower().endswith((*_TABLE_SUFFIXES, ".bdf", ".edf"))]


@lru_cache(maxsize=4)
def _named_after(names: tuple[str, ...]) -> dict[tuple[str, ...], list[str]]:
    """For a recording's key, the tables whose names add a word to it, as `run1_answers.txt` does."""
    longer: dict[tuple[str, ...], list[str]] = {}
    for key, group in _by_key(names).items():
        adds_a_word = len(key) > 1 and len(key[-1]) > 2 and key[-1].isalpha() and key[-1] not in _NO_TRIALS
        if adds_a_word and len(group) == 1 and group[0].lower().endswith((*TEXT_SUFFIXES, ".log")):
            longer.setdefault(key[:-1], []).append(group[0])
    return longer


def _words(name: str) -> list[str]:
    return [word.casefold() for word in _WORD.findall(Path(name.removesuffix(".gz")).stem)]


def _key(name: str) -> tuple[str, ...]:
    return tuple(word for word in _words(name) if word not in _SIGNAL_WORDS and not _EVENT_WORD.fullmatch(word))


def _names_events(name: str) -> bool:
    return any(map(_EVENT_WORD.fullmatch, _words(name)))


def _may_be_recording(name: str) -> bool:
    return "." in name and not name.lower().endswith(_NO_RECORDINGS)
