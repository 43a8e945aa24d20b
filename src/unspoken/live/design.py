"""The order and the timing of a study's trials."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from unspoken.errors import UnspokenError, require
from unspoken.io.base import event_name
from unspoken.io.events import is_break

Phase = Literal["rest", "cue", "delay", "imagine", "relax"]

_BLOCK_TRIALS = 6  # at least; in a block of two, the first word would give the second away
_MARGIN = 0.25  # seconds between the audit's rest period and its neighbours, for a screen that is late


@dataclass(frozen=True)
class Design:
    """A trial is rest, cue, delay, imagery and a moment to relax. All times are seconds.

    Attributes:
        trials: of each word.
        duration: of the imagery.
        cue: how long the word is shown.
        delay: the shortest time from the word's disappearing to the imagery.
        jitter: the most that is added at random to the rest, and again to the delay.
    """

    words: tuple[str, ...]
    trials: int = 30
    duration: float = 2.0
    cue: float = 1.0
    delay: float = 1.0
    jitter: float = 0.5
    relax: float = 1.0

    def __post_init__(self) -> None:
        require(len(self.words) > 1, "words", "at least two, as in yes,no", list(self.words))
        require(len(set(self.words)) == len(self.words), "words", "free of repeats", list(self.words))
        for word in self.words:
            is_plain = word == event_name(word) and len(word.splitlines()) == 1 and "\t" not in word
            if not is_plain or word in ("n/a", "BAD") or is_break(word):
                raise UnspokenError(
                    f"The word {word!r} cannot be kept in a BIDS events file, where it would break a line or be read "
                    "as a bad span or a missing value. Spell it in another way."
                )
        require(1 <= self.trials <= 10_000, "trials", "from 1 to 10000 for each word", self.trials)
        for key, least in (("duration", 0.25), ("cue", 0.1), ("delay", 0.5), ("jitter", 0.1), ("relax", 0.25)):
            require(least <= getattr(self, key) <= 60, key, f"from {least:g} to 60 seconds", getattr(self, key))

    @property
    def rest_period(self) -> tuple[float, float]:
        """Seconds from the imagery's start: as long as the imagery, and within the rest whatever the jitter."""
        end = -(self.cue + self.delay + self.jitter + _MARGIN)
        return round(end - self.duration, 6), round(end, 6)

    @property
    def trial_seconds(self) -> float:
        """On average."""
        return self._shortest_rest + self.cue + self.delay + self.duration + self.relax + self.jitter

    @property
    def _shortest_rest(self) -> float:
        return self.duration + self.jitter + 2 * _MARGIN

    def blocks(self, random: np.random.Generator) -> list[list[str]]:
        """Each holds every word equally often, in random order."""
        each = math.ceil(_BLOCK_TRIALS / len(self.words))
        sizes = [min(each, self.trials - done) for done in range(0, self.trials, each)]
        return [[self.words[at % len(self.words)] for at in random.permutation(n * len(self.words))] for n in sizes]

    def phases(self, random: np.random.Generator) -> dict[Phase, float]:
        """The lengths of one trial's phases, in order."""
        first, second = random.uniform(0, self.jitter, 2).tolist()
        return {
            "rest": self._shortest_rest + first,
            "cue": self.cue,
            "delay": self.delay + second,
            "imagine": self.duration,
            "relax": self.relax,
        }
