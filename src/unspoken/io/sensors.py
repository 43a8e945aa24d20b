"""Telling by its values alone that a channel is no electrode. Files and streams are judged alike.

A dead electrode is flat, railed or nearly silent, and is still an electrode. Where values cannot tell it from a
sensor, the name of a site on the head decides for the electrode.
"""

from collections.abc import Sequence
from enum import StrEnum
from itertools import groupby

import numpy as np

from unspoken.io.channel_types import electrodes, sites

MIN_SAMPLES = 32
_MIN_MOVES = 12  # changes of value, of which a direction can be told
_ONE_WAY = 0.9  # the share of a counter's moves that go its way; for EEG it is a half
_RAIL = 500.0  # microvolts, like the next two: no amplifier's range is narrower
_WEAKEST_EEG = 2.5
_FULL_BATTERY = 100.0
_MILLIVOLTS = (2500, 4500)  # of a lithium cell
_UNIX_TIME = (1e9, 4e9)
_GRAVITY = (1.0, 9.81, 1e6, 9.81e6)  # in g and m/s², also where the stored numbers were taken for volts
_GRAVITY_COUNTS = (1000, 9810, 2048, 4096, 8192, 16384)  # in mg, mm/s² and as the usual chips count


class Sensor(StrEnum):
    """What a channel behaves like."""

    TRIGGER = "a trigger line"
    COUNTER = "a counter or clock"
    LEVEL = "a battery level or flag"
    MOTION = "a motion sensor"


def find_sensors(signals: np.ndarray, names: Sequence[str]) -> dict[int, Sensor]:
    """The rows of `(n_channels, n_times)` microvolts that are no EEG.

    Each is judged beside the others, so none is found unless some channel does behave like EEG.
    """
    signals = signals[:, (signals != 0).any(axis=0)]  # some programs fill lost samples with zeros
    rows = {at: row[np.isfinite(row)] for at, row in enumerate(signals)}
    rows = {at: row for at, row in rows.items() if len(row) >= MIN_SAMPLES}
    constant = [at for at, row in rows.items() if np.ptp(row) < 1e-12 * max(abs(row[0]), 1e-3)]
    on_head = set(sites(names))
    found: dict[int, Sensor] = {}
    moving: dict[int, np.ndarray] = {}
    for at, row in rows.items():
        if at in constant:
            continue
        if _counts(row):
            found[at] = Sensor.COUNTER if np.median(np.diff(row)[np.diff(row) != 0]) > 0 else Sensor.LEVEL
        elif not is_stepwise(row):
            moving[at] = row
        elif not _is_dead(row, at in on_head):
            found[at] = _stepwise_sensor(row)
    if not moving:
        return {}
    found |= _quiet_sensors(moving, on_head)
    electrode_like = {at: row for at, row in moving.items() if at not in found}
    found |= dict.fromkeys(_slow_movers(electrode_like, on_head), Sensor.MOTION)
    rest = {at: row for at, row in rows.items() if at not in found and at not in constant}
    found |= _sensors_by_level(rest, on_head)
    if set(moving) <= set(found):
        return {}
    unplaced = {at: float(rows[at][0]) for at in constant if at not in on_head or _is_unix_time(rows[at][0])}
    found |= _constant_sensors(unplaced, names, found, sorted(set(moving) - set(found)))
    return dict(sorted(found.items()))


def is_stepwise(values: np.ndarray) -> bool:
    """Whether it holds each value for a while, or rests between single pulses. EEG moves at every sample."""
    moves = np.diff(values) != 0
    in_motion = moves[:-2] & moves[1:-1] & moves[2:]
    return bool(moves.sum() <= len(values) / 2 and in_motion.sum() <= moves.sum() / 10)


def _counts(values: np.ndarray) -> bool:
    """Whether it goes one way at a steady pace, perhaps starting over. A filter that settles slows down."""
    steps = np.diff(values)
    moves = steps[steps != 0]
    if len(moves) == len(steps) and (values[2:] == values[:-2]).all():
        return True  # it counts to one
    if len(moves) < _MIN_MOVES or not abs(np.mean(moves > 0) - 0.5) * 2 > 0.3:
        return False
    usual = np.median(moves)
    if np.mean(np.isclose(moves, usual, rtol=1e-3, atol=0)) > 0.65:
        return True
    forward = steps * np.sign(usual) > 0
    if forward.sum() < _ONE_WAY * len(moves):
        return False
    early, late = (np.median(half) for half in np.array_split(np.abs(steps[forward]), 2))
    return bool(0.5 < early / late < 2)


