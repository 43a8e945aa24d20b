"""The run folder: what is in it, and who may write to it."""

import errno
import glob
import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from unspoken.cache import fingerprint
from unspoken.config import Config, dump_config, essentials, import_class, with_defaults
from unspoken.errors import UnspokenError, listing, require_version
from unspoken.files import read_csv, read_json, safe_name, write_csv, write_json, write_text
from unspoken.runs.earlier import set_run_aside

_log = logging.getLogger(__name__)

RUN_VERSION = 1
CHECKPOINT, LAST_CHECKPOINT, HISTORY, RESULT = "best.ckpt", "last.ckpt", "metrics.csv", "result.json"


_SECONDS_TO_LET_GO = 3  # the processes of a killed run take a moment to go


class FullDiskError(UnspokenError):
    """Nothing more can be saved, so no further fold or trial should start."""


@dataclass(frozen=True)
class RunFolder:
    """See docs/runs.md for the files."""

    path: Path

    @classmethod
    def open(cls, path: str | Path) -> "RunFolder":
        """An existing run, in a format that this release reads."""
        folder = cls(Path(path).expanduser())
        if not (folder.path / "run.json").is_file():
            raise UnspokenError(f"{path} is not a run folder: it has no run.json. Give the folder that a run printed.")
        require_version(folder.info.get("format_version"), RUN_VERSION, folder.path)
        return folder

    @property
    def info(self) -> dict[str, Any]:
        """What was known before training: command, config, classes, channels, digests, versions and notes."""
        return read_json(self.path / "run.json")

    @property
    def config(self) -> Config:
        return self.info["config"]

    @contextmanager
    def claim(
        self, info: dict[str, Any], *, wait: bool = False, check: Callable[[], None] = lambda: None
    ) -> Iterator[None]:
        """Hold the folder for a new run, or for the rest of the same one. Anything else in it is left alone.

        If our own code has changed since, the run is set aside and begins anew. `check` may refuse the folds
        that are there, before anything is written.
        """
        refuse_other_content(self.path, "run.json", "run")
        with holding(self.path, wait=wait):
            stored = RunFolder.open(self.path).info if (self.path / "run.json").exists() else None
            if stored:
                changes = _changed_inputs(stored, info) or changed_sources(stored.get("sources", {}), info["sources"])
                refuse_changes(self.path, "run", changes)
            if stored and stored.get("code", info["code"]) == info["code"]:
                refuse_changes(self.path, "run", _changed_split(stored, info))
                check()
                self._take_over(stored, info)
            else:
                if stored:
                    set_run_aside(self.path)
                write_json(self.path / "run.json", {"format_version": RUN_VERSION, **info})
            if not (self.path / "config.yaml").exists():
                write_text(self.path / "config.yaml", dump_config(info["config"]))
            for leftover in self.path.rglob(".*.partial"):
                leftover.unlink(missing_ok=True)
            yield

    def import_own_code(self) -> None:
        """The user's classes, as the run's own command imported them. A checkpoint alone never causes an import."""
        for path in self.info.get("sources", {}):
            with suppress(ImportError, AttributeError):  # whoever needs it says so
                import_class(path)

    def fold(self, name: str) -> Path:
        return self.path / "folds" / name

    def is_finished(self, name: str) -> bool:
        return (self.fold(name) / RESULT).is_file()

    def results(self) -> dict[str, dict[str, Any]]:
        """The `result.json` of each finished fold, by the fold's name, in the order planned."""
        return {name: read_json(self.fold(name) / RESULT) for name in self.info["folds"] if self.is_finished(name)}

    def checkpoints(self) -> list[Path]:
        return [path for name in self.info["folds"] if (path := self.fold(name) / CHECKPOINT).is_file()]

    def history(self, name: str) -> pd.DataFrame:
        """One fold's losses and scores by epoch; empty for a model that is fitted in one step."""
        path = self.fold(name) / HISTORY
        return pd.read_csv(path) if path.is_file() else pd.DataFrame()

    def predictions(self, table: str = "predictions") -> pd.DataFrame:
        """`predictions` (test trials), `validation` or `calibration`; empty if the run has no such table."""
        path = self.path / f"{table}.csv"
        frame = pd.DataFrame(read_csv(path) if path.is_file() else [])
        numbers = {column: float for column in frame if column.startswith("p_")}
        return frame.astype(numbers | {column: int for column in ("fold", "calibration", "repeat") if column in frame})

    def gather_predictions(self) -> None:
        """Join the rows of the finished folds into the run's tables."""
        tables: dict[str, list[dict[str, Any]]] = {"predictions": [], "validation": [], "calibration": []}
        for result in self.results().values():
            if "repeat" in result:
                for row in (*result["test"], *result["val"]):
                    row["repeat"] = result["repeat"]
            if result["calibration"] is None:
                tables["predictions"] += result["test"]
                tables["validation"] += result["val"] if result["test"] or result["strategy"] is None else []
            else:
                tables["calibration"] += [{"calibration": result["calibration"], **row} for row in result["test"]]
        for table, rows in tables.items():
            if rows:
                write_rows(self.path / f"{table}.csv", with_caution(rows, self.info))

    def _take_over(self, stored: dict[str, Any], info: dict[str, Any]) -> None:
        """Add what an earlier release did not record, and note what differs for the folds that are kept."""
        notes = list(stored.get("resumed", []))
        if any(map(self.is_finished, stored["folds"])):
            before, now = stored["versions"], info["versions"]
            if others := [
                f"{key} {before[key]} (now {now[key]})" for key in now if before.get(key, now[key]) != now[key]
            ]:
                notes.append(
                    f"Folds were kept that were made with {listing(others)}. Another --output trains all anew."
                )
            if unrecorded := [name for name in info["sources"] if name not in stored.get("sources", {})]:
                notes.append(f"Folds were kept for which the source of {listing(unrecorded)} was not recorded.")
            if "code" not in stored:
                notes.append(
                    "Folds were kept that an earlier release made, whose code may have differed. "
                    "Another --output trains all anew."
                )
        else:
            stored = stored | {"versions": info["versions"]}
        updated = stored | {key: info[key] for key in ("split", "sources", "code", "design", "pieces", "notes")}
        updated |= {"resumed": list(dict.fromkeys(notes))} if notes else {}
        if info.get("tuned_on") and info["config"]["tuned_on"] != stored["config"].get("tuned_on"):
            updated["tuned_on"] = info["tuned_on"]
            updated["config"] = stored["config"] | {"tuned_on": info["config"]["tuned_on"]}
            write_text(self.path / "config.yaml", dump_config(updated["config"]))
        if updated != self.info:
            write_json(self.path / "run.json", updated)


