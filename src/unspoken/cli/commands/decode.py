"""`decode`: apply a decoder to a recording or a stream."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from unspoken.cli.arguments import add_reading_options, free_file, names, plain_parser, reading_options
from unspoken.cli.tally import Tally
from unspoken.errors import UnspokenError, listing

_LIVE = ("markers", "duration", "publish", "adapt_seconds", "page", "port", "timeout")
_READING_A_STREAM = ("unit", "eeg_channels", "event_pattern", "event_field")


def main(args: list[str]) -> None:
    given = _parser().parse_intermixed_args(args)
    if (given.recording is None) == (given.stream is None):
        raise UnspokenError("Give either a recording to decode, or --stream NAME. See python -m train decode --help.")
    if given.accumulate is not None and given.min_confidence:
        raise UnspokenError("--accumulate sets its own threshold. Leave out --min_confidence.")
    if given.module:
        _import(given.module)
    if given.stream is None:
        if stray := [f"--{key}" for key in _LIVE if getattr(given, key) is not None]:
            raise UnspokenError(f"Only --stream takes {listing(stray)}. Leave that out for a recording.")
        _decode_file(given)
        return
    if stray := [f"--dataset.{key}" for key in reading_options(given) if key not in _READING_A_STREAM]:
        raise UnspokenError(f"Only a recording takes {listing(stray)}. Leave that out with --stream.")
    if given.adapt:
        raise UnspokenError("--adapt names a recording. On a stream, give --adapt_seconds 60.")

    from unspoken.cli.stream import decode_stream

    decode_stream(given)


def _import(module: str) -> None:
    from unspoken.config import import_named_module

    try:
        import_named_module(module.removesuffix(".py"))
    except (ImportError, TypeError) as error:
        raise UnspokenError(f"--import {module}: {error}. Run from the folder that holds the file.") from error


def _decode_file(given: Namespace) -> None:
    # After parsing, so that --help does not wait for PyTorch.
    from unspoken.decoding.decoder import Decoder, Options
    from unspoken.decoding.recordings import RecordingFile
    from unspoken.files import write_csv
    from unspoken.io.siblings import bare_stem

    output = free_file(given.output, Path(f"{bare_stem(given.recording)}-decoded.csv"))
    decoder = Decoder.load(given.model)
    reading = reading_options(given)
    recording = RecordingFile(given.recording, reading)
    if given.adapt:
        decoder = decoder.adapt(RecordingFile(given.adapt, reading))
    options = Options(events=given.events, step=given.step, tmin=given.tmin)
    if given.accumulate is None:
        table = decoder.decode(recording, min_confidence=given.min_confidence, subject=given.subject, **options)
    else:
        table = decoder.accumulate(recording, given.accumulate, subject=given.subject, **options)
    rounded = table.astype(dict.fromkeys(table.select_dtypes("float"), float)).round(7)
    write_csv(output, list(table), rounded.astype(object).where(table.notna(), "").itertuples(index=False))
    tally = Tally(decoder.classes, decoder.idle, given.min_confidence)
    for decision in table.to_dict("records"):
        tally.add(decision)
    print(tally)
    if decoder.idle and given.step and given.accumulate is None and (catches := decoder.catches(recording, table)):
        print(catches)
    print(f"Predictions: {output}")


def _parser() -> ArgumentParser:
    parser = plain_parser("decode")
    parser.add_argument("model", type=Path, help="A file that `export` wrote.")
    parser.add_argument("recording", type=Path, nargs="?", help="A continuous recording or an epochs file.")
    parser.add_argument("--output", help="The CSV file to write; by default RECORDING-decoded.csv in this folder.")
    parser.add_argument(
        "--import", dest="module", metavar="MODULE", help="Import a file of yours, whose classes the decoder names."
    )
    parser.add_argument("--events", type=names, help="The events to decode, as '[a,b]'; by default the training's.")
    parser.add_argument("--tmin", type=float, help="Seconds from an event to its trial; by default as in training.")
    parser.add_argument("--step", type=float, help="Slide over the recording, with one decision every STEP seconds.")
    parser.add_argument("--min_confidence", type=float, default=0.0, help="Abstain below this probability.")
    parser.add_argument(
        "--accumulate",
        type=float,
        metavar="CONFIDENCE",
        help="Take successive trials as repetitions of one word, and answer once it is this sure, as in 0.9.",
    )
    who = parser.add_mutually_exclusive_group()
    who.add_argument("--subject", help="Which of the training subjects this is, for a method that aligns them.")
    who.add_argument("--adapt", type=Path, metavar="RECORDING", help="Align to someone new on this recording.")
    add_reading_options(parser, "where a file leaves it open (by default as in training, for the same format)")
    live = parser.add_argument_group("on a Lab Streaming Layer stream, in place of a recording")
    live.add_argument("--stream", metavar="NAME", help="The name, source id or NAME:TYPE of the EEG stream.")
    live.add_argument("--markers", metavar="NAME", help="Decide at the markers of this stream.")
    live.add_argument("--duration", type=float, metavar="S", help="Stop after this many seconds.")
    live.add_argument("--publish", metavar="NAME", help="Send the decisions to an LSL stream of this name.")
    live.add_argument("--adapt_seconds", type=float, metavar="S", help="Align to someone new on the first S seconds.")
    live.add_argument("--page", action="store_const", const=True, help="Show the decisions on a page on 127.0.0.1.")
    live.add_argument("--port", type=int, help="Of the page; by default a free one.")
    live.add_argument("--timeout", type=float, metavar="S", help="Seconds to wait for a usable stream; by default 10.")
    return parser
