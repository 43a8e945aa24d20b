"""The summary of a run folder, or of a stored checkpoint that was applied to a dataset."""

from unspoken.errors import UnspokenError
from unspoken.files import read_json, write_json
from unspoken.runs.folder import RunFolder
from unspoken.runs.tuning import read_tuning
from unspoken.stats.design import Design, judge_design
from unspoken.stats.metrics import class_names
from unspoken.stats.summary import Summary, summarise
from unspoken.stats.tuning import failure_notes, summarise_tuning


def write_summary(folder: RunFolder) -> Summary:
    summary = summarise_run(folder)
    write_json(folder.path / "summary.json", summary)
    return summary


def summarise_run(folder: RunFolder) -> Summary:
    info = folder.info
    tables = {name: folder.predictions(name) for name in ("predictions", "validation", "calibration")}
    remedy = "Repeat the run's command, which writes it again from the finished folds."
    if tables["predictions"].empty and info["config"].get("test_fraction") != 0:
        raise UnspokenError(f"{folder.path / 'predictions.csv'} is missing or empty. {remedy}")
    for name, rows in tables.items():
        whole = {"subject", "label", "predicted"} <= set(rows)
        if len(rows) and not (whole and set(class_names(rows)) <= set(info["classes"])):
            raise UnspokenError(
                f"{folder.path / name}.csv is damaged: it lacks columns or has unknown classes. {remedy}"
            )
    scored = tables["predictions"].filter(["strategy", "repeat", "subject", "trial", "fold"]).drop_duplicates()
    if "trial" in scored and (twice := scored.drop(columns="fold", errors="ignore").duplicated().sum()):
        raise UnspokenError(
            f"{folder.path / 'predictions.csv'} tests {twice} trials twice, so its folds come from "
            "different splits. Run the command again with another --output."
        )
    summary = summarise(info, *tables.values())
    if record := read_tuning(folder):
        summary["tuning"] = summarise_tuning(record)
        summary["notes"] += failure_notes(record)
    return summary


def design_of(folder: RunFolder) -> Design:
    """The summary's `design`; of an unfinished run, what can be said without scores."""
    path = folder.path / "summary.json"
    return (read_json(path).get("design") if path.is_file() else None) or judge_design(
        folder.info.get("design"), None, {}
    )
