"""Recordings inside a BIDS dataset, whose channel types, bad channels and dates are in files of their own."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import mne

from unspoken.errors import require
from unspoken.files import read_json

# Keys that `record` adds to a recording's sidecar.
TASK_PERIOD, REST_PERIOD, SIMULATED = "TaskPeriod", "RestPeriod", "SimulatedSignals"
_NAME = re.compile(r"sub-[a-zA-Z0-9]+(_[a-z]+-[a-zA-Z0-9+]+)*_i?eeg\.(edf|bdf|vhdr|set)")


class StatedDesign(NamedTuple):
    """Periods are [start, end] in seconds after each event."""

    task: tuple[float, float] | None = None
    rest: tuple[float, float] | None = None
    is_simulated: bool = False


def stated_design(path: Path) -> StatedDesign:
    """What the sidecar of a BIDS recording says about its trials."""
    sidecar = path.with_suffix(".json")
    content = read_json(sidecar) if is_bids_recording(path) and sidecar.is_file() else None
    if not isinstance(content, dict):
        return StatedDesign()

    def period(key: str) -> tuple[float, float] | None:
        if (found := content.get(key)) is None:
            return None
        is_pair = isinstance(found, list) and len(found) == 2 and all(type(time) in (int, float) for time in found)
        require(is_pair and -1e6 < found[0] < found[1] < 1e6, f"{key} in {sidecar}", "[start, end] in seconds", found)
        return found[0], found[1]

    return StatedDesign(period(TASK_PERIOD), period(REST_PERIOD), content.get(SIMULATED) is True)


def is_bids_root(folder: Path) -> bool:
    return (folder / "dataset_description.json").is_file()


def is_bids_recording(path: Path) -> bool:
    depth = 3 if "_ses-" in path.name else 2
    parents = path.absolute().parents
    return bool(_NAME.fullmatch(path.name)) and len(parents) > depth and is_bids_root(parents[depth])


def read_bids(path: Path, reader_options: dict[str, Any]) -> mne.io.BaseRaw:
    import mne_bids  # slow to import

    with mne.use_log_level("error"):
        return mne_bids.read_raw_bids(_place(path), extra_params=reader_options)


def bids_events_file(path: Path) -> Path | None:
    """The nearest that applies: by BIDS's inheritance, one with no entity that the recording lacks.

    It is read by us, since mne-bids leaves out events beyond the signals uncounted.
    """
    entities = set(path.name.split("_")[:-1])
    for folder in path.absolute().parents:
        tables = [*folder.glob("*_events.tsv"), *folder.glob("events.tsv")]
        if applying := [table for table in tables if set(table.name.split("_")[:-1]) <= entities]:
            name = max(applying, key=lambda table: table.name.count("_")).name
            return path.with_name(name) if folder == path.absolute().parent else folder / name
        if is_bids_root(folder):
            break
    return None


def mne_bids_errs(path: Path) -> bool:
    """Whether mne-bids takes an events file that does not apply, such as that of another acquisition."""
    with mne.use_log_level("error"):
        taken = _place(path).find_matching_sidecar("events", ".tsv", on_error="ignore")
    right = bids_events_file(path)
    return taken is not None and (right is None or not right.samefile(taken))


def _place(path: Path) -> Any:
    import mne_bids

    return mne_bids.get_bids_path_from_fname(path.absolute(), check=False)
