"""Where a recording was paused or lost samples, and which sample a moment then falls on."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import mne
import numpy as np

from unspoken.io.bursts import burst_slack, catches_up, share_stamps

COUNTERS = ("counter", "sampleindex", "samplecounter", "samplenumber", "packagenum", "packetcounter", "sample")
INTERPOLATED = ("interpolated", "interpolate")
MIN_GAP = 0.1  # seconds; a clock alone cannot show less
LONGEST_BURST = 1.1  # seconds of samples that a wireless link may hand over at once
TOLERATED_LOSS = 2  # samples, which is one packet of an OpenBCI Ganglion
_LAST_COUNTS = {99, 100, 126, 127, 128, 199, 200, 249, 250, 254, 255, 256, 499, 511, 999, 1023, 2**15 - 1, 2**16 - 1}
_GANGLION_START = (0, 101)  # without its accelerometer, it counts 0, 101, 101, 102, 102, ...


@dataclass(frozen=True)
class Timeline:
    """The unbroken segments of a recording.

    Attributes:
        edges: each segment's first sample, and then the number of samples.
        seconds: when each segment starts, after the recording's first sample.
        rates: each segment's samples a second.
    """

    edges: np.ndarray
    seconds: np.ndarray
    rates: np.ndarray

    @classmethod
    def with_gaps(cls, gaps: dict[int, float], n_times: int, sfreq: float) -> Self:
        """`gaps` maps a sample to the seconds that are missing before it."""
        starts = np.array([0, *sorted(gaps)])
        missing = np.cumsum([0, *(max(gaps[at], 0) for at in starts[1:])])
        return cls(np.append(starts, n_times), starts / sfreq + missing, np.full(len(starts), sfreq))

    def samples(self, seconds: np.ndarray) -> np.ndarray:
        """The sample at each moment, unrounded. NaN in a gap, or where a clock that was set back showed it twice."""
        found, n_found = np.full(len(seconds), np.nan), np.zeros(len(seconds))
        for first, stop, start, rate in zip(self.edges, self.edges[1:], self.seconds, self.rates, strict=False):
            at = first + (seconds - start) * rate
            inside = ((at >= first - 0.5) | (first == 0)) & ((at < stop - 0.5) | (stop == self.edges[-1]))
            just_before = np.isnan(found) & (at < first) & (at >= first - TOLERATED_LOSS - 0.5)
            found = np.where(inside, at, np.where(just_before, first, found))
            n_found += inside & (at >= first - 0.5) & (at < stop - 0.5)
        return np.where(n_found > 1, np.nan, found)

    def reached(self, seconds: np.ndarray) -> np.ndarray:
        """How many samples had been recorded by each moment."""
        return ((seconds[:, None] - self.seconds) * self.rates).clip(0, np.diff(self.edges)).sum(axis=1)


def find_gaps(sfreq: float, seconds: np.ndarray | None, counter: np.ndarray | None) -> dict[int, float]:
    """The seconds that are missing before each sample that follows a gap.

    A counter that starts over shows every loss but that of whole rounds. Beside one, arrival times are asked for
    those only.
    """
    counted = None if counter is None else counted_losses(counter)
    lost, cycle = counted or ({}, 0)
    gaps = {at: n_lost / sfreq for at, n_lost in lost.items()}
    if seconds is not None:
        unseen = 0.0  # the shortest pause that the counter could miss
        if counted and np.mean(np.abs(np.diff(seconds) * sfreq - 1) < 0.5) <= 0.99:
            # A counter that never starts over may just number the rows.
            unseen = 0.9 * cycle / sfreq if cycle else LONGEST_BURST * share_stamps(seconds, sfreq)
        for at, pause in clock_gaps(seconds, sfreq).items():
            if abs(pause) > unseen or at in gaps:
                gaps[at] = max(pause, gaps.get(at, pause))
    return gaps


def clock_gaps(seconds: np.ndarray, sfreq: float, shortest: float = MIN_GAP) -> dict[int, float]:
    """The samples before which the clock jumps for good, and by how much. After a late burst it catches up instead."""
    lag, reach = seconds - np.arange(len(seconds)) / sfreq, max(round(2 * sfreq), 1)
    jumps = (np.flatnonzero(np.abs(np.diff(lag)) > shortest) + 1).tolist()
    if jumps and catches_up(seconds, sfreq):
        shortest = max(shortest, burst_slack(seconds, sfreq))
    if jumps and share_stamps(seconds, sfreq):
        # The file may end inside a burst, before the clock could catch up.
        last = jumps[-1]
        if len(lag) - last < reach and 0 < lag[last] - lag[last - 1] <= LONGEST_BURST:
            jumps.pop()
    found, since = {}, 0
    for at in jumps:
        shift = lag[at : at + reach].min() - lag[max(at - reach, since) : at].min()
        if abs(shift) > shortest:
            found[at], since = float(shift), at
    return found


def counted_losses(counter: np.ndarray) -> tuple[dict[int, int], int] | None:
    """The samples lost before each sample, and the length of the counter's round (0 if it never starts over).

    None if the numbers are no counter. Some boards count in twos, and some give a packet's samples one number.
    """
    if not (np.abs(counter) < 2**53).all() or (counter % 1).any():
        return None
    places = np.flatnonzero(np.diff(counter)) + 1
    if len(places) < 8:
        return None
    before, after = counter[places - 1].astype(np.int64), counter[places].astype(np.int64)
    step, packet = int(np.median(after - before)), int(np.median(np.diff(places)))
    if step not in (1, 2) or packet > 32 or np.mean(after - before == step) < 0.75:
        return None
    odd = np.flatnonzero((after - before != step) & (places > 1))  # a first row is often left from before the start
    moves = [(int(before[at]), int(after[at])) for at in odd]
    low, top = int(after.min()), int(after.max())
    wraps = Counter(move for move in moves if move[1] < move[0])
    wrap, count = wraps.most_common(1)[0] if wraps else ((0, 0), 0)
    regular = {_GANGLION_START}
    if count > 1 and count > np.count_nonzero(before == wrap[0]) / 2:
        regular.add(wrap)
    if top in _LAST_COUNTS and low in (0, 1, 100):
        regular.add((top, low))
    cycle = top - low + step if regular.intersection(wraps) or (wraps and top < 256) else 0
    lost = {}
    for at, (first, second) in zip(odd, moves, strict=True):
        if (first, second) not in regular:
            skipped = second - first - step
            # A count that goes back by no known round was started anew, after a pause of unknown length.
            skipped += 0 if skipped > 0 else cycle
            lost[int(places[at])] = skipped * packet // step if skipped > 0 else TOLERATED_LOSS + 1
    return lost, cycle * packet // step


def mark_gaps(raw: mne.io.BaseRaw, samples: Sequence[int] | np.ndarray) -> None:
    """No trial may reach across the moment before one of these samples."""
    onsets = raw.first_time + np.asarray(samples) / raw.info["sfreq"]
    raw.annotations.append(onsets, np.zeros(len(onsets)), ["BAD_gap"] * len(onsets))


def mark_spans(raw: mne.io.BaseRaw, is_bad: np.ndarray, name: str, longer_than: float = 0) -> None:
    edges = np.flatnonzero(np.diff(is_bad, prepend=False, append=False)).reshape(-1, 2) / raw.info["sfreq"]
    edges = edges[edges[:, 1] - edges[:, 0] > longer_than]
    raw.annotations.append(raw.first_time + edges[:, 0], edges[:, 1] - edges[:, 0], [name] * len(edges))


def mark_lost_samples(
    raw: mne.io.BaseRaw,
    seconds: np.ndarray | None,
    counter: np.ndarray | None,
    interpolated: np.ndarray | None,
    path: Path,
    notes: list[str],
) -> Timeline | None:
    """Mark what a device's clock, sample counter and flag of made-up samples show, in a table or any other file."""
    sfreq = raw.info["sfreq"]
    if interpolated is not None:
        mark_spans(raw, interpolated > 0, "BAD_interpolated", MIN_GAP)
    gaps = find_gaps(sfreq, seconds, counter)
    short = {at for at, missing in gaps.items() if 0 < missing * sfreq < TOLERATED_LOSS + 0.5}
    mark_gaps(raw, [at for at in gaps if at not in short])
    if short:
        notes.append(f"Kept trials across {len(short)} losses of one or two samples in {path.name}.")
    return Timeline.with_gaps(gaps, raw.n_times, sfreq) if gaps else None
