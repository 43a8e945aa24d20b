"""FieldTrip's raw data structure. MNE's reader needs the variable's name and trials of one length."""

from pathlib import Path

import mne
import numpy as np
from pymatreader import read_mat

from unspoken.errors import UnspokenError, listing, require
from unspoken.io.base import VOLTS, Continuous, Epoched, FileOptions, NotARecordingError, event_name
from unspoken.io.events import from_array


def read_fieldtrip(path: Path, options: FileOptions) -> Continuous | Epoched:
    variables = {name: value for name, value in read_mat(path, ignore_fields=["previous"]).items() if name[0] != "_"}
    found = [name for name, v in variables.items() if isinstance(v, dict) and {"trial", "time", "label"} <= set(v)]
    if not found:
        raise NotARecordingError(
            f"{path} holds no FieldTrip structure with trial, time and label; its variables are {listing(variables)}."
        )
    if len(found) > 1:
        raise UnspokenError(f"{path} holds several FieldTrip structures: {listing(found)}. Save each to its own file.")
    data = variables[found[0]]
    channels = np.atleast_1d(data["label"]).tolist()
    single = np.ndim(data["time"][0]) == 0
    times = [np.asarray(time) for time in ([data["time"]] if single else data["time"])]
    trials = [data["trial"]] if single else data["trial"]
    trials = [np.reshape(trial, (len(channels), len(time))) for trial, time in zip(trials, times, strict=True)]
    sfreq = float(data.get("fsample") or round(1 / np.diff(times[0]).mean(), 6))
    info, volts = mne.create_info(channels, sfreq, "eeg"), VOLTS[options.unit or "uV"]
    if single and "trialinfo" not in data:
        return from_array(trials[0], channels, sfreq, options)
    firsts = np.array([round(time[0] * sfreq) for time in times])
    start, stop = firsts.max(), (firsts + [len(time) for time in times]).min()
    if start >= stop:
        raise UnspokenError(f"{path}: its trials have no stretch of time in common. Align them with ft_redefinetrial.")
    signals = np.array([trial[:, start - first : stop - first] for trial, first in zip(trials, firsts, strict=True)])
    epoched = Epoched(
        mne.EpochsArray(signals * volts, info, tmin=start / sfreq, verbose="error"),
        _labels(data, len(trials), options, path),
        np.full(len(trials), np.nan),
    )
    if options.marker_column is None and np.size(data.get("trialinfo", ())) > len(trials):
        epoched.notes.append("The classes are column 1 of trialinfo; dataset.marker_column chooses another.")
    if "sampleinfo" in data:
        epoched.onsets = (np.reshape(data["sampleinfo"], (len(trials), 2))[:, 0] - 1 - firsts) / sfreq
    if any(len(time) != stop - start for time in times):
        epoched.notes.append(f"Cut the trials of {path.name} to the {start / sfreq:g} to {stop / sfreq:g} s all have.")
    return epoched


def _labels(data: dict, n_trials: int, options: FileOptions, path: Path) -> list[str]:
    if "trialinfo" not in data:
        return []
    table = np.reshape(data["trialinfo"], (1, -1)) if n_trials == 1 else np.atleast_1d(data["trialinfo"])
    if len(table) != n_trials:
        raise UnspokenError(f"{path} has {n_trials} trials but {len(table)} rows of trialinfo. Give one for each.")
    table = table.reshape(n_trials, -1)
    column, columns = options.marker_column or "1", [str(at + 1) for at in range(table.shape[1])]
    require(column in columns, "dataset.marker_column", f"a column of trialinfo ({listing(columns)})", column)
    return [event_name(value) for value in table[:, columns.index(column)]]
