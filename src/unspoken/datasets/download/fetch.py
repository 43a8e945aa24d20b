"""Fetching a public dataset. A file or folder gets its final name only once it is whole."""

import json
import logging
import time
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import pooch

from unspoken.datasets.download.archives import unpack
from unspoken.datasets.download.sources import Remote, Source
from unspoken.errors import UnspokenError, listing, require

MAX_DOWNLOAD_BYTES = 10 * 10**9
RETRY_PAUSES = (1.0, 5.0, 15.0)
_TIMEOUT = 60.0
_log = logging.getLogger(__name__)

Progress = Callable[[str, int, int], None]  # a file's name, the bytes received, and those expected or 0


def download(source: Source, folder: Path, parts: Sequence[str], mirror: str | None, progress: Progress) -> int:
    """Fetch the files of `parts` (all, if empty) that `folder` lacks, and return their number."""
    host = (mirror or source.host).rstrip("/")
    require(host.startswith(("http://", "https://")), "--mirror", "an http:// or https:// address", mirror)
    chosen = _choose(source, parts)
    lacking = [remote for remote in chosen if not _is_present(folder / remote.target)]
    if not lacking:
        return 0
    pooch.get_logger().setLevel(logging.WARNING)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        checksums = _checksums(f"{host}/{source.checksums}", folder) if source.checksums else {}
        if unchecked := sum(remote.name not in checksums for remote in lacking):
            _log.info("No checksum is available for %d of the %d files.", unchecked, len(lacking))
        for count, remote in enumerate(lacking, 1):
            _log.info("[%d/%d] Fetching %s", count, len(lacking), remote.name)
            with TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
                url = f"{host}/{source.folder}/{remote.name}"
                _install(_fetch(url, Path(scratch), checksums.get(remote.name), progress), remote, folder)
    except UnspokenError as error:
        raise UnspokenError(
            f"{error}\nRun the command again to go on, or get the files from {source.page} and put them in {folder}."
        ) from error
    return len(lacking)


def _choose(source: Source, parts: Sequence[str]) -> list[Remote]:
    known = {remote.part.lower(): remote.part for remote in source.files}
    if unknown := [part for part in parts if part.lower() not in known]:
        raise UnspokenError(f"--only names {listing(unknown)}, but the dataset has {listing(known.values(), 30)}.")
    return [remote for remote in source.files if not parts or remote.part.lower() in map(str.lower, parts)]


def _is_present(target: Path) -> bool:
    return target.is_file() or (target.is_dir() and any(target.iterdir()))


def _checksums(url: str, folder: Path) -> dict[str, str]:
    """The checksum of each file in a Zenodo record, in either form of its API."""
    with TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
        record = _fetch(url, Path(scratch), None, lambda *_: None).read_bytes()
    try:
        files = json.loads(record)["files"]
        return {file.get("key") or file["filename"]: "md5:" + file["checksum"].removeprefix("md5:") for file in files}
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise UnspokenError(f"{url} did not give the list of checksums; it begins {record[:40]!r}.") from error


def _fetch(url: str, scratch: Path, checksum: str | None, progress: Progress) -> Path:
    name = url.rpartition("/")[2]
    pauses = list(RETRY_PAUSES)
    while True:
        try:
            return Path(pooch.retrieve(url, checksum, name, scratch, downloader=_Transfer(name, progress)))
        except UnspokenError:
            raise
        except (OSError, ValueError) as error:  # requests raises OSErrors, and pooch a ValueError for a checksum
            problem, may_pass = _diagnose(error)
            if not (may_pass and pauses):
                raise UnspokenError(f"Could not fetch {url}: {problem}.") from error
            _log.warning("%s: %s; trying again in %g s.", name, problem, pauses[0])
            time.sleep(pauses.pop(0))


def _diagnose(error: Exception) -> tuple[str, bool]:
    """What went wrong, and whether another attempt could succeed."""
    if (response := getattr(error, "response", None)) is not None:
        status = response.status_code
        return f"the server answered {status} {response.reason}", status >= 500 or status in (408, 429)
    if not isinstance(error, OSError):
        return "its checksum is not the one that the host lists", True
    if error.errno:
        return str(error.strerror), False
    return f"the connection failed or broke off ({type(error).__name__})", True


def _install(fetched: Path, remote: Remote, folder: Path) -> None:
    with fetched.open("rb") as file:
        head = file.read(200).lstrip().lower()
    if not head or head.startswith((b"<!doctype", b"<html", b"<?xml")):
        raise UnspokenError(f"The server sent {'a web page' if head else 'nothing'} in place of {remote.name}.")
    if fetched.suffix == ".zip" and not zipfile.is_zipfile(fetched):
        raise UnspokenError(f"{remote.name} is cut short, damaged or not an archive.")
    if remote.is_archive:
        _log.info("Unpacking %s", remote.name)
        archive, fetched = fetched, fetched.with_name("unpacked")
        unpack(archive, fetched)
        # KaraOne's files lie seven folders deep.
        while len(inside := list(fetched.iterdir())) == 1 and inside[0].is_dir():
            fetched = inside[0]
    target = folder / remote.target
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.is_dir():
        target.rmdir()  # empty, or it would not have been fetched
    fetched.replace(target)


class _Transfer:
    """pooch's HTTP downloader, with a size limit. It is also the progress bar that pooch updates."""

    def __init__(self, name: str, progress: Progress) -> None:
        self.name = name
        self.progress = progress
        self.total = 0  # pooch sets it

    def __call__(self, url: str, output: str, _pooch: object) -> None:
        with Path(output).open("wb") as self.file:
            pooch.HTTPDownloader(progressbar=self, chunk_size=2**20, timeout=_TIMEOUT)(url, self.file, None)

    def update(self, _nominal: int = 0) -> None:
        received = self.file.tell()
        if max(received, self.total) > MAX_DOWNLOAD_BYTES:
            raise UnspokenError(f"{self.name} is larger than the {MAX_DOWNLOAD_BYTES / 1e9:g} GB that a file may have.")
        self.progress(self.name, received, self.total)

    reset = close = update
