"""What a tuned run's searches show: each fold's choice, how stable that is, and how the score follows each parameter.

The scores here are those of inner folds. They chose the values, so they are no estimate of accuracy.
"""

import json
from collections import Counter, defaultdict
from statistics import fmean
from typing import Any

import numpy as np

_MOST_LEVELS = 12  # more numbers than these are put into ranges
_RANGES = 4

# One fold's search, as `tuning.json` has it: `chosen`, `split`, and `candidates` with `values` and `score`.
Search = dict[str, Any]


def summarise_tuning(record: dict[str, Any]) -> dict[str, Any]:
    """`record` is the content of `tuning.json`."""
    searches = list(record["searches"].values())
    dependence = {}
    for name, listed in record["parameters"].items():
        dependence[name] = _dependence(name, listed, [search for search in searches if name in search["chosen"]])
    return {
        **{key: record[key] for key in ("method", "metric", "inner_folds", "n_fits", "chosen", "overall")},
        "n_candidates": max(len(search["candidates"]) for search in searches),
        "inner_splits": dict(Counter(search["split"] for search in searches)),
        "stability": {name: _stability(levels) for name, levels in dependence.items()},
        "dependence": dependence,
    }


def best_overall(searches: list[Search], maximize: bool) -> dict[str, Any]:
    """Of the values that some fold chose, those with the best mean score in the folds that tried them."""
    scores = defaultdict(list)
    for search in searches:
        for candidate in _scored(search):
            scores[_key(candidate["values"])].append(candidate["score"])
    sign = 1 if maximize else -1
    choices = [search["chosen"] for search in searches]
    return max(choices, key=lambda values: (round(sign * fmean(scores[_key(values)]), 12), choices.count(values)))


def failure_notes(record: dict[str, Any]) -> list[str]:
    tried = [candidate for search in record["searches"].values() for candidate in search["candidates"]]
    failed = [candidate for candidate in tried if candidate["score"] is None]
    if not failed:
        return []
    return [
        f"Tuning ruled out {len(failed)} of the {len(tried)} candidates of all folds, which could not be fitted. "
        f"The first was {_key(failed[0]['values'])}: {failed[0]['failure']}"
    ]


def tuned_on_sentence(count: dict[str, int]) -> str:
    share = "these" if count["n_trials"] == count["of"] else f"{count['n_trials']} of these"
    return (
        f"A sweep tuned this config on {share} {count['of']} trials, so the score is optimistic and its p-value too "
        "small. For a figure to report, use --tune, or trials that the sweep has not seen."
    )


def _dependence(name: str, listed: list[Any], searches: list[Search]) -> list[dict[str, Any]]:
    """For each value or range: the mean inner score, with all folds weighing alike, and the folds that chose it."""
    tried = [candidate["values"][name] for search in searches for candidate in search["candidates"]]
    levels = _levels([value for value in listed if value in tried] + tried)  # in the file's order
    scores = defaultdict(list)
    for search in searches:
        own = defaultdict(list)
        for candidate in _scored(search):
            own[_key(levels[_key(candidate["values"][name])])].append(candidate["score"])
        for level, values in own.items():
            scores[level].append(fmean(values))
    chosen = Counter(_key(levels[_key(search["chosen"][name])]) for search in searches)
    distinct = {_key(level): level for level in levels.values()}
    return [
        {
            "value": level,
            "score": fmean(scores[key]) if scores[key] else None,
            "fold_scores": scores[key],
            "n_chosen": chosen[key],
        }
        for key, level in distinct.items()
    ]


def _levels(values: list[Any]) -> dict[str, Any]:
    """From each value to what it is shown as: itself, or the range that holds it."""
    distinct = list({_key(value): value for value in values}.values())
    if not all(type(value) in (int, float) for value in distinct):
        return {_key(value): value for value in distinct}
    distinct.sort()
    if len(distinct) <= _MOST_LEVELS:
        return {_key(value): value for value in distinct}
    levels: dict[str, Any] = {}
    for block in np.array_split(np.arange(len(distinct)), _RANGES):
        label = f"{distinct[block[0]]:.3g} to {distinct[block[-1]]:.3g}"
        levels |= {_key(distinct[at]): label for at in block}
    return levels


def _stability(levels: list[dict[str, Any]]) -> dict[str, Any]:
    """The value that most folds chose, and their share."""
    commonest = max(levels, key=lambda level: level["n_chosen"])
    n_folds = sum(level["n_chosen"] for level in levels)
    return {"value": commonest["value"], "share": commonest["n_chosen"] / n_folds, "n_folds": n_folds}


def _scored(search: Search) -> list[dict[str, Any]]:
    return [candidate for candidate in search["candidates"] if candidate["score"] is not None]


def _key(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
