"""Unpacking a zip or tar archive within limits, and never outside its folder."""

import logging
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import IO

from unspoken.errors import UnspokenError

MAX_UNPACKED_BYTES = 30 * 10**9
MAX_MEMBERS = 100_000
_log = logging.getLogger(__name__)


class DamagedError(UnspokenError):
    """What was fetched is of no use, so it is not kept for the next run."""


def check_zip(archive: Path) -> None:
    """Read every file to its end, where `zipfile` compares its CRC."""
    with _naming_damage(archive):
        for _, content in _zip_files(archive):
            while content.read(2**20):
                pass


@contextmanager
def _naming_damage(archive: Path) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError) as error:
        raise DamagedError(f"{archive.name} is cut short, damaged or not an archive ({error}).") from error


def unpack(archive: Path, folder: Path) -> None:
    """Write the plain files of `archive` into `folder`, which the caller discards if this fails."""
    folder.mkdir(parents=True)
    with _naming_damage(archive):
        for name, content in _zip_files(archive) if archive.suffix == ".zip" else _tar_files(archive):
            # As a Windows path, which splits at both kinds of slash and knows drives.
            inside = PureWindowsPath(name)
            if inside.anchor or ".." in inside.parts or any(PureWindowsPath(part).drive for part in inside.parts):
                raise DamagedError(f"{archive.name} would write {name!r} outside its folder, so it was not unpacked.")
            target = folder.joinpath(*inside.parts)
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as file:
                shutil.copyfileobj(content, file)
    if not any(folder.iterdir()):
        raise DamagedError(f"{archive.name} holds no files.")


def _zip_files(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    with zipfile.ZipFile(archive) as opened:
        members = opened.infolist()
        size = sum(member.file_size for member in members)  # zipfile reads no more than a member declares
        _check_limits(archive, len(members), size, size)
        for member in members:
            if not member.is_dir():
                with opened.open(member) as content:
                    yield member.filename, content


def _tar_files(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    size = 0
    # As a stream, since listing a compressed tar first would take as long again.
    with tarfile.open(archive, "r|*") as opened:
        for count, member in enumerate(opened, 1):
            size += member.size
            _check_limits(archive, count, size, member.size)
            if member.isfile() and (content := opened.extractfile(member)):
                yield member.name, content
            elif not member.isdir():
                _log.warning("Left out %r of %s: it is a link or a device.", member.name, archive.name)


def _check_limits(archive: Path, n_members: int, size: int, to_write: int) -> None:
    if n_members > MAX_MEMBERS or size > MAX_UNPACKED_BYTES:
        raise DamagedError(
            f"{archive.name} holds at least {n_members} files and {size / 1e9:.1f} GB; an archive may have "
            f"{MAX_MEMBERS} files and {MAX_UNPACKED_BYTES / 1e9:g} GB."
        )
    if to_write > (free := shutil.disk_usage(archive.parent).free):
        raise UnspokenError(
            f"Unpacking {archive.name} needs {to_write / 1e9:.1f} GB, but the disk has {free / 1e9:.1f} GB free."
        )
