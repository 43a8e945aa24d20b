"""The papers, read from `papers/*.yaml`.

A run's name is made of `parts`, joined by dashes. Each part adds to the paper's `common` settings: a `command`, a
`method` and its `recipe`, a `dataset` and its `task`, an `ablation`, or further `options`. `runs` maps each name to
its `Published` figures, and `departures` lists the ways in which our protocol differs.
"""

import re
import shlex
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import starmap
from pathlib import Path
from typing import Any

import yaml

from unspoken import datasets
from unspoken.errors import MissingDatasetError, UnspokenError, listing, require_version, suggestion
from unspoken.files import read_text
from unspoken.shipped import shipped_root

PAPER_VERSION = 1
LEAKING = "as_published"
_FOLDER = Path(__file__).parent / "papers"
_READERS = {"asu": "ASU", "karaone": "KaraOne", "coretto": "Coretto"}


@dataclass(frozen=True)
class Published:
    """One row of a paper's table. Figures are text, as printed: `81.60`, `91.8 ± 5.3`.

    Attributes:
        source: Where the paper prints them.
        subjects: Under the names that the dataset's reader gives them.
        mean: The mean over subjects, if the paper prints one.
        unit: `percent` or `fraction`.
        strategy: The `loso` strategy that they belong to.
        note: Where the paper disagrees with itself, or what it says of a result that it only plots.
    """

    source: str
    subjects: dict[str, str] = field(default_factory=dict)
    mean: str | None = None
    metric: str = "accuracy"
    unit: str = "percent"
    strategy: str | None = None
    note: str | None = None


@dataclass(frozen=True)
class Departure:
    """It holds for a run whose settings match all of `when` and none of `unless`: a pattern each, or one of a list."""

    text: str
    when: dict[str, str | list[str]] = field(default_factory=dict)
    unless: dict[str, str | list[str]] = field(default_factory=dict)

    def holds(self, settings: dict[str, Any]) -> bool:
        def matches(key: str, patterns: str | list[str]) -> bool:
            listed = [patterns] if isinstance(patterns, str) else patterns
            return key in settings and any(fnmatchcase(str(settings[key]), pattern) for pattern in listed)

        return all(starmap(matches, self.when.items())) and not any(starmap(matches, self.unless.items()))


@dataclass(frozen=True)
class Run:
    name: str
    command: str
    method: str
    dataset: str
    task: str
    ablations: tuple[str, ...]
    options: tuple[str, ...]
    published: tuple[Published, ...]
    recipe: str | None = None

    @property
    def leaks(self) -> bool:
        return LEAKING in self.ablations

    def arguments(self, path: Path) -> list[str]:
        """The command line of this run, for its dataset in `path`."""
        files = [
            f"methods/{self.method}",
            *([f"recipes/{self.recipe}"] if self.recipe else []),
            *(f"ablations/{name}" for name in self.ablations),
            f"datasets/{self.dataset}",
        ]
        configs = [f"--config={shipped_root() / 'configs' / name}.yaml" for name in files]
        return [*configs, f"--name={self.name}", f"--dataset.path={path}", f"--dataset.task={self.task}", *self.options]

    def find_data(self, root: Path) -> Path | None:
        """The folder in `root` that is named after the dataset, or else `root`, if it has this task's files."""
        named = [folder for folder in sorted(root.glob("*")) if folder.name.lower() == self.dataset]
        return next((folder for folder in (*named, root) if self._has_data(folder)), None)

    def _has_data(self, folder: Path) -> bool:
        # Asked for no subject, a reader finds its files but opens none.
        reader = getattr(datasets, _READERS[self.dataset])(folder, self.task, subjects=[])
        try:
            next(reader.read("task"), None)
        except UnspokenError as error:  # any other fault is for the run to report
            return not isinstance(error, MissingDatasetError)
        return True


@dataclass(frozen=True)
class Paper:
    name: str
    citation: str
    runs: tuple[Run, ...]
    departures: tuple[Departure, ...]

    def choose(self, wanted: list[str]) -> list[Run]:
        """The runs that any of `wanted` names; with none, all that do not leak."""
        if not wanted:
            return [run for run in self.runs if not run.leaks]
        chosen = {
            run.name for text in wanted for word in text.strip(",").split(",") for run in self._named(word.lower())
        }
        return [run for run in self.runs if run.name in chosen]

    def _named(self, word: str) -> list[Run]:
        """The run of that name, or else those whose name and dataset have all the word's parts."""
        parts = set(word.split("-"))
        found = [run for run in self.runs if run.name == word] or [
            run for run in self.runs if parts <= {run.dataset, *run.name.split("-")} and run.leaks == (LEAKING in parts)
        ]
        if not found:
            known = [name for run in self.runs for name in (run.name, run.dataset, *run.name.split("-"))]
            raise UnspokenError(f"--only: {self.name} has no run {word!r}.{suggestion(word, known)} See --list.")
        return found


def locate(runs: list[Run], root: Path) -> dict[str, Path]:
    """The dataset's folder for each run, by name, whose files are under `root`."""
    one_of_each = {(run.dataset, run.task): run for run in runs}
    found = {key: run.find_data(root) for key, run in one_of_each.items()}
    return {run.name: folder for run in runs if (folder := found[run.dataset, run.task])}


def missing_advice(missing: list[Run], root: Path) -> list[str]:
    """For each dataset that these runs lack, the command that fetches it."""
    advice = []
    for dataset in dict.fromkeys(run.dataset for run in missing):
        runs = [run for run in missing if run.dataset == dataset]
        only = ["--only", *dict.fromkeys(run.task for run in runs)] if dataset == "asu" else []  # an archive a task
        command = shlex.join(["python", "-m", "train", "download", dataset, *only, "--output", str(root / dataset)])
        advice.append(f"Missing from {root}: {dataset}, for {len(runs)} of the runs. Fetch it with:\n  {command}")
    return advice


def paper_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def load_paper(wanted: str) -> Paper:
    """`wanted` is the first author, in any case, with or without the year."""
    names = {spelling: name for name in paper_names() for spelling in (name, name[:-4])}
    key = re.sub(r"[\W_]", "", wanted.lower())
    if key not in names:
        raise UnspokenError(
            f"There is no paper {wanted!r}.{suggestion(key, names)} Choose from {listing(paper_names())}."
        )
    path = _FOLDER / f"{names[key]}.yaml"
    content = yaml.load(read_text(path), yaml.BaseLoader)  # all text, so that 81.60 keeps its zero
    require_version(int(content["format_version"]), PAPER_VERSION, path)
    runs = tuple(_run(name, figures, content) for name, figures in content["runs"].items())
    return Paper(path.stem, content["citation"], runs, tuple(Departure(**entry) for entry in content["departures"]))


def _run(name: str, figures: list[dict[str, Any]], content: dict[str, Any]) -> Run:
    parts = [content["common"], *(content["parts"][part] for part in name.split("-"))]
    settings = {key: value for part in parts for key, value in part.items()}
    return Run(
        name,
        settings.get("command", "crossval"),
        settings["method"],
        settings["dataset"],
        settings["task"],
        tuple(part["ablation"] for part in parts if "ablation" in part),
        tuple(option for part in parts for option in part.get("options", "").split()),
        tuple(Published(**entry) for entry in figures),
        settings.get("recipe"),
    )
