"""From a stream's windows, one at a time, to the rows that `Decoder.decode` or `accumulate` gives for a recording."""

import numpy as np

from unspoken.decoding.accumulation import Accumulator, Row, check_repetitions
from unspoken.decoding.decoder import Decoder
from unspoken.decoding.idle import Trigger
from unspoken.errors import require
from unspoken.stats.metrics import probability_column


class WordStream:
    """`step` is that of sliding windows, and None for trials. `accumulate` is the confidence to reach, if any.

    Attributes:
        columns: the keys of the rows.
    """

    def __init__(self, decoder: Decoder, step: float | None, min_confidence: float, accumulate: float | None) -> None:
        self._classes, self._threshold, self._min_confidence = decoder.classes, decoder.idle_threshold, min_confidence
        self._probability_columns = [probability_column(name) for name in decoder.classes]
        self.columns: tuple[str, ...] = ("onset", "event", "label", "predicted", "confidence")
        self.columns += tuple(self._probability_columns)
        self._trigger = None
        self.accumulator = None
        if self._threshold is not None:
            self.columns += ("imagery",)
            if step:
                self._trigger = Trigger(self._threshold, decoder.window, step)
        if accumulate is not None:
            require(not min_confidence, "min_confidence", "left out with accumulate", min_confidence)
            check_repetitions(step, decoder.idle)
            self.accumulator = Accumulator(decoder.stopping_rule, decoder.classes, accumulate, decoder.repetitions)
            self.columns = self.accumulator.columns

    def add(self, onset: float, event: str, label: str, probabilities: np.ndarray, imagery: float | None) -> Row | None:
        """The row that this window completes. `imagery` is its score, if the decoder knows rest."""
        row: Row = {"onset": onset, "event": event, "label": label, "predicted": None}
        is_word = True
        if imagery is not None and self._trigger:
            word = self._trigger.add(onset, imagery, probabilities)
            is_word = word is not None
            if word is not None:
                probabilities = word
        elif imagery is not None and self._threshold is not None:
            is_word = imagery > self._threshold
        row["confidence"] = float(probabilities.max())
        if is_word and row["confidence"] >= self._min_confidence:
            row["predicted"] = self._classes[probabilities.argmax()]
        row.update(zip(self._probability_columns, probabilities.tolist(), strict=True))
        if imagery is not None:
            row["imagery"] = imagery
        if self.accumulator:
            return self.accumulator.add(row)
        return row

    def probabilities_in(self, row: Row) -> np.ndarray:
        return np.array([row[column] for column in self._probability_columns], dtype=np.float32)
