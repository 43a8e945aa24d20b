"""`export`: write a run as one self-contained decoder file."""

from argparse import ArgumentTypeError
from pathlib import Path

from unspoken.cli.arguments import free_file, names, plain_parser
from unspoken.errors import UnspokenError


def main(args: list[str]) -> None:
    parser = plain_parser("export")
    parser.add_argument("run", type=Path, help="A run folder, or one checkpoint in it.")
    parser.add_argument("--output", help="The file to write; by default decoder.pt beside the run's files.")
    parser.add_argument("--subject", help="After crossval or loso: refit on this subject alone.")
    parser.add_argument("--dataset.path", dest="data_path", metavar="PATH", help="Where the data is now.")
    parser.add_argument("--model.weights", dest="weights", metavar="FILE", help="Where the backbone's file is now.")
    parser.add_argument("--idle", action="store_true", help="Also learn rest, so that it can answer with no word.")
    parser.add_argument(
        "--dataset.rest",
        dest="rest",
        type=_period,
        metavar="[START,END]",
        help="For --idle: seconds from each event that hold no task, if the run names none.",
    )
    given = parser.parse_args(args)
    if given.rest and not given.idle:
        raise UnspokenError("--dataset.rest is for --idle. Add that, or leave it out.")

    # After parsing, so that --help does not wait for PyTorch.
    from unspoken.cli.progress import ShownProgress
    from unspoken.decoding.decoder import DECODER, Decoder
    from unspoken.decoding.export import export_run
    from unspoken.decoding.idle_training import dataset_with_rest, with_idle
    from unspoken.files import safe_name
    from unspoken.runs.folder import RunFolder
    from unspoken.runs.idle import store_estimate

    run = given.run.expanduser()
    name = DECODER if given.subject is None else f"decoder-{safe_name(given.subject)}.pt"
    output = free_file(given.output, (run if run.is_dir() else run.parent) / name)
    dataset = dataset_with_rest(run, given.data_path, given.rest) if given.idle else None
    content = export_run(
        run, subject=given.subject, data_path=given.data_path, weights=given.weights, progress=ShownProgress()
    )
    if dataset:
        content = with_idle(content, dataset)
    decoder = Decoder(content)
    decoder.save(output)
    print(decoder.notes[0])
    if dataset:
        print(decoder.notes[-1])
    print(f"Decoder: {output}")
    if dataset and (run / "summary.json").is_file():
        from unspoken.report import write_report

        folder = RunFolder.open(run)
        store_estimate(folder, content)
        print(f"Report: {write_report(folder)}")


def _period(text: str) -> list[float]:
    try:
        start, end = map(float, names(text))
    except ValueError:
        raise ArgumentTypeError(f"must be [start,end] in seconds, but is {text!r}") from None
    return [start, end]
