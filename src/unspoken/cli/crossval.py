"""`python -m train crossval`."""

from unspoken.cli.running import run_command


def main(args: list[str]) -> None:
    run_command("crossval", args)
