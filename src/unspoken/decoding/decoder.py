"""`Decoder`: a trained model that takes EEG as it was recorded."""

import logging
from collections.abc import Sequence
from copy import copy
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd

from unspoken.cache import bypassing_cache
from unspoken.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from unspoken.datamodules.provenance import trial_amplitudes
from unspoken.decoding.accumulation import Accumulator, check_repetitions, read_rule
from unspoken.decoding.checks import InputChecks
from unspoken.decoding.idle import IDLE_STEP, IdleDetector, Trigger
from unspoken.decoding.pipeline import InputPipeline
from unspoken.decoding.recordings import training_namer
from unspoken.decoding.segments import SegmentFinder, Segments
from unspoken.errors import UnspokenError, listing, require
from unspoken.files import atomic
from unspoken.io.base import Unit
from unspoken.splits import no_trials
from unspoken.stats.catches import Catches, count_catches
from unspoken.stats.metrics import probability_column
from unspoken.training.adaptation import SessionAdapter
from unspoken.training.checkpoint import restore
from unspoken.trials import Trials

_log = logging.getLogger(__name__)

DECODER = "decoder.pt"
_ADAPTED = "(adapted)"
_MOST_WARNINGS = 100


class Options(TypedDict, total=False):
    """Where in the EEG to decide, and what an array holds.

    Attributes:
        events: of a recording, the annotations or trigger codes to decode; by default those of the training.
        step: slide over a recording or a 2-D array, with this many seconds from one decision to the next.
        tmin: seconds from an event to the start of its trial; by default as in training.
        channels: the names of an array's channels.
        sfreq: an array's sample rate in Hz.
        unit: the unit of an array's numbers.
    """

    events: Sequence[str | int] | None
    step: float | None
    tmin: float | None
    channels: Sequence[str] | None
    sfreq: float | None
    unit: Unit | None


class _Decisions(NamedTuple):
    """`first` is the first segment of each. `imagery` is None unless the decoder knows rest."""

    first: np.ndarray
    probabilities: np.ndarray
    is_word: np.ndarray
    imagery: np.ndarray | None = None