def default_folder(home: Path, info: dict[str, Any], *, by_sources: bool = False) -> Path:
    """The same command on the same data finds its folder again; any other gets a new one.

    With `by_sources`, so does the same command after an edit of the user's own classes.
    """
    stem = f"{safe_name(info['name'])}-{info['command']}-"
    key = fingerprint(info["command"], sorted(essentials(info["config"]).items()), info["digests"])
    sources = info["sources"] if by_sources else {}
    if sources:
        key = fingerprint(key, sorted(sources.items()))
    if not (home / f"{stem}{key[:8]}").exists():
        # An earlier release knew fewer settings, and so gave the same run another hash.
        for path in sorted(home.glob(f"{glob.escape(stem)}????????/run.json")):
            with suppress(UnspokenError, KeyError):
                stored = RunFolder.open(path.parent).info
                changes = _changed_inputs(stored, info) + changed_sources(stored.get("sources", {}), sources)
                if stored["digests"] == info["digests"] and not changes:
                    return path.parent
    return home / f"{stem}{key[:8]}"


def _changed_inputs(stored: dict[str, Any], info: dict[str, Any]) -> list[str]:
    before, now = ({"command": run["command"], **essentials(with_defaults(run["config"]))} for run in (stored, info))
    return describe_changes(before, now) or [
        f"the {what} changed (digest {stored['digests'].get(what, 'none')[:12]}, now {digest[:12]}; "
        f"{stored['n_trials']} trials, now {info['n_trials']})"
        for what, digest in info["digests"].items()
        if stored["digests"].get(what) != digest
    ]


def _changed_split(stored: dict[str, Any], info: dict[str, Any]) -> list[str]:
    """The first release did not record the split, but its `pieces` show most changes of the groups."""
    same = stored["split"] == info["split"] if "split" in stored else stored.get("pieces", {}) == info["pieces"]
    if same and stored["folds"] == info["folds"]:
        return []
    return ["the split changed: the trials' parents, recordings or order now put them in other folds"]


def changed_sources(before: dict[str, str], now: dict[str, str]) -> list[str]:
    return [
        f"the source of {name} changed, in its file or in one that it imports"
        for name, digest in now.items()
        if before.get(name, digest) != digest
    ]


@contextmanager
def holding(folder: Path, *, wait: bool = False) -> Iterator[None]:
    """Keep other processes out of a folder. The system lifts the lock when its process dies."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=_SECONDS_TO_LET_GO)
    except Timeout:
        if not wait:
            raise UnspokenError(f"Another process is running in {folder}. Wait, or use another --output.") from None
        _log.info("Waiting for the process that is running in %s.", folder)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


@contextmanager
def explaining_full_disk(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise FullDiskError(
            f"The disk that holds {folder} is full ({error.strerror}). Finished folds are safe: "
            "free some space and run the same command again."
        ) from error


def refuse_other_content(folder: Path, marker: str, kind: str) -> None:
    """A folder is ours if it is empty or has the file `marker`."""
    names = [entry.name for entry in folder.iterdir() if not entry.name.startswith(".")] if folder.is_dir() else []
    if folder.is_file() or (names and marker not in names):
        raise UnspokenError(f"{folder} exists and holds something other than a {kind}. Use another --output.")


def describe_changes(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    before, now = json.loads(json.dumps([before, now], default=repr))  # as they are stored, with text for keys
    return [
        f"{key} was {before.get(key)!r} and is now {now.get(key)!r}"
        for key in before | now
        if before.get(key) != now.get(key)
    ]


def refuse_changes(folder: Path, kind: str, changes: list[str]) -> None:
    if changes:
        shown = "".join(f"\n  {line}" for line in changes[:5])
        more = f"\n  and {len(changes) - 5} more" if len(changes) > 5 else ""
        raise UnspokenError(
            f"{folder} holds a different {kind}; use another --output, or delete it to start anew.{shown}{more}"
        )


def with_caution(rows: list[dict[str, Any]], info: dict[str, Any]) -> list[dict[str, Any]]:
    """Mark the predictions of a config that was tuned on the run's trials, unless they have a graver caution."""
    if not info.get("tuned_on"):
        return rows
    return [row | {"caution": row.get("caution", "tuned")} for row in rows]


def write_rows(path: Path, rows: list[dict[str, Any]]) -> None:
    """Write dicts as a table. A key that some rows lack leaves their cells empty."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    write_csv(path, header, ([row.get(key, "") for key in header] for row in rows))
