"""Runs a recording session: shows the cues, puts their markers on the stream's clock, and repeats failed trials."""

import logging
from collections import Counter, deque
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from unspoken.errors import listing
from unspoken.live import quality
from unspoken.live.bids import Row, SessionWriter
from unspoken.live.design import Design, Phase
from unspoken.live.lsl import Outlet, local_clock
from unspoken.live.page import Page
from unspoken.live.streams import Block, EEGStream
from unspoken.live.watchdog import Watchdog, silence_of

_log = logging.getLogger(__name__)

_TICK = 0.005  # seconds, like all below
_SILENCE = 2.0  # without samples, after which no more cues are shown
_ANSWER = 1.0  # that the page has to confirm a cue
_REFRESH = 0.5  # of the channels' quality
_FAILURES = {
    "wrong": "marked as gone wrong",
    "paused": "cut short",
    "gap": "with lost samples",
    "unseen": "not shown on the page",
    "late": "shown too late",
}


@dataclass(eq=False)
class _Trial:
    """`starts` has the time of each phase that has begun, and `screens` the page's number for it."""

    word: str
    block: int
    todo: deque[tuple[Phase, float]]
    starts: dict[Phase, float] = field(default_factory=dict)
    screens: dict[Phase, int] = field(default_factory=dict)
    errors: dict[Phase, float] = field(default_factory=dict)
    row: Row | None = None
    failure: str | None = None


def cue_outlet(stream: str) -> Outlet:
    """Gives each phase as it begins: its name, its word if it has one, and its seconds, or 0 if it is open-ended."""
    return Outlet(f"{stream}-cues", "Markers", dict.fromkeys(("phase", "word", "seconds"), ("Marker", "")), text=True)


