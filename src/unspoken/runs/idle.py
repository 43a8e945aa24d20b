"""A run's `idle.json`: how well each decoder that was exported with `--idle` tells imagery from rest."""

from typing import Any

from unspoken.errors import require_version
from unspoken.files import read_json, write_json
from unspoken.runs.folder import RunFolder

_ESTIMATES = "idle.json"
_VERSION = 1


def store_estimate(folder: RunFolder, content: dict[str, Any]) -> None:
    """Add it to the run's `idle.json`, for the report. It replaces an earlier one of the same subjects."""
    subjects = list(content["amplitudes"])
    others = [each for each in read_estimates(folder) if each["subjects"] != subjects]
    estimates = [*others, {"subjects": subjects, **content["decoder"]["idle"]["estimate"]}]
    write_json(folder.path / _ESTIMATES, {"format_version": _VERSION, "estimates": estimates})


def read_estimates(folder: RunFolder) -> list[dict[str, Any]]:
    path = folder.path / _ESTIMATES
    if not path.is_file():
        return []
    stored = read_json(path)
    require_version(stored.get("format_version"), _VERSION, path)
    return stored["estimates"]
