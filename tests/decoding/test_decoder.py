import mne
import numpy as np
import pytest

from tests.studies import SFREQ, cut, dataset_options, export, run, scored, simulated_raw
from unspoken import Decoder, UnspokenError
from unspoken.cache import cache_folder
from unspoken.decoding import checks as checks
from unspoken.runs.folder import RunFolder


def described(eeg, unit="V"):
    return {"channels": eeg.ch_names, "sfreq": SFREQ, "unit": unit}


def test_it_returns_class_names_and_abstains(decoder, raw, epochs):
    assert decoder.classes == ("no", "yes")
    assert np.mean(decoder.predict(epochs) == raw.annotations.description) >= 0.9
    confidence = decoder.predict_proba(epochs).max(axis=1)
    bar = float(np.median(confidence))
    cautious = decoder.predict(epochs, min_confidence=bar)
    assert [name is None for name in cautious] == list(confidence < bar)
    assert list(cautious[confidence >= bar]) == list(decoder.predict(epochs)[confidence >= bar])


def test_every_kind_of_input_gives_the_same(decoder, raw, epochs, recording, caplog, monkeypatch):
    expected, volts = decoder.predict_proba(epochs), epochs.get_data()
    renamed = epochs.copy().reorder_channels(epochs.ch_names[::-1]).rename_channels(lambda name: f"{name.lower()}..")
    eye = mne.io.RawArray(np.full((1, raw.n_times), np.nan), mne.create_info(["EOG"], SFREQ, "eog"), verbose="error")
    monkeypatch.setattr(checks, "_BLOCK_VALUES", 8000)  # three trials at a time
    for found in (
        decoder.predict_proba(renamed),
        decoder.predict_proba(cut(raw, -1, 2.9, preload=False)),
        decoder.predict_proba(mne.EpochsArray(volts, epochs.info, verbose="error")),
        decoder.predict_proba(raw.copy().add_channels([eye], force_update_info=True)),
        decoder.predict_proba(raw.copy().crop(0.5)),
        decoder.predict_proba(str(recording)),
        decoder.predict_proba(volts, **described(epochs)),
        decoder.predict_proba(volts[:, :, :-1] * 1e6, **described(epochs, "uV")),
        np.concatenate([decoder.predict_proba(trial * 1e3, **described(epochs, "mV")) for trial in volts]),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-5)
    np.testing.assert_array_equal(epochs.get_data(), volts)
    assert not caplog.text


def test_epochs_that_start_elsewhere_are_pointed_out(decoder, raw, caplog):
    decoder.predict(cut(raw, 0, 2))
    assert "start 0 s after their events, but the training trials 0.5 s" in caplog.text
    np.testing.assert_array_equal(decoder.predict_proba(cut(raw, -1, 2), tmin=0), decoder.predict_proba(cut(raw, 0, 2)))


def test_events_are_those_of_the_training_unless_others_are_named(decoder, raw, caplog):
    raw.annotations.append([10.0, 79.0, 21.8], [0, 0, 0.1], ["cough", "cough", "BAD_move"])
    table = decoder.decode(raw)
    assert list(table["onset"]) == [onset for onset in range(1, 80, 4) if onset != 21]
    assert list(table["label"]) == list(table["event"])
    assert "Dropped 1 of 20 trials of the recording: they touch" in caplog.text
    coughs = decoder.decode(raw, events=["cough"])
    assert coughs[["onset", "event", "label"]].to_numpy().tolist() == [[10.0, "cough", ""]]
    raw.annotations.rename({"yes": "cue", "no": "cue"})
    assert len(decoder.predict(raw)) == 20
    assert "none of the training's events, so all are taken: cough, cue" in caplog.text


def test_trigger_codes_and_their_return_to_zero(decoder, raw):
    codes = np.zeros((1, raw.n_times))
    codes[0, :160], codes[0, 800:960] = 7, 8
    stim = mne.io.RawArray(codes, mne.create_info(["STI"], SFREQ, "stim"), verbose="error")
    raw.set_annotations(None).add_channels([stim], force_update_info=True)
    assert list(decoder.decode(raw, events=[8])["onset"]) == [5]
    assert list(decoder.decode(raw, events=[7, 0])["onset"]) == [0, 1, 6]


