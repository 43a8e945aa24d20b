"""Reads back what the real W&B client wrote offline."""

import json
import os
import socket
import struct
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from unspoken.callbacks import wandb as callbacks
from unspoken.runs import wandb as tracking

_BLOCK, _FILE_HEADER, _CHUNK_HEADER = 32768, 7, 7
_WHOLE, _LAST = 1, 4


@pytest.fixture
def private_wandb(monkeypatch, tmp_path):
    """No login, settings or server of the user's: the only address that the client knows is a closed local port."""
    for name in [name for name in os.environ if name.startswith("WANDB_")]:
        monkeypatch.delenv(name)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        settings = {
            **{f"WANDB_{kind}_DIR": str(tmp_path / "home" / kind) for kind in ("CONFIG", "DATA", "CACHE")},
            "NETRC": str(tmp_path / "home" / "netrc"),
            "WANDB_BASE_URL": f"http://127.0.0.1:{closed.getsockname()[1]}",
            "WANDB_MODE": "offline",
            "WANDB_ERROR_REPORTING": "false",
            **dict.fromkeys(("WANDB__DISABLE_STATS", "WANDB__DISABLE_MACHINE_INFO", "WANDB_DISABLE_GIT"), "true"),
        }
        for name, value in settings.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr(tracking, "_process", tracking._ThisProcess())
        monkeypatch.setattr(callbacks, "_said", set())
        yield


@dataclass
class LoggedRun:
    folder: Path
    run: object = None
    config: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    artifacts: list = field(default_factory=list)
    exit_code: int | None = None

    @property
    def last(self):
        """The latest value of everything logged."""
        return {key: value for row in self.history for key, value in row.items()}

    def curve(self, key):
        return [row[key] for row in self.history if key in row]

    def table(self, key):
        content = json.loads((self.folder / "files" / self.last[f"{key}.path"]).read_text())
        return [dict(zip(content["columns"], row, strict=True)) for row in content["data"]]


def logged_runs(folder):
    """Every offline run below `folder`, oldest first."""
    runs = [_read(path) for path in Path(folder).glob("**/offline-run-*/*.wandb")]
    runs = [logged for logged in runs if logged.run]  # a worker that is killed as it starts leaves an empty file
    return sorted(runs, key=lambda logged: logged.run.start_time.ToNanoseconds())


def _read(path):
    logged = LoggedRun(path.parent)
    for record in _records(path.read_bytes()):
        match record.WhichOneof("record_type"):
            case "run":
                logged.run = record.run
                logged.config |= _values(record.run.config.update)
            case "config":
                logged.config |= _values(record.config.update)
            case "history":
                logged.history.append(_values(record.history.item))
            case "artifact":
                logged.artifacts.append(record.artifact)
            case "exit":
                logged.exit_code = record.exit.exit_code
    return logged


def _values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def _records(content):
    """The file is a LevelDB log: records cut into chunks, none of which crosses a block."""
    from wandb.proto.wandb_internal_pb2 import Record

    at, pending = _FILE_HEADER, b""
    while at + _CHUNK_HEADER <= len(content):
        if -at % _BLOCK < _CHUNK_HEADER:
            at += -at % _BLOCK
        _, length, kind = struct.unpack_from("<IHB", content, at)
        pending += content[at + _CHUNK_HEADER : at + _CHUNK_HEADER + length]
        at += _CHUNK_HEADER + length
        if kind in (_WHOLE, _LAST):
            yield Record.FromString(pending)
            pending = b""
