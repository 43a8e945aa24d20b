"""Where the shipped `configs/` and `sweeps/` folders are."""

from pathlib import Path


def shipped_root() -> Path:
    """The folder that holds both: inside an installed wheel, or the top of a checkout."""
    package = Path(__file__).parent
    return package / "_shipped" if (package / "_shipped").is_dir() else package.parents[1]
