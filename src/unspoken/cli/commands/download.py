"""`download`: fetch a public dataset."""

import argparse
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

from unspoken.datasets.download.fetch import download
from unspoken.datasets.download.sources import CATALOGUE
from unspoken.errors import UnspokenError, listing, suggestion


def main(args: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m train download", description="Fetch a public dataset.")
    parser.add_argument("name", type=str.lower, help=listing(CATALOGUE))
    parser.add_argument("--output", type=Path, metavar="DIR", help="the dataset's folder (default: data/NAME)")
    parser.add_argument("--only", nargs="+", default=[], metavar="PART", help="these subjects; for asu, these tasks")
    parser.add_argument("--mirror", metavar="URL", help="a server to use in place of the host, with the same paths")
    options = parser.parse_args(args)
    if options.name == "moabb":
        raise UnspokenError("MOABB fetches a dataset itself when it is first read. Use configs/datasets/moabb.yaml.")
    if options.name == "bcic2020":
        raise UnspokenError("Get track 3 from https://osf.io/pq7vb/ with a browser, and unpack it into data/bcic2020.")
    if options.name not in CATALOGUE:
        hint = suggestion(options.name, CATALOGUE)
        raise UnspokenError(f"There is no dataset {options.name!r}.{hint} Choose from {listing(CATALOGUE)}.")
    source = CATALOGUE[options.name]
    folder = (options.output or Path("data", options.name)).expanduser()
    print(f"Cite:  {source.citation}\nTerms: {source.terms}\nPage:  {source.page}", flush=True)
    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as display:
        bar = display.add_task("", total=None)

        def show(name: str, received: int, expected: int) -> None:
            if received < display.tasks[0].completed:
                display.reset(bar)
            display.update(bar, description=name, completed=received, total=expected or received)

        n_fetched = download(source, folder, options.only, options.mirror, show)
    print(f"Downloaded to {folder}." if n_fetched else f"Nothing to fetch: the files are in {folder} already.")
    setting = f" --dataset.path={folder}" if options.output else ""
    print(f"Use it with --config configs/datasets/{options.name}.yaml{setting}")
