"""What `validate`, `test` and `predict` share."""

from itertools import count
from pathlib import Path

from unspoken.checkpoint import read_checkpoint
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.cli.tables import summary_text
from unspoken.errors import UnspokenError
from unspoken.protocols.evaluate import Stage, apply_checkpoint
from unspoken.runs.folder import write_rows
from unspoken.runs.summary import summarise_applied
from unspoken.runs.worker import limit_threads
from unspoken.stats.confounds import check_design


def apply_command(stage: Stage, args: list[str]) -> None:
    parser = method_parser(stage)
    parser.set_defaults(test_fraction=None, seed_everything=None)  # so that a given one can be told apart
    config = parse(parser, args, optional=("dataset", "data", "model"))
    if not config.get("ckpt_path"):
        raise UnspokenError(f"{stage} needs a trained model. Add --ckpt_path with a checkpoint or the folder of a fit.")
    table = _table_path(stage, config["output"])
    limit_threads(config["threads"])
    checkpoint = read_checkpoint(config["ckpt_path"])
    rows, trials = apply_checkpoint(stage, checkpoint, config)
    if stage != "predict":
        design = check_design(trials, pooled=len(trials.subject_names) > 1)
        print(summary_text(summarise_applied(stage, checkpoint["config"], rows, trials, design)))
    if table:
        write_rows(table, rows)
        print(f"{len(rows)} predictions: {table}")


def _table_path(stage: Stage, output: str | None) -> Path | None:
    if output is None:
        free = (path for number in count(1) if not (path := Path("checkpoints") / f"predict-{number}").exists())
        return next(free) / "predictions.csv" if stage == "predict" else None
    table = Path(output) if output.endswith(".csv") else Path(output) / "predictions.csv"
    if table.exists():
        raise UnspokenError(f"{table} exists and is not overwritten. Use another --output.")
    return table
