"""What becomes of a run's results when the package's own code has changed since."""

import logging
import shutil
from itertools import count
from pathlib import Path

_log = logging.getLogger(__name__)

EARLIER = "earlier"


def set_run_aside(folder: Path) -> None:
    """Move a run into a folder within its own, where it still opens. If cut short, it goes on next time."""
    numbered = (folder / EARLIER / str(number) for number in count(1))
    home = next(path for path in numbered if not (path / "run.json").exists())
    home.mkdir(parents=True, exist_ok=True)
    for entry in sorted(folder.iterdir()):
        if entry.name == "config.yaml":  # the command may have been given this very file
            shutil.copy2(entry, home)
        elif entry.name not in (EARLIER, "run.json") and not entry.name.startswith("."):
            entry.rename(home / entry.name)
    shutil.copy2(folder / "run.json", home)
    _log.warning(
        "The code of unspoken has changed since this run was made, so it is trained anew. "
        "The earlier results are in %s.",
        home,
    )
