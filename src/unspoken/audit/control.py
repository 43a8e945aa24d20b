"""The outcome of one control, and the thresholds that the controls share."""

from dataclasses import dataclass, field
from typing import Literal

Status = Literal["passed", "flagged", "not_run"]

ALPHA = 0.05  # for the one test of the score itself
STRICT_ALPHA = 0.01  # for each of the many tests that could speak against it


@dataclass(frozen=True)
class Control:
    """`explains` marks a flag that can account for the score; any other flag is a warning."""

    status: Status
    finding: str
    figures: dict[str, float] = field(default_factory=dict)
    explains: bool = False


def not_run(reason: object) -> Control:
    return Control("not_run", str(reason))