class Session:
    """One sitting. All times are on the stream's clock, so it keeps step with a replay at any speed.

    Args:
        cues: From `cue_outlet`, for other programs and the simulated participant.
        autostart: Do not wait for Start on the page.
        timeout: The seconds to wait for the first samples.

    Attributes:
        writer: None until the start.
        n_done: the trials that went well.
        failures: the trials that did not, by reason.
    """

    def __init__(
        self,
        stream: EEGStream,
        design: Design,
        page: Page,
        cues: Outlet,
        root: Path,
        subject: str,
        *,
        seed: int | None = None,
        autostart: bool = False,
        timeout: float = np.inf,
    ) -> None:
        self.writer: SessionWriter | None = None
        self.n_done, self.n_total, self.failures = 0, design.trials * len(design.words), Counter[str]()
        self._stream, self._design, self._page, self._cues = stream, design, page, cues
        self._root, self._subject = root, subject
        self._seed = int(np.random.default_rng().integers(2**31)) if seed is None else seed
        self._random = np.random.default_rng(self._seed)
        self._order = [(word, at) for at, block in enumerate(design.blocks(self._random), 1) for word in block]
        self._watchdog = Watchdog("No trial was recorded.", timeout)
        self._checked = self._eeg
        self._trial: _Trial | None = None
        self._latest: _Trial | None = None  # whose word was last shown
        self._unsaved: list[_Trial] = []
        self._wants_to_run, self._needs_page, self._is_finished = autostart, False, False
        self._phase, self._message, self._phase_end, self._refreshed = "", "", -np.inf, -np.inf

    def run(self) -> None:
        """Until all trials are done, Finish is pressed, or it is interrupted. What was recorded is kept in any case."""
        try:
            while not self._is_finished:
                self._record(self._stream.pull(_TICK))
                self._watchdog.watch(None if self._stream.n_times else silence_of(self._stream.name))
                self._obey()
                self._save_trials()
                self._advance()
        finally:
            try:
                self._abandon("paused")
                self._record(self._stream.flush())
                self._save_trials()
            finally:
                if self.writer:
                    self.writer.close()
            self._enter("done")

    @property
    def summary(self) -> str:
        failed = listing(f"{count} {_FAILURES[reason]}" for reason, count in self.failures.items())
        return f"{self.n_done} of {self.n_total} trials recorded" + (f"; left out: {failed}." if self.failures else ".")

    @property
    def _eeg(self) -> list[int]:
        return [at for at, kind in enumerate(self._stream.types) if kind == "eeg"]

    @property
    def _now(self) -> float:
        return self._stream.time_of(local_clock())

    @property
    def _is_flowing(self) -> bool:
        stream = self._stream
        return stream.n_times > 0 and not stream.is_away and (stream.speed != 1 or stream.silence < _SILENCE)

    def _record(self, blocks: list[Block]) -> None:
        if self.writer:
            for block in blocks:
                self.writer.append(block)

    def _obey(self) -> None:
        for action in self._page.actions():
            if action == "start":
                self._wants_to_run, self._needs_page, self._message = True, self._stream.speed == 1, ""
            elif action == "pause":
                self._wants_to_run = False
            elif action == "finish":
                self._is_finished = True
            elif action == "wrong" and self._latest:
                self._fail(self._latest, "wrong")
                self._trial = None if self._trial is self._latest else self._trial
                self._page.update(wrong=self.failures["wrong"], done=self.n_done)
        for screen, moment, error in self._page.confirmations():
            for trial in filter(None, (self._trial, *self._unsaved)):
                for phase in (phase for phase, number in trial.screens.items() if number == screen):
                    if self._stream.speed == 1 and phase not in trial.errors:
                        trial.starts[phase], trial.errors[phase] = self._stream.time_of(moment), error
                        if phase == self._phase == "imagine":
                            self._phase_end = trial.starts[phase] + self._design.duration

    def _advance(self) -> None:
        stream = self._stream
        if stream.has_ended or not (self._order or self._trial or self._unsaved):
            self._is_finished = True
        elif not self._is_flowing:
            self._abandon("gap")
            self._wait("waiting")
        elif not self._wants_to_run or not self._is_ready:
            self._abandon("paused")
            self._wait("paused" if self.writer else "ready")
        elif self._trial is None or self._now >= self._phase_end - 0.5 / stream.sfreq:
            self._next_phase()

    @property
    def _is_ready(self) -> bool:
        stream = self._stream
        is_heard = not stream.is_simulated or self._cues.has_listeners
        has_settled = stream.n_times >= quality.SECONDS * stream.sfreq and not stream.has_backlog
        return self.writer is not None or (is_heard and has_settled)

    def _wait(self, phase: str) -> None:
        if phase != self._phase:
            self._enter(phase)
        if phase != "waiting" and local_clock() - self._refreshed > _REFRESH:
            self._page.update(quality=self._check_quality())

    def _check_quality(self) -> list[quality.Quality]:
        stream, length = self._stream, round(quality.SECONDS * self._stream.sfreq)
        if stream.n_times < length:
            return []
        self._refreshed = local_clock()
        if self.writer is None:
            stream.judge_channels()
        signals = stream.read(stream.n_times - length, length)[self._eeg]
        return quality.channel_quality(signals, [stream.channels[at] for at in self._eeg], stream.sfreq)

    def _begin(self) -> None:
        stream, found = self._stream, self._check_quality()
        if poor := [f"{channel} ({status})" for channel, status, _ in found if status != "good"]:
            advice = " If all are, check the unit; --dataset.unit sets it." if len(poor) == len(found) else ""
            _log.warning("Channels that are not good: %s.%s", listing(poor), advice)
        if stream.speed == 1 and stream.has_own_clock:
            _log.warning("The stream is not stamped with LSL's clock, so markers are early by its least delay.")
        # A channel that is NaN from the start must not fail every trial.
        self._checked = [at for at, channel in zip(self._eeg, found, strict=True) if channel.status != "missing"]
        self._checked = self._checked or self._eeg
        self.writer = SessionWriter(self._root, self._subject, stream, self._design, found, self._seed)

    def _next_phase(self) -> None:
        if self.writer is None:
            self._begin()
        if self._trial is None or not self._trial.todo:
            self._trial = None
            if not self._order:
                if self._phase != "saving":
                    self._enter("saving")
                return
            self._trial = _Trial(*self._order.pop(0), deque(self._design.phases(self._random).items()))
        trial, sfreq = self._trial, self._stream.sfreq
        phase, seconds = trial.todo.popleft()
        trial.starts[phase], seconds = self._now, round(seconds * sfreq) / sfreq
        self._phase_end = trial.starts[phase] + seconds
        trial.screens[phase] = self._enter(phase, trial.word, seconds)
        if phase == "cue":
            self._latest = trial
        elif phase == "relax":
            self._unsaved.append(trial)

    def _enter(self, phase: str, word: str = "", seconds: float = 0.0) -> int:
        self._phase = phase
        if self._stream.n_times:
            told = word if phase in ("cue", "imagine") else ""
            self._cues.send([phase, told, repr(seconds)], self._stream.to_local(self._now))
        return self._page.show(
            mode="record",
            phase=phase,
            word=word if phase == "cue" else "",
            done=self.n_done,
            total=self.n_total,
            minutes=round((self.n_total - self.n_done) * self._design.trial_seconds / 60),
            stream=self._stream.name,
            simulated=self._stream.is_simulated,
            message=self.summary if phase == "done" else self._message,
        )

    def _abandon(self, reason: str) -> None:
        """Give up the running trial, unless its imagery is over."""
        trial, self._trial = self._trial, None
        if trial and "cue" not in trial.starts:
            self._order.insert(0, (trial.word, trial.block))
        elif trial and "relax" not in trial.starts:
            self._fail(trial, reason)

    def _fail(self, trial: _Trial, reason: str) -> None:
        """The word comes again at a random place in its block, which keeps the block balanced."""
        if trial.failure or self.writer is None:
            return
        trial.failure = reason
        self.failures[reason] += 1
        if trial in self._unsaved:
            self._unsaved.remove(trial)
        if trial.row:
            self.n_done -= trial.row.kind == trial.word
            trial.row.kind = f"BAD_{reason}"
        else:
            last = self._stream.n_times - 1
            start = min(self._stream.sample_at(trial.starts["cue"]) or last, last)
            end = min(self._stream.sample_at(trial.starts.get("relax", np.inf)) or last, last)
            self.writer.rows.append(Row(start, max(end - start, 1), f"BAD_{reason}", trial.word, trial.block, start))
        self.writer.save()
        n_left = sum(block <= trial.block for _, block in self._order)
        self._order.insert(int(self._random.integers(n_left + 1)), (trial.word, trial.block))

    def _save_trials(self) -> None:
        """Those whose last sample has come."""
        stream, design = self._stream, self._design
        length, lead = round(design.duration * stream.sfreq), round(design.rest_period[0] * stream.sfreq)
        for trial in list(self._unsaved):
            onset, cue = stream.sample_at(trial.starts["imagine"]), stream.sample_at(trial.starts["cue"])
            is_unseen = self._needs_page and not {"cue", "imagine"} <= set(trial.errors)
            if onset is None or cue is None or onset + length > stream.n_times:
                continue
            if is_unseen and self._now - trial.starts["relax"] < _ANSWER and not self._is_finished:
                continue
            if is_unseen:
                self._fail(trial, "unseen")
                self._wants_to_run, self._message = False, "The page did not show a cue. Keep it in front."
                _log.warning("%s The session is paused.", self._message)
            elif not np.isfinite(stream.read(onset + lead, length - lead)[self._checked]).all():
                self._fail(trial, "gap")
            elif self._is_late(trial):
                self._fail(trial, "late")
            else:
                self._keep(trial, Row(onset, length, trial.word, trial.word, trial.block, cue))

    def _is_late(self, trial: _Trial) -> bool:
        """Whether the audit's rest period, which counts back from the imagery, would reach into the cue."""
        return trial.starts["imagine"] + self._design.rest_period[1] > trial.starts["cue"]

    def _keep(self, trial: _Trial, row: Row) -> None:
        assert self.writer
        if "imagine" in trial.errors:
            row.error = trial.errors["imagine"] + self._stream.timeline.jitter + 0.5 / self._stream.sfreq
        self._unsaved.remove(trial)
        trial.row = row
        self.writer.rows.append(row)
        self.writer.save()
        self.n_done += 1
        self._page.update(done=self.n_done)
        if self.n_done % 10 == 0:
            _log.info("%d of %d trials", self.n_done, self.n_total)
