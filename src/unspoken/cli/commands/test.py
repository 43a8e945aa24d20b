"""`python -m train test`."""

from unspoken.cli.evaluate import apply_command


def main(args: list[str]) -> None:
    apply_command("test", args)
