"""The outcome of a paper's runs, as text and as data."""

import json
import textwrap
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from unspoken.config import Config, essentials
from unspoken.errors import listing
from unspoken.files import write_json, write_text
from unspoken.reproduce.published import Paper, Run, missing_advice
from unspoken.reproduce.tables import score_table

COMPARISON_VERSION = 1
_LEAK = "THIS RESULT LEAKS: training and test images show the same trials. It is no measure of decoding."
_USERS = "Your option"
_WIDTH = 110


@dataclass(frozen=True)
class Outcome:
    """A finished run. `intended` is its `config` without the user's options."""

    run: Run
    folder: Path
    summary: dict[str, Any]
    intended: Config
    config: Config


@dataclass
class Comparison:
    """`missing` are the runs whose dataset is not under `root`; `failed` holds the others' errors by name."""

    paper: Paper
    root: Path
    missing: list[Run]
    outcomes: list[Outcome] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)

    def departures(self, outcome: Outcome) -> list[str]:
        """Ours that hold for the run as it was done, then the user's."""
        before, now = essentials(outcome.intended), essentials(outcome.config)
        settings = {"run": outcome.run.name, "dataset": outcome.run.dataset, **now}
        return [departure.text for departure in self.paper.departures if departure.holds(settings)] + [
            f"{_USERS}: {key} is {_as_typed(value)}, in place of {_as_typed(before.get(key))}."
            for key, value in now.items()
            if value != before.get(key)
        ]

    def text(self) -> str:
        failures = [f"- {name}: {error}" for name, error in self.failed.items()]
        blocks = [
            [_wrap(self.paper.citation), "Accuracies are in percent."],
            *(_describe(outcome) for outcome in self.outcomes),
            _section("How our protocol differs", {done.run.name: self.departures(done) for done in self.outcomes}),
            _section("Notes of the runs", {done.run.name: done.summary["notes"] for done in self.outcomes}),
            ["Failed", *failures] if failures else [],
            missing_advice(self.missing, self.root),
        ]
        return "\n\n".join("\n".join(lines) for lines in blocks if lines) + "\n"

    def write(self, folder: Path) -> Path:
        """Write `comparison.json` and `comparison.txt`, and return the latter."""
        content = {
            "format_version": COMPARISON_VERSION,
            "paper": self.paper.name,
            "citation": self.paper.citation,
            "runs": {outcome.run.name: self._stored(outcome) for outcome in self.outcomes},
            "failed": self.failed,
            "missing": [run.name for run in self.missing],
        }
        write_json(folder / "comparison.json", content)
        write_text(folder / "comparison.txt", self.text())
        return folder / "comparison.txt"

    def _stored(self, outcome: Outcome) -> dict[str, Any]:
        return {
            "folder": outcome.folder.name,
            "summary": outcome.summary,
            "published": [asdict(row) for row in outcome.run.published],
            "departures": self.departures(outcome),
        }


def _describe(outcome: Outcome) -> list[str]:
    run = outcome.run
    notes = dict.fromkeys(f"{row.source}: {row.note}" for row in run.published if row.note)
    return [
        f"== {run.name} ({run.dataset}, {len(outcome.summary['classes'])} classes)",
        *([_LEAK] if outcome.summary["leaks"] else []),
        *score_table(outcome.summary, run.published),
        *map(_wrap, notes if run.published else ["The paper has no such run."]),
    ]


def _section(title: str, by_run: dict[str, list[str]]) -> list[str]:
    """Each remark once, with its runs unless it holds for all."""
    runs_of = defaultdict(list)
    for name, remarks in by_run.items():
        for remark in dict.fromkeys(remarks):
            runs_of[remark].append(name)
    lines = [text if len(names) == len(by_run) else f"{text} [{listing(names, 4)}]" for text, names in runs_of.items()]
    lines.sort(key=lambda line: line.startswith(_USERS))
    return [title, *(_wrap(f"- {line}") for line in lines)] if lines else []


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def _as_typed(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
