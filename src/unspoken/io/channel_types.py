"""Which channels are EEG. Most formats call everything EEG, and a trigger among the inputs gives the answer away."""

import re
from collections.abc import Sequence
from typing import Literal

import mne
import numpy as np

from unspoken.channels import channel_key, channel_positions, find_channels

Kind = Literal["eeg", "non_eeg", "stim", "other"]
_STIM = re.compile(r"(?<![a-z])(status|trig|trg|stim?(?![a-z])|stimulus|marker|event|label|class|target|photo)", re.I)
_CAPITAL = re.compile(r"(?<=[a-z])(?=[A-Z])")  # where a word starts in HardwareMarker
_BODY = re.compile(
    r"eog|emg|ecg|ekg|^[hv]eo|^exg\d|^(sao2|spo2|resp|gsr|eda|temp(?!or)|pleth|ppg|pulse|erg|acc|gyro|mot\.|aux)|aux$",
    re.I,
)
# Emotiv and clinical EDF files carry counters, contact quality and DC inputs as channels.
_HOUSEKEEPING = re.compile(
    r"^(counter|interpolate|raw_?cq|cq[._]|eq[._]|pow\.|batt|(or|original)?_?time|sample|packet|package|fw_?buffer"
    r"|fw_?clock|sync|high_?bit|validation|(pol )?dc\d|pol \$)|flags?$|counter$|timestamp|impedance|quality",
    re.I,
)
_NUMBERED = re.compile(r"((eeg|exg)[ _.-]?)?(channel|chan|ch|electrode|eeg|e|exg )[ _.-]?\d+")
_BRAIN_TYPES = ("eeg", "ecog", "seeg", "dbs")
_BODY_TYPES = ("eog", "emg", "ecg", "misc", "resp", "bio", "gsr", "temperature")


def kind_by_name(name: str) -> Kind | None:
    """What a name shows a channel to be, if it is not EEG."""
    name = re.sub(r"^eeg[. ]", "", name.strip(), flags=re.I)
    if _STIM.search(_CAPITAL.sub(" ", name)):
        return "stim"
    if _HOUSEKEEPING.search(name):
        return "other"
    return "non_eeg" if _BODY.search(name) else None


def sites(names: Sequence[str]) -> list[int]:
    """Which names are those of a site on the head."""
    plain = [re.sub(r"^eeg[_:]|-(ref|le|avg|[am][12])$", "", channel_key(name)) for name in names]
    return np.flatnonzero(~np.isnan(channel_positions(plain)).any(axis=1)).tolist()


def electrodes(names: Sequence[str]) -> list[int]:
    """Which names are those of a site on the head, or of a numbered input such as `ch3`."""
    placed = sites(names)
    return [at for at, name in enumerate(names) if at in placed or _NUMBERED.fullmatch(name.casefold())]


def channel_kinds(info: mne.Info, eeg_channels: Sequence[str] | None = None, source: str = "The data") -> list[Kind]:
    """Each channel's kind, by its type and its name. `eeg_channels` settles which are EEG."""
    types = info.get_channel_types()
    # `misc` is MNE's default type, so a recording with nothing better was never given types.
    brain = _BRAIN_TYPES if set(types) & set(_BRAIN_TYPES) else ("misc",)
    kinds: list[Kind] = []
    for name, channel_type in zip(info.ch_names, types, strict=True):
        if channel_type in brain:
            kinds.append(kind_by_name(name) or "eeg")
        elif channel_type in _BODY_TYPES:
            kinds.append(kind_by_name(name) or "non_eeg")
        else:
            kinds.append("stim" if channel_type == "stim" else "other")
    if {"counter", "interpolated"} <= set(map(channel_key, info.ch_names)) and (sites := electrodes(info.ch_names)):
        # Emotiv's list of other channels grows with each version. As in its tables, only electrodes are EEG.
        kinds = ["other" if kind == "eeg" and at not in sites else kind for at, kind in enumerate(kinds)]
    if eeg_channels is None:
        return kinds
    chosen = find_channels(eeg_channels, info.ch_names, f"{source}, dataset.eeg_channels")
    return ["eeg" if at in chosen else "other" if kind == "eeg" else kind for at, kind in enumerate(kinds)]
