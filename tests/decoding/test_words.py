"""`accumulate` and `--idle`, from the run to the file and the stream."""

import json
import uuid

import mne
import numpy as np
import pandas as pd
import pytest
import torch

from tests.conftest import ROOT
from tests.studies import export, run, save_raw
from unspoken import Decoder, LiveDecoder, Replay, UnspokenError
from unspoken.datasets import Simulated
from unspoken.decoding.idle import Trigger
from unspoken.live import decoder as live_decoder
from unspoken.live.lsl import Inlet, Outlet, find_streams
from unspoken.live.participant import SimulatedParticipant

SFREQ, WORDS = 128, ("yes", "no")
TIMES = ["--dataset.tmin=0", "--dataset.tmax=2"]


def speaker(seed, n_words=30, strength=1.0, order=None):
    """Each word lasts 2 s, after 4 s of rest. `order` is a function of the labels."""
    settings = {"n_subjects": 1, "n_channels": 6, "sfreq": SFREQ, "variability": 0, "strength": strength, "seed": seed}
    task = Simulated(**settings, trials_per_class=n_words // 2).load()
    rest = Simulated(**settings, trials_per_class=n_words + 1).load("rest").signals
    task = task[order(task.labels)] if order else task
    pieces = [piece for at, word in enumerate(task.signals) for piece in (rest[2 * at], rest[2 * at + 1], word)]
    info = mne.create_info(list(task.channels), SFREQ, "eeg")
    raw = mne.io.RawArray(np.hstack([*pieces, *rest[-2:]]) * 1e-6, info, verbose="error")
    return raw.set_annotations(mne.Annotations(4 + 6.0 * np.arange(n_words), 0, np.array(WORDS)[task.labels]))


def study(folder, *options, command="crossval", **how):
    path = save_raw(speaker(0, 60, **how), folder / "study_raw.fif")
    dataset = ["--dataset=unspoken.datasets.Recordings", f"--dataset.path={path}", *TIMES]
    return run(command, "tangent_logistic", folder / "run", *dataset, "--dataset.preprocessing.band=[4,40]", *options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = study(tmp_path_factory.mktemp("words"), "--folds=3")
    export(folder)
    export(folder, "--idle", "--dataset.rest=[-3,-1]", f"--output={folder / 'idle.pt'}")
    return folder


@pytest.fixture(scope="module")
def plain(folder):
    return Decoder.load(folder)


@pytest.fixture(scope="module")
def idle(folder):
    return Decoder.load(folder / "idle.pt")


@pytest.fixture(scope="module")
def repeater():
    """Says one word ten times, and then the other."""
    return speaker(1, 20, order=np.argsort)


@pytest.fixture
def unhurried(monkeypatch):
    monkeypatch.setattr(live_decoder, "_SLIDING_WAIT", np.inf)
    monkeypatch.setattr(live_decoder, "_MARKER_WAIT", 60)


def assert_same(found, expected):
    found, expected = (pd.DataFrame(table).fillna("") for table in (found, expected))
    assert len(expected) > 1
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, atol=1e-3)


def test_repetitions_give_surer_words_than_single_trials(plain):
    new = speaker(2, 120, order=np.argsort)
    single, table = plain.decode(new), plain.accumulate(new, confidence=0.95)
    assert list(table) == ["onset", "event", "label", "predicted", "confidence", "n_trials", "p_no", "p_yes"]
    assert table["confidence"].min() >= 0.95
    assert 100 < table["n_trials"].sum() <= 120
    known = table[table["label"] != ""]
    assert (known["predicted"] == known["label"]).mean() > 0.92 > (single["predicted"] == single["label"]).mean()


def test_the_names_of_the_events_play_no_part(plain, repeater):
    unnamed = repeater.copy().set_annotations(mne.Annotations(repeater.annotations.onset, 0, "go"))
    columns = ["onset", "predicted", "confidence", "n_trials"]
    assert_same(plain.accumulate(unnamed)[columns], plain.accumulate(repeater)[columns])


def test_a_file_and_its_replay_give_the_same_words(cli, folder, plain, repeater, tmp_path, unhurried):
    path = save_raw(repeater, tmp_path / "new_raw.fif")
    assert "trials a decision" in cli("decode", folder, path, "--accumulate", 0.9, "--output=file.csv").out
    with Replay(repeater, speed=200) as replay:
        streams = ["--stream", replay.name, "--markers", replay.markers]
        cli("decode", folder, *streams, "--accumulate", 0.9, "--output=live.csv")
    assert_same(pd.read_csv("file.csv"), plain.accumulate(repeater))
    assert_same(pd.read_csv("live.csv"), plain.accumulate(repeater))


def test_an_idle_decoder_names_each_word_once_and_none_at_rest(cli, folder, idle, tmp_path):
    new = speaker(3, 20)
    table = idle.decode(new, step=0.25)
    catches = idle.catches(new, table)
    assert catches.caught >= 18
    assert catches.false <= 1
    assert catches.right >= 13
    assert list(idle.predict(new, step=0.25)) == [
        word if isinstance(word, str) else None for word in table["predicted"]
    ]
    assert str(catches) in cli("decode", folder / "idle.pt", save_raw(new, tmp_path / "a_raw.fif"), "--step=0.25").out
    assert len(idle.decode(new.copy().crop(0, 12).set_annotations(None))) == 41


def test_on_trials_it_is_silent_at_rest_and_otherwise_the_plain_decoder(plain, idle, repeater):
    assert pd.isna(idle.predict(repeater, tmin=-3)).sum() >= 19
    assert pd.notna(idle.predict(repeater)).sum() >= 18
    np.testing.assert_array_equal(idle.predict_proba(repeater), plain.predict_proba(repeater))


@pytest.mark.parametrize("accumulate", [None, 0.9])
def test_an_idle_decoder_slides_over_a_stream_as_over_its_file(idle, repeater, unhurried, accumulate):
    raw = repeater.copy().crop(0, 45, include_tmax=False)
    with Replay(raw, speed=200) as replay, LiveDecoder(idle, replay.name, accumulate=accumulate) as live:
        found = list(live)
    assert_same(found, idle.accumulate(raw, step=0.25) if accumulate else idle.decode(raw, step=0.25))


def test_the_participant_repeats_a_word_until_it_comes_out():
    name = f"participant-{uuid.uuid4().hex}"
    answers = Outlet(f"{name}-words", "Markers", {"predicted": ("Marker", "")}, text=True)
    words = [str(number) for number in range(8)]
    with SimulatedParticipant(name, words, seed=1, speed=20, n_channels=4, feedback=f"{name}-words"):
        infos = find_streams([f"{name}-markers", name], 30)
        markers, eeg = Inlet(f"{name}-markers", infos[0]), Inlet(name, infos[1])
        thought = []
        while len(thought) < 3 or not answers.has_listeners:
            thought.append(markers.take(30).samples[0][0])
            answers.send([""], 0.0)
        answers.send([thought[0]], 0.0)
        later = (markers.take(30).samples[0][0] for _ in range(100))
        following = next(word for word in later if word != thought[0]), next(later)
        for connection in (markers, eeg, answers):
            connection.close()
    assert len(set(thought)) == 1
    assert following[0] == following[1]


def test_noise_gives_no_word(cli, tmp_path):
    folder = study(tmp_path, "--folds=3", "--dataset.rest=[-3,-1]", strength=0)
    noise = save_raw(speaker(1, 20, strength=0), tmp_path / "noise_raw.fif")
    cli("export", folder)
    with Replay(noise) as replay:
        refused = cli("decode", folder, "--stream", replay.name, "--accumulate=0.9", fails=True)
    assert "No decision can be made" in refused.err
    done = cli("decode", folder, noise, "--accumulate=0.9", "--output=words.csv")
    assert "cannot be reached" in done.err
    assert pd.read_csv("words.csv").columns[3:6].tolist() == ["predicted", "confidence", "n_trials"]
    assert pd.read_csv("words.csv").empty
    assert "never gives a word" in cli("export", folder, "--idle", "--output=idle.pt").out
    assert Decoder.load("idle.pt").decode(noise, step=1)["predicted"].isna().all()


def test_drift_that_passes_for_a_word_comes_with_a_caution(tmp_path, caplog):
    settings = {"n_subjects": 1, "n_channels": 4, "strength": 0, "drift": 2, "blocked": True}
    options = ["--dataset=unspoken.datasets.Simulated", *(f"--dataset.{k}={v}" for k, v in settings.items())]
    decoder = Decoder.load(export(run("crossval", "tangent_logistic", tmp_path, *options, "--folds=2")))
    trials = Simulated(**settings).load()
    decoder.accumulate(trials.signals, channels=trials.channels, sfreq=trials.sfreq, unit="uV")
    assert "design is confounded" in caplog.text


def test_a_new_day_comes_with_a_caution(tmp_path, caplog):
    settings = {"n_subjects": 1, "n_channels": 4, "strength": 2, "variability": 0, "trials_per_class": 12}
    options = ["--dataset=unspoken.datasets.Simulated", *(f"--dataset.{k}={v}" for k, v in settings.items())]
    decoder = Decoder.load(export(run("crossval", "recommended", tmp_path, *options, "--folds=2")))
    trials = Simulated(**settings, seed=1).load()
    array = {"channels": trials.channels, "sfreq": trials.sfreq, "unit": "uV"}
    decoder.accumulate(trials.signals, **array)
    assert "checked only within" not in caplog.text
    decoder.accumulate(trials.signals * np.array([[2], [0.5], [1], [2]]), **array)
    assert "checked only within" in caplog.text


def test_a_rest_shorter_than_the_trial_does_not_teach_it_the_filter(cli, tmp_path):
    folder = study(
        tmp_path, "--dataset.rest=[-1,-0.5]", "--dataset.preprocessing.band=[1,8]", command="fit", strength=0
    )
    assert "never gives a word" in cli("export", folder, "--idle").out


def test_the_report_gives_words_a_minute_and_false_words(folder, plain):
    outcome = plain.stopping_rule.outcome_for(0.9)
    (row,) = pd.read_csv(folder / "report" / "repetitions.csv").itertuples()
    assert row.words_a_minute == pytest.approx(60 / 2 / outcome.repetitions, rel=1e-3)
    page = (folder / "report.html").read_text()
    for title in ("Accuracy against repetitions", "Words a minute", "False words a minute", "Words caught"):
        assert title in page


def test_the_estimate_is_kept_and_the_decoder_holds_no_path(folder):
    (estimate,) = json.loads((folder / "idle.json").read_text())["estimates"]
    assert estimate["caught"] > 0.8
    assert estimate["false_words_a_minute"] <= 1
    assert str(folder.parent) not in repr(torch.load(folder / "idle.pt", weights_only=True))


def test_an_earlier_decoder_says_what_it_cannot_do(caplog):
    decoder = Decoder.load(ROOT / "tests" / "fixtures" / "v1" / "c065c3f" / "stacked")
    shape = 4, len(decoder.channels), round(decoder.duration * decoder.sfreq)
    signals = np.random.default_rng(0).normal(0, 10, shape)
    array = {"channels": decoder.channels, "sfreq": decoder.sfreq, "unit": "uV"}
    assert len(decoder.accumulate(signals, 0.01, **array)) == 4
    assert "cannot check a confidence" in caplog.text
    with pytest.raises(UnspokenError, match="export it again with --idle"):
        decoder.accumulate(signals[0], step=0.25, **array)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["export", "--idle", "--output=new.pt"], "add --dataset.rest='[-3,0]'"),
        (["export", "--dataset.rest=[-3,0]", "--output=new.pt"], "is for --idle"),
        (["export", "--idle", "--dataset.rest=3", "--output=new.pt"], "must be [start,end]"),
        (["export", "--idle", "--dataset.rest=[0,1]", "--output=new.pt"], "outside the task"),
        (["export", "--idle", "--dataset.rest=[-0.1,0]", "--output=new.pt"], "these last 0.1"),
        (["decode", "any.fif", "--accumulate=90"], "such as 0.9"),
        (["decode", "any.fif", "--accumulate=0.9", "--min_confidence=0.6"], "Leave out --min_confidence"),
        (["decode", "--stream=any", "--accumulate=0.9", "--step=1"], "--idle"),
    ],
)
def test_mistakes_are_named(cli, folder, arguments, message):
    assert message in cli(arguments[0], folder, *arguments[1:], fails=True).err


def fired(scores, step):
    """The window at which each word comes out, and the one whose word it is."""
    places = np.arange(len(scores))
    is_word, seen = Trigger(3, 2, step).over(step * places, np.array(scores), places[:, None])
    return list(zip(places[is_word], seen[is_word, 0], strict=True))


def test_a_word_is_that_of_its_best_window_and_needs_a_rest_before_the_next():
    assert fired([0, 4, 6, 5, 7, 6, 5, 4, 2.5, 4, 5, 4, 3, 0, 0, 4, 0, 0], 0.25) == [(6, 4), (17, 15)]
    assert fired([0, 5, 0, 5, 5, 0], 2) == [(1, 1), (3, 3)]
    assert fired([4, 8, 0, 4, 8, 0], 1) == [(2, 1), (5, 4)]
    assert fired(list(range(40)), 0.25) == [(12, 12)]
