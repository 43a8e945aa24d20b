"""`python -m train validate`."""

from unspoken.cli.evaluate import apply_command


def main(args: list[str]) -> None:
    apply_command("validate", args)
