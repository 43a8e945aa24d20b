"""Finding, reading and offering LSL streams. All use of mne-lsl is here."""

import ctypes
import logging
import os
import socket
import threading
import time
import uuid
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from unspoken.errors import UnspokenError, import_extra, listing, require, suggestion
from unspoken.io.streams import CHANNEL_FIELDS, Role, StreamHeader, channel_fields, role_of, streams_called

_log = logging.getLogger(__name__)

_SEARCH = 0.8  # seconds; liblsl asks its known peers only after 0.5
_PATIENCE = 10.0  # for an outlet's answer
_SILENCE = 1.5  # after which a stream may have gone without closing its connection
_QUEUED = 360  # seconds of samples that wait for a busy reader, as in liblsl
_SAME_CLOCK = 0.05
_EXTRAS = ("speed", "n_samples", "n_markers", "simulated")


@cache
def _lsl() -> Any:
    return import_extra("mne_lsl.lsl", "live", "Lab Streaming Layer")


def local_clock() -> float:
    return _lsl().local_clock()


def quieten() -> None:
    """Keep liblsl's log off the terminal, unless the user has a configuration file. Call it before all else."""
    files = (Path("lsl_api.cfg"), Path.home() / "lsl_api" / "lsl_api.cfg", Path("/etc/lsl_api/lsl_api.cfg"))
    if named := os.environ.get("LSLAPICFG"):
        # liblsl would fall back on its defaults, and so on the whole local network.
        require(Path(named).is_file(), "LSLAPICFG", "the path of a configuration file", named)
    elif not any(file.is_file() for file in files):
        with suppress(NotImplementedError):
            _lsl().set_config_content("[log]\nlevel = -3\n")


def visible_streams() -> list[Any]:
    """Our one use of mne-lsl's internals: `resolve_streams` would merge two headsets that describe themselves alike."""
    lsl, handles = _lsl(), (ctypes.c_void_p * 1024)()
    count = lsl.load_liblsl.lib.lsl_resolve_all(ctypes.byref(handles), len(handles), ctypes.c_double(_SEARCH))
    return [lsl.stream_info._BaseStreamInfo(handle) for handle in handles[: max(count, 0)]]


def find_streams(names: Sequence[str], timeout: float) -> list[Any]:
    """The one stream of each name or source id: of EEG, and then of markers. It waits up to `timeout` seconds."""
    require(timeout >= 0, "timeout", "0 seconds or more", timeout)
    deadline = time.monotonic() + timeout
    while True:
        visible = visible_streams()
        found = [_called(name, visible, "markers" if at else "eeg") for at, name in enumerate(names)]
        for name, matches in zip(names, found, strict=True):
            if len(matches) > 1:
                sources = listing(f"{info.source_id!r} ({info.stype}) on {info.hostname!r}" for info in matches)
                raise UnspokenError(
                    f"{len(matches)} LSL streams are called {name!r}, with the source ids {sources}. "
                    "Stop all but one, or give a source id in place of the name, or NAME:TYPE."
                )
        missing = next((name for name, matches in zip(names, found, strict=True) if not matches), None)
        if missing is None:
            return [matches[0] for matches in found]
        if time.monotonic() >= deadline:
            seen = sorted({info.name for info in visible})
            raise UnspokenError(
                f"No LSL stream called {missing!r} appeared in {timeout:g} s. Streams seen: "
                f"{listing(map(repr, seen), 40)}.{suggestion(missing, seen)} Start its program, or raise the timeout."
            )


def _called(name: str, streams: list[Any], role: Role) -> list[Any]:
    """A headset may offer its EEG, its motion and its markers under one name and one source id."""
    matches = streams_called(name, streams)
    return [info for info in matches if role_of(info.stype, isinstance(info.dtype, str)) == role] or matches


@dataclass(frozen=True, eq=False)
class Source(StreamHeader):
    """What one outlet says of itself. A stream that comes back is a new source.

    Attributes:
        offset: what had to be added to its timestamps, when it was opened, to reach the local clock.
        extras: what `replay` adds, of `_EXTRAS`.
    """

    offset: float = 0.0
    extras: dict[str, str] = field(default_factory=dict)


class Chunk(NamedTuple):
    source: Source
    samples: Any  # (n_samples, n_channels): numbers, or lists of text
    stamps: np.ndarray  # with the source's offset
    arrival: float  # on the local clock


