"""The page of one run."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from unspoken import held
from unspoken.report import results, sections
from unspoken.report.examples import example_figure, store_examples
from unspoken.report.explained import explained_sections
from unspoken.report.learning_curve import learning_curve_section
from unspoken.report.page import Section, command_line, write_page
from unspoken.report.paper import write_methods
from unspoken.report.repeats import repeats_section
from unspoken.report.tuning import tuning_section
from unspoken.report.verdict import read_audit
from unspoken.report.views import views_section
from unspoken.report.words import idle_section, repetition_section
from unspoken.runs.folder import RunFolder
from unspoken.runs.summary import summarise_run
from unspoken.runs.tuning import without_marks
from unspoken.stats.summary import Summary

if TYPE_CHECKING:
    from unspoken.protocols.plan import Plan

_SPLITS = {
    "within": "shuffled within each subject",
    "pooled": "pooled over subjects",
    "recording": "holding out recordings",
    "session": "holding out sessions",
    "time": "contiguous in time",
}


def write_report(folder: RunFolder, plan: "Plan | None" = None, summary: Summary | None = None) -> Path:
    """Write `report.html` and the files under `report/` from what a finished run's folder holds.

    Args:
        plan: supplies the example inputs, which then stay in the folder.
        summary: saves scoring the predictions again.
    """
    info, summary = folder.info, summary or summarise_run(folder)
    if plan:
        from unspoken.protocols.plan import as_chosen  # brings in torch, which `report` can do without

        shown = as_chosen(plan)
        store_examples(folder, shown.method, shown.trials)
    write_methods(folder.path / "report", info, summary)
    tested, examples = bool(summary["overall"]), example_figure(folder)
    parts = [
        sections.strategy_section(summary) if summary.get("strategies") else None,
        sections.calibration_section(summary) if summary.get("strategies") and summary["calibration"] else None,
        sections.subject_section(summary) if tested else None,
        repeats_section(summary),
        learning_curve_section(summary),
        sections.class_section(folder, summary) if tested else None,
        tuning_section(summary),
        repetition_section(folder, summary),
        idle_section(folder),
        views_section(folder, summary) if tested else None,
        sections.learning_section(folder, summary),
        Section("What the model sees", galleries=[examples]) if examples else None,
        *(explained_sections(folder, summary) if tested else []),
    ]
    return write_page(
        "run.html",
        folder.path,
        [part for part in parts if part],
        results.cautions(summary),
        title=info["name"],
        protocol=describe_protocol(info),
        data=describe_data(info),
        summary=summary,
        sentence=results.against_chance(summary) if tested else results.headline(summary),
        notes=results.notes(summary),
        audit=read_audit(folder),
        audit_command=_audit_command(folder),
        info=info,
        config=yaml.safe_dump(without_marks(info["config"]), sort_keys=False, allow_unicode=True),
    )


def _audit_command(folder: RunFolder) -> str:
    """An audit is a cross-validation with controls, so only such a run can take it into its own folder."""
    if not folder.config.get("dataset") or held.named_in(folder.config):  # only its Python process has these
        return "result.audit()"
    here = ("--output", folder.path) if folder.info["command"] == "crossval" else ()
    return command_line("audit", "--config", folder.path / "config.yaml", *here)


def describe_protocol(info: dict[str, Any]) -> str:
    config = info["config"]
    if info["command"] == "fit":
        return f"One split, {100 * config['test_fraction']:g}% of trials kept for the test"
    if info["command"] == "test":
        return "A stored model, tested on trials that it has not seen"
    repeated = f", repeated {config['repeats']} times" if config.get("repeats", 1) > 1 else ""
    if config["split"] == "fixed":
        return f"A fixed split of each subject, tested on the recordings that match {info['test_pattern']}{repeated}"
    # A subject with few recordings has fewer folds than were asked for.
    folds = "folds" if config["split"] in ("recording", "session") else f"{config['folds']} folds"
    protocol = "Leave one subject out" if info["command"] == "loso" else "Cross-validation"
    return f"{protocol}, {folds} {_SPLITS[config['split']]}{repeated}"


def describe_data(info: dict[str, Any]) -> str:
    dataset = info["config"].get("dataset") or {}
    source = str(dataset.get("class_path", "")).rpartition(".")[2]
    if path := dataset.get("init_args", {}).get("path"):
        source += f" ({Path(path).name})"
    counts = [
        results.counted(len(info["subjects"]), "subject"),
        results.counted(len(info["classes"]), "class"),
        results.counted(info["n_trials"], "trial"),
        f"{results.counted(len(info['channels']), 'channel')} at {info['sfreq']:g} Hz",
    ]
    return " · ".join(filter(None, [source, *counts]))
