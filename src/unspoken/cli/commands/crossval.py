"""`python -m train crossval`."""

from unspoken.cli.train import run_command


def main(args: list[str]) -> None:
    run_command("crossval", args)
