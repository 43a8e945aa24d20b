"""`tuning.json`: what each fold of a tuned run tried, and what it chose."""

from typing import Any

from unspoken.config import Config
from unspoken.errors import UnspokenError, require_version
from unspoken.files import read_json
from unspoken.runs.folder import RunFolder

TUNING = "tuning.json"
TUNING_VERSION = 1


def read_tuning(folder: RunFolder) -> dict[str, Any] | None:
    """None for a run without `--tune`."""
    if not folder.config.get("tune"):
        return None
    path, remedy = folder.path / TUNING, "Repeat the run's command, which keeps the finished fits."
    if not path.is_file():
        raise UnspokenError(f"{path} is missing: the tuning has not finished. {remedy}")
    record = read_json(path)
    require_version(record.get("format_version") if isinstance(record, dict) else None, TUNING_VERSION, path)
    if not {"parameters", "chosen", "overall", "by_subject", "searches"} <= set(record):
        raise UnspokenError(f"{path} is damaged. {remedy}")
    return record


def best_values(folder: RunFolder, subject: str | None = None) -> dict[str, Any]:
    """The values for a model that is no fold: those that did best in all folds' searches, or in one subject's."""
    record = read_tuning(folder)
    assert record is not None
    return record["by_subject"].get(subject, record["overall"])


def without_marks(config: Config) -> Config:
    """For showing a config. The hashes of the trials that it was tuned on would fill pages."""
    return {key: value for key, value in config.items() if key != "tuned_on"}
