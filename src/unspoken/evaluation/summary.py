"""`summary.json`."""

from typing import Any

import pandas as pd

from unspoken.files import write_json
from unspoken.runs.folder import RunFolder

SUMMARY_VERSION = 1


def write_summary(folder: RunFolder) -> dict[str, Any]:
    info, test, validation = folder.info, folder.predictions(), folder.predictions("validation")
    summary: dict[str, Any] = {"format_version": SUMMARY_VERSION, "chance": 1 / len(info["classes"])}
    if "strategy" in test:
        summary["strategies"] = {
            name: _scores(rows, validation[validation["strategy"] == name] if len(validation) else validation)
            for name, rows in test.groupby("strategy", sort=False)
        }
    else:
        summary |= _scores(test, validation)
    write_json(folder.path / "summary.json", summary)
    return summary


def _scores(test: pd.DataFrame, validation: pd.DataFrame) -> dict[str, Any]:
    def by_subject(rows: pd.DataFrame) -> pd.DataFrame:
        right = rows["label"] == rows["predicted"]
        balanced = right.groupby([rows["subject"], rows["label"]]).mean().groupby("subject").mean()
        return pd.DataFrame({"accuracy": right.groupby(rows["subject"]).mean(), "balanced_accuracy": balanced})

    return {
        "overall": by_subject(test).mean().to_dict() if len(test) else None,
        "subjects": by_subject(test).to_dict("index") if len(test) else {},
        "validation": by_subject(validation).mean().to_dict() if len(validation) else None,
    }
