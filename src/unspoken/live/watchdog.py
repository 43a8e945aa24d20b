"""Says early why a live command has had no result yet, and ends it if waiting is of no use."""

import logging
from typing import NamedTuple

from unspoken.errors import UnspokenError
from unspoken.live.lsl import local_clock

_log = logging.getLogger(__name__)

_GRACE = 3.0  # seconds in which silence means nothing


class Cause(NamedTuple):
    """`key` stays while the `sentence` gains detail. `is_fault` is false for what the experiment may yet bring."""

    key: str
    sentence: str
    is_fault: bool = False


def silence_of(stream: str) -> Cause:
    return Cause("silence", f"The stream {stream!r} has sent no samples. Start the amplifier's acquisition.", True)


class Watchdog:
    """A fault that lasts `patience` seconds is raised. `lack` is what it leads to, as in `No decision was made.`"""

    def __init__(self, lack: str, patience: float) -> None:
        self._lack, self._patience = lack, max(patience, _GRACE)
        self._start = self._since = local_clock()
        self._key, self._told = "", set[str]()

    def watch(self, cause: Cause | None) -> None:
        now, key = local_clock(), cause.key if cause else ""
        if key != self._key:
            self._key, self._since = key, now
        if cause is None or now - self._start < _GRACE:
            return
        if cause.is_fault and now - self._since >= self._patience:
            raise UnspokenError(f"{self._lack} {cause.sentence} A timeout above {self._patience:g} s waits longer.")
        if key not in self._told:
            self._told.add(key)
            _log.warning("Nothing so far. %s", cause.sentence)
