"""What `fit`, `crossval` and `loso` share."""

import logging
import os
import sys
from typing import Any

from unspoken.cli.agent import plan_agent_trial
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.cli.progress import ShownProgress
from unspoken.cli.tables import summary_text
from unspoken.protocols.execute import execute_plan, follow
from unspoken.protocols.plan import Plan, make_plan
from unspoken.report import write_report
from unspoken.report.page import command_line
from unspoken.runs.folder import RunFolder
from unspoken.runs.wandb import agent_sweep
from unspoken.training.fit import is_follower

_log = logging.getLogger(__name__)


def run_command(command: str, args: list[str]) -> None:
    if sweep_id := agent_sweep():
        plan = plan_agent_trial(command, args, sweep_id)
    else:
        plan = make_plan(command, parse(method_parser(command), args))
    if is_follower(plan.config["trainer"]):
        return follow(plan)
    summary = run_plan(plan)
    print(summary_text(summary), end="\n\n")
    print(f"Results: {plan.folder.path}")
    report_plan(plan, summary)


def report_plan(plan: Plan, summary: dict[str, Any] | None = None) -> None:
    report_run(plan.folder, plan, summary)


def report_run(folder: RunFolder, plan: Plan | None = None, summary: dict[str, Any] | None = None) -> None:
    """Write the page of a run that has finished. Its results are saved, so a failure here is only a warning."""
    try:
        print(f"Report: {write_report(folder, plan, summary)}")
    except Exception as error:
        if os.environ.get("UNSPOKEN_DEBUG"):
            raise
        again = command_line("report", folder.path)
        _log.warning("The results are saved, but not the report (%s: %s). Try: %s", type(error).__name__, error, again)


def run_plan(plan: Plan) -> dict[str, Any]:
    """Say what is about to run, run it with a progress display, and return the summary."""
    data = f"{len(plan.trials)} images of class averages" if plan.info["leaks"] else plan.trials.description
    print(f"{plan.info['name']} on {data}", *plan.trainable, sep="\n", file=sys.stderr)
    return execute_plan(plan, ShownProgress())
