"""`python -m train audit`: a cross-validation, then the controls that tell signal from leakage."""

import textwrap

from unspoken.audit import Audit, AuditSettings, run_audit
from unspoken.cli.main import COMMANDS
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.cli.progress import ShownProgress
from unspoken.cli.tables import summary_text
from unspoken.cli.train import report_plan, run_plan
from unspoken.errors import UnspokenError
from unspoken.protocols.plan import make_plan
from unspoken.report.table import printable
from unspoken.runs.folder import RunFolder

_WIDTH = 80


def main(args: list[str]) -> None:
    parser = method_parser("crossval")
    parser.prog, parser.description = "python -m train audit", COMMANDS["audit"].capitalize() + "."
    parser.epilog = "For a finished crossval, its folder as the first argument stands for its config and output."
    parser.add_class_arguments(AuditSettings, "audit")
    config = parse(parser, _with_run_spelt_out(args))
    settings = AuditSettings(**config.pop("audit"))
    plan = make_plan("crossval", config)
    summary = run_plan(plan)
    print(summary_text(summary), end="\n\n", flush=True)
    try:
        audit = run_audit(plan, settings, ShownProgress())
    except KeyboardInterrupt as stop:
        raise KeyboardInterrupt(
            f"The cross-validation and the finished refits are saved in {plan.folder.path}. "
            "Run the same command to continue."
        ) from stop
    audit.write(plan.folder)
    print(audit_text(audit), end="\n\n")
    print(f"Results: {plan.folder.path}")
    report_plan(plan, summary)


def _with_run_spelt_out(args: list[str]) -> list[str]:
    """`audit RUN`, as `export` and `report` take it."""
    if not args or args[0].startswith("-"):
        return args
    run, *options = args
    folder = RunFolder.open(run)
    if (command := folder.info["command"]) != "crossval":
        raise UnspokenError(
            f"{run} is a run of {command}, and audit needs one of crossval. "
            "Give the method and the dataset with --config, and it does that run first."
        )
    return [f"--config={folder.path / 'config.yaml'}", f"--output={folder.path}", *options]


def audit_text(audit: Audit) -> str:
    controls = audit.as_dict()["controls"].values()
    width = max(len(control["title"]) for control in controls)
    lines = [
        _wrap(f"{control['title']:<{width}}  {control['status'].replace('_', ' '):<7}  ", control["finding"])
        for control in controls
    ]
    return "\n".join([*lines, "", f"Verdict: {audit.verdict}", *(_wrap("- ", reason) for reason in audit.reasons)])


def _wrap(head: str, text: str) -> str:
    indent = " " * len(head)
    return textwrap.fill(printable(text), _WIDTH, initial_indent=head, subsequent_indent=indent, break_on_hyphens=False)