def test_a_decoder_trained_on_epochs_knows_their_trigger_codes(raw, tmp_path):
    events, codes = mne.events_from_annotations(raw, {"yes": 31, "no": 32}, verbose="error")
    cut(raw, events=events, event_id=codes).save(tmp_path / "a-epo.fif", verbose="error")
    options = dataset_options(tmp_path / "a-epo.fif", None, None)
    decoder = Decoder.load(export(run("fit", "tangent_logistic", tmp_path / "run", *options)))
    line = np.zeros((1, raw.n_times))
    line[0, events[:, 0]], line[0, 50] = events[:, 2], 99
    stim = mne.io.RawArray(line, mne.create_info(["STI"], SFREQ, "stim"), verbose="error")
    names = list(raw.annotations.description)
    assert (
        list(decoder.decode(raw.set_annotations(None).add_channels([stim], force_update_info=True))["label"]) == names
    )


def test_a_sliding_window(decoder, raw, epochs):
    table = decoder.decode(raw, step=0.5).set_index("onset")
    assert list(table.index) == list(np.arange(0, 78.1, 0.5))
    np.testing.assert_allclose(table.loc[np.arange(1.5, 78, 4), ["p_no", "p_yes"]], decoder.predict_proba(epochs), 1e-5)
    np.testing.assert_allclose(decoder.predict_proba(raw.get_data(), step=0.5, **described(raw))[:, 0], table["p_no"])
    assert len(decoder.predict(raw.set_annotations(None))) == 40


def test_a_sliding_window_passes_over_dead_stretches(decoder, raw, caplog):
    raw[:, -400:] = 0
    raw[2, 100] = np.nan
    assert list(decoder.decode(raw, step=2)["onset"]) == list(range(2, 78, 2))
    assert "Left out 2 of 40 windows that are flat or hold NaN; the first is the one at 0 s" in caplog.text


def changed(epochs, index, value):
    volts = epochs.get_data()
    volts[index] = value
    return mne.EpochsArray(volts, epochs.info, verbose="error")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, e, r: d.predict(e.drop_channels(["C3", "O2"])), "channels C3, O2 are missing"),
        (lambda d, e, r: d.predict(cut(r, 0.5, 2.4)), r"too short: it lasts 1\.9.* needs 2 s"),
        (lambda d, e, r: d.predict(r.set_annotations(None).crop(0, 1)), "too short"),
        (lambda d, e, r: d.predict(r.crop(0, 2)), "No whole trial of 2 s is left.*run past"),
        (lambda d, e, r: d.predict(cut(r, -1, 2)), r"needs 0\.5 to 2\.5 s after each event, but .* from -1 to 2 s"),
        (lambda d, e, r: d.predict(r.get_data(), **described(r)), "lasts 80 s, but the decoder needs 2 s"),
        (lambda d, e, r: d.predict(e.get_data() * 1e3, **described(e)), "far too large"),
        (lambda d, e, r: d.predict(e.get_data(), **described(e, "mV")), "far too small"),
        (lambda d, e, r: d.predict(e.apply_function(lambda x: x * 1e6, verbose="error")), "far too large.*volts"),
        (lambda d, e, r: d.predict(changed(e, (3, 0, 9), np.nan)), "index 3 has NaN or infinite values in F4"),
        (lambda d, e, r: d.predict(changed(e, (3, 0, 9), 1e300)), "index 3 has NaN or infinite values in F4"),
        (lambda d, e, r: d.predict(changed(e, 4, 1e-6)), "index 4 has no signal"),
        (lambda d, e, r: d.predict(changed(e, np.s_[:, :3], 0)), "too many bad channels.*: F4, .* are flat"),
        (lambda d, e, r: d.predict(r.get_data() * 0, step=1, **described(r)), "79 of 79 trials are flat"),
        (lambda d, e, r: d.predict(e.get_data()), r"Give channels=\[...\], sfreq="),
        (lambda d, e, r: d.predict(e.get_data().swapaxes(1, 2), **described(e)), r"shape .* \(20, 321, 8\)"),
        (lambda d, e, r: d.predict(e.get_data()[:0], **described(e)), "shape"),
        (lambda d, e, r: d.predict(e.get_data(), **described(e, "volts")), "unit must be one of V, mV, uV, nV"),
        (lambda d, e, r: d.predict(e[[]]), "number of epochs"),
        (lambda d, e, r: d.predict([e, e[:3]]), "must be MNE Epochs, MNE Raw or an array"),
        (lambda d, e, r: d.predict(e, unit="uV"), "are for arrays"),
        (lambda d, e, r: d.predict(e, step=1), "left out for epochs"),
        (lambda d, e, r: d.predict(r, step=1e-4), "at least one sample"),
        (lambda d, e, r: d.predict(r, events=["yess"]), "no event 'yess'.*Did you mean 'yes'"),
        (lambda d, e, r: d.predict(e, min_confidence=80), "from 0 to 1"),
        (lambda d, e, r: d.predict(e, subject="7"), "knows the subjects 1, not '7'"),
        (lambda d, e, r: d.adapt(e), "does not align"),
    ],
)
def test_bad_input_is_refused(decoder, epochs, raw, call, message):
    with pytest.raises(UnspokenError, match=message):
        call(decoder, epochs, raw)


