"""Words from repetitions and from continuous EEG: `python -m benchmarks.words [repetitions] [rest] [noise] [live]`.

Each decoder is `recommended`, exported from a cross-validation of earlier trials and judged on later ones. The real
recordings are those in `UNSPOKEN_TEST_DATA`; none of them is imagined speech from EEG.
"""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.leaderboard import dataset_options
from benchmarks.live import command
from benchmarks.ours import CONFIGS, plan_run
from unspoken import Decoder, Trials
from unspoken.datasets import Simulated
from unspoken.decoding.export import export_run
from unspoken.decoding.idle_training import dataset_with_rest, with_idle
from unspoken.live.lsl import Inlet, find_streams
from unspoken.live.participant import SimulatedParticipant
from unspoken.protocols.execute import execute_plan
from unspoken.stats.catches import count_catches

DATA = Path(os.environ.get("UNSPOKEN_TEST_DATA", "data"))
SETS = ("somach_emg", "muse_n170", "muse_p300", "ssvep_exo", "eegmmidb", "bci4als_mi")
_RECORDINGS = "--dataset=unspoken.datasets.Recordings"
_EARLIER = 2 / 3
_PATIENCE = 120


def exported(*options: str, trials: Trials | None = None, idle: bool = False) -> Decoder:
    with TemporaryDirectory() as folder:
        plan = plan_run("crossval", "recommended", *options, f"--output={folder}", trials=trials)
        execute_plan(plan)
        content = export_run(Path(folder), trials=plan.trials)
        if idle:
            content = with_idle(content, dataset_with_rest(Path(folder)))
        return Decoder(content)


def simulated(**settings: float) -> list[str]:
    settings = {"n_subjects": 1, "n_classes": 3, "trials_per_class": 30, "variability": 0} | settings
    return ["--dataset=unspoken.datasets.Simulated", *(f"--dataset.{key}={value}" for key, value in settings.items())]


def repeated(decoder: Decoder, trials: Trials) -> pd.DataFrame:
    """Each class's trials in a row, as from someone who repeats its word."""
    tables = []
    for label, name in enumerate(trials.classes):
        signals = trials.signals[trials.labels == label]
        table = decoder.accumulate(signals, 0.9, channels=trials.channels, sfreq=trials.sfreq, unit="uV")
        tables.append(table.assign(label=name))
    return pd.concat(tables)


def repetitions() -> Iterator[str]:
    for name in SETS:
        options = dataset_options(name, DATA)
        # Unfiltered, since these trials also stand for new EEG; the method filters in the dataset's place.
        plan = plan_run("crossval", "recommended", *options)
        band = plan.trials.origin.steps["band"]
        trials = plan_run("crossval", "recommended", *options, "--dataset.preprocessing.band=null").trials
        filtering = [f"--data.preprocessing.band={list(band)}"] if band else []
        tables = []
        for subject in trials.subject_names:
            earlier, later = _earlier_and_later(trials, subject)
            decoder = exported(*options, *filtering, trials=earlier)
            tables.append(repeated(decoder, later))
            outcome = _outcome(tables[-1]) if decoder.stopping_rule.outcome_for(0.9) else "says that it cannot"
            yield f"{name} {subject}: {outcome} ({len(later)} trials)"
        yield f"{name}: {_outcome(pd.concat(tables))}"


def _earlier_and_later(trials: Trials, subject: str) -> tuple[Trials, Trials]:
    """Of each class, the first two thirds and the last."""
    own = trials.of_subject(subject)
    by_class = [own[trials.labels[own] == label] for label in range(len(trials.classes))]
    earlier = np.sort(np.concatenate([index[: round(_EARLIER * len(index))] for index in by_class]))
    return trials[earlier], trials[own[~np.isin(trials.parents[own], trials.parents[earlier])]]


