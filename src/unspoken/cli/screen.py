"""What the page shows while a stream is decoded."""

import math
from collections import deque
from typing import Any

from unspoken.live.decoder import LiveDecoder
from unspoken.live.lsl import local_clock
from unspoken.live.page import Page
from unspoken.stats.metrics import probability_column

_MOST_WORDS = 24
_READING = 3.0  # seconds for which a word stays large once the rest has begun


class Screen:
    """The latest decision, or the evidence for the word under way, and the words so far."""

    def __init__(self, page: Page, live: LiveDecoder, stream: str) -> None:
        self._page, self._live, self._accumulator = page, live, live.accumulator
        self._awaits_words = live.decoder.idle or live.accumulator is not None
        self._words: deque[str] = deque(maxlen=_MOST_WORDS)
        self._count, self._latest_time = 0, -math.inf
        self._latest: dict[str, Any] | None = None
        self._shown: dict[str, Any] = {}
        page.update(mode="decode", stream=stream, awaits_words=self._awaits_words)
        if self._accumulator and math.isfinite(self._accumulator.threshold):
            page.update(threshold=self._accumulator.threshold)

    def update(self, decision: dict[str, Any] | None) -> None:
        """Call it with all that `LiveDecoder.poll` gives."""
        if decision and (decision["predicted"] or not self._awaits_words):
            self._count += 1
            self._latest, self._latest_time = decision, local_clock()
            if decision["predicted"]:
                self._words.append(decision["predicted"])
        elif self._awaits_words and self._has_been_read:
            self._latest = None
        state = {"count": self._count, "words": list(self._words), **self._main_part()}
        if self._accumulator:
            state["caution"] = self._accumulator.caution
        if state != self._shown:
            self._shown = state
            self._page.show(**state)

    @property
    def _has_been_read(self) -> bool:
        has_gone_on = self._accumulator is not None and self._accumulator.n_repetitions > 0
        return has_gone_on or local_clock() - self._latest_time > _READING

    def _main_part(self) -> dict[str, Any]:
        classes = self._live.decoder.classes
        if self._live.status != "decoding":
            return {"phase": self._live.status}
        if self._latest:
            word, repetitions = self._latest["predicted"], self._latest.get("n_trials", 0)
            probabilities = [self._latest[probability_column(name)] for name in classes]
        elif self._accumulator and self._accumulator.n_repetitions:
            word, repetitions = None, self._accumulator.n_repetitions * self._live.decoder.repetitions
            probabilities = self._accumulator.probabilities.tolist()
        elif self._awaits_words:
            word, repetitions, probabilities = None, 0, [0.0] * len(classes)
        else:
            return {"phase": "listening"}
        bars = list(zip(classes, probabilities, strict=True))
        return {"phase": "decoding", "word": word, "repetitions": repetitions, "classes": bars}
