"""One file over HTTP: tried again when that can help, and taken up where it broke off."""

import hashlib
import logging
import re
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from pathlib import Path

import requests

from unspoken import __version__
from unspoken.errors import UnspokenError

MAX_DOWNLOAD_BYTES = 10 * 10**9
RETRY_PAUSES = (1.0, 5.0, 15.0)
_LONGEST_WAIT = 600.0
_TIMEOUT = 60.0
# Zenodo has refused the name that `requests` gives itself. A compressed answer could not be resumed.
_HEADERS = {"User-Agent": f"unspoken/{__version__} (EEG dataset downloader)", "Accept-Encoding": "identity"}
_log = logging.getLogger(__name__)

Progress = Callable[[str, int, int], None]  # a file's name, the bytes received, and those expected or 0


class _SpoiltError(Exception):
    """What was received cannot be used, and has been deleted."""


def fetch(url: str, file: Path, md5: str | None = None, progress: Progress = lambda *_: None) -> None:
    """Complete `file`, whose start an earlier call may have left. An attempt that gets further is not counted."""
    pauses, furthest = list(RETRY_PAUSES), _size(file)
    while True:
        try:
            _receive(url, file, progress)
            if md5 and md5 != _md5(file):
                file.unlink()
                raise _SpoiltError("its checksum is not the one that the host lists")
            return
        except (OSError, _SpoiltError) as error:  # those of requests are OSErrors
            problem, may_pass, asked = _diagnose(error)
            if _size(file) > furthest:
                pauses, furthest = list(RETRY_PAUSES), _size(file)
            if asked > _LONGEST_WAIT:
                raise UnspokenError(f"Could not fetch {url}: {problem}, for {asked / 60:.0f} minutes.") from error
            if not (may_pass and pauses):
                raise UnspokenError(f"Could not fetch {url}: {problem}.") from error
            pause = max(pauses.pop(0), asked)
            _log.warning("%s: %s; trying again in %.3g s.", file.name, problem, pause)
            time.sleep(pause)


def _receive(url: str, file: Path, progress: Progress) -> None:
    version_file, start = file.with_name(f"{file.name}.version"), _size(file)
    known = version_file.read_text(encoding="utf-8") if start and version_file.is_file() else None
    asked = {} if known is None else {"Range": f"bytes={start}-"}
    with requests.get(url, headers=_HEADERS | asked, stream=True, timeout=_TIMEOUT) as response:
        if response.status_code != 416 or not asked:
            response.raise_for_status()
        place = re.fullmatch(r"bytes (?:(\d+)-\d+|\*)/(\d+)", response.headers.get("Content-Range", ""))
        if response.status_code == 416 and place and int(place[2]) == start and (known or "").startswith(f"{start} "):
            return
        is_part, length = response.status_code in (206, 416), response.headers.get("Content-Length", "")
        is_plain = response.headers.get("Content-Encoding", "identity") == "identity"
        total = int(place[2]) if is_part and place else int(length) if length.isdecimal() and is_plain else 0
        version = f"{total} {response.headers.get('Last-Modified') or response.headers.get('ETag')}"
        if is_part and not (place and place[1] == str(start) and version == known):
            file.unlink(missing_ok=True)
            raise _SpoiltError("it has changed on the server since its start was fetched")
        with file.open("ab" if is_part else "wb") as written:
            version_file.write_text(version, encoding="utf-8")
            for chunk in response.iter_content(2**16):
                if max(written.tell() + len(chunk), total) > MAX_DOWNLOAD_BYTES:
                    raise UnspokenError(
                        f"{file.name} is larger than the {MAX_DOWNLOAD_BYTES / 1e9:g} GB that a file may have."
                    )
                written.write(chunk)
                progress(file.name, written.tell(), total)
    if _size(file) < total:
        raise requests.ConnectionError


def _diagnose(error: Exception) -> tuple[str, bool, float]:
    """What went wrong, whether another attempt could succeed, and how many seconds the server asks us to wait."""
    if isinstance(error, requests.HTTPError) and (response := error.response) is not None:
        status, wait = response.status_code, _seconds(response.headers.get("Retry-After", ""))
        return f"the server answered {status} {response.reason}", status >= 500 or status in (408, 429), wait
    if not isinstance(error, OSError):
        return str(error), True, 0
    if error.errno:
        return str(error.strerror), False, 0
    return f"the connection failed or broke off ({type(error).__name__})", True, 0


def _seconds(retry_after: str) -> float:
    """The header holds either seconds or a date."""
    with suppress(ValueError):
        return (
            int(retry_after)
            if retry_after.isdecimal()
            else parsedate_to_datetime(retry_after).timestamp() - time.time()
        )
    return 0


def _size(file: Path) -> int:
    return file.stat().st_size if file.is_file() else 0


def _md5(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
