"""Which files a path means, and what their paths say about them."""

import glob
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import mne

from unspoken.errors import UnspokenError, listing
from unspoken.io.arrays import find_labels_file
from unspoken.io.base import reading
from unspoken.io.bci2000 import is_bci2000
from unspoken.io.bids import is_bids_root
from unspoken.io.read import SUFFIXES, suffix_of
from unspoken.io.siblings import IS_SIDECAR, bare_stem, belongs_to_another
from unspoken.io.table import TEXT_SUFFIXES, is_table_of_numbers

MAX_FILES = 100_000
_SPLIT_PART = re.compile(r"-\d+(?=\.fif$)")
_NEVER_EEG = re.compile(r"_(channels|electrodes|scans|sessions|beh)\.tsv$|_intervalMarker\.csv$")
_PARTS_OF_OTHERS = (".fdt", ".vmrk", ".json", ".eve", ".md")


@dataclass
class Found:
    root: Path
    files: dict[str, Path]  # by the path below `root`, in natural order
    notes: list[str]
    noted: dict[str, list[str]] = field(default_factory=dict)  # the files of which a note was made

    def search(self, pattern: re.Pattern[str]) -> dict[str, str]:
        """For each file that matches, the pattern's first group or else the whole match.

        The folders above the root count only if nothing below it matches: they are the same for every file.
        """
        above = _normal(Path(os.path.abspath(self.root)).as_posix()) + "/"  # noqa: PTH100 - links keep their names
        matches = {
            name: pattern.search(name)
            or next((m for m in pattern.finditer(above + name) if m.end() > len(above)), None)
            for name in self.files
        }
        if not any(matches.values()):
            matches = dict.fromkeys(self.files, [None, *pattern.finditer(above)][-1])
        return {name: next(filter(None, m.groups()), m[0]) for name, m in matches.items() if m and m[0]}


def natural_key(name: str) -> list[str | int]:
    """Sorts run2 before run10."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]


def find_files(path: Path, file_pattern: re.Pattern[str] | None, prefer_epochs: bool) -> Found:
    """The recordings at a file, in a folder or matching a glob. A path that exists is never taken for a glob."""
    if path.is_file() or (path.is_dir() and path.suffix == ".mff"):
        root, paths = path.parent, [path]
    else:
        root, matches = (path, iter([path])) if path.is_dir() else _expand(path)
        named = path.suffix.lower() if not path.is_dir() and path.suffix[1:].isalnum() else None
        paths = list(islice((file for match in matches for file in _walk(match)), MAX_FILES + 1))
        if len(paths) > MAX_FILES:
            raise UnspokenError(f"{path} holds more than {MAX_FILES} files. Point dataset.path at the recordings.")
        seen = sorted({file.suffix for file in paths if file.suffix})
        paths = _without_sidecars(_recordings_among(paths, named, file_pattern))
        if not paths:
            problem = f"holds no recording, only {listing(seen)} files" if seen else "holds no files"
            problem = problem if seen or path.exists() else "does not exist, and no file matches it"
            raise UnspokenError(f"dataset.path: {path.absolute()} {problem}. Give a file, a folder or a glob.")
    files = {_normal(file.relative_to(root).as_posix()): file for file in paths}
    names = sorted(files, key=natural_key)
    kept = [name for name in names if file_pattern is None or file_pattern.search(name)]
    if file_pattern and not kept:
        raise UnspokenError(f"dataset.file_pattern '{file_pattern.pattern}' matches none of {listing(names, 4)}.")
    return _one_format_each(Found(root, {name: files[name] for name in kept}, []), prefer_epochs)


def _expand(path: Path) -> tuple[Path, Iterable[Path]]:
    root = next(parent for parent in path.parents if parent.is_dir())
    pattern = str(path.relative_to(root))
    # Brackets are first taken as part of a name, and only then as a set of characters.
    for attempt in (pattern.replace("[", "[[]"), pattern):
        matches = glob.iglob(attempt, root_dir=root, recursive=True)  # noqa: PTH207 - follows links, unlike Path.glob
        if found := list(islice(matches, MAX_FILES + 1)):
            return root, (root / match for match in found)
    return root, []


def _walk(path: Path) -> Iterator[Path]:
    """Files at or below `path`, without hidden ones and without a BIDS dataset's sources and derivatives."""
    if not path.is_dir() or path.suffix == ".mff":
        yield path
        return
    visited = set()
    for name, folders, files in os.walk(path, followlinks=True):
        folder = Path(name)
        if folder.resolve() in visited:
            folders.clear()
            continue
        visited.add(folder.resolve())
        if is_bids_root(folder) and (subjects := [name for name in folders if name.startswith("sub-")]):
            folders[:], files = subjects, []
        files += [name for name in folders if name.endswith(".mff")]
        folders[:] = sorted(n for n in folders if not n.startswith((".", "__MACOSX")) and not n.endswith(".mff"))
        yield from (folder / name for name in files if not name.startswith((".", "~$")))


