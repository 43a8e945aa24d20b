"""`export`: write a run as one self-contained decoder file."""

from pathlib import Path

from unspoken.cli.arguments import free_file, plain_parser


def main(args: list[str]) -> None:
    parser = plain_parser("export")
    parser.add_argument("run", type=Path, help="A run folder, or one checkpoint in it.")
    parser.add_argument("--output", help="The file to write; by default decoder.pt beside the run's files.")
    parser.add_argument("--subject", help="After crossval or loso: refit on this subject alone.")
    parser.add_argument("--dataset.path", dest="data_path", metavar="PATH", help="Where the data is now.")
    parser.add_argument("--model.weights", dest="weights", metavar="FILE", help="Where the backbone's file is now.")
    given = parser.parse_args(args)

    # After parsing, so that --help does not wait for PyTorch.
    from unspoken.cli.progress import ShownProgress
    from unspoken.decoding.decoder import DECODER, Decoder
    from unspoken.decoding.export import export_run
    from unspoken.files import safe_name

    run = given.run.expanduser()
    name = DECODER if given.subject is None else f"decoder-{safe_name(given.subject)}.pt"
    output = free_file(given.output, (run if run.is_dir() else run.parent) / name)
    decoder = Decoder(
        export_run(
            run, subject=given.subject, data_path=given.data_path, weights=given.weights, progress=ShownProgress()
        )
    )
    decoder.save(output)
    print(decoder.notes[0], f"Decoder: {output}", sep="\n")
