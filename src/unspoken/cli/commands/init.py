"""`python -m train init`."""

from argparse import ArgumentParser
from pathlib import Path

from unspoken.cli.main import COMMANDS
from unspoken.errors import listing
from unspoken.shipped import copy_shipped


def main(args: list[str]) -> None:
    parser = ArgumentParser(prog="python -m train init", description=COMMANDS["init"].capitalize() + ".")
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="By default the current one.")
    folder = parser.parse_args(args).folder
    written, changed = copy_shipped(folder)
    print(f"Wrote {len(written)} files to {folder / 'configs'} and {folder / 'sweeps'}.")
    if changed:
        print(f"Kept your own version of {listing(changed)}.")
    print(f"Try: python -m train fit --config {folder / 'configs' / 'demo.yaml'}")
