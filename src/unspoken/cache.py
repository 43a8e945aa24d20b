"""A disk cache for deterministic, label-free work, keyed by content."""

import hashlib
import logging
import os
import time
import zipfile
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path

from unspoken.environment import versions
from unspoken.errors import UnspokenError
from unspoken.files import atomic

_log = logging.getLogger(__name__)
_MEMORY_BYTES = 512 * 2**20
_SECONDS_TO_WRITE = 3600
# These come before the config and the data's digest, which show all that they do, or after the predictions.
_NOT_OF_FOLDS = ("api", "cli", "io", "datasets", "live", "report", "audit", "reproduce", "diagnostics", "decoding")
_recent: OrderedDict[Path, np.ndarray] = OrderedDict()
_bypassed = ContextVar("bypassed", default=False)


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
    """A hash of arrays by their content, also within lists, tuples and dicts, and of anything else by its `repr`."""
    return hashlib.sha256(repr(_described(parts)).encode()).hexdigest()


def _described(part: object) -> object:
    """`part` with a hash in the place of each array, whose own `repr` leaves out the middle."""
    if isinstance(part, dict):
        return {key: _described(value) for key, value in part.items()}
    if isinstance(part, list | tuple):
        return [_described(item) for item in part]
    if not isinstance(part, np.ndarray):
        return part
    content = (
        _described(part.tolist()) if part.dtype.hasobject else hashlib.sha256(np.ascontiguousarray(part).data).digest()
    )
    return part.shape, part.dtype.str, content


def remember(kind: str, key: tuple[object, ...], compute: Callable[[], np.ndarray]) -> np.ndarray:
    """Return `compute()`, from the cache if `key` was seen before. The array is shared: do not write to it.

    `key` must hold everything that the result depends on.
    """
    if _bypassed.get():
        return compute()
    path = cache_folder() / f"{kind}-{fingerprint(code_digest(), versions(), *key)[:40]}.entry"
    if path not in _recent:
        _recent[path] = _read_or_compute(path, compute)
    _recent.move_to_end(path)
    while len(_recent) > 1 and sum(array.nbytes for array in _recent.values()) > _MEMORY_BYTES:
        _recent.popitem(last=False)
    return _recent[path]


@cache
def code_digest(without: tuple[str, ...] = ()) -> str:
    """Of the package's source, or of all but some subpackages. From git, it can change under one version number."""
    root = Path(__file__).parent
    files = [path for path in sorted(root.rglob("*.py")) if path.relative_to(root).parts[0] not in without]
    return fingerprint([path.read_bytes().replace(b"\r\n", b"\n") for path in files])


def training_code() -> str:
    """The digest of our code on which a fold's result depends."""
    return code_digest(without=_NOT_OF_FOLDS)


@contextmanager
def bypassing_cache() -> Iterator[None]:
    """Within the block nothing is read from the cache or left in it."""
    token = _bypassed.set(True)
    try:
        yield
    finally:
        _bypassed.reset(token)


def cache_entries() -> dict[Path, int]:
    """The size of each entry, the one used longest ago first."""
    found = []
    for path in cache_folder().glob("*.entry"):
        with suppress(FileNotFoundError):  # another process may be trimming too
            status = path.stat()
            found.append((status.st_mtime, path, status.st_size))
    return {path: size for _, path, size in sorted(found)}


def trim_cache(limit: int) -> None:
    for path in cache_folder().glob(".*.partial"):  # a killed process leaves its half-written entry
        with suppress(FileNotFoundError):
            if not limit or time.time() - path.stat().st_mtime > _SECONDS_TO_WRITE:
                path.unlink()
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
        with zipfile.ZipFile(path) as archive, archive.open("array.npy") as file:
            array = np.lib.format.read_array(file)
            if file.read():  # the zip's checksum is tested only at the end of the content
                raise zipfile.BadZipFile
    except (FileNotFoundError, NotADirectoryError):
        return None
    except Exception:  # a damaged header can raise nearly anything, from a SyntaxError to a MemoryError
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