class Decoder:
    """Decides on MNE Epochs, MNE Raw, arrays or the path of a recording. Get one from `Decoder.load`.

    Signals are converted from their own unit and rate, and preprocessed as in training.

    Args:
        content: what an exported file holds.

    Attributes:
        classes: the class names, in the order of the probabilities.
        channels: the channels that it needs.
        sfreq: the rate of the training recordings. Any other is resampled.
        tmin: seconds from an event to the start of its trial.
        duration: the seconds of a trial.
        shortest: the seconds of the shortest signal on which it decides.
        window: the seconds of a sliding window.
        events: for each class, the events that marked it in training.
        event_namer: what found those events within the training's markers, by `dataset.event_field` or its pattern.
        repetitions: the trials of one prompt that make one decision.
        adaptable: whether it can `adapt`.
        follows_sessions: whether `decode`, `accumulate` and `LiveDecoder` adapt to a new session by themselves.
        idle: whether it was exported with `--idle`, and so gives no word at rest.
        idle_threshold: if so, the value in the column `imagery` above which a signal holds a word.
        has_backbone: whether it holds a pretrained network.
        subjects: on whom it was trained.
        notes: how it was made, and what its user should know.

    Example:
        >>> import contextlib
        >>> from unspoken.cli.main import main
        >>> from unspoken.datasets import Simulated
        >>> from unspoken.shipped import shipped_root
        >>> method = shipped_root() / "configs/methods/recommended.yaml"
        >>> study = ["--dataset=unspoken.datasets.Simulated", "--dataset.n_subjects=1", "--dataset.n_channels=4"]
        >>> with contextlib.redirect_stdout(None):
        ...     _ = main(["fit", f"--config={method}", *study, "--output=run"]), main(["export", "run"])
        >>> new = Simulated(n_subjects=1, n_channels=4, seed=1).load()
        >>> array = {"channels": new.channels, "sfreq": new.sfreq, "unit": "uV"}
        >>> decoder = Decoder.load("run").adapt(new.signals[:40], **array)
        >>> decoder.predict_proba(new.signals[40:], **array).shape
        (40, 2)
    """

    def __init__(self, content: Checkpoint) -> None:
        self._content = content
        self._method = restore(content, trainer={"accelerator": "cpu"})
        self._pipeline = InputPipeline(content, self._method)
        stored = content["decoder"]
        self.stopping_rule = read_rule(stored.get("stopping_rule"))
        self._detector = IdleDetector(stored["idle"]) if "idle" in stored else None
        self.idle = self._detector is not None
        self.idle_threshold = self._detector.threshold if self._detector else None
        usual_step = IDLE_STEP if self.idle else None
        self._finder = SegmentFinder(self._pipeline, stored["events"], stored["reading"], usual_step)
        self.event_namer = training_namer(stored["reading"])
        self._warned: set[str] = set()
        self.classes: tuple[str, ...] = self._method.data.layout.classes
        self.channels, self.sfreq = self._pipeline.channels, self._pipeline.origin.rates[0]
        self.tmin, self.duration, self.shortest = self._pipeline.tmin, self._pipeline.duration, self._pipeline.shortest
        self.window = self.shortest if self._method.data.window else self.duration
        self.events, self.repetitions = self._finder.trained, self._method.data.trials_per_decision
        self.adaptable = self._method.data.alignment != "none"
        self.follows_sessions = self._method.adapts
        self._adapter: SessionAdapter | None = None  # only in a copy that is `following`
        self.has_backbone = "backbone" in content
        self.subjects: tuple[str, ...] = tuple(content["amplitudes"])
        self.notes: tuple[str, ...] = tuple(content["notes"])

    @classmethod
    def load(cls, path: str | Path) -> "Decoder":
        """Open a file that `export` or `save` wrote. It needs nothing else, and no code in it is run."""
        content = _read_decoder(path)
        try:
            return cls(content)
        except UnspokenError as error:
            raise UnspokenError(f"{path}: {error}") from error
        except (KeyError, TypeError, RuntimeError, AttributeError) as error:
            reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            raise UnspokenError(
                f"{path} does not fit this release ({reason}). It was written by unspoken "
                f"{content.get('unspoken_version')}: use that or a later one, or export it again."
            ) from error

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        path = Path(path).expanduser()
        if path.is_dir() or (path.exists() and not overwrite):
            raise UnspokenError(f"{path} exists. Choose another name, or replace a file with overwrite=True.")
        with atomic(path) as scratch:
            write_checkpoint(self._content, scratch)
            read_checkpoint(scratch)  # before it takes the place of another

    def predict(
        self, eeg: Any, *, min_confidence: float = 0.0, subject: str | None = None, **options: Unpack[Options]
    ) -> np.ndarray:
        """The class name of each decision, or None where its probability is below `min_confidence`.

        An `idle` decoder also gives None at rest. Sliding, it names each word at one window only.
        `subject` says which of `subjects` the EEG is from. It matters only to a method that aligns subjects.
        """
        _check_confidence(min_confidence)
        return self._choose(self._decisions(eeg, subject=subject, **options), min_confidence)

    def predict_proba(self, eeg: Any, *, subject: str | None = None, **options: Unpack[Options]) -> np.ndarray:
        """Probabilities `(n_decisions, n_classes)`, in the order of `classes`."""
        return self._decisions(eeg, subject=subject, **options).probabilities

    def decode(
        self, eeg: Any, *, min_confidence: float = 0.0, subject: str | None = None, **options: Unpack[Options]
    ) -> pd.DataFrame:
        """The table that the `decode` command writes: one row for each decision, with its onset and event.

        If it `follows_sessions`, the EEG counts as one session in its order, and each row is aligned by the trials
        before it. The next call starts anew. `predict` and `predict_proba` judge each trial alone.
        """
        _check_confidence(min_confidence)
        segments = self._finder.find(eeg, **options)
        return self.following(subject, segments.step)._table(segments, subject, min_confidence)

    def _table(self, segments: Segments, subject: str | None, min_confidence: float = 0.0) -> pd.DataFrame:
        decisions = self._decide(segments, subject)
        first, probabilities = decisions.first, decisions.probabilities
        table = pd.DataFrame(
            {
                "onset": segments.onsets[first],
                "event": [segments.events[row] for row in first],
                "label": [segments.labels[row] for row in first],
                "predicted": self._choose(decisions, min_confidence),
                "confidence": probabilities.max(axis=1),
                **{probability_column(name): probabilities[:, at] for at, name in enumerate(self.classes)},
            }
        )
        if self.idle:
            table["imagery"] = decisions.imagery
        return table

    def accumulate(
        self, eeg: Any, confidence: float = 0.9, *, subject: str | None = None, **options: Unpack[Options]
    ) -> pd.DataFrame:
        """Take successive trials as repetitions of one word until the evidence suffices, and then start anew.

        The threshold is the lowest at which sequences of the run's held-out trials were right as often as
        `confidence` asks. If there is none, it warns and gives no row. An `idle` decoder passes over rest.

        Returns:
            A row for each word: the columns of `decode`, and `n_trials`. `onset` is that of its first trial, and
            `event` and `label` are empty unless all of its trials share them.
        """
        check_repetitions(options.get("step"), self.idle)
        accumulator = Accumulator(self.stopping_rule, self.classes, confidence, self.repetitions)
        segments = self._finder.find(eeg, **options)
        follower = self.following(subject, segments.step)
        table = accumulator.table(follower._table(segments, subject))
        if follower.is_in_new_session:
            accumulator.meet_new_session()
        self._warn(*accumulator.notes)
        return table

    def catches(self, recording: Any, windows: pd.DataFrame) -> Catches | None:
        """How the words in `decode`'s table of sliding `windows` meet the recording's cues; None if it has none."""
        try:
            segments = self._finder.find(recording)
        except UnspokenError:  # its events are ambiguous, or leave no trial
            return None
        cues = pd.DataFrame({"onset": segments.onsets, "label": segments.labels}).query("label != ''")
        if cues.empty:
            return None
        return count_catches(windows, self.window, cues, (self.tmin, self.tmin + self.duration))

    def adapt(self, eeg: Any, **options: Unpack[Options]) -> "Decoder":
        """A copy that is aligned to a new subject or session, from EEG of theirs. No label is used."""
        if not self.adaptable:
            raise UnspokenError("This decoder's method does not align subjects (data.alignment), so it cannot adapt.")
        checks = self._checks(self._finder.find(eeg, **options))
        signals = np.concatenate(
            [part.signals for part in checks.preprocessed(checks.usable(checks.segments.groups(1)))]
        )
        self._warn(*checks.notes)
        note = f"Aligned to a new subject on {len(signals)} unlabelled trials."
        amplitudes = {_ADAPTED: float(np.median(trial_amplitudes(signals)))}
        adapted = Decoder(self._content | {"amplitudes": amplitudes, "notes": [note, *self.notes]})
        data = adapted._method.data
        trials = Trials.create(signals, [""] * len(signals), data.layout.channels, data.layout.sfreq, subject=_ADAPTED)
        with bypassing_cache():
            data.fit(trials, no_trials(), np.arange(len(trials)))
        adapted._content["data_state"] = data.state_dict()
        return adapted

    def following(self, subject: str | None = None, step: float | None = None) -> "Decoder":
        """If it `follows_sessions`, a copy for which all calls are one session, as in a live loop of your own.

        `step` is the seconds between windows, if they overlap.
        """
        if not self.follows_sessions or self._adapter:
            return self
        follower = copy(self)
        every = ceil(self.window / step - 1e-6) if step else 1
        follower._adapter = self._method.adapter(self._whose(subject, []), every)
        return follower

    @property
    def is_in_new_session(self) -> bool:
        """Whether a decoder that is `following` has found the EEG unlike all sessions of its training."""
        return self._adapter is not None and self._adapter.is_new

    def catch_up(self) -> None:
        """Do now what a decoder that is `following` would do before its next decision."""
        if self._adapter:
            with bypassing_cache():
                self._adapter.update()

    def __repr__(self) -> str:
        return (
            f"Decoder({self._content['config']['name']}: {listing(self.classes, 6)} from {self.duration:g} s of "
            f"{len(self.channels)} channels at {self.sfreq:g} Hz)"
        )

    def _checks(self, segments: Segments) -> InputChecks:
        return InputChecks(segments, self._pipeline, list(segments.notes))

    def _decisions(self, eeg: Any, *, subject: str | None, **options: Unpack[Options]) -> _Decisions:
        """Also for `LiveDecoder`, which has no time to build a table."""
        return self._decide(self._finder.find(eeg, **options), subject)

    def _decide(self, segments: Segments, subject: str | None) -> _Decisions:
        checks, size = self._checks(segments), self._method.data.trials_per_decision
        subject = self._whose(subject, checks.notes)
        groups = segments.groups(size)
        if left_over := len(segments) - groups.size:
            checks.notes.append(f"Left out {left_over} trials that fill no group of {size} repetitions.")
        groups = checks.usable(groups)
        parts, scores = [], []
        with bypassing_cache():
            for part in checks.preprocessed(groups):
                is_trial = None
                if self._detector:
                    scores.append(self._detector.scores(part.signals))
                    is_trial = scores[-1] > self._detector.threshold
                if self._adapter:
                    parts.append(self._adapter.probabilities(part.signals, is_trial))
                else:
                    parts.append(self._method.probabilities(part.signals, subject))
        self._warn(*checks.notes, *(self._adapter.notes if self._adapter else ()))
        first, probabilities = groups[:, 0], np.concatenate(parts)
        if self._detector is None:
            return _Decisions(first, probabilities, np.ones(len(first), dtype=bool))
        imagery = np.concatenate(scores)
        is_word = imagery > self._detector.threshold
        if segments.step is not None:
            trigger = Trigger(self._detector.threshold, self.window, segments.step)
            is_word, probabilities = trigger.over(segments.onsets[first], imagery, probabilities)
        return _Decisions(first, probabilities, is_word, imagery)

    def _whose(self, subject: str | None, notes: list[str]) -> str:
        if subject is not None and str(subject) not in self.subjects:
            raise UnspokenError(
                f"The decoder knows the subjects {listing(self.subjects, 30)}, not {subject!r}. "
                "For someone new, leave `subject` out."
            )
        if subject is not None or len(self.subjects) == 1:
            return self.subjects[0] if subject is None else str(subject)
        if self.adaptable and not self._adapter:
            notes.append(
                f"This decoder aligns each subject, and must guess from those it knows ({listing(self.subjects, 4)}). "
                "Name one of them with `subject`, or meet someone new with `adapt`."
            )
        return ""

    def _choose(self, decisions: _Decisions, min_confidence: float) -> np.ndarray:
        names = np.array(self.classes, dtype=object)[decisions.probabilities.argmax(axis=1)]
        names[~decisions.is_word | (decisions.probabilities.max(axis=1) < min_confidence)] = None
        return names

    def _warn(self, *notes: str) -> None:
        """Each thing once, so that a live loop does not fill the screen."""
        if len(self._warned) > _MOST_WARNINGS:
            self._warned.clear()
        for note in notes:
            if note not in self._warned:
                self._warned.add(note)
                _log.warning("%s", note)


def _read_decoder(path: str | Path) -> Checkpoint:
    """The content of an exported file, or of the one in a run folder."""
    path = Path(path).expanduser()
    file = path / DECODER if path.is_dir() else path
    if not file.is_file():
        raise UnspokenError(f"{file} does not exist. Write a decoder with: python -m train export RUN")
    content = read_checkpoint(file)
    if "decoder" not in content:
        raise UnspokenError(f"{file} is not an exported decoder. If it is a checkpoint, run: python -m train export")
    return content


def _check_confidence(min_confidence: float) -> None:
    require(0 <= min_confidence <= 1, "min_confidence", "a probability from 0 to 1", min_confidence)
