"""A recording's own clock, and what the times of its events mean."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from unspoken.errors import UnspokenError
from unspoken.io.bursts import burst_ends, burst_slack, catches_up, share_stamps
from unspoken.io.gaps import LONGEST_BURST, MIN_GAP, Timeline, clock_gaps

TICKS = (1, 1e3, 1e6, 1e9)  # of a clock in one second
_LATEST = 1e12  # seconds; it stands in for a stamp that is no time at all
_SAME_STAMP = 2e-6  # seconds
_EXCURSION = 2.5  # seconds of samples that one wrong stamp can date, since it may stand for a chunk


@dataclass(frozen=True)
class Clock:
    """The time of each sample in seconds, by the column or stream `name`, which itself counts in `unit` seconds."""

    name: str
    seconds: np.ndarray
    unit: float = 1.0

    def fitted(self, sfreq: float) -> tuple[Timeline, float]:
        """A straight line through the stamps of each unbroken segment, and the time of the first sample by it."""
        seconds = self.seconds
        deviations = np.sort(np.abs(np.diff(seconds) - 1 / sfreq))
        jitter = deviations[max(len(deviations) - max(6, len(deviations) // 1000), 0)]  # the largest may be the gaps
        shortest = max(min(max(6 * jitter, MIN_GAP / 5), MIN_GAP), 1.5 / sfreq)
        edges = np.array([0, *clock_gaps(seconds, sfreq, shortest), len(seconds)])
        in_bursts = share_stamps(seconds, sfreq) or (burst_slack(seconds, sfreq) and catches_up(seconds, sfreq))
        fit = _line_under_bursts if in_bursts else _line
        starts, rates = np.transpose([fit(stamps, sfreq) for stamps in np.split(seconds, edges[1:-1])])
        return Timeline(edges, starts - starts[0], rates), starts[0]


def _line(stamps: np.ndarray, sfreq: float) -> tuple[float, float]:
    samples, step = np.arange(len(stamps)), 1 / sfreq
    if len(stamps) > 2 * sfreq + 2:  # within a few packets, the slope would be that of their arrival
        slope = np.polyfit(samples, stamps - stamps[0], 1)[0]
        step = slope if slope > 0 else step
    return float(np.mean(stamps - samples * step)), 1 / step


def _line_under_bursts(stamps: np.ndarray, sfreq: float) -> tuple[float, float]:
    """A burst is stamped after its last sample, so those with the least delay show the time best."""
    ends, step = np.array([len(stamps) - 1]), 1 / sfreq
    if len(stamps) > 2 and len(inner := burst_ends(stamps, sfreq)):
        ends = inner
    if len(ends) > 4:
        (slope, _), covariance = np.polyfit(ends, stamps[ends] - stamps[0], 1, cov=True)
        if slope > 0 and abs(slope - step) > 4 * np.sqrt(covariance[0, 0]):
            step = slope
    return float(np.quantile(stamps[ends] - ends * step, 0.05)), 1 / step


def without_wrong_stamps(seconds: np.ndarray) -> tuple[np.ndarray, int]:
    """The clock without its few leaps that are soon undone, and their number. A pause or a reset is never undone."""
    seconds = np.where(np.abs(seconds) < _LATEST, seconds, _LATEST)
    steps = np.diff(seconds)
    if len(steps) < 8:
        return seconds, 0
    period = max(float(np.median(steps)), 0.0)
    least = max(MIN_GAP / 10, 1.5 * period)
    backwards = np.flatnonzero(steps < period - least)
    if len(backwards) > 2 + len(steps) / 500:
        least = LONGEST_BURST  # the clock jitters that much
        backwards = np.flatnonzero(steps < -least)
    wrong = np.zeros(len(seconds), dtype=bool)
    reach = round(_EXCURSION / max(period, 1e-3))
    for back in backwards[:1000]:
        start = max(back - reach, 0)
        near = np.arange(start, min(back + reach, len(steps)))
        undoing = near[np.abs(steps[near] + steps[back] - 2 * period) < -(steps[back] - period) / 10]
        if len(undoing):
            first, last = sorted((back, undoing[np.abs(undoing - back).argmin()]))
            wrong[first + 1 : last + 1] |= last - first == 1 or steps[back] < -LONGEST_BURST
    longest = max(2 * np.quantile(np.abs(steps), 0.999, method="lower"), least)
    longest = longest if period and len(backwards) < 3 else max(longest, LONGEST_BURST)
    for end, neighbour in ((0, 1), (-1, -2)):
        wrong[end] = not wrong[neighbour] and not -least < steps[end] < min(longest, 3 * LONGEST_BURST)
    if not wrong.any() or wrong.mean() > 0.5:
        return seconds, 0
    right = np.flatnonzero(~wrong)
    mended = np.interp(np.arange(len(seconds)), right, seconds[right])
    mended[0] -= period * wrong[0]
    mended[-1] += period * wrong[-1]
    return mended, int(np.count_nonzero(np.diff(wrong, prepend=False) & wrong))


class EventTimes(NamedTuple):
    """What a column of times turned out to mean.

    Attributes:
        onsets: seconds from the first sample, by `timeline`.
        unit: the seconds in one of the column's units.
        meaning: in words.
    """

    onsets: np.ndarray
    timeline: Timeline | None
    unit: float
    meaning: str


@dataclass(frozen=True)
class TimeColumn:
    """The times in an events file. `unit` is the seconds in one unit, as far as the heading says."""

    file: str
    heading: str
    times: np.ndarray
    unit: float

    def interpret(
        self, n_times: int, sfreq: float, timeline: Timeline | None, clock: Clock | None, notes: list[str]
    ) -> EventTimes:
        """From the start of the recording or on its clock, and in another unit only if that alone fits."""
        timeline = timeline or Timeline.with_gaps({}, n_times, sfreq)
        end = timeline.seconds[-1] + (n_times - timeline.edges[-2]) / timeline.rates[-1]
        plain = EventTimes(self.times * self.unit, timeline, self.unit, "from the first sample")
        fit = _share_within(plain.onsets, end)
        if clock and (clocked := self._on_clock(clock, sfreq, end, fit, notes)):
            return clocked
        if fit >= 0.5 or not len(self.times):
            return plain
        if rescaled := self._in_another_unit(sfreq, timeline, end, notes):
            return rescaled
        if not fit:
            own = f" ({clock.name}: {clock.seconds[0]:.10g} to {clock.seconds[-1]:.10g} s)" if clock else ""
            raise UnspokenError(
                f"{self.file}: its {self.heading} runs from {self.times.min():.10g} to {self.times.max():.10g}, but "
                f"the recording lasts {end:g} s{own}. They are on different clocks, or of different recordings. "
                "Give the seconds from the first sample in a column named onset."
            )
        return plain

    def _on_clock(
        self, clock: Clock, sfreq: float, end: float, plain_fit: float, notes: list[str]
    ) -> EventTimes | None:
        start = clock.seconds[0]
        is_same_heading = self.heading.casefold() == clock.name.casefold()
        units = [clock.unit if is_same_heading else self.unit]
        units += [1 / ticks for ticks in TICKS if abs(start) > end]
        unit = max(units, key=lambda unit: _share_within(self.times * unit - start, end))
        fit = _share_within(self.times * unit - start, end)
        is_onset = self.heading.casefold().startswith("onset")
        if unit != self.unit and plain_fit >= 0.5 and abs(start) <= end:
            return None  # it fits as it is, and would only be squeezed into the start
        if not fit or (fit < plain_fit and (not is_same_heading or fit < 0.8 * plain_fit)):
            return None
        if fit == plain_fit and not is_same_heading and not self._copies_stamps(clock, unit, sfreq):
            if abs(start) < MIN_GAP:
                return None
            doubt = f"the recording's clock {clock.name} starts at {start:g} s"
            if not is_onset:
                raise UnspokenError(
                    f"{self.file}: its {self.heading} may count from the first sample or be on the recording's own "
                    f"clock, since {doubt}. Name the column onset for the one, or {clock.name} for the other."
                )
            notes.append(f"The onsets of {self.file} count from the first sample, although {doubt}.")
            return None
        timeline, origin = clock.fitted(sfreq)
        seconds, meaning = self.times * unit, f"on the recording's clock {clock.name}"
        if not is_same_heading:
            notes.append(f"The times of {self.file} are taken to be {meaning}.")
        rows = np.searchsorted(clock.seconds, seconds).clip(0, len(clock.seconds) - 1)
        if (clock.seconds[rows] == seconds).all() and (np.diff(clock.seconds) > 0).all():
            return EventTimes(rows / sfreq, None, unit, meaning)  # each was copied from the row of its sample
        return EventTimes(seconds - origin, timeline, unit, meaning)

    def _copies_stamps(self, clock: Clock, unit: float, sfreq: float) -> bool:
        """Whether each time is the stamp of a sample, while counted from the start it would fall between two."""
        seconds = self.times * unit
        rows = np.searchsorted(clock.seconds, seconds - _SAME_STAMP).clip(0, len(clock.seconds) - 1)
        are_stamps = np.abs(clock.seconds[rows] - seconds) <= _SAME_STAMP
        between = np.abs(seconds - np.rint(seconds * sfreq) / sfreq) > 0.2 / sfreq
        is_fine = sfreq <= 500 and (np.diff(clock.seconds) > 0).all()  # else any rounded time may be a stamp
        return bool(len(seconds) > 3 and are_stamps.all() and between.mean() > 0.5 and is_fine)

    def _in_another_unit(self, sfreq: float, timeline: Timeline, end: float, notes: list[str]) -> EventTimes | None:
        units = {1e-3: "milliseconds", 1e-6: "microseconds"}
        if (self.times == np.rint(self.times)).all():
            units.setdefault(1 / sfreq, "samples")
        covered = {}
        for unit in units:
            onsets = self.times * unit
            inside = onsets[(onsets >= 0) & (onsets < end)]
            if len(inside) >= max(0.9 * len(onsets) - 1, 2) and inside.max() > end / 8:
                covered[unit] = inside.max() / end
        if not covered:
            return None
        unit = max(covered, key=covered.__getitem__)
        if len(covered) > 1 or covered[unit] < 0.5:
            raise UnspokenError(
                f"{self.file}: its {self.heading} goes up to {self.times.max():.10g}, but the recording lasts "
                f"{end:g} s. It seems to be in {' or '.join(units[unit] for unit in covered)}. "
                "Name the column onset_ms or sample, or give seconds."
            )
        notes.append(f"The times of {self.file} fit the recording only as {units[unit]}, and are read so.")
        in_samples = units[unit] == "samples"
        return EventTimes(self.times * unit, None if in_samples else timeline, unit, f"in {units[unit]}")


def _share_within(onsets: np.ndarray, end: float) -> float:
    return float(np.mean((onsets > -MIN_GAP) & (onsets < end))) if len(onsets) else 0.0
