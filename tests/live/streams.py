"""An amplifier of the tests' own, written with mne-lsl alone, and ways to wait."""

import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock

PATIENCE = 60


def unique(word="eeg"):
    return f"{word}-{uuid.uuid4().hex[:8]}"


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found


def decisions_until(live, condition):
    """Poll `live` until `condition` holds for its decisions."""
    found, deadline = [], time.monotonic() + PATIENCE
    for decision in live.poll():
        if decision:
            found.append(decision)
        elif condition(found):
            break
        assert time.monotonic() < deadline, (len(found), live.skipped)
    return found


@contextmanager
def background(function, *args):
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(function, *args)


class Amplifier:
    def __init__(self, name, channels, sfreq, unit="microvolts", *, named=True, start=None):
        info = StreamInfo(name, "EEG", len(channels), sfreq, "float64", "serial-1")
        if named:
            info.set_channel_names(list(channels))
            info.set_channel_units(unit)
        self.name, self.sfreq, self.outlet = name, sfreq, StreamOutlet(info)
        self.start = local_clock() if start is None else start

    def send(self, signals, numbers=None):
        """The samples `numbers` of `(n_channels, n_times)`, stamped by their number."""
        numbers = np.arange(signals.shape[1]) if numbers is None else np.asarray(numbers)
        self.outlet.push_chunk(signals.T[numbers], self.start + numbers / self.sfreq)

    def unplug(self):
        self.outlet._del()


def marker_outlet(name, dtype="string", labels=None):
    info = StreamInfo(name, "Markers", len(labels or [0]), 0, dtype, "")
    if labels:
        info.set_channel_names(labels)
    return StreamOutlet(info)
