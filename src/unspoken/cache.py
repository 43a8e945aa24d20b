"""A disk cache for deterministic, label-free work, keyed by content."""

import hashlib
import logging
import os
import zipfile
from collections import OrderedDict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path

from unspoken import __version__
from unspoken.errors import UnspokenError
from unspoken.files import atomic

_log = logging.getLogger(__name__)
_MEMORY_BYTES = 512 * 2**20
_recent: OrderedDict[Path, np.ndarray] = OrderedDict()


def cache_folder() -> Path:
    return Path(os.environ.get("UNSPOKEN_CACHE") or user_cache_path("unspoken")).expanduser()


def cache_limit() -> int:
    """The most bytes that the cache keeps; the entries used longest ago go first."""
    gigabytes = os.environ.get("UNSPOKEN_CACHE_GB", "10")
    try:
        return int(float(gigabytes) * 1e9)
    except (ValueError, OverflowError):
        raise UnspokenError(f"UNSPOKEN_CACHE_GB must be a number of gigabytes, but is {gigabytes!r}.") from None


def fingerprint(*parts: object) -> str:
    """A hash of arrays by their content and of anything else by its `repr`."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(repr((part.shape, part.dtype.str)).encode())
            digest.update(np.ascontiguousarray(part).data)
        else:
            digest.update(repr(part).encode())
    return digest.hexdigest()


def remember(kind: str, key: tuple[object, ...], compute: Callable[[], np.ndarray]) -> np.ndarray:
    """Return `compute()`, from the cache if `key` was seen before. The array is shared: do not write to it.

    `key` must hold everything that the result depends on.
    """
    path = cache_folder() / f"{kind}-{fingerprint(__version__, *key)[:40]}.entry"
    if path not in _recent:
        _recent[path] = _read_or_compute(path, compute)
    _recent.move_to_end(path)
    while len(_recent) > 1 and sum(array.nbytes for array in _recent.values()) > _MEMORY_BYTES:
        _recent.popitem(last=False)
    return _recent[path]


def cache_entries() -> dict[Path, int]:
    """The size of each entry, the one used longest ago first."""
    found = []
    for path in cache_folder().glob("*.entry"):
        with suppress(FileNotFoundError):  # another process may be trimming too
            status = path.stat()
            found.append((status.st_mtime, path, status.st_size))
    return {path: size for _, path, size in sorted(found)}


def trim_cache(limit: int) -> None:
    entries = cache_entries()
    total = sum(entries.values())
    for path, size in entries.items():
        if total <= limit:
            break
        path.unlink(missing_ok=True)
        path.with_suffix(".lock").unlink(missing_ok=True)
        _recent.pop(path, None)
        total -= size


def _read_or_compute(path: Path, compute: Callable[[], np.ndarray]) -> np.ndarray:
    with ExitStack() as stack:
        # The lock only spares parallel folds the same work, so a cache that cannot be locked is no error.
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        array = _read(path)
        if array is None:
            array = compute()
            _write(path, array)
        return array


def _read(path: Path) -> np.ndarray | None:
    try:
        with path.open("rb") as file, np.load(file) as stored:  # a zip, whose checksum shows damage
            array = stored["array"]
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
        _log.warning("The cache entry %s is damaged; computing it again.", path)
        return None
    with suppress(OSError):
        path.touch()
    return array


def _write(path: Path, array: np.ndarray) -> None:
    if array.nbytes > cache_limit():
        return
    try:
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez(file, array=array)
        trim_cache(cache_limit())
    except OSError as error:
        _log.warning("Cannot write to the cache in %s (%s); going on without it.", path.parent, error.strerror)
