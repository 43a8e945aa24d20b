"""Runs a shipped method as the command line would, for the benchmarks."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.protocols.plan import Plan, make_plan
from unspoken.trials import Trials

CONFIGS = Path(__file__).parents[1] / "configs"


def plan_run(command: str, method: str, *options: str, trials: Trials | None = None) -> Plan:
    args = [f"--config={CONFIGS / 'methods' / method}.yaml", *options]
    return make_plan(command, parse(method_parser(command), args), trials)


@contextmanager
def empty_cache() -> Iterator[Path]:
    """A scratch folder that also holds the feature cache, so that no earlier work is reused."""
    before = os.environ.get("UNSPOKEN_CACHE", "")
    with TemporaryDirectory() as folder:
        os.environ["UNSPOKEN_CACHE"] = str(Path(folder) / "cache")
        try:
            yield Path(folder)
        finally:
            os.environ["UNSPOKEN_CACHE"] = before
