"""Channels whose level alone gives a class away, as a trigger that leaks into an input does."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from unspoken.errors import listing
from unspoken.trials import Trials, original_trials

_SEPARATION = 0.97  # the share of pairs of trials that the level puts in the right order
_SPREAD, _SPREAD_Z = 0.85, 3.0  # at which other channels show that a difference spreads over the head
_ALPHA = 0.01  # over all channels, classes and subjects


@dataclass(frozen=True)
class TellingChannel:
    """`separation` is the area under the ROC curve of the trials' means, for `label` against the other classes."""

    channel: str
    label: str
    separation: float
    subject: str | None


def telling_channels(trials: Trials) -> list[TellingChannel]:
    """Each at its best, within a subject or over all. The test is Mann and Whitney's, with Bonferroni's correction.

    A brief response of the brain moves the mean too, but of several channels, and by less than they vary in a trial.
    """
    # Windows of one trial share its level and its class, which is no evidence.
    units = np.unique(original_trials(trials), return_index=True)[1]
    with np.errstate(invalid="ignore", over="ignore"):
        levels = np.nan_to_num(trials.signals.mean(axis=2, dtype=np.float64))
    groups: dict[str | None, np.ndarray] = {None: units}
    if len(trials.subject_names) > 1:
        groups |= {name: units[trials.subjects[units] == name] for name in trials.subject_names}
    n_contrasts = len(trials.classes) if len(trials.classes) > 2 else 1
    least_z = stats.norm.isf(_ALPHA / 2 / (len(groups) * len(trials.channels) * n_contrasts))
    best: dict[int, TellingChannel] = {}
    for subject, index in groups.items():
        labels = np.unique(trials.labels[index])
        if len(labels) < 2:
            continue
        members = trials.labels[index] == labels[:, None]
        separation, z = _separations(levels[index], members)
        is_widespread = ((separation >= _SPREAD) & (z > _SPREAD_Z)).any(axis=0).sum() > 1
        for row, at in np.argwhere((separation >= _SEPARATION) & (z > least_z)).tolist():
            own, others = levels[index[members[row]], at], levels[index[~members[row]], at]
            gap = abs(np.median(own) - np.median(others))
            if is_widespread and gap < np.median(trials.signals[index, at].std(axis=1)):
                continue
            if at not in best or separation[row, at] > best[at].separation:
                label = trials.classes[labels[row]]
                best[at] = TellingChannel(trials.channels[at], label, float(separation[row, at]), subject)
    return [best[at] for at in sorted(best)]


def _separations(levels: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The area under the ROC curve and its z, `(n_classes, n_channels)`. `members` is `(n_classes, n_trials)`."""
    n_own = members.sum(axis=1, keepdims=True)
    n_others = len(levels) - n_own
    mean_ranks = members @ stats.rankdata(levels, axis=0) / n_own
    lead = np.abs((mean_ranks - (n_own + 1) / 2) / n_others - 0.5)
    return 0.5 + lead, lead / np.sqrt((len(levels) + 1) / (12 * n_own * n_others))


def level_findings(trials: Trials) -> list[str]:
    """One sentence, or none."""
    found = telling_channels(trials)
    if not found:
        return []
    first = max(found, key=lambda channel: channel.separation)
    where = f" in subject {first.subject}" if first.subject else ""
    return [
        f"The level of {listing((channel.channel for channel in found), 6)} alone gives the class away: "
        f"the mean of {first.channel} tells {first.label!r} from the other trials{where} with an AUC of "
        f"{first.separation:.2f}. EEG hardly does that, but a trigger, a cue's crosstalk or an offset does. "
        "dataset.preprocessing.exclude leaves channels out."
    ]
