"""`decode`: apply a decoder to a recording."""

from argparse import ArgumentParser
from collections import Counter
from pathlib import Path

from unspoken.cli.arguments import free_file, plain_parser
from unspoken.errors import listing


def main(args: list[str]) -> None:
    given = _parser().parse_args(args)

    # After parsing, so that --help does not wait for PyTorch.
    from unspoken.decoding.decoder import Decoder, Options
    from unspoken.decoding.recordings import FILE_OPTIONS, RecordingFile
    from unspoken.files import write_csv
    from unspoken.io.sidecars import bare_stem

    output = free_file(given.output, Path(f"{bare_stem(given.recording)}-decoded.csv"))
    decoder = Decoder.load(given.model)
    reading = {key: value for key in FILE_OPTIONS if (value := getattr(given, f"dataset.{key}")) is not None}
    recording = RecordingFile(given.recording, reading)
    if given.adapt:
        decoder = decoder.adapt(RecordingFile(given.adapt, reading))
    options = Options(events=given.events, step=given.step, tmin=given.tmin)
    table = decoder.decode(recording, min_confidence=given.min_confidence, subject=given.subject, **options)
    rounded = table.astype(dict.fromkeys(table.select_dtypes("float"), float)).round(7)
    write_csv(output, list(table), rounded.astype(object).where(table.notna(), "").itertuples(index=False))
    counts = Counter(table["predicted"].dropna())
    tally = [f"{name} {counts[name]}" for name in decoder.classes]
    abstained = f"; abstained on {len(table) - counts.total()}" if given.min_confidence else ""
    decisions = "1 decision" if len(table) == 1 else f"{len(table)} decisions"
    print(f"{decisions}: {listing(tally)}{abstained}", f"Predictions: {output}", sep="\n")


def _parser() -> ArgumentParser:
    parser = plain_parser("decode")
    parser.add_argument("model", type=Path, help="A file that `export` wrote.")
    parser.add_argument("recording", type=Path, help="A continuous recording or an epochs file.")
    parser.add_argument("--output", help="The CSV file to write; by default RECORDING-decoded.csv in this folder.")
    parser.add_argument("--events", type=_names, help="The events to decode, as '[a,b]'; by default the training's.")
    parser.add_argument("--tmin", type=float, help="Seconds from an event to its trial; by default as in training.")
    parser.add_argument("--step", type=float, help="Slide over the recording, with one decision every STEP seconds.")
    parser.add_argument("--min_confidence", type=float, default=0.0, help="Abstain below this probability.")
    who = parser.add_mutually_exclusive_group()
    who.add_argument("--subject", help="Which of the training subjects this is, for a method that aligns them.")
    who.add_argument("--adapt", type=Path, metavar="RECORDING", help="Align to someone new on this recording.")
    reading = parser.add_argument_group("where a file leaves it open (by default as in training, for the same format)")
    for key, kind, meaning in (
        ("sfreq", float, "The sample rate in Hz."),
        ("unit", str, "V, mV, uV or nV."),
        ("eeg_channels", _names, "The columns that hold EEG, or the names of an array's channels."),
        ("marker_column", str, "The column or channel that holds the events."),
        ("sample_width", str, "Of a Neuroscan file: int16 or int32."),
        ("encoding", str, "Of text that is neither UTF-8 nor UTF-16."),
    ):
        reading.add_argument(f"--dataset.{key}", type=kind, metavar="VALUE", help=meaning)
    return parser


def _names(text: str) -> list[str]:
    """`a,b` or `[a, b]`. Not YAML, which would read the prompts `yes` and `no` as truth values."""
    inner = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    return [name.strip().strip("'\"") for name in inner.split(",") if name.strip()]
