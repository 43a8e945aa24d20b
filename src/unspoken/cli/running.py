"""What `fit`, `crossval` and `loso` share."""

import sys
from typing import Any

from unspoken.cli.closing import closing_text
from unspoken.cli.options import method_parser
from unspoken.cli.parsing import parse
from unspoken.cli.progress import ShownProgress
from unspoken.evaluation.plan import Plan, make_plan
from unspoken.evaluation.run import carry_out, follow
from unspoken.runs.training import is_follower


def run_command(command: str, args: list[str]) -> None:
    plan = make_plan(command, parse(method_parser(command), args))
    if is_follower(plan.config["trainer"]):
        return follow(plan)
    summary = run_plan(plan)
    print(closing_text(summary), end="\n\n")
    print(f"Results: {plan.folder.path}")


def run_plan(plan: Plan) -> dict[str, Any]:
    """Say what is about to run, run it with a progress display, and return the summary."""
    print(f"{plan.info['name']} on {plan.trials.description}", *plan.trainable, sep="\n", file=sys.stderr)
    return carry_out(plan, ShownProgress())
