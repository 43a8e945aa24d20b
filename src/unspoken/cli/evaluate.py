"""What `validate`, `test` and `predict` share."""

from itertools import count
from pathlib import Path

import pandas as pd

from unspoken.checkpoint import read_checkpoint
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.cli.tables import summary_text
from unspoken.cli.train import report_run
from unspoken.errors import UnspokenError
from unspoken.protocols.evaluate import Stage, apply_checkpoint
from unspoken.runs.applied import applied_info, is_free, write_applied
from unspoken.runs.folder import write_rows
from unspoken.runs.worker import limit_threads
from unspoken.stats.summary import summarise


def apply_command(stage: Stage, args: list[str]) -> None:
    parser = method_parser(stage)
    parser.set_defaults(test_fraction=None, seed_everything=None)  # so that a given one can be told apart
    config = parse(parser, args, optional=("dataset", "data", "model"))
    if not config.get("ckpt_path"):
        raise UnspokenError(f"{stage} needs a trained model. Add --ckpt_path with a checkpoint or the folder of a fit.")
    table = _table_path(stage, config["output"])
    limit_threads(config["threads"])
    checkpoint = read_checkpoint(config["ckpt_path"])
    rows, trials, used = apply_checkpoint(stage, checkpoint, config)
    if stage != "predict":
        info = applied_info(stage, used, trials, config["ckpt_path"])
        summary = summarise(info, pd.DataFrame(rows))
        print(summary_text(summary))
    if table:
        write_rows(table, rows)
        print(f"{len(rows)} predictions: {table}")
    if stage == "test" and (home := _run_path(config["output"], trials.digest != checkpoint["data_digest"])):
        folder = write_applied(home, info, rows)
        print(f"Results: {folder.path}")
        report_run(folder)


def _table_path(stage: Stage, output: str | None) -> Path | None:
    if output is None:
        return _new_folder(stage) / "predictions.csv" if stage == "predict" else None
    table = Path(output) if output.endswith(".csv") else Path(output) / "predictions.csv"
    if table.exists():
        raise UnspokenError(f"{table} exists and is not overwritten. Use another --output.")
    return table


def _run_path(output: str | None, is_other_data: bool) -> Path | None:
    """Where `test` keeps its summary and report. The model's own test trials have theirs in its run."""
    if output and not output.endswith(".csv") and is_free(Path(output)):
        return Path(output)
    return _new_folder("test") if is_other_data else None


def _new_folder(stage: Stage) -> Path:
    paths = (Path("checkpoints") / f"{stage}-{number}" for number in count(1))
    return next(path for path in paths if not path.exists())