def _is_dead(values: np.ndarray, is_on_head: bool) -> bool:
    """Whether a stepwise channel sits at the end of an amplifier's range, or flickers in its last bit."""
    levels, steps = np.unique(values), np.diff(values)
    top, n_moves = np.abs(levels).max(), np.count_nonzero(steps)
    if _is_unix_time(levels[0]) or (len(levels) > 2 and _is_monotone(steps)):
        return False
    if np.ptp(levels) < 1e-6 or (len(levels) <= 5 and n_moves > len(values) / 8):
        return True
    if _is_paced(values):
        return False
    if top > _RAIL and np.mean(np.abs(values) > 0.99 * top) > 0.8:
        return True
    if n_moves == 1 and top > (_FULL_BATTERY if is_on_head else _RAIL):
        return True
    is_tiny = is_on_head and len(levels) <= 5 and np.ptp(levels) < 0.5
    return bool(is_tiny or _flickers(values))


def _excursions(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, length and height of each stretch away from the most common value."""
    levels, counts = np.unique(values, return_counts=True)
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values))
    heights = values[starts] - levels[counts.argmax()]
    away = heights != 0
    return starts[away], lengths[away], heights[away]


def _is_haphazard(starts: np.ndarray) -> bool:
    """Of moments that come by chance, many are close together. An experiment has a pace."""
    closest, usual = np.quantile(np.diff(starts), [0.1, 0.5])
    return bool(closest < usual / 4)


def _is_paced(values: np.ndarray) -> bool:
    """Whether it gives codes at an experiment's pace. A port's unused bits may put them on any level."""
    starts, lengths, heights = _excursions(values)
    is_rail_to_rail = values.max() > _RAIL and np.isclose(values.min(), -values.max(), rtol=0.01)
    if len(starts) < 3 or is_rail_to_rail or _is_haphazard(starts):
        return False
    are_graded = np.ptp(heights) > 0 and heights.min() * heights.max() > 0
    return bool(np.median(lengths) > 1 or are_graded)


def _flickers(values: np.ndarray) -> bool:
    """Whether single samples lie one step above and below the rest, by chance."""
    starts, lengths, heights = _excursions(values)
    is_one_step = np.allclose(np.abs(heights), heights.max(), rtol=0.01) and heights.min() < 0
    if not is_one_step or np.median(lengths) > 1:
        return False
    return bool(np.median(values) != 0 or (len(starts) >= _MIN_MOVES and _is_haphazard(starts)))  # codes rest at 0


def _is_unix_time(value: float) -> bool:
    return _UNIX_TIME[0] < value < _UNIX_TIME[1]


def _is_monotone(steps: np.ndarray) -> bool:
    return bool((steps >= 0).all() or (steps <= 0).all())


def _stepwise_sensor(values: np.ndarray) -> Sensor:
    steps = np.diff(values)
    if _is_monotone(steps):
        return Sensor.COUNTER if steps.sum() > 0 else Sensor.LEVEL
    held = values[np.append(True, steps != 0)]
    are_codes = np.allclose(held, np.rint(held), rtol=0, atol=0.01)
    if len(np.unique(held)) <= 8 or (are_codes and np.mean(held == 0) > 1 / 3):
        return Sensor.TRIGGER
    return Sensor.MOTION  # sampled less often than the EEG


def _quiet_sensors(rows: dict[int, np.ndarray], on_head: set[int]) -> dict[int, Sensor]:
    """Sensors whose values have noise of their own, but far less than the electrodes beside them."""
    spread = {at: float(row.std()) for at, row in rows.items()}
    noise = {at: float(np.median(np.abs(np.diff(row[:20_000])))) for at, row in rows.items()}
    strong = [at for at in rows if spread[at] >= _WEAKEST_EEG and noise[at] > 0]
    if not strong:
        return {}
    usual_noise = np.quantile([noise[at] for at in strong], 0.75)
    usual_spread = np.median([spread[at] for at in strong])
    weak = {at for at in rows if spread[at] < min(_WEAKEST_EEG, usual_spread / 5)}
    found = dict.fromkeys(_accelerometers(rows, on_head), Sensor.MOTION)
    for at, row in rows.items():
        if not 0 < noise[at] < usual_noise / 2:
            continue
        if _has_plateaus(row, noise[at]):
            found[at] = Sensor.TRIGGER
        elif noise[at] < min(usual_noise / 20, 0.2) and _sways(row, noise[at]) and (at in weak or at not in on_head):
            found[at] = Sensor.MOTION
        elif at in weak and 10 * spread[at] < (level := abs(row.mean())) <= _FULL_BATTERY:
            if np.isclose(level, _GRAVITY, rtol=0.05).any():
                found[at] = Sensor.MOTION
            elif at not in on_head and level < 1.5:
                found.setdefault(at, Sensor.MOTION)
            elif at not in on_head and row.mean() > 0 and not _is_among(at, strong):
                found.setdefault(at, Sensor.LEVEL)
    # Motion has three axes, and a gyroscope comes beside its accelerometer.
    for run in _runs((weak | set(found)) - on_head):
        if len(run) >= 3 and (not found.keys().isdisjoint(run) or sum(at < run[0] for at in strong) > 1):
            found |= {at: Sensor.MOTION for at in run if at not in found}
    others = _runs(set(rows) - set(found))
    for run in others[1:]:
        if len(run) in (3, 6) and on_head.isdisjoint(run) and _follows_three_axes(run[0], found):
            found |= dict.fromkeys(run, Sensor.MOTION)
    return found


def _accelerometers(rows: dict[int, np.ndarray], on_head: set[int]) -> list[int]:
    """Three channels in a row that add up to gravity, however the head turns."""
    for at in rows:
        axes = [rows.get(at + axis) for axis in range(3)]
        if any(axis is None or len(axis) != len(rows[at]) for axis in axes):
            continue
        length = np.linalg.norm([axis[:2000] for axis in axes if axis is not None], axis=0)
        if any(np.mean(np.abs(length / gravity - 1) < 0.15) > 0.9 for gravity in _GRAVITY):
            return [at, at + 1, at + 2]
        # Offsets of EEG are as large as gravity in these units, so the channels before must have none.
        if not np.isclose(np.median(length), _GRAVITY_COUNTS, rtol=0.03).any():
            continue
        offsets = [abs(np.median(rows[other][:2000])) for other in rows if other < at]
        n_tilted = sum(abs(np.median(rows[axis][:2000])) > _FULL_BATTERY / 2 for axis in range(at, at + 3))
        spreads = [rows[axis].std() for axis in range(at, at + 3)]
        are_alike = max(spreads) < 3 * min(spreads) and not any(_jumps(rows[axis]) for axis in range(at, at + 3))
        could_be_axes = n_tilted > 1 or (are_alike and on_head.isdisjoint(range(at, at + 3)))
        is_apart = len(offsets) > 2 and max(offsets) < _FULL_BATTERY and could_be_axes
        if is_apart and (len(rows) - len(offsets)) % 3 == 0:  # only triples of axes are left
            return [at, at + 1, at + 2]
    return []


def _slow_movers(rows: dict[int, np.ndarray], on_head: set[int]) -> list[int]:
    """Channels that swing to and fro, but lack the fast activity that even a drifting electrode picks up."""
    fast = {at: _fast_activity(row) for at, row in rows.items()}
    slowness = {at: row.std() / fast[at] for at, row in rows.items()}
    if len(rows) < 3:
        return []
    usual_fast, least_slow = np.median(list(fast.values())), np.quantile(list(slowness.values()), 0.25)
    slow = [at for at in rows if slowness[at] > 10 * least_slow and fast[at] < 0.6 * usual_fast]
    slow = [at for at in slow if _sways(rows[at], fast[at] / 2) and _n_swings(rows[at]) >= _MIN_MOVES / 2]
    found = [at for at in slow if fast[at] < min(usual_fast / 20, 0.3)]
    for run in _runs(set(slow) - on_head):
        if len(run) in (3, 6) and run[-1] == max(rows):
            found += run
    return found


def _fast_activity(values: np.ndarray) -> float:
    """The usual bend from one sample to the next, where it is not clipped."""
    bends = np.abs(np.diff(values[:20_000], 2))
    return float(np.median(bends[bends > 0])) if bends.any() else np.inf


def _n_swings(values: np.ndarray) -> int:
    low, high = np.quantile(values, [0.25, 0.75])
    is_high = values[(values <= low) | (values >= high)] >= high
    return int(np.count_nonzero(np.diff(is_high)))


def _sensors_by_level(rows: dict[int, np.ndarray], on_head: set[int]) -> dict[int, Sensor]:
    """A noisy battery or one axis of gravity, at a level that is none of the electrodes' offsets."""
    levels = {at: float(np.median(row[:20_000])) for at, row in rows.items()}
    if len(rows) < 3:
        return {}
    usual_spread = np.median([row.std() for row in rows.values()])
    found = {}
    for at, level in levels.items():
        offsets = [abs(other) for row, other in levels.items() if row != at]
        is_alone = max(offsets) < abs(level) / 10
        is_charge = 0.5 < level <= _FULL_BATTERY or (is_alone and _MILLIVOLTS[0] < level < _MILLIVOLTS[1])
        if is_charge and _drains(rows[at], usual_spread / 3):
            found[at] = Sensor.LEVEL
        elif is_alone and at not in on_head and np.isclose(abs(level), _GRAVITY_COUNTS, rtol=0.03).any():
            is_slow = rows[at].std() > 3 * np.diff(rows[at]).std()
            if is_slow and not _jumps(rows[at]):
                found[at] = Sensor.MOTION
    return found


def _jumps(values: np.ndarray) -> bool:
    """Whether it leaps far beyond its usual steps, as an electrode does between its rail and the signal."""
    steps = np.abs(np.diff(values))
    return bool(steps.max() > 50 * np.median(steps))


def _drains(values: np.ndarray, most_noise: float) -> bool:
    """Whether each quarter lies lower than the one before, by more than its little noise explains."""
    quarters = np.array_split(values, 4)
    means, noise = np.array([quarter.mean() for quarter in quarters]), np.diff(values).std()
    falls = -np.diff(means)
    is_steady = falls.min() > max(falls.max() / 4, 5 * noise / np.sqrt(len(quarters[0])))
    is_bare = np.mean([quarter.std() for quarter in quarters]) < 1.2 * noise + falls.mean() / 2
    return bool(is_steady and is_bare and noise < min(most_noise, means[-1] / 20))


def _follows_three_axes(first: int, found: dict[int, Sensor]) -> bool:
    return all(found.get(first - back) == Sensor.MOTION for back in (1, 2, 3))


def _has_plateaus(values: np.ndarray, noise: float) -> bool:
    """A trigger on an analogue input: it jumps between a few levels, and keeps coming back to one."""
    jumps = np.flatnonzero(np.abs(np.diff(values)) > 15 * noise) + 1
    if not 6 <= len(jumps) <= len(values) / 8:
        return False
    starts = np.append(0, jumps)
    lengths = np.diff(starts, append=len(values))
    levels = np.add.reduceat(values, starts) / lengths
    is_level = (values - np.repeat(levels, lengths)).std() < min(2 * noise, values.std() / 3)
    at_rest = max((np.abs(levels - level) < 5 * noise for level in levels[:20]), key=np.count_nonzero)
    is_rail_to_rail = np.abs(levels).min() > _RAIL and levels.min() < 0 < levels.max()
    n_levels = 1 + np.count_nonzero(np.diff(np.sort(levels)) > 5 * noise)
    return bool(is_level and at_rest.mean() > 0.25 and n_levels <= len(levels) / 2 and not is_rail_to_rail)


def _sways(values: np.ndarray, noise: float) -> bool:
    """Whether it moves slowly, far beyond its noise, and all along. A loose electrode is silent and busy by turns."""
    usual_bend, large_bend = np.quantile(np.abs(np.diff(values, 2)), [0.5, 0.95])
    if large_bend > 20 * usual_bend:
        return False
    spreads = [np.subtract(*np.quantile(half, [0.9, 0.1])) for half in np.array_split(values, 2)]
    return bool(min(spreads) > max(20 * noise, max(spreads) / 5, 1e-3) and abs(values.mean()) < _RAIL)


def _constant_sensors(
    levels: dict[int, float], names: Sequence[str], found: dict[int, Sensor], eeg: list[int]
) -> dict[int, Sensor]:
    """Channels that never change. A dead electrode rests at 0 or at the end of the range, and among the others."""
    named = electrodes(names)
    flags = {}
    for at, level in levels.items():
        is_reading = (0.5 < level <= _FULL_BATTERY and not _is_among(at, eeg)) or _is_unix_time(level)
        is_among_sensors = any(eeg[-1] < other < at for other in found)
        is_named_otherwise = at not in named and len(named) > len(names) / 2
        if is_reading or is_among_sensors or is_named_otherwise:
            flags[at] = Sensor.LEVEL
    return flags


def _is_among(at: int, eeg: list[int]) -> bool:
    """An amplifier sends its electrodes together, so what lies between two of them is one too."""
    return at - 1 in eeg and at + 1 in eeg


def _runs(numbers: set[int]) -> list[list[int]]:
    """`{1, 2, 5}` gives `[[1, 2], [5]]`."""
    groups = groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    return [[number for _, number in group] for _, group in groups]
