"""The rate and unit that a file's header, or a file beside it, states."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from unspoken.channels import channel_key
from unspoken.errors import UnspokenError
from unspoken.files import read_json
from unspoken.io.base import USUAL_RATES, Unit
from unspoken.io.siblings import bare_stem, first_beside
from unspoken.io.table import Head, column_key

RATE_KEYS = ("sfreq", "fs", "srate", "samplingrate", "samplerate", "samplingfrequency", "samplefrequency", "fsample")
UNIT_KEYS = ("unit", "units", "eegunit", "eegunits")
_PREFIXES: dict[str, Unit] = {
    "": "V",
    **dict.fromkeys(("m", "milli"), "mV"),
    **dict.fromkeys(("u", "μ", "âμ", "mu", "micro"), "uV"),  # âμ is UTF-8 that was read as Latin-1
    **dict.fromkeys(("n", "nano"), "nV"),
}
_RATE = re.compile(
    r"(?:(?<![a-z])sampl(?:e|ing)[ _.-]?(?:rate|freq(?:uency)?)|\bsampling|\bs?rate|\bsfreq|\bfs|\btime(?=:\d+hz))"
    r"(?:[ _]?[(\[]?hz[)\]]?)?"
    r"(?:[\s:=,;\">|]|\.(?!\d)|\.(?<=\.\.)|[-_]{2,})*(?:eeg_)?(\d+(?:\.\d+|,\d+(?= ?hz))?)( ?khz)?",
    re.I,
)
_WORDY_RATE = re.compile(
    r"\b(?:(?:sampled|recorded|acquired|digiti[sz]ed|eeg) (?:at|with|@)|rate (?:is|of|was)|time ?\() ?"
    r"(\d+(?:[.,]\d+)?) ?(k)?hz",
    re.I,
)
_HERTZ = re.compile(r"(?:^|[,;])([^,;\n\d]*[:=\t ])(\d+)(?:\.0+)? ?(?:hz|sps|samples/s)\b", re.I | re.M)
_NO_RATE = re.compile(r"filt|pass|cut|notch|band|mains|line|stim|flick|tone|acc|gyro|mot|aux|screen|[hl]pf?\b", re.I)
_UNIT_STATEMENT = re.compile(
    r"(?:\bunits?|_units?|\bin|\b(?:eeg|data|signals?|values?|amplitudes?))[\s:=,;\"(\[]+(?=(\w+)(?![\w/²^]))", re.I
)
_OTHER_SENSOR = re.compile(r"batt|aux|analog|acc|supply|trig|ecg|emg|eog", re.I)


def parse_unit(text: object) -> Unit | None:
    """`uV` for `µV`, `[uv]` or `microvolts`; None for what is no voltage."""
    match = re.fullmatch(r"[(\[]?(\w*?)[ -]?(?:v|volts?)[)\]]?", str(text).strip().casefold())
    return _PREFIXES.get(match[1]) if match else None


def rate_in(header: str) -> float | None:
    match = _RATE.search(header) or _WORDY_RATE.search(header)
    if match:
        return float(match[1].replace(",", ".")) * (1000 if match[2] else 1)
    # Under any other key, it is the only frequency that is usual for a rate and said of nothing else.
    stated = {float(number) for key, number in _HERTZ.findall(header) if not _NO_RATE.search(key)}
    usual = stated.intersection(USUAL_RATES)
    return usual.pop() if len(usual) == 1 else None


def unit_in(header: str) -> Unit | None:
    """As in `unit: mV` or `EEG data in microvolts`, but not `battery in V`."""
    for match in _UNIT_STATEMENT.finditer(header):
        subject = re.split(r"[\n,;]", header[max(match.start() - 20, 0) : match.start()])[-1]
        if (unit := parse_unit(match[1])) and not _OTHER_SENSOR.search(subject):
            return unit
    return None


@dataclass
class Sidecar:
    """What `run.json` and `run_channels.tsv` say about `run.csv`."""

    sfreq: float | None = None
    unit: Unit | None = None
    channel_units: dict[str, Unit | None] = field(default_factory=dict)

    @classmethod
    def beside(cls, path: Path, notes: list[str]) -> "Sidecar":
        stems = dict.fromkeys([path.stem, bare_stem(path)])
        found = cls()
        names = [stem + tail for stem in stems for tail in ("", "_meta", "_metadata", "_info")]
        if described := first_beside(path, [*names, "metadata"], [".json"]):
            try:
                values = _by_key(read_json(described))
            except UnspokenError:
                values = {}
                notes.append(f"{described.name} was not used: it is not valid JSON.")
            values |= _by_key(values.get("eeg"))
            found.sfreq = next(filter(None, (rate_in(f"fs {values.get(key)}") for key in RATE_KEYS)), None)
            found.unit = next(filter(None, (parse_unit(values.get(key)) for key in UNIT_KEYS)), None)
        if listed := first_beside(path, [f"{stem}_channels" for stem in stems], [".tsv"]):
            try:
                found.channel_units = _channel_units(listed)
            except UnspokenError:
                notes.append(f"{listed.name} was not used: it is not a table.")
        return found

    def unit_of(self, channel: str) -> Unit | None:
        return self.channel_units.get(channel_key(channel)) or self.unit


def _channel_units(path: Path) -> dict[str, Unit | None]:
    head = Head.read(path, None)
    head = Head.read(path, "latin1") if "\ufffd" in "".join(head.lines) else head  # any code page spells the names
    header = head.first_row(lambda row: {"name", "units"} <= set(map(column_key, row)))
    if header is None:
        return {}
    keys = [column_key(cell) for cell in head.rows[header]]
    table = head.table(header + 1, len(keys), range(len(keys)))
    rows = zip(table.texts(keys.index("name")), table.texts(keys.index("units")), strict=True)
    return {channel_key(name): parse_unit(unit) for name, unit in rows}


def _by_key(content: Any) -> dict[str, Any]:
    items = content.items() if isinstance(content, dict) else ()
    return {column_key(key).removesuffix("hz"): value for key, value in items}
