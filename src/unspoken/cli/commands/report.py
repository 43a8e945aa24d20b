"""`python -m train report`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from unspoken.cache import fingerprint
from unspoken.cli.main import COMMANDS
from unspoken.cli.progress import ShownProgress
from unspoken.cli.tables import TEST_COLUMNS, compose, summary_text
from unspoken.errors import UnspokenError, require
from unspoken.report import comparison as compared
from unspoken.report import write_report
from unspoken.report.examples import store_examples
from unspoken.runs.comparison import Comparison, compare
from unspoken.runs.folder import RunFolder
from unspoken.runs.summary import summarise_run

_TRIALS = 100


def main(args: list[str]) -> None:
    parser = ArgumentParser(prog="python -m train report", description=COMMANDS["report"].replace("w", "W", 1) + ".")
    parser.add_argument("runs", nargs="+", metavar="RUN", help="The folder of a finished fit, crossval or loso.")
    parser.add_argument("--output", help="The folder for a comparison; by default one under checkpoints/.")
    parser.add_argument(
        "--explain", action="store_true", help="Add the importance of channels and bands, PCA and t-SNE. Takes time."
    )
    parser.add_argument("--trials", type=int, help=f"Test trials of each subject for --explain; by default {_TRIALS}.")
    parser.add_argument("--dataset.path", dest="path", help="Where --explain finds the data, if it has moved.")
    options = parser.parse_intermixed_args(args)
    folders = [_finished(path) for path in options.runs]
    if not options.explain and (options.trials is not None or options.path):
        raise UnspokenError("--trials and --dataset.path apply to --explain. Add it, or leave them out.")
    print(f"\nReport: {_one(folders[0], options) if len(folders) == 1 else _several(folders, options)}")


def _finished(path: str) -> RunFolder:
    folder = RunFolder.open(path)
    if not (folder.path / "summary.json").is_file():
        raise UnspokenError(f"The run in {path} has not finished. Repeat its command, which goes on where it stopped.")
    return folder


def _one(folder: RunFolder, options: Namespace) -> Path:
    if options.output:
        raise UnspokenError("--output is for a comparison. The report of one run is written into its folder.")
    summary = summarise_run(folder)
    if options.explain:
        from unspoken.diagnostics.explanation import reload_trials, write_explanation

        limit = _TRIALS if options.trials is None else options.trials
        require(limit >= 2, "--trials", "at least 2", limit)
        method, trials = reload_trials(folder, options.path)
        write_explanation(folder, summary, trials, limit, ShownProgress())
        store_examples(folder, method, trials)
    page = write_report(folder, summary=summary)
    print(summary_text(summary))
    return page


def _several(folders: list[RunFolder], options: Namespace) -> Path:
    if options.explain:
        raise UnspokenError(f"--explain takes one run, but {len(folders)} are given. Explain each in turn.")
    comparison = compare(folders)
    key = fingerprint([str(folder.path.resolve()) for folder in folders])
    page = compared.write_comparison(
        comparison, Path(options.output or f"checkpoints/comparison-{key[:8]}").expanduser()
    )
    print(comparison_text(comparison))
    return page


def comparison_text(comparison: Comparison) -> str:
    shown = ("pair", "difference", "difference_interval", "p_corrected", *TEST_COLUMNS)
    differences = compared.difference_table(comparison).only(*shown)
    tables = [compared.run_table(comparison), compared.chance_table(comparison), differences]
    remarks = compared.cautions(comparison), compared.notes(comparison)
    return compose(tables, compared.conclusion(comparison), *remarks)
