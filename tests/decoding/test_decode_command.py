from unittest import mock

import mne
import numpy as np
import pandas as pd
import pytest

from tests.studies import SFREQ, cut, dataset_options, export, run, save_raw, scored
from unspoken import Decoder
from unspoken.decoding.recordings import RecordingFile
from unspoken.errors import UnspokenError
from unspoken.io.read import open_recording


@pytest.mark.quick
def test_at_the_events(cli, fitted, recording, raw):
    outcome = cli("decode", fitted / "decoder.pt", recording)
    table = pd.read_csv("sub-1-decoded.csv")
    assert list(table) == ["onset", "event", "label", "predicted", "confidence", "p_no", "p_yes"]
    assert list(table["onset"]) == list(raw.annotations.onset)
    assert list(table["label"]) == list(raw.annotations.description)
    positions, probabilities = scored(fitted)
    np.testing.assert_allclose(table.loc[positions, ["p_no", "p_yes"]], probabilities, atol=1e-6)
    assert outcome.out.startswith("20 decisions: no ")
    assert not outcome.err
    assert "is not overwritten" in cli("decode", fitted, recording, "--step=1", fails=True).err
    pd.testing.assert_frame_equal(pd.read_csv("sub-1-decoded.csv"), table)


def test_chosen_events_and_abstaining(cli, fitted, recording, decoder, raw):
    expected = decoder.predict_proba(raw, events=["yes"], tmin=-0.5).max(axis=1)
    bar = np.median(expected)
    options = ["--events", "[yes]", "--tmin", "-0.5", "--min_confidence", bar, "--output", "out/a.csv"]
    assert "abstained on 5" in cli("decode", fitted, recording, *options).out
    table = pd.read_csv("out/a.csv")
    assert list(table["predicted"].isna()) == list(expected < bar)
    np.testing.assert_allclose(table["confidence"], expected, atol=1e-6)


def test_sliding_for_someone_new(cli, aligned, recording, raw):
    cli("decode", aligned, recording, "--step=0.25", "--adapt", recording, "--output=a.csv")
    table = pd.read_csv("a.csv")
    assert list(table["onset"]) == list(np.arange(0, 79.1, 0.25))
    expected = Decoder.load(aligned).adapt(raw).predict_proba(raw, step=0.25)
    np.testing.assert_allclose(table[["p_no", "p_yes"]], expected, atol=1e-6)


def test_an_epochs_file(cli, fitted, decoder, epochs):
    epochs.save("é [1]-epo.fif", verbose="error")
    cli("decode", fitted, "é [1]-epo.fif")
    assert list(pd.read_csv("é [1]-decoded.csv")["predicted"]) == list(decoder.predict(epochs))


def test_files_are_read_as_in_training_but_only_those_of_its_format(cli, raw, recording, tmp_path):
    frame = pd.DataFrame(raw.get_data().T * 1e3, columns=raw.ch_names).assign(Marker=0)
    frame.loc[raw.time_as_index(raw.annotations.onset), "Marker"] = 1 + (raw.annotations.description == "yes")
    frame.to_csv("headset.csv", index=False)
    options = ["--dataset.sfreq=160", "--dataset.unit=mV", "--dataset.events={'=1+1': [1], b: [2]}"]
    options += ["--dataset.classes={'=A1': ['=1+1'], B: [b]}"]
    model = export(run("fit", "tangent_logistic", tmp_path / "run", *dataset_options("headset.csv"), *options))
    cli("decode", model, "headset.csv", "--output=a.csv")
    cli("decode", model, recording, "--output=b.csv")
    table = pd.read_csv("a.csv")
    assert set(zip(table["event"], table["label"], strict=True)) == {(1, "'=A1"), (2, "B")}
    np.testing.assert_allclose(pd.read_csv("b.csv")["p_B"], table["p_B"], atol=1e-4)
    assert "far too small" in cli("decode", model, "headset.csv", "--dataset.unit=uV", fails=True).err


