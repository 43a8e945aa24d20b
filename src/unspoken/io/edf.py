"""What MNE's reader of EDF and BDF passes over: a missing end, units in other spellings, and the pauses of EDF+D."""

import re
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from unspoken.errors import UnspokenError
from unspoken.io.events import Annotations
from unspoken.io.gaps import Timeline

# A time-stamped annotation list: onset, perhaps a duration, and texts that each end in byte 20.
_TAL = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)")


def holds_only_annotations(path: Path) -> bool:
    """Some amplifiers write a recording's events to a second EDF or BDF file."""
    try:
        header = EdfHeader.read(path)
    except (ValueError, ArithmeticError, OSError):
        return False
    return bool(header.text_bytes) and all(label.lower().startswith("empty") for label in header.labels)


@dataclass(frozen=True)
class EdfHeader:
    """`labels` and `units` are of the signals, and `text_bytes` the places of the annotations in a record."""

    path: Path
    is_discontinuous: bool
    labels: list[str]
    units: list[str]
    text_bytes: list[slice]
    size: int
    record_size: int
    n_records: int

    @classmethod
    def read(cls, path: Path) -> "EdfHeader":
        with path.open("rb") as file:
            fixed = file.read(256)
            n_stated, n_signals = (int(fixed[start:stop].strip(b"\0 ")) for start, stop in ((236, 244), (252, 256)))
            by_signal = file.read(256 * n_signals)

        def field(offset: int, width: int) -> list[str]:
            starts = range(offset * n_signals, (offset + width) * n_signals, width)
            return [by_signal[at : at + width].decode("latin1").strip("\0 ") for at in starts]

        ends = np.cumsum([0, *(int(count) * (3 if fixed[0] == 255 else 2) for count in field(216, 8))]).tolist()
        size = 256 * (n_signals + 1)
        present = (path.stat().st_size - size) // ends[-1]
        if present < n_stated:  # MNE would read what is left, without the later events
            raise UnspokenError(
                f"{path} is cut short: it holds {present} of its {n_stated} data records. Copy it again."
            )
        is_text = [label in ("EDF Annotations", "BDF Annotations") for label in field(0, 16)]
        units = [unit for unit, text in zip(field(96, 8), is_text, strict=True) if not text]
        text_bytes = [slice(ends[at], ends[at + 1]) for at in np.flatnonzero(is_text)]
        labels = [label for label, text in zip(field(0, 16), is_text, strict=True) if not text]
        is_discontinuous = fixed[193:197] == b"DF+D" and bool(text_bytes)
        return cls(path, is_discontinuous, labels, units, text_bytes, size, ends[-1], present)

    def timeline_and_annotations(self, raw: mne.io.BaseRaw, encoding: str | None) -> tuple[Timeline, Annotations]:
        """Each record of EDF+D says when it starts. MNE joins the records, but leaves annotations at their times."""
        starts, onsets, durations, names = [], [], [], []
        records = np.memmap(self.path, np.uint8, "r", self.size, (self.n_records, self.record_size))
        for number, record in enumerate(records, 1):
            lists = _TAL.findall(b"\0".join(record[place].tobytes() for place in self.text_bytes))
            if not lists:
                raise UnspokenError(f"{self.path} has pauses, but record {number} lacks its time. Export it again.")
            starts.append(float(lists[0][0]))
            for onset, duration, texts in lists:
                for text in filter(None, texts.split(b"\x14")):
                    onsets.append(float(onset) - starts[0])
                    durations.append(float(duration or 0))
                    name, _, channel = text.decode(encoding or "utf-8").partition("@@")  # as MNE ties one to a channel
                    names.append(name if channel in ("", *raw.ch_names) else f"{name}@@{channel}")
        sfreq, per_record = raw.info["sfreq"], raw.n_times // self.n_records
        pauses = np.diff(starts) - per_record / sfreq
        if (early := pauses < -per_record / sfreq / 2).any():
            raise UnspokenError(
                f"{self.path}: record {early.argmax() + 2} starts before the last ends. Export it again."
            )
        firsts = np.append(0, np.flatnonzero(np.abs(pauses) > 0.5 / sfreq) + 1)
        edges = np.append(firsts * per_record, raw.n_times)
        timeline = Timeline(edges, np.array(starts)[firsts] - starts[0], np.full(len(firsts), sfreq))
        return timeline, Annotations(np.array(onsets), names, np.array(durations))
