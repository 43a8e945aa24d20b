"""What a column of timestamps says: the sample rate and the start."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from unspoken.io.base import USUAL_RATES
from unspoken.io.clocks import TICKS
from unspoken.io.gaps import LONGEST_BURST, MIN_GAP
from unspoken.io.table import Table, is_number

LOWEST_RATE = 20  # and a thousand times this the highest, so that one unit of time fits
UNIX_TIMES = (3e8, 4e9)
_NAMED_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)"
    r"(?:(?:[-_. T/@]{0,3}| at )(\d\d)([-_.:h]?)(\d\d)(?:(?:\6|m)(\d\d)(?:[-_.,]?(\d{6}|\d{3}))?)?)?(?!\d)"
)
_NAMED_UNIX_TIME = re.compile(r"(?<!\d)(1[2-9]\d{8})\.?(\d{3}|\d{6})?(?!\d)")


def read_seconds(table: Table, column: int, name: str) -> np.ndarray | None:
    """The column in seconds, or None if it is not a clock or its unit cannot be told."""
    if sum(is_number(str(cell).strip()) for cell in table.cells[column].head(9)) > 4:
        ticks = _bridged(table.numbers(column, name, strict=False))
        return None if ticks is None else _in_seconds(ticks, name)
    texts = table.texts(column).str.replace(r"(?<=:\d\d),", ".", regex=True)
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    dates = dates.where(dates.dt.year.between(1900, 2200))
    if (seconds := _bridged((dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy())) is not None:
        return seconds
    # Other spellings of the date are ambiguous, but the time of day is enough.
    clock = pd.to_timedelta(texts.str.extract(r"(\d+:\d\d:\d\d(?:\.\d+)?)")[0], errors="coerce")
    seconds = _bridged(clock.dt.total_seconds().to_numpy())
    return None if seconds is None else np.unwrap(seconds, period=86400)


def _bridged(ticks: np.ndarray) -> np.ndarray | None:
    """The clock with its few unreadable stamps filled in, or None if they are many."""
    known = np.flatnonzero(np.isfinite(ticks))
    return np.interp(np.arange(len(ticks)), known, ticks[known]) if len(known) >= 0.99 * len(ticks) - 1 else None


def _in_seconds(ticks: np.ndarray, name: str) -> np.ndarray | None:
    first, last = np.median(ticks[:5]), np.median(ticks[-5:])  # one stamp may be wrong
    if last <= first:
        return None
    if re.search(r"(?<![a-z])ms\b|milli", name, re.I):
        return ticks / 1e3
    for per_second in TICKS:
        if UNIX_TIMES[0] < first / per_second < UNIX_TIMES[1]:
            return ticks / per_second
    step = float(np.median(np.diff(ticks))) or (last - first) / len(ticks)
    if step == 1:  # milliseconds at 1000 Hz, or just a count of samples
        return None
    fitting = (unit for unit in (1, 1e3, 1e6) if LOWEST_RATE <= unit / step < 1000 * LOWEST_RATE)
    return ticks / unit if (unit := next(fitting, None)) else None


def wrong_stamps_note(count: int, path: Path) -> list[str]:
    return [f"Ignored {count} wrong timestamps in {path.name}, each far from its neighbours."] if count else []


def measured_rate(seconds: np.ndarray) -> float | None:
    """The rate, if the clock is steady or comes close to a usual one. Wireless samples arrive in bursts."""
    steps = np.diff(seconds)
    unbroken = steps[np.abs(steps) <= max(3 * np.quantile(steps, 0.99), MIN_GAP)]
    pauses = steps[steps > MIN_GAP]
    if len(pauses) and unbroken.sum() < pauses.sum() / 4 and np.median(pauses) <= LONGEST_BURST:
        unbroken = steps[np.abs(steps) <= 3 * np.median(pauses)]  # the time passes between bursts, not within them
    if unbroken.sum() <= 0:
        return None
    rate = len(unbroken) / unbroken.sum()
    # How far the rate can be off, given how far single stamps are.
    error = max(2 * np.abs(unbroken - 1 / rate).max() / unbroken.sum(), 1e-3)
    near = [usual for usual in USUAL_RATES if abs(usual / rate - 1) <= max(error, 0.01)]
    if len(near) == 1:
        return float(near[0])
    if error > 0.01 or rate < LOWEST_RATE:
        return None
    return float(round(rate) if abs(round(rate) / rate - 1) <= error else round(rate, 2))


def start_date(seconds: np.ndarray) -> float | None:
    return float(seconds[0]) if UNIX_TIMES[0] < seconds[0] < UNIX_TIMES[1] else None


def date_in_name(name: str) -> datetime | None:
    """The last date in a path, as in `20260211_224222` or `2017-02-09-17.17.46`, or a Unix time.

    The year must come first, since 01-02-2024 may be in January or in February.
    """
    for match in reversed(list(_NAMED_DATE.finditer(name))):
        year, month, day, hour, minute, second = (int(match[at] or 0) for at in (1, 3, 4, 5, 7, 8))
        with suppress(ValueError):
            whole = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
            return whole + timedelta(seconds=float(f"0.{match[9] or 0}"))
    stamps = _NAMED_UNIX_TIME.findall(name)
    return datetime.fromtimestamp(float(".".join(stamps[-1])), UTC) if stamps else None
