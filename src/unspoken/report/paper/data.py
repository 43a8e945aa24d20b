"""The sentences on the data and its preprocessing."""

from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from unspoken.report.paper.record import Record, assignments, code, joined, names, plain_text
from unspoken.report.results import counted

_PUBLIC = {
    "ASU": ("the imagined-speech dataset of Arizona State University", "nguyen2018"),
    "KaraOne": ("the KaraOne dataset", "zhao2015"),
    "Coretto": ("the open database of imagined Spanish vowels and words", "coretto2017"),
    "FEIS": ("the FEIS dataset", "wellington2019"),
    "Nieto": ("the inner speech dataset", "nieto2022"),
    "BCIC2020": ("track 3 of the BCI Competition 2020", "jeong2022"),
}
# They say where the files are and how to parse them, not what was analysed.
_OF_THE_FILES = (
    "subject_pattern",
    "session_pattern",
    "variables",
    "marker_column",
    "sample_width",
    "encoding",
    "stream",
    "sfreq",
    "unit",
    "eeg_channels",
    "rest",
)
# The data's own figures say these.
_SIMULATED_SIZES = ("n_subjects", "n_classes", "trials_per_class", "n_channels", "sfreq", "duration")
_MOST_CHANNELS_NAMED = 16


def data_sentences(record: Record) -> Iterator[str]:
    yield _source(record)
    yield from _selection(record)
    yield from _repair(record)
    of_the_dataset, of_the_method = (
        list(_preprocessing(record, f"{key}.preprocessing")) for key in ("dataset", "data")
    )
    if others := record.take_unsaid("dataset"):
        yield f"The dataset's other settings were {assignments(others)}."
    if record.tuned:  # such a run's sizes are from before the method's steps, which may differ from fold to fold
        yield from _in_order(of_the_dataset)
        yield _size(record)
        yield from _in_order(of_the_method, "further ")
    else:
        yield from _in_order([*of_the_dataset, *of_the_method])
        yield _size(record)


def _in_order(steps: list[str], later: str = "") -> Iterator[str]:
    if steps:
        yield f"Each trial was {later}preprocessed on its own by {'; then '.join(steps)}."


def _source(record: Record) -> str:
    path, kind = record.peek("dataset.class_path"), record.our_class("dataset")
    folder = record.take("dataset.path")
    if kind in _PUBLIC:
        name, key = _PUBLIC[kind]
        record.skip("dataset.sample_width")
        return f"The data came from {name} {record.cite(key)}{_options(record, 'task', 'phase', 'condition')}."
    if kind == "MOABB":
        name = plain_text(record.take("dataset.name"))
        return f"The data came from the dataset {name} of MOABB {record.cite('jayaram2018')}."
    if kind == "Simulated":
        record.skip(*(f"dataset.{key}" for key in _SIMULATED_SIZES))
        for key in ("evoked", "drift", "blocked", "fingerprint", "erp", "burst", "pattern"):
            record.skip_if(f"dataset.{key}", 0)
        if record.peek("dataset.erp") == 0:
            record.skip("dataset.erp_latency")
        return "The data were simulated by unspoken."
    if kind == "Recordings":
        record.skip(*(f"dataset.{key}" for key in _OF_THE_FILES))
        for key in ("label_pattern", "event_pattern", "event_field", "labels"):
            record.skip_if(f"dataset.{key}", None)
        sentence = f"The data were read from {code(PurePath(str(folder)).name)}"
        if pattern := record.take("dataset.file_pattern"):
            sentence += f", from the files that match {code(pattern)}"
        return f"{sentence}."
    if kind or not path:
        return "The trials were given in Python, already cut."
    return f"The data were read by {code(path)}."


def _options(record: Record, *keys: str) -> str:
    values = {key: record.take(f"dataset.{key}") for key in keys}
    return "".join(f", with the {key} {code(value)}" for key, value in values.items() if value)


