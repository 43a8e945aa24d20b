"""The run folder of `test`: a stored model's predictions on a dataset, kept as those of a run without folds."""

from pathlib import Path
from typing import Any

from unspoken.config import OF_THIS_INVOCATION, Config, dump_config, instantiate
from unspoken.environment import versions
from unspoken.files import write_json, write_text
from unspoken.runs.folder import RUN_VERSION, RunFolder, with_caution, write_rows
from unspoken.runs.summary import write_summary
from unspoken.stats.confounds import check_design
from unspoken.stats.metrics import pieces_of_a_trial
from unspoken.trials import Trials
from unspoken.tuning.tuned_on import count_tuned_on

# How the model's own run was split says nothing of this one.
_OF_A_PROTOCOL = (
    *("test_fraction", "folds", "split", "test_pattern", "repeats"),
    *("strategies", "calibration", "transductive"),
)
_OPTIMISTIC = "These are validation trials. If they stopped the training, the scores are optimistic."


def applied_info(stage: str, config: Config, trials: Trials, checkpoint: str) -> dict[str, Any]:
    """`run.json` for `validate` or `test`. `config` is the checkpoint's, with the dataset that it was applied to."""
    data = instantiate(config["data"])
    notes = list(trials.notes)
    if stage == "validate":
        notes.append(_OPTIMISTIC)
    return {
        "command": stage,
        "name": config.get("name") or "custom",
        "checkpoint": checkpoint,
        "config": {key: value for key, value in config.items() if key not in (*OF_THIS_INVOCATION, *_OF_A_PROTOCOL)},
        "classes": list(trials.classes),
        "channels": list(trials.channels),
        "sfreq": trials.sfreq,
        "pieces": pieces_of_a_trial(trials),
        "decision_seconds": trials.duration * data.trials_per_decision,
        "leaks": data.leaks,
        "transductive": bool(config.get("transductive")),
        "tuned_on": count_tuned_on(config, trials),
        "notes": notes,
        "seed": config.get("seed_everything"),
        "digests": {"data": trials.digest},
        "versions": dict(versions()),
        "design": check_design(trials, pooled=len(trials.subject_names) > 1),
        "folds": [],
    }


def is_free(path: Path) -> bool:
    """Whether a run can be written there without replacing anything."""
    return not any(
        (path / name).exists() for name in ("run.json", "config.yaml", "summary.json", "report.html", "report")
    )


def write_applied(path: Path, info: dict[str, Any], rows: list[dict[str, Any]]) -> RunFolder:
    folder = RunFolder(path.absolute())
    scored = {"subjects": list(dict.fromkeys(row["subject"] for row in rows)), "n_trials": len(rows)}
    write_rows(path / "predictions.csv", with_caution(rows, info))
    write_json(path / "run.json", {"format_version": RUN_VERSION, **info, **scored})
    write_text(path / "config.yaml", dump_config(info["config"]))
    write_summary(folder)
    return folder
