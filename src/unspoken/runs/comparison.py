"""Finished runs side by side: their paired differences, and what keeps them from being like for like."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from unspoken.config import dotted, essentials
from unspoken.errors import UnspokenError, listing
from unspoken.runs.folder import RunFolder
from unspoken.runs.summary import summarise_run
from unspoken.stats.metrics import by_repeat
from unspoken.stats.paired import paired_differences
from unspoken.stats.summary import Summary

_Test = dict[tuple[str, str, str], int]


@dataclass(frozen=True)
class Comparison:
    """All by the runs' labels. `differences[a, b]` is a minus b, where a was given after b."""

    folders: dict[str, RunFolder]
    summaries: dict[str, Summary]
    differences: dict[tuple[str, str], dict[str, Any]]
    mismatches: list[str]


def compare(runs: Sequence[RunFolder]) -> Comparison:
    places = Counter(run.path.resolve() for run in runs)
    if repeated := [place for place, count in places.items() if count > 1]:
        raise UnspokenError(f"{repeated[0]} is given twice. Name each run once.")
    folders = dict(zip(_labels(runs), runs, strict=True))
    summaries = {label: summarise_run(folder) for label, folder in folders.items()}
    for label, summary in summaries.items():
        if not summary["overall"]:
            raise UnspokenError(f"{folders[label].path} has no test trials to compare. Leave it out.")
    pairs = {(a, b): (summaries[a]["subjects"], summaries[b]["subjects"]) for b, a in combinations(folders, 2)}
    tests = {label: _tested(folder) for label, folder in folders.items()}
    first, *others = folders
    mismatches = [
        f"{label} and {first} {text}"
        for label in others
        for text in _mismatches(folders[label].info, folders[first].info, tests[label], tests[first])
    ]
    variances = {label: summary["across_subjects"]["repeat_variance"] for label, summary in summaries.items()}
    differences = paired_differences(pairs, {(a, b): variances[a] + variances[b] for a, b in pairs})
    return Comparison(folders, summaries, differences, mismatches)


def _labels(runs: Sequence[RunFolder]) -> list[str]:
    """The shortest names that tell the runs apart."""
    paths = [run.path.resolve() for run in runs]
    choices = [[run.info["name"] for run in runs], [path.name for path in paths]]
    choices += [[f"{path.parent.name}/{path.name}" for path in paths], [str(path) for path in paths]]
    return next(labels for labels in choices if len(set(labels)) == len(runs))


def _tested(folder: RunFolder) -> _Test:
    """The fold in which each trial was first tested."""
    rows = by_repeat(folder.predictions())[0]
    return dict(zip(zip(rows["subject"], rows["trial"], rows["label"], strict=True), rows["fold"], strict=True))


def _mismatches(ours: dict[str, Any], theirs: dict[str, Any], our_test: _Test, their_test: _Test) -> Iterator[str]:
    a, b = essentials(ours["config"]), essentials(theirs["config"])
    differing = [key for key in a | b if a.get(key) != b.get(key)]
    # The digest is taken after the method's preprocessing, so it can speak only where that is the same.
    prepared_alike = not any(key.startswith(("data.preprocessing.", "data.mode", "tune.")) for key in differing)
    if ours["digests"]["data"] != theirs["digests"]["data"]:
        if settings := [key for key in differing if key.startswith("dataset.")]:
            yield f"differ in their data: {listing(settings, 3)}."
        elif prepared_alike:
            yield "differ in their data, although their settings for it are the same."
        elif (paths := [dotted(run["config"]).get("dataset.path") for run in (ours, theirs)])[0] != paths[1]:
            yield f"may differ in their data: they read {paths[0]} and {paths[1]}."
    if len(ours["classes"]) != len(theirs["classes"]):
        yield f"have different chance levels, with {len(ours['classes'])} and {len(theirs['classes'])} classes."
    if (protocols := [_protocol(ours), _protocol(theirs)])[0] != protocols[1]:
        yield f"differ in their protocol: {protocols[0]} and {protocols[1]}."
    subjects = [{subject for subject, *_ in test} for test in (our_test, their_test)]
    if unpaired := sorted(subjects[0] ^ subjects[1]):
        yield f"do not both have the subjects {listing(unpaired, 6)}, which their difference leaves out."
    elif our_test.keys() != their_test.keys():
        yield "were tested on different trials."
    elif our_test != their_test:
        yield "were tested on the same trials in different folds."


def _protocol(info: dict[str, Any]) -> str:
    options = [f"--{key} {info['config'][key]}" for key in ("split", "repeats") if info["config"].get(key)]
    return " ".join([info["command"], *options])