def _recordings_among(paths: list[Path], named_suffix: str | None, file_pattern: re.Pattern[str] | None) -> list[Path]:
    """Those of a known format. Where there is none, tables of any extension will do."""
    known = {path: None for path in paths if _may_be_recording(path, named_suffix)}
    wanted = (path for path in known if file_pattern is None or file_pattern.search(_normal(path.as_posix())))
    for path in wanted:
        if suffix_of(path) not in TEXT_SUFFIXES or (not IS_SIDECAR.search(path.name) and is_table_of_numbers(path)):
            return list(known)
    unknown = (path for path in paths if suffix_of(path) not in (*SUFFIXES, *_PARTS_OF_OTHERS))
    return [*known, *(path for path in unknown if path not in known and is_table_of_numbers(path))]


def _may_be_recording(path: Path, named_suffix: str | None) -> bool:
    suffix = suffix_of(path)
    if _NEVER_EEG.search(path.name) or (suffix == ".fif" and IS_SIDECAR.search(path.name)):
        return False
    if suffix == ".fif" and _continues_another(path):
        return False
    if suffix == ".dat" and path.is_file() and is_bci2000(path):
        return True
    return suffix in SUFFIXES or (suffix == named_suffix and suffix not in _PARTS_OF_OTHERS)


def _without_sidecars(paths: list[Path]) -> list[Path]:
    """A file is a sidecar only if it has an owner: `eeg_with_markers.csv` may well be a recording."""
    owners = {(path.parent, stem) for path in paths for stem in (path.stem, bare_stem(path))}
    labels = {find_labels_file(path) for path in paths if suffix_of(path) == ".npy"}

    def is_sidecar(path: Path) -> bool:
        named = IS_SIDECAR.search(path.name)
        if path.stem == "events" or (named is not None and (path.parent, path.name[: named.start()]) in owners):
            return True
        return belongs_to_another(path)

    return [path for path in paths if path not in labels and not is_sidecar(path)]


def _continues_another(path: Path) -> bool:
    """MNE saves a large recording in parts, and reads them all when the first is opened."""
    first = path.with_name(re.sub(r"(?<=_split-)\d+", "01", _SPLIT_PART.sub("", path.name)))
    if first == path or not first.is_file():
        return False
    with reading(first, "a FIF file", "Check the file."):
        if mne.what(first) == "epochs":  # whose parts MNE does not list
            return bool(re.search(r"[-_]epo-\d+\.fif$|_split-", path.name))
        parts = mne.io.read_raw_fif(first, verbose="error").filenames
    return path.name in {part.name for part in parts}


def _one_format_each(found: Found, prefer_epochs: bool) -> Found:
    def rank(name: str) -> tuple[bool, int]:
        suffix = suffix_of(found.files[name])
        is_epochs = bool(re.search(r"[-_]epo\.fif", name))
        return is_epochs != prefer_epochs, SUFFIXES.index(suffix) if suffix in SUFFIXES else len(SUFFIXES)

    best: dict[tuple[Path, str], str] = {}
    for name in sorted(found.files, key=rank):
        best.setdefault((found.files[name].parent, bare_stem(found.files[name])), name)
    kept = set(best.values())
    if others := [name for name in found.files if name not in kept]:
        found.notes.append(
            f"Left out {len(others)} files that are named like a recording in another format: {listing(others, 4)}. "
            "Choose a format with dataset.file_pattern."
        )
    found.files = {name: path for name, path in found.files.items() if name in kept}
    return found


def _normal(name: str) -> str:
    return unicodedata.normalize("NFC", name)  # macOS stores accents apart from their letters