def _selection(record: Record) -> Iterator[str]:
    if subjects := record.take("dataset.subjects"):
        yield f"Only {'subject' if len(subjects) == 1 else 'subjects'} {names(subjects)} took part in the analysis."
    if events := record.take_below("dataset.events"):
        marks = [f"{plain_text(name)} by {names(np.atleast_1d(codes))}" for name, codes in events.items()]
        yield f"Events marked the classes: {'; '.join(marks)}."
    if record.peek("dataset.tmax") is not None and not record.is_tuned("dataset.tmin"):
        start, end = record.take("dataset.tmin"), record.take("dataset.tmax")
        begins = "their start" if start is None else f"{start:g} s"
        yield f"Trials were cut from {begins} to {end:g} s after their event."
    record.skip_if("dataset.tmin", None)
    record.skip_if("dataset.tmax", None)
    if kept := record.take("dataset.classes"):
        yield f"Only the classes {names(kept)} were kept."
    for name, merged in record.take_below("dataset.classes").items():
        yield f"The class {plain_text(name)} was made of {names(np.atleast_1d(merged))}."
    if record.take("dataset.common_channels"):
        yield "Only the channels that all recordings had were kept."
    if record.take("dataset.shuffle_labels"):
        yield "As a control, each subject's labels were shuffled."


def _repair(record: Record) -> Iterator[str]:
    """The run's notes say which channels it found."""
    own, of_the_method = record.take("dataset.preprocessing.repair"), record.take("data.preprocessing.repair")
    was_needed = any(note.startswith("Repaired bad channels") for note in record.info["notes"])
    if own or (own is None and of_the_method) or was_needed:
        yield (
            "Before any filter, a channel that was flat, railed or far too loud in a trial was estimated from the "
            f"others, by spherical splines {record.cite('perrin1989')} where their positions were known."
        )


def _preprocessing(record: Record, prefix: str) -> Iterator[str]:
    if channels := record.take(f"{prefix}.channels"):
        yield f"selection of the channels {names(channels)}"
    if excluded := record.take(f"{prefix}.exclude"):
        yield f"exclusion of {names(excluded)}"
    notch, band, rate = (record.take(f"{prefix}.{key}") for key in ("notch", "band", "resample"))
    filters = []
    if notch:
        filters.append(f"2 Hz wide band-stop at {joined(f'{mains:g}' for mains in np.atleast_1d(notch))} Hz")
    match band:
        case [low, high] if low and high:
            filters.append(f"band-pass of {low:g}-{high:g} Hz")
        case [low, _] if low:
            filters.append(f"high-pass at {low:g} Hz")
        case [_, high] if high:
            filters.append(f"low-pass at {high:g} Hz")
    if filters:
        yield f"removal of the mean and a {' and a '.join(filters)} (fourth-order Butterworth, forwards and backwards)"
    if rate:
        yield f"resampling to {rate:g} Hz"
    match record.take(f"{prefix}.reference"):
        case "average":
            yield "re-referencing to the common average"
        case "laplacian":
            yield f"a spherical-spline surface Laplacian {record.cite('perrin1989')}"
        case [*channels] if channels:
            yield f"re-referencing to {names(channels)}, then left out"
    if crop := record.take(f"{prefix}.crop"):
        yield f"cropping to {crop[0]:g}-{crop[1]:g} s from its start"
    if limit := record.take(f"{prefix}.reject"):
        yield f"rejection if a channel spanned more than {limit:g} µV"


def _size(record: Record) -> str:
    info = record.info
    who = f"{counted(len(info['subjects']), 'subject')} in {len(info['classes'])} classes ({names(info['classes'])})"
    if info["leaks"]:
        return f"The analysis used {counted(info['n_trials'], 'image')} of class averages from {who}."
    seconds = info["decision_seconds"]
    if record.peek("data.mode") == "repetitions":
        seconds /= record.peek("data.repetitions") or 1
    channels = counted(len(info["channels"]), "channel")
    if len(info["channels"]) <= _MOST_CHANNELS_NAMED:
        channels += f" ({names(info['channels'])})"
    trials = counted(info["n_trials"], "trial")
    return f"The analysis used {trials} of {seconds:.4g} s from {who}, with {channels} at {info['sfreq']:g} Hz."
