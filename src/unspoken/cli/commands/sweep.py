"""`python -m train sweep`."""

import sys
from argparse import ArgumentParser
from pathlib import Path

from unspoken.cli.main import COMMANDS
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.cli.progress import ShownProgress
from unspoken.cli.tables import compose
from unspoken.errors import UnspokenError
from unspoken.report.results import design_cautions, design_notes
from unspoken.report.table import Column, Table, printable, show
from unspoken.sweeps.file import read_sweep
from unspoken.sweeps.run import BEST, RANKING, LocalSweep, SweepTrial, refuse_swept_options
from unspoken.sweeps.search import as_typed

_SHOWN = 10
_OPTIMISTIC = (
    "The same validation trials picked the best epoch and the best settings, so these scores are optimistic. "
    f"For a figure to report, give the sweep file to --tune, or run {BEST} on trials that the sweep has not seen."
)


def main(args: list[str]) -> None:
    parser = ArgumentParser(
        prog="python -m train sweep",
        usage="%(prog)s FILE --config DATASET.yaml [--count N] [--output DIR] [--a.b=value ...]",
        description=f"R{COMMANDS['sweep'][1:]}. Any other option is given to each trial.",
        allow_abbrev=False,
    )
    parser.add_argument("file", type=Path, metavar="FILE", help="A sweep file, such as sweeps/tangent_mlp.yaml.")
    parser.add_argument("--config", "-c", action="append", default=[], help="The dataset, and any further settings.")
    parser.add_argument("--count", type=int, help="The number of trials, in the place of the file's run_cap.")
    parser.add_argument("--output", type=Path, help="The sweep's folder; by default one under checkpoints/.")
    own, extra = parser.parse_known_args(args)
    extra += [f"--config={path}" for path in own.config]
    file = read_sweep(own.file.expanduser())
    refuse_swept_options(extra, file.parameters)
    sweep = LocalSweep(
        file, lambda values: parse(method_parser(file.command), [*file.options_for(values), *extra]), own.output
    )
    size = sweep.size(own.count)

    def report(trial: SweepTrial) -> None:
        values = " ".join(f"{name}={as_typed(value)}" for name, value in trial.values.items())
        outcome = "failed" if trial.error else show(trial.score)
        print(printable(f"Trial {trial.number}/{size}: {outcome} with {values}"), file=sys.stderr)

    sweep.run(size, ShownProgress(), report)
    if sweep.ranking():
        cautions = [*design_cautions(sweep.design()), _OPTIMISTIC]
        print(
            compose([_ranking_table(sweep)], "", cautions, [*design_notes(sweep.design()), *sweep.notes()]), end="\n\n"
        )
        print(f"Ranking: {sweep.folder / RANKING}\nBest config: {sweep.folder / BEST}")
    if failed := [trial for trial in sweep.trials if trial.error]:
        reasons = {trial.error: trial.number for trial in reversed(failed)}
        shown = "".join(f"\n  trial {number}: {error}" for error, number in list(reasons.items())[::-1][:3])
        raise UnspokenError(f"{len(failed)} of {len(sweep.trials)} trials failed.{shown}")


def _ranking_table(sweep: LocalSweep) -> Table:
    columns = [Column("trial", "Trial", "text"), Column("score", "Score"), Column("design", "Design", "text")]
    columns += [Column(name, name, "text") for name in sweep.file.parameters]
    rows = [
        [trial.number, trial.score, trial.design or "unknown", *map(as_typed, trial.values.values())]
        for trial in sweep.ranking()[:_SHOWN]
    ]
    return Table("ranking", "The best trials", columns, rows, f"The score is {sweep.file.metric}, in percent.")