def test_only_a_file_without_the_trainings_marker_column_is_opened_again(tmp_path):
    table = "C3,C4\n" + "".join(f"{at % 7},{at % 5}\n" for at in range(40))
    (path := tmp_path / "a.csv").write_text(table)
    trained = {".csv": {"marker_column": "Cue", "sfreq": 100}}
    assert RecordingFile(path).open(trained).raw.n_times == 40
    path.write_text(table.replace("C4", "C4,Cue") + "1,oops\n")
    with (
        mock.patch("unspoken.decoding.recordings.open_recording", wraps=open_recording) as opening,
        pytest.raises(UnspokenError, match="oops"),
    ):
        RecordingFile(path).open(trained)
    assert opening.call_count == 1


def test_mistakes_leave_no_file(cli, fitted, recording, raw, tmp_path):
    lacking = save_raw(raw.drop_channels("C4"), tmp_path / "lacking_raw.fif")
    (tmp_path / "junk.edf").write_text("junk")
    for arguments, message in [
        ([fitted, lacking], "channels C4 are missing"),
        ([fitted, "absent.edf"], "absent.edf does not exist"),
        ([fitted, "junk.edf"], "junk.edf"),
        ([fitted, recording.parent], "is a folder"),
        ([recording, fitted], "was not loaded"),
        ([fitted, recording, "--events=maybe"], "no event 'maybe'. Its events are 'no', 'yes'"),
        ([fitted, recording, "--step=nan"], "step must be above 0"),
        ([fitted, recording, "--step=1", "--events=yes"], "slides over the whole recording"),
        ([fitted, recording, "--dataset.unit=volt"], "unit"),
    ]:
        assert message in cli("decode", *arguments, fails=True).err
    assert not list(tmp_path.glob("*.csv"))


def test_a_trigger_under_an_annotation_is_decoded_and_markers_may_be_absent(cli, raw, tmp_path):
    codes = np.zeros((1, raw.n_times))
    codes[0, raw.time_as_index(raw.annotations.onset)] = 1 + (raw.annotations.description == "yes")
    bare = raw.set_annotations(None).copy()
    raw.add_channels([mne.io.RawArray(codes, mne.create_info(["Cue"], SFREQ, "stim"), verbose="error")])
    path = save_raw(raw.set_annotations(mne.Annotations([1, 41], 0, "block")), tmp_path / "cued_raw.fif")
    options = *dataset_options(path), "--dataset.events={a: [1], b: [2]}", "--dataset.marker_column=Cue"
    decoder = Decoder.load(export(run("fit", "tangent_logistic", tmp_path / "run", *options)))
    assert len(decoder.predict(path)) == len(decoder.predict(raw)) == 20
    assert len(decoder.predict(save_raw(bare, tmp_path / "bare_raw.fif"), step=10)) == 8


def test_an_array_keeps_its_own_rate_and_is_not_cut_in_silence(cli, epochs, raw, tmp_path):
    def saved(name, epochs, **more):
        np.savez(name, signals=epochs.get_data() * 1e6, labels=epochs.events[:, 2], channels=epochs.ch_names, **more)
        return name

    options = (
        *dataset_options(saved("a.npz", epochs), None, None),
        "--dataset.sfreq=160",
        "--data.preprocessing.band=[4,40]",
    )
    model = export(run("fit", "tangent_logistic", tmp_path / "run", *options))
    assert not cli("decode", model, "a.npz").err
    faster = saved("b.npz", epochs.copy().resample(320, verbose="error"), sfreq=320)
    assert "is read at 320 Hz" in cli("decode", model, faster).err
    np.testing.assert_allclose(*(pd.read_csv(f"{name}-decoded.csv")["p_1"] for name in "ab"), atol=0.05)
    assert "of which 0 to 2.00625 s were decoded" in cli("decode", model, saved("c.npz", cut(raw, tmax=2.9))).err
