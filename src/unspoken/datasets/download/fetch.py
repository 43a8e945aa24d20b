"""Fetching a public dataset. A file or folder gets its final name only once it is whole."""

import json
import logging
import shutil
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock, Timeout

from unspoken.datasets.download.archives import DamagedError, check_zip, unpack
from unspoken.datasets.download.sources import Remote, Source
from unspoken.datasets.download.transfer import Progress, fetch
from unspoken.errors import UnspokenError, listing, require
from unspoken.files import safe_name

_log = logging.getLogger(__name__)


def download(source: Source, folder: Path, parts: Sequence[str], mirror: str | None, progress: Progress) -> int:
    """Fetch the files of `parts` (all, if empty) that `folder` lacks, and return their number."""
    host = (mirror or source.host).rstrip("/")
    require(host.startswith(("http://", "https://")), "--mirror", "an http:// or https:// address", mirror)
    chosen = _choose(source, parts)
    lacking = [remote for remote in chosen if not _is_present(folder / remote.target)]
    if not lacking:
        return 0
    folder.mkdir(parents=True, exist_ok=True)
    try:
        checksums = _checksums(f"{host}/{source.checksums}", folder) if source.checksums else {}
        if unchecked := sum(remote.name not in checksums for remote in lacking):
            instead = " Archives are verified by their own CRCs instead." * any(map(_has_crcs, lacking))
            _log.info("No checksum is available for %d of the %d files.%s", unchecked, len(lacking), instead)
        for count, remote in enumerate(lacking, 1):
            _log.info("[%d/%d] Fetching %s", count, len(lacking), remote.name)
            _download_one(f"{host}/{source.folder}/{remote.name}", remote, folder, checksums.get(remote.name), progress)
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


def _has_crcs(remote: Remote) -> bool:
    return remote.is_archive or remote.name.endswith(".zip")


def _checksums(url: str, folder: Path) -> dict[str, str]:
    """The MD5 of each file in a Zenodo record, in either form of its API. The files may be served when it is not."""
    try:
        with TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            fetch(url, record := Path(scratch, "checksums"))
            files = json.loads(record.read_bytes())["files"]
        return {file.get("key") or file["filename"]: file["checksum"].removeprefix("md5:") for file in files}
    except UnspokenError as error:
        _log.warning("%s", error)
    except (ValueError, KeyError, TypeError, AttributeError):
        _log.warning("%s did not give the list of checksums.", url)
    return {}


def _download_one(url: str, remote: Remote, folder: Path, md5: str | None, progress: Progress) -> None:
    """What has arrived is kept in a hidden folder for the next run, unless it turns out to be of no use."""
    scratch = folder / f".partial-{safe_name(remote.name)}"
    scratch.mkdir(exist_ok=True)
    file = scratch / remote.name.rpartition("/")[2]
    try:
        with FileLock(scratch / "lock", timeout=0):
            fetch(url, file, md5, progress)
            try:
                _install(file, remote, folder)
            except DamagedError:
                file.unlink()
                raise
            finally:
                shutil.rmtree(scratch / "unpacked", ignore_errors=True)
            file.unlink(missing_ok=True)
    except Timeout:
        raise UnspokenError(f"Another download is fetching {remote.name}. Wait for it to end.") from None
    finally:
        if not (file.is_file() and file.stat().st_size):
            shutil.rmtree(scratch, ignore_errors=True)


def _install(fetched: Path, remote: Remote, folder: Path) -> None:
    with fetched.open("rb") as file:
        head = file.read(200).lstrip().lower()
    if not head or head.startswith((b"<!doctype", b"<html", b"<?xml")):
        raise DamagedError(f"The server sent {'a web page' if head else 'nothing'} in place of {remote.name}.")
    if fetched.suffix == ".zip" and not remote.is_archive:
        check_zip(fetched)
    if remote.is_archive:
        _log.info("Unpacking %s", remote.name)
        archive, fetched = fetched, fetched.with_name("unpacked")
        shutil.rmtree(fetched, ignore_errors=True)  # of a run that was killed
        unpack(archive, fetched)
        # KaraOne's files lie seven folders deep.
        while len(inside := list(fetched.iterdir())) == 1 and inside[0].is_dir():
            fetched = inside[0]
    target = folder / remote.target
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.is_dir():
        target.rmdir()  # empty, or it would not have been fetched
    fetched.replace(target)
