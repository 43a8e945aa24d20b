"""The predictions of finished refits, kept in the run folder so that an interrupted audit goes on."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from unspoken.files import write_text
from unspoken.training.method import Predictions

REFITS = "audit-refits.jsonl"
_VERSION = 1


class RefitStore:
    """One line a refit, after a line with the `identity` of what they all depend on.

    The lines of another identity are dropped, and so is a line that was cut short. Without a path nothing is written.
    """

    def __init__(self, path: Path | None = None, identity: str = "") -> None:
        self.path = path
        self.finished: dict[str, Predictions] = {}
        if path:
            header = json.dumps({"format_version": _VERSION, "identity": identity})
            lines = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
            kept = [line for line in lines[1:] if self._read(line)] if lines[:1] == [header] else []
            write_text(path, "\n".join([header, *kept, ""]))

    def add(self, key: str, predictions: Predictions) -> None:
        self.finished[key] = predictions
        if self.path and len(predictions.trials):
            row = [key, predictions.trials.tolist(), predictions.probabilities.tolist()]
            with self.path.open("a", encoding="utf-8") as file:
                file.write(json.dumps(row) + "\n")

    def _read(self, line: str) -> bool:
        with suppress(ValueError, TypeError):
            key, trials, probabilities = json.loads(line)
            self.finished[key] = Predictions(np.array(trials, dtype=np.int64), np.array(probabilities, dtype=float))
            return True
        return False
