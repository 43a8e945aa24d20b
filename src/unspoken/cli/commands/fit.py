"""`python -m train fit`."""

from unspoken.cli.train import run_command


def main(args: list[str]) -> None:
    run_command("fit", args)
