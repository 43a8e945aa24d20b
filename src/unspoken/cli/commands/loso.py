"""`python -m train loso`."""

from unspoken.cli.train import run_command


def main(args: list[str]) -> None:
    run_command("loso", args)
