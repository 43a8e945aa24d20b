"""`summary.json`."""

from typing import Any

from unspoken.files import write_json
from unspoken.runs.folder import RunFolder


def write_summary(folder: RunFolder) -> dict[str, Any]:
    rows = folder.predictions()
    keys = ["strategy"] if "strategy" in rows else []
    recalls = (rows["label"] == rows["predicted"]).groupby([rows[key] for key in (*keys, "subject", "label")]).mean()
    by_subject = recalls.groupby([*keys, "subject"]).mean()
    summary = {"balanced_accuracy": by_subject.groupby(keys).mean().to_dict() if keys else by_subject.mean()}
    write_json(folder.path / "summary.json", summary)
    return summary