def _outcome(words: pd.DataFrame) -> str:
    if words.empty:
        return "no decision"
    right = (words["predicted"] == words["label"]).mean()
    return f"{right:.0%} of {len(words)} decisions right, {words['n_trials'].mean():.1f} trials a decision"


def rest() -> Iterator[str]:
    """Left or right fist in `eegmmidb`: learnt from runs 3 and 7, and found by sliding over run 11."""
    for folder in sorted((DATA / "eegmmidb").glob("S00?")):
        settings = {"path": folder, "file_pattern": r"R0[37]\.edf$", "events": "{left: [T1], right: [T2]}"}
        settings |= {"tmin": 0.5, "tmax": 3.5, "rest": "[-3,0]", "preprocessing.band": "[8,70]"}
        decoder = exported(_RECORDINGS, *(f"--dataset.{key}={value}" for key, value in settings.items()), idle=True)
        recording = folder / f"{folder.name}R11.edf"
        yield f"{folder.name}: {decoder.catches(recording, decoder.decode(recording, step=0.25))} {decoder.notes[-1]}"


def noise() -> Iterator[str]:
    """Studies without any signal, each followed by 90 new trials."""
    n_studies, n_repeated, n_idle = 20, 0, 0
    for seed in range(n_studies):
        decoder = exported(*simulated(n_channels=4, strength=0, seed=seed), idle=True)
        new = Simulated(1, 3, 30, 4, strength=0, variability=0, seed=100 + seed).load()
        n_idle += pd.notna(decoder.predict(new.signals, channels=new.channels, sfreq=new.sfreq, unit="uV")).sum()
        n_repeated += decoder.stopping_rule.outcome_for(0.9) is not None
    yield f"of {n_studies} studies {n_repeated} claim a confidence of 0.9; with --idle, {n_idle} words in all"


def live(seconds: int = 120, n_channels: int = 64) -> Iterator[str]:
    """The simulated participant rests 4 s between words, in real time. The decoder is another process."""
    decoder = exported(*simulated(n_channels=n_channels, strength=2), idle=True)
    name, words = f"words-{os.getpid()}", decoder.classes
    with TemporaryDirectory() as folder, SimulatedParticipant(name, words, n_channels=n_channels, rest=4) as person:
        decoder.save(Path(folder) / "decoder.pt")
        options = ["--stream", name, "--publish", f"{name}-words", f"--duration={seconds}", f"--output={folder}"]
        with (
            closing(Inlet(person.markers, find_streams([person.markers], _PATIENCE)[0])) as markers,
            command("decode", Path(folder) / "decoder.pt", *options) as process,
            closing(Inlet(f"{name}-words", find_streams([f"{name}-words"], _PATIENCE)[0])) as listener,
        ):
            summary = process.communicate()[0].splitlines()[-2]
            answers, cued = list(iter(listener.take, None)), list(iter(markers.take, None))
    ends = np.array([chunk.stamps[0] for chunk in answers])
    windows = pd.DataFrame({"onset": ends - decoder.window, "predicted": [c.samples[0][0] or None for c in answers]})
    cues = pd.DataFrame([(chunk.stamps[0], chunk.samples[0][0]) for chunk in cued], columns=["onset", "label"])
    cues = cues[cues["onset"] < ends[-1] - 4]
    windows = windows[windows["onset"] < cues["onset"].max() + 4]
    median, p95 = 1000 * np.percentile([chunk.arrival for chunk in answers] - ends, [50, 95])
    yield str(count_catches(windows, decoder.window, cues, (0, 3)))
    yield f"median {median:.0f} ms, 95th percentile {p95:.0f} ms ({summary})"


if __name__ == "__main__":
    os.environ["LSLAPICFG"] = str(CONFIGS / "lsl-loopback.cfg")
    logging.disable(logging.WARNING)
    parts = {"repetitions": repetitions, "rest": rest, "noise": noise, "live": live}
    for part in sys.argv[1:] or parts:
        for line in parts[part]():
            print(f"{part}: {line}", flush=True)