def test_odd_amplitudes_are_pointed_out(decoder, epochs, caplog):
    decoder.predict(epochs.get_data() * 30, **described(epochs))
    decoder.predict(changed(epochs, 5, epochs.get_data()[5] * 1000))
    assert "over 10 times off" in caplog.text
    assert "1 of 20 trials are over 100 times off" in caplog.text


def test_known_subjects_keep_their_own_alignment(aligned, caplog):
    decoder = Decoder.load(aligned)
    for subject in (1, 2):
        positions, probabilities = scored(aligned, str(subject))
        found = decoder.predict_proba(simulated_raw(subject), subject=str(subject))
        np.testing.assert_allclose(found[positions], probabilities, atol=1e-5)
    assert not caplog.text
    decoder.predict(simulated_raw())
    assert "guess from those it knows (1, 2)" in caplog.text


def test_adapting_undoes_a_new_head_s_gains(aligned, raw, tmp_path, monkeypatch):
    monkeypatch.setenv("UNSPOKEN_CACHE", str(tmp_path / "cache"))
    decoder = Decoder.load(aligned)
    gains = np.array([1.5, 0.7, 1, 1.3, 0.8, 1, 1.2, 1])[:, None]
    other = raw.copy().apply_function(lambda signals: 4 * gains * signals, channel_wise=False)
    expected, before = decoder.predict_proba(raw, subject="1"), decoder.predict_proba(other, subject="1")
    decoder.adapt(other).save(tmp_path / "new.pt")
    after = Decoder.load(tmp_path / "new.pt").predict_proba(other)
    assert np.abs(after - expected).mean() < np.abs(before - expected).mean() / 3
    np.testing.assert_array_equal(decoder.predict_proba(other, subject="1"), before)
    assert not cache_folder().exists()


def test_repetitions_are_grouped_by_prompt(tmp_path, recording, raw, caplog):
    options = [*dataset_options(recording), "--data.mode=repetitions", "--data.repetitions=3", "--test_fraction=0.3"]
    folder = run("fit", "svm_timefrequency", tmp_path, *options)
    decoder = Decoder.load(export(folder))
    table = decoder.decode(raw)
    assert sorted(table["event"]) == ["no"] * 3 + ["yes"] * 3
    assert "Left out 2 trials that fill no group of 3" in caplog.text
    rows = RunFolder.open(folder).predictions()
    members = [int(trial.partition("#")[2]) // 640 for group in rows["trial"] for trial in group.split("+")]
    found = decoder.predict_proba(cut(raw).get_data()[members], **described(raw))
    np.testing.assert_allclose(found, rows[["p_no", "p_yes"]], atol=1e-5)
    for options in ({"eeg": raw, "step": 1}, {"eeg": cut(raw)[:2]}):
        with pytest.raises(UnspokenError, match="3 repetitions of one prompt"):
            decoder.predict(**options)
