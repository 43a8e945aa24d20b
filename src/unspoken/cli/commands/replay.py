"""`replay`: play a recording, or a simulated participant, as an LSL stream."""

from argparse import ArgumentParser
from contextlib import suppress
from pathlib import Path

from unspoken.cli.arguments import add_reading_options, plain_parser, reading_options, stop_on_terminate, words
from unspoken.errors import UnspokenError

_SIMULATOR = ("words", "strength", "drift", "n_channels", "seed", "rest", "feedback")


def main(args: list[str]) -> None:
    given = _parser().parse_args(args)

    # After parsing, so that --help does not wait for MNE.
    from unspoken.decoding.recordings import RecordingFile
    from unspoken.live import lsl
    from unspoken.live.participant import SimulatedParticipant
    from unspoken.live.replay import Player, Replay

    simulator = {key: value for key in _SIMULATOR if (value := getattr(given, key)) is not None}
    lsl.quieten()
    player: Player
    if given.recording == "simulated":
        known = words(simulator.pop("words", ["yes,no"]))
        player = SimulatedParticipant(given.name, known, speed=given.speed, loop=given.loop, **simulator)
    elif simulator:
        raise UnspokenError(f"--{next(iter(simulator))} is for `replay simulated`. Leave it out for a recording.")
    else:
        recording = RecordingFile(Path(given.recording), reading_options(given))
        player = Replay(recording, name=given.name, speed=given.speed, loop=given.loop)
    with suppress(KeyboardInterrupt), stop_on_terminate(), player:
        print(f"Offering the streams {player.name} and {player.markers}. It plays once a program connects.", flush=True)
        player.wait()


def _parser() -> ArgumentParser:
    parser = plain_parser("replay")
    parser.add_argument("recording", help="Any file that `decode` reads, or the word `simulated`.")
    parser.add_argument("--name", default="replay", help="Of the stream: %(default)s. Markers go to NAME-markers.")
    parser.add_argument("--speed", type=float, default=1.0, help="How many times faster than real time.")
    parser.add_argument("--loop", action="store_true", help="Go on until it is interrupted.")
    simulated = parser.add_argument_group("the simulated participant")
    simulated.add_argument("--words", nargs="+", help="Those that it knows; by default yes,no.")
    simulated.add_argument("--strength", type=float, help="Of the words' signal: 0 is none; by default 2.")
    simulated.add_argument("--drift", type=float, help="Slow change of the channels: 1 is strong; by default 0.")
    simulated.add_argument("--n_channels", type=int, help="By default 8.")
    simulated.add_argument("--seed", type=int, help="Of the noise; by default a new one.")
    simulated.add_argument("--rest", type=float, help="Seconds before each word that nobody cues; by default 1.")
    simulated.add_argument(
        "--feedback", metavar="NAME", help="Repeat each word until one comes out in this stream of `decode --publish`."
    )
    add_reading_options(parser, "where a file leaves it open")
    return parser
