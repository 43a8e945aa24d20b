"""A decoder on another day: it adapts from earlier trials, keeps a repeated word, and repairs bad electrodes."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.interrupting import no_reports  # noqa: F401
from tests.studies import export, run
from unspoken import Decoder, LiveDecoder, Replay, Trials, UnspokenError
from unspoken.datasets import Simulated

PROBABILITIES = r"^p_"
N_TRIALS = 48


def as_epochs(trials):
    events = np.column_stack([np.arange(len(trials)) * 400, np.zeros(len(trials), int), trials.labels + 1])
    info = mne.create_info(list(trials.channels), trials.sfreq, "eeg")
    codes = {name: trials.classes.index(name) + 1 for name in sorted(set(trials.label_names))}
    return mne.EpochsArray(trials.signals * 1e-6, info, events, 0, codes, verbose="error")


def on_day(trials, day, mixing):
    """The same head under another cap: each channel has its own gain, and takes in some of the others."""
    random = np.random.default_rng(day)
    cap = np.exp(random.normal(0, 0.6, (6, 1))) * (np.eye(6) + mixing * random.normal(size=(6, 6)))
    return replace(trials, signals=(cap @ trials.signals).astype(np.float32))


def accuracy(table):
    return np.mean(table["predicted"] == table["label"])


@pytest.fixture(scope="module")
def days():
    """Three days of the study, and later trials to which a test gives a cap."""
    settings = {"n_channels": 6, "sfreq": 128, "duration": 1, "strength": 2}
    parts = list(Simulated(n_subjects=1, trials_per_class=5 * N_TRIALS // 2, n_recordings=5, **settings).read("task"))
    return [on_day(part, day, 0.2) for day, part in enumerate(parts[:3])], Trials.concatenate(parts[3:])


@pytest.fixture(scope="module")
def study(days, tmp_path_factory):
    folder = tmp_path_factory.mktemp("days")
    for number, day in enumerate(days[0], 1):
        as_epochs(day).save(folder / f"sub-1_ses-{number}-epo.fif", verbose="error")
    return folder


@pytest.fixture(scope="module", params=["recommended", "recommended_cnn"])
def held_out(request, study, tmp_path_factory):
    """The run of `--split=session`, and a decoder of the model that never saw the third day."""
    options = ["--dataset=unspoken.datasets.Recordings", f"--dataset.path={study}", "--split=session"]
    folder = run("crossval", request.param, tmp_path_factory.mktemp("held_out"), *options)
    model = folder / "third.pt"
    export(folder / "folds" / "1-fold3" / "best.ckpt", f"--output={model}")
    return pd.read_csv(folder / "predictions.csv").query("fold == 3"), Decoder.load(model)


def test_a_held_out_session_is_scored_as_a_decoder_decodes_it(held_out, study):
    scored, decoder = held_out
    table = decoder.decode(study / "sub-1_ses-3-epo.fif")
    assert_allclose(table.filter(regex=PROBABILITIES), scored.filter(regex=PROBABILITIES), atol=1e-3)
    assert accuracy(table[12:]) > 0.85


def test_it_adapts_from_earlier_trials_only_and_without_labels(held_out, days):
    decoder, day = held_out[1], on_day(days[1][:N_TRIALS], 11, 0.2)
    epochs = as_epochs(day)
    table = decoder.decode(epochs)
    assert accuracy(table[12:]) > max(0.85, np.mean(decoder.predict(epochs) == day.label_names) + 0.05)
    early = decoder.decode(as_epochs(replace(day, labels=1 - day.labels)[:17]))
    assert_allclose(early.filter(regex=PROBABILITIES), table.filter(regex=PROBABILITIES)[:17], atol=1e-4)


def test_predict_keeps_no_state(held_out, days):
    decoder, epochs = held_out[1], as_epochs(on_day(days[1][:20], 11, 0.2))
    before = decoder.predict_proba(epochs)
    decoder.decode(epochs)
    assert_allclose(decoder.predict_proba(epochs[::-1])[::-1], before, atol=1e-4)


@pytest.mark.parametrize("word", [0, 1])
@pytest.mark.parametrize(("day", "mixing", "n_mixed"), [(0, 0.2, 0), (11, 0.2, 12)], ids=["known", "new"])
def test_a_run_of_one_word_does_not_become_the_mean(held_out, days, word, day, mixing, n_mixed):
    later = on_day(days[1], day, mixing)
    repeated = n_mixed + np.flatnonzero(later.labels[n_mixed:] == word)
    table = held_out[1].decode(as_epochs(later[np.r_[np.arange(n_mixed), repeated]]))
    assert accuracy(table[-24:]) > 0.85


def test_a_new_day_of_one_word_gets_its_gains_corrected(held_out, days, caplog):
    later = on_day(days[1], 0, 0.2)
    later = replace(later, signals=later.signals * np.float32([[3], [0.4], [1], [2], [0.5], [1]]))
    for word in (0, 1):
        assert accuracy(held_out[1].decode(as_epochs(later[later.labels == word]))[-24:]) > 0.85
    assert "look like one word" in caplog.text


def test_live_decisions_are_those_of_the_file(held_out, days):
    decoder, day = held_out[1], on_day(days[1][:16], 11, 0.2)
    day.signals[8:, 0] = 0
    epochs = as_epochs(day)
    with Replay(epochs, speed=50) as replay, LiveDecoder(decoder, replay.name, markers=replay.markers) as live:
        found = pd.DataFrame(live)
    assert_allclose(found.filter(regex=PROBABILITIES), decoder.decode(epochs).filter(regex=PROBABILITIES), atol=1e-3)


def test_overlapping_windows_count_once(held_out, days):
    decoder, day = held_out[1], on_day(days[1][:14], 11, 0.2)
    described = {"channels": day.channels, "sfreq": day.sfreq, "unit": "uV"}
    sliding = decoder.decode(np.hstack(day.signals), step=0.25, **described)
    assert_allclose(sliding["confidence"][::4], decoder.decode(day.signals, **described)["confidence"], atol=1e-4)


@pytest.fixture(scope="module")
def referenced(study, tmp_path_factory):
    """A decoder that was not asked to repair, and whose reference spreads a loud channel over all."""
    options = ["--dataset=unspoken.datasets.Recordings", f"--dataset.path={study / 'sub-1_ses-1-epo.fif'}"]
    options.append("--dataset.preprocessing.reference=average")
    return Decoder.load(export(run("fit", "tangent_logistic", tmp_path_factory.mktemp("referenced"), *options)))


def test_a_decoder_repairs_what_it_would_otherwise_refuse(referenced, days, caplog):
    def with_gain(gain):
        gains = np.where(np.arange(6) == 5, gain, 1).astype(np.float32)[:, None]
        return referenced.predict_proba(as_epochs(replace(days[0][0], signals=days[0][0].signals * gains)))

    assert_allclose(with_gain(1e4), with_gain(0), atol=1e-4)
    assert f"in 48 of 48 trials: {referenced.channels[5]} (far too loud)" in caplog.text
    assert not np.allclose(with_gain(100), with_gain(0), atol=0.1)
    assert "Used bad channels as they are" in caplog.text


@pytest.mark.parametrize(("n_loud", "blames_unit"), [(3, False), (5, False), (6, True)])
def test_the_unit_is_blamed_only_when_all_channels_are_off(referenced, days, n_loud, blames_unit):
    gains = np.where(np.arange(6) < n_loud, 1e4, 1).astype(np.float32)[:, None]
    with pytest.raises(UnspokenError) as refusal:
        referenced.predict(as_epochs(replace(days[0][0], signals=days[0][0].signals * gains)))
    assert ("unit" in str(refusal.value)) == blames_unit
    assert ("too many" in str(refusal.value)) != blames_unit


@pytest.mark.parametrize("n_off", [3, 4])
def test_a_refusal_names_the_bad_channels_even_if_they_are_the_majority(referenced, days, n_off):
    gains = np.where(np.arange(6) < n_off, 1e4, 1).astype(np.float32)[:, None]
    with pytest.raises(UnspokenError) as refusal:
        referenced.predict(as_epochs(replace(days[0][0], signals=days[0][0].signals * gains)))
    assert [name in str(refusal.value) for name in referenced.channels] == [at < n_off for at in range(6)]