class Inlet:
    """Reads a stream in a thread of its own, and finds it again when it is lost.

    liblsl's own recovery is off, since it would not show that a stream has come back with other channels.

    Attributes:
        source: None while there is no connection.
        found: whether the stream is there and connected, or just being connected.
        drift: how far the source's clock has fallen behind the local one since it was opened.
    """

    def __init__(self, name: str, info: Any = None) -> None:
        """Without the `info` of `find_streams`, it looks for the stream in the background."""
        self.name, self.found, self.drift = name, False, 0.0
        self.source: Source | None = None
        self._chunks: deque[Chunk] = deque()
        self._n_queued, self._changed, self._closed = 0, threading.Condition(), threading.Event()
        self._inlet: Any = None
        self._successor: Any = None
        self._uid = self._source_id = ""
        self._stype: str | None = None
        if info is not None and not self._open(info):
            raise UnspokenError(f"The LSL stream {name!r} is listed but does not answer. Check the firewall.")
        self.first_source: Source | None = self.source
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._read, self._watch)]
        for thread in self._threads:
            thread.start()

    @property
    def has_backlog(self) -> bool:
        return bool(self._chunks)

    def take(self, timeout: float = 0.0) -> Chunk | None:
        with self._changed:
            if not self._chunks and timeout:
                self._changed.wait(timeout)
            if not self._chunks:
                return None
            self._n_queued -= len(self._chunks[0].stamps)
            return self._chunks.popleft()

    def close(self) -> None:
        self._closed.set()
        for thread in self._threads:
            thread.join()

    def _open(self, info: Any) -> bool:
        self.found, self._uid, self._source_id = True, info.uid, info.source_id
        self._stype = info.stype
        self._inlet = inlet = _lsl().StreamInlet(info, max_buffered=_QUEUED, recover=False)
        try:
            with suppress(TimeoutError):
                inlet.time_correction(0)  # starts the measurement
            inlet.open_stream(_PATIENCE)
            info, offset = inlet.get_sinfo(_PATIENCE), inlet.time_correction(_PATIENCE)
        except (RuntimeError, TimeoutError):
            self._drop()
            return False
        # On one computer the offset is zero, and its estimate only noise.
        self._is_remote = info.hostname != socket.gethostname() or abs(offset) > _SAME_CLOCK
        self._heard = time.monotonic()
        self.source, self.drift = _describe(info, offset if self._is_remote else 0.0), 0.0
        return True

    def _drop(self) -> None:
        self.source, self.found = None, False
        self._inlet = None  # mne-lsl disconnects with the last reference

    def _read(self) -> None:
        while not self._closed.is_set():
            if self._successor is not None:
                self._drop()
                self._open(self._successor)
                self._successor = None
            elif self.source is None:
                self._closed.wait(0.05)
            else:
                try:
                    self._pull(self.source)
                except UnicodeDecodeError:
                    _log.warning("Passed over a marker of %r that is not UTF-8 text.", self.name)
                except (RuntimeError, TimeoutError):
                    self._drop()
        self._drop()

    def _watch(self) -> None:
        """An outlet can vanish and leave its connection open, so a silent stream is looked for."""
        n_misses = 0
        while not self._closed.wait(0.1):
            if self._successor is not None or (self.source and time.monotonic() - self._heard < _SILENCE):
                n_misses = 0
                continue
            alike = [info for info in visible_streams() if self._stype in (None, info.stype)]
            matches = streams_called(self.name, alike)
            if self.source and any(info.uid == self._uid for info in matches):
                self._heard, self.found = time.monotonic(), True
            elif not self.source or time.monotonic() - self._heard >= _SILENCE:
                n_misses += 1
                matches = [info for info in matches if info.source_id == self._source_id] or matches
                if len(matches) == 1:
                    self._successor = matches[0]
                elif n_misses > 1:
                    self.found = False

    def _pull(self, source: Source) -> None:
        sample, stamp = self._inlet.pull_sample(0.1)
        if stamp is None:
            return
        self._heard, self.found = time.monotonic(), True
        if self._is_remote:
            self.drift = self._inlet.time_correction(_PATIENCE) - source.offset
        if source.is_text:
            self._queue(source, [sample], np.array([stamp]))
            return
        samples, stamps = sample[None].copy(), np.array([stamp])  # mne-lsl reuses its buffers
        try:
            more, later = self._inlet.pull_chunk(0.0)
            samples, stamps = np.concatenate([samples, more]), np.concatenate([stamps, later])
        finally:
            self._queue(source, samples, stamps)

    def _queue(self, source: Source, samples: Any, stamps: np.ndarray) -> None:
        with self._changed:
            self._chunks.append(Chunk(source, samples, stamps + source.offset, local_clock()))
            self._n_queued += len(stamps)
            while self._n_queued > _QUEUED * max(source.sfreq, 100):
                self._n_queued -= len(self._chunks.popleft().stamps)
            self._changed.notify()


def _describe(info: Any, offset: float) -> Source:
    channels, node = [], info.desc.child("channels").child("channel")
    while not node.empty():
        channels.append({key: node.child_value(key).strip() for key in CHANNEL_FIELDS})
        node = node.next_sibling("channel")
    ours = info.desc.child("unspoken")
    extras = {key: value for key in _EXTRAS if (value := ours.child_value(key))}
    return Source(
        info.name,
        info.sfreq,
        isinstance(info.dtype, str),
        **channel_fields(channels, info.n_channels),
        offset=offset,
        extras=extras,
        stype=info.stype,
        source_id=info.source_id,
    )


class Outlet:
    """A stream of ours. `channels` maps each label to its type and unit."""

    def __init__(
        self,
        name: str,
        kind: str,
        channels: dict[str, tuple[str, str]],
        *,
        sfreq: float = 0.0,
        text: bool = False,
        extras: dict[str, object] | None = None,
    ) -> None:
        require(name.strip() and name.isprintable(), "The name of a stream", "printable and not empty", name)
        dtype = "string" if text else "float32"
        info = _lsl().StreamInfo(name, kind, len(channels), sfreq, dtype, f"unspoken-{uuid.uuid4().hex[:8]}")
        listed = info.desc.append_child("channels")
        for label, (channel_type, unit) in channels.items():
            node = listed.append_child("channel")
            for key, value in (("label", label), ("type", channel_type), ("unit", unit)):
                node.append_child_value(key, value)
        ours = info.desc.append_child("unspoken")
        for key, extra in (extras or {}).items():
            ours.append_child_value(key, str(extra))
        self._outlet: Any = _lsl().StreamOutlet(info)

    @property
    def has_listeners(self) -> bool:
        return self._outlet.has_consumers

    def send(self, sample: list[str] | np.ndarray, stamp: float) -> None:
        self._outlet.push_sample(sample, stamp)

    def send_all(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        """`samples` is `(n_samples, n_channels)`."""
        if len(stamps) == 1:
            self.send(samples[0], stamps[0])
        elif len(stamps):
            self._outlet.push_chunk(np.array(samples, dtype=np.float32, order="C"), stamps)

    def close(self) -> None:
        self._outlet = None  # mne-lsl withdraws the stream with the last reference
