"""Words caught and false words, where a decoder slides over a recording whose cues are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Catches:
    """Counts of words: those `cued`, those of them `caught`, those of them `right`, and all others that came out."""

    cued: int
    caught: int
    right: int
    false: int
    minutes: float

    def __str__(self) -> str:
        return (
            f"Caught {self.caught} of {self.cued} cued words, {self.right} of them rightly named, "
            f"with {self.false / self.minutes:.1f} false words a minute."
        )


def count_catches(windows: pd.DataFrame, window: float, cues: pd.DataFrame, span: tuple[float, float]) -> Catches:
    """A word catches a cue if its window overlaps the cue's trial. A second word for one cue is false.

    Args:
        windows: the `onset` and the `predicted` word, if any, of each sliding window.
        window: the seconds of one.
        cues: the `onset` and `label` of each word that was asked for.
        span: the start and end of a trial, in seconds after its cue.
    """
    words = windows.dropna(subset="predicted")
    starts, ends = cues["onset"].to_numpy() + span[0], cues["onset"].to_numpy() + span[1]
    is_open, right = np.ones(len(cues), dtype=bool), 0
    for onset, word in zip(words["onset"], words["predicted"], strict=True):
        # A word comes out a little after its best window, so of two cues it is the earlier one's.
        (candidates,) = np.nonzero(is_open & (onset < ends) & (onset + window > starts))
        if len(candidates):
            is_open[candidates[0]] = False
            right += word == cues["label"].iloc[candidates[0]]
    caught = int((~is_open).sum())
    seconds = np.ptp(windows["onset"].to_numpy()) + window
    return Catches(len(cues), caught, int(right), len(words) - caught, float(seconds / 60))
