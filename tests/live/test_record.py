"""`record` over real LSL, with a simulated participant who is fifty or more times faster than a person."""

import json
import subprocess
import sys
from collections import Counter
from contextlib import closing
from itertools import takewhile
from pathlib import Path

import mne_bids
import numpy as np
import pandas as pd
import pytest

from tests.conftest import ROOT
from tests.live.streams import PATIENCE, Amplifier, background, unique, until
from unspoken.datasets import Recordings
from unspoken.live.design import Design
from unspoken.live.lsl import find_streams
from unspoken.live.page import Page
from unspoken.live.participant import SimulatedParticipant
from unspoken.live.session import Session, cue_outlet
from unspoken.live.streams import EEGStream

CONFIGS = [f"--config={ROOT / 'configs' / name}.yaml" for name in ("methods/tangent_logistic", "datasets/recordings")]


def events(root):
    found = [pd.read_csv(path, sep="\t", keep_default_na=False) for path in sorted(Path(root).rglob("*_events.tsv"))]
    return pd.concat(found) if found else pd.DataFrame()


def test_a_participant_who_only_drifts_has_no_signal(cli):
    """The tutorial's test has the one who follows the cues."""
    with SimulatedParticipant(unique(), ["yes", "no"], strength=0, drift=1, seed=0, speed=500) as participant:
        options = ["--words=yes,no", "--trials=20", "--output=study", "--autostart", "--seed=0"]
        cli("record", "--stream", participant.name, *options)
    cli("audit", *CONFIGS, "--dataset.path=study", "--output=run", "--audit.skip=[bands,windows]")
    audit = json.loads(Path("run/audit.json").read_text())
    assert audit["verdict"] == "no_signal"
    assert [audit["controls"][key]["status"] for key in ("order", "rest")] == ["passed", "passed"]
    sizes = np.log(Recordings("study").load().signals.std(axis=2))
    assert np.abs(sizes[:10].mean(axis=0) - sizes[20:30].mean(axis=0)).max() > 0.4


def test_a_kill_keeps_the_trials_and_a_second_session_is_added(cli, tmp_path):
    words = ["はい", 'say "no", twice', "NA", "bad", "=1+1", "a/b"]
    with SimulatedParticipant(unique(), words, speed=100, loop=True) as participant:
        options = ["record", "--stream", participant.name, "--words", *words, "--output=study", "--autostart"]
        process = subprocess.Popen([sys.executable, "-m", "train", *options, "--trials=999"], cwd=tmp_path)
        try:
            until(lambda: len(events("study")) >= 6 or process.poll() is not None)
        finally:
            process.kill()
            process.wait()
        killed, before = events("study"), {path: path.read_bytes() for path in Path("study").rglob("*.*")}
        cli(*options, "--trials=1")
    assert all(path.read_bytes() == content for path, content in before.items())
    trials = Recordings("study").load()
    assert trials.label_names[: len(killed)] == killed["trial_type"].tolist()
    assert sorted(trials.label_names[len(killed) :]) == sorted(words)
    assert "Simulated EEG: this is no result on speech." in trials.notes
    assert mne_bids.get_entity_vals("study", "session") == ["01", "02"]
    assert "--duration 2" in cli(*options, "--duration=3", fails=True).err


def test_markers_fall_on_their_samples_and_a_hole_or_a_drop_repeats_its_trial(tmp_path):
    """The first channel counts the samples. The amplifier's clock is the time of day, as some headsets' is."""
    channels = ["C3", "C4", "EOG", "Trigger"]
    amplifier = Amplifier(unique(), channels, 100, "mV", start=1.7e9)
    design, signals = Design(("yes", "no"), 2), np.arange(20_000.0) + np.arange(4)[:, None]
    stream = EEGStream(amplifier.name, find_streams([amplifier.name], 60)[0], 20)
    stream.speed = 100  # the session goes by the samples, and not by the wall clock
    with closing(stream), Page() as page, closing(cue_outlet(amplifier.name)) as cues:
        session = Session(stream, design, page, cues, tmp_path, "anna", autostart=True)
        advance, seen = session._advance, [0]
        session._advance = lambda: (advance(), seen.append(stream.n_times))
        with background(session.run) as running:
            try:
                for start in takewhile(lambda _: not running.done(), range(0, 20_000, 10)):
                    if start == 1700:
                        amplifier.unplug()
                        amplifier = Amplifier(amplifier.name, channels[::-1], 100, "mV", start=1.7e9)
                        signals = signals[::-1]
                        assert amplifier.outlet.wait_for_consumers(PATIENCE)
                    amplifier.send(signals, range(start + 3 * (start in (760, 1700)), start + 10))
                    until(lambda: seen[-1] == start + 10 or 760 <= start < 900 or running.done())  # noqa: B023
            finally:
                page.receive({"action": "finish"})
        running.result()
    table, trials = events(tmp_path), Recordings(tmp_path).load()
    assert Counter(table["trial_type"]) == {"yes": 2, "no": 2, "BAD_gap": 4}  # each gap, and its trial
    assert (trials.channels, trials.subject_names, trials.n_times) == (("C3", "C4"), ["anna"], 200)
    numbers, kept = np.rint(trials.signals[:, 0] / 1000), table[table["trial_type"] == table["word"]]
    first = np.fromfile(next(tmp_path.rglob("*.eeg")), "<f4", 1) / 1000
    np.testing.assert_array_equal(numbers, first + kept["sample"].to_numpy()[:, None] + np.arange(200))
    rest_ends = np.rint(Recordings(tmp_path).load("rest").signals[:, 0, -1] / 1000) - first
    assert (rest_ends < 100 * kept["cue_onset"].astype(float)).all()
    assert Recordings(tmp_path).load("non_eeg").channels == ("EOG",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--words=yes"], "at least two"),
        (["--words=yes,no", "--subject=../a"], "letters and digits"),
        (["--words=yes,no", "--delay=0"], "delay must be from 0.5"),
        (["--words=yes,no", "--output=."], "is not a BIDS dataset"),
        (["--words=yes,no", "--output=notes.txt/study"], "Cannot write"),
    ],
)
def test_a_mistake_is_refused_before_the_session(cli, options, message):
    Path("notes.txt").touch()
    assert message in cli("record", "--stream=none", *options, fails=True).err
