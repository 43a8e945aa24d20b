"""`reproduce`: all runs of a paper, beside its published figures."""

import argparse
import os
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

from unspoken.config import Config
from unspoken.errors import UnspokenError, listing
from unspoken.files import read_json
from unspoken.reproduce.outcome import Comparison, Outcome
from unspoken.reproduce.published import LEAKING, Paper, Run, load_paper, locate, missing_advice, paper_names
from unspoken.reproduce.tables import aligned
from unspoken.runs.folder import RunFolder

_NOT_PASSED_ON = {
    "dataset.path": "Give the folder with --data.",
    "dataset.task": "Choose runs with --only.",
    "name": "Each run has its own.",
    "print_config": "Use --list; each run's folder gets its config.yaml.",
}


def main(args: list[str]) -> None:
    options, further = _parser().parse_known_args(args)
    paper, root = load_paper(options.paper), options.data.expanduser()
    runs = paper.choose(options.only)
    folders = locate(runs, root)
    missing = [run for run in runs if run.name not in folders]
    print(*_overview(paper, runs, folders, options.only), sep="\n", flush=True)
    if options.list:
        print(*missing_advice(missing, root), sep="\n")
        return
    if not folders:
        raise UnspokenError("\n".join(missing_advice(missing, root)))
    output = (options.output or Path("checkpoints", paper.name)).expanduser().absolute()
    comparison = Comparison(paper, root, missing)
    configs = _configs([run for run in runs if run.name in folders], folders, further)
    output.mkdir(parents=True, exist_ok=True)
    for number, (run, intended, config) in enumerate(configs, 1):
        print(f"\nRun {number} of {len(configs)}: {run.name}", file=sys.stderr)
        try:
            comparison.outcomes.append(_carry_out(run, intended, config, output))
        except Exception as error:  # whatever stops one run, such as a lack of memory, must not cost the others
            if os.environ.get("UNSPOKEN_DEBUG"):
                raise
            comparison.failed[run.name] = str(error) if isinstance(error, UnspokenError) else repr(error)
            print(f"Failed: {comparison.failed[run.name]}", file=sys.stderr)
    written = comparison.write(output)
    print(f"\n{comparison.text()}\nComparison: {written}")
    if comparison.failed:
        raise UnspokenError(
            f"{len(comparison.failed)} of {len(configs)} runs failed: {listing(comparison.failed)}. "
            "Finished runs are kept, and skipped next time."
        )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m train reproduce",
        description="Do all runs of a paper, and print our scores beside its published figures.",
        epilog="Any other option, such as --folds 2 or --model.weights=FILE, goes to the runs that take it.",
        allow_abbrev=False,
    )
    parser.add_argument("paper", metavar="PAPER", help=f"{listing(paper_names())}; the year may be left out")
    parser.add_argument(
        "--data", type=Path, default=Path("data"), metavar="DIR", help="holds the datasets, or is one (default: data)"
    )
    parser.add_argument("--output", type=Path, metavar="DIR", help="holds the runs (default: checkpoints/PAPER)")
    parser.add_argument("--list", action="store_true", help="list the runs and stop")
    parser.add_argument(
        "--only",
        nargs="+",
        action="extend",
        default=[],
        metavar="RUN",
        help=f"these runs, or those with these parts in their name; runs that leak need the part {LEAKING}",
    )
    return parser


def _overview(paper: Paper, runs: list[Run], folders: dict[str, Path], only: list[str]) -> list[str]:
    rows = [["Run", "Dataset", "Method", "Published in", ""]]
    for run in runs:
        remarks = ["LEAKS"] * run.leaks + ["no data"] * (run.name not in folders)
        sources = "; ".join(dict.fromkeys(row.source for row in run.published)) or "-"
        rows.append([run.name, run.dataset, run.method, sources, ", ".join(remarks)])
    hidden = 0 if only else len(paper.runs) - len(runs)
    advice = [f"{hidden} more runs follow the paper's own protocol, which leaks. Ask for them with --only {LEAKING}."]
    return aligned(rows) + (advice if hidden else [])


def _configs(runs: list[Run], folders: dict[str, Path], further: list[str]) -> list[tuple[Run, Config, Config]]:
    """Each run's config without and with the user's options, all checked before any run starts."""
    # Here, so that --list does not wait for PyTorch.
    from unspoken.cli.options import method_parser
    from unspoken.cli.overrides import check_unused, read_options
    from unspoken.cli.parser import parse

    options = read_options(further)
    for option in options:
        if option.key in _NOT_PASSED_ON:
            raise UnspokenError(f"reproduce takes no --{option.key}. {_NOT_PASSED_ON[option.key]}")
    parsers = {command: method_parser(command) for command in {run.command for run in runs}}
    configs = []
    for run in runs:
        parser, arguments = parsers[run.command], run.arguments(folders[run.name])
        intended = parse(parser, arguments)
        taken = [word for option in options if option.is_taken_by(intended) for word in option.words]
        try:
            configs.append((run, intended, parse(parser, [*arguments, *taken]) if taken else intended))
        except UnspokenError as error:
            raise UnspokenError(f"For the run {run.name}: {error}") from error
    check_unused(options, [intended for _, intended, _ in configs])
    return configs


def _carry_out(run: Run, intended: Config, config: Config, output: Path) -> Outcome:
    from unspoken.cli.train import report_plan, run_plan
    from unspoken.protocols.plan import make_plan

    plan = make_plan(run.command, config)
    # The default folder's name holds a hash of the settings and the data, so a trial run never blocks the real one.
    plan = replace(plan, folder=RunFolder(output / plan.folder.path.name))
    path = plan.folder.path
    is_current = (path / "summary.json").is_file() and plan.folder.info.get("code") == plan.info["code"]
    if is_current and all(plan.folder.is_finished(job.name) for job in plan.jobs):
        print(f"Done already: {path}", file=sys.stderr)
        summary = read_json(path / "summary.json")
    else:
        summary = run_plan(plan)
    if not (path / "report.html").is_file():
        with redirect_stdout(sys.stderr):
            report_plan(plan, summary)
    return Outcome(run, path, summary, intended, config)
