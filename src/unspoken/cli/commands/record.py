"""`record`: run a session on an LSL stream, and write it as a BIDS dataset."""

import shlex
from argparse import ArgumentParser
from contextlib import ExitStack, closing
from pathlib import Path

from unspoken.cli.arguments import names, plain_parser, stop_on_terminate, words
from unspoken.errors import UnspokenError, require


def main(args: list[str]) -> None:
    given = _parser().parse_args(args)

    # After parsing, so that --help does not wait for MNE.
    from unspoken.live import lsl
    from unspoken.live.bids import check_destination
    from unspoken.live.design import Design
    from unspoken.live.page import Page
    from unspoken.live.session import Session, cue_outlet
    from unspoken.live.streams import EEGStream

    design = Design(words(given.words), given.trials, given.duration, given.cue, given.delay, given.jitter, given.relax)
    root, subject = given.output.expanduser(), given.subject.removeprefix("sub-")
    require(given.seed is None or given.seed >= 0, "seed", "0 or more", given.seed)
    check_destination(root, subject, design)
    lsl.quieten()
    with stop_on_terminate(), ExitStack() as opened:
        page = opened.enter_context(Page(given.port))
        (info,) = lsl.find_streams([given.stream], given.timeout)
        cues = opened.enter_context(closing(cue_outlet(info.name)))
        reading = {"eeg_channels": given.eeg_channels, "unit": given.unit}
        stream = opened.enter_context(closing(EEGStream(given.stream, info, 2 * design.trial_seconds, **reading)))
        settings = {key: getattr(given, key) for key in ("seed", "autostart", "timeout")}
        session = Session(stream, design, page, cues, root, subject, **settings)
        minutes = session.n_total * design.trial_seconds / 60
        print(f"{len(stream.channels)} channels at {stream.sfreq:g} Hz; {session.n_total} trials, {minutes:.0f} min.")
        print(f"Open {page.url}" + ("" if given.autostart else " and press Start."), flush=True)
        try:
            session.run()
        finally:
            print(session.summary)
            if session.writer and session.writer.header.exists():
                _describe(session.writer.marker_errors, session.writer.header, root)
    if not session.n_done:
        raise UnspokenError("No trial was recorded: the session was ended, or its stream was, before one went well.")


def _describe(errors: dict[str, float] | None, header: Path, root: Path) -> None:
    if errors:
        median, largest = (f"{1000 * errors[key]:.1f} ms" for key in ("median", "largest"))
        print(f"Marker error: {median} (median), {largest} at most, without the delays of monitor and amplifier.")
    else:
        print("Marker error: not measured, since no page showed the cues in real time.")
    configs = "--config configs/methods/recommended.yaml --config configs/datasets/recordings.yaml"
    print(
        f"Recording: {header}",
        f"Next: python -m train audit {configs} --dataset.path={shlex.quote(str(root))}",
        sep="\n",
    )


def _parser() -> ArgumentParser:
    parser = plain_parser("record")
    parser.add_argument("--stream", required=True, help="The name or source id of the amplifier's LSL stream.")
    parser.add_argument("--words", required=True, nargs="+", help="As yes,no or as yes no 'thank you'.")
    parser.add_argument("--output", type=Path, default=Path("data/my-study"), help="The dataset: %(default)s.")
    parser.add_argument("--subject", default="01", help="Letters and digits: %(default)s. Each run adds a session.")
    design = parser.add_argument_group("design (times are seconds)")
    for key, default, meaning in (
        ("trials", 30, "Of each word"),
        ("duration", 2.0, "Of the imagery"),
        ("cue", 1.0, "How long the word is shown"),
        ("delay", 1.0, "The shortest pause between the word and the imagery"),
        ("jitter", 0.5, "The most that is added at random to the rest, and to that pause"),
        ("relax", 1.0, "After the imagery"),
    ):
        design.add_argument(f"--{key}", type=type(default), default=default, help=f"{meaning}: %(default)s.")
    design.add_argument("--seed", type=int, help="Of the order and the jitter; by default a new one.")
    parser.add_argument("--autostart", action="store_true", help="Do not wait for Start on the page.")
    parser.add_argument("--port", type=int, default=0, help="Of the page; by default a free one.")
    parser.add_argument("--timeout", type=float, default=10.0, help="Seconds to wait for the stream: %(default)s.")
    parser.add_argument("--dataset.unit", dest="unit", help="V, mV, uV or nV, in place of the stream's own.")
    parser.add_argument(
        "--dataset.eeg_channels",
        dest="eeg_channels",
        type=names,
        help="The channels that hold EEG, or their names if the stream gives none.",
    )
    return parser
