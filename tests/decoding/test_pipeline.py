"""The decoder repeats both rounds of preprocessing, from the signal as it was recorded."""

import numpy as np
import pytest

from tests.conftest import ROOT
from tests.studies import cut, dataset_options, export, run, save_raw, scored, simulated_raw
from unspoken import Decoder, UnspokenError
from unspoken.runs.folder import RunFolder

ALL = {"F3", "C3", "P4", "O1", "C4", "F4", "P3", "O2"}


@pytest.mark.parametrize(
    ("dataset", "method", "needed"),
    [
        ("{reference: average, exclude: [O2]}", "{channels: [c3, F3, P4], band: [4, 30]}", ALL - {"O2"}),
        ("{reference: [O1, O2], notch: 50}", "{channels: [C3, F3], reference: [P4]}", {"C3", "F3", "P4", "O1", "O2"}),
        ("{band: [2, 40], resample: 100, crop: [0.2, 1.9]}", "{resample: 128, crop: [0.5, 1.5]}", ALL),
        ("{reference: laplacian}", "{exclude: [O1], reference: average}", ALL),
    ],
)
def test_preprocessing_is_repeated_exactly(tmp_path, recording, raw, dataset, method, needed):
    options = [f"--dataset.preprocessing={dataset}", f"--data.preprocessing={method}", "--test_fraction=0.3"]
    folder = run("fit", "tangent_logistic", tmp_path, *dataset_options(recording), *options)
    decoder = Decoder.load(export(folder))
    assert (set(decoder.channels), decoder.sfreq, decoder.duration, decoder.tmin) == (needed, 160, 2, 0.5)
    positions, probabilities = scored(folder)
    np.testing.assert_allclose(decoder.predict_proba(raw.pick(sorted(needed)))[positions], probabilities, atol=1e-5)


def test_a_study_with_two_caps_and_two_rates(tmp_path):
    raws = {"1": simulated_raw(1), "2": simulated_raw(2).drop_channels("O2").resample(320, verbose="error")}
    for subject, raw in raws.items():
        save_raw(raw, tmp_path / "data" / f"sub-{subject}_raw.fif")
    options = ["--dataset.common_channels=true", "--dataset.preprocessing={resample: 128, reference: average}"]
    folder = run("fit", "tangent_logistic", tmp_path / "run", *dataset_options(tmp_path / "data"), *options)
    decoder = Decoder.load(export(folder))
    assert set(decoder.channels) == ALL - {"O2"}
    for subject, raw in raws.items():
        positions, probabilities = scored(folder, subject)
        positions = np.array(positions) // round(raw.info["sfreq"] / 160)
        np.testing.assert_allclose(decoder.predict_proba(raw)[positions], probabilities, atol=1e-5)


def test_training_on_an_epochs_file_remembers_where_its_trials_start(tmp_path, raw):
    epochs = cut(raw, -0.25, 1.75)
    epochs.save(tmp_path / "a-epo.fif", fmt="double", verbose="error")
    options = [*dataset_options(tmp_path / "a-epo.fif", None, None), "--data.preprocessing.crop=[0.5,1.5]"]
    decoder = Decoder.load(export(run("fit", "tangent_logistic", tmp_path / "run", *options)))
    expected = decoder.predict_proba(epochs)
    assert (decoder.tmin, decoder.shortest) == (-0.25, 1)
    np.testing.assert_array_equal(decoder.predict_proba(raw), expected)
    np.testing.assert_array_equal(decoder.predict_proba(cut(raw, -0.25, 1.75 - 1 / 160)), expected)
    np.testing.assert_array_equal(decoder.predict_proba(cut(raw, 0.25, 1.25)), expected)  # cropped already
    with pytest.raises(UnspokenError, match=r"needs 1 or 2\.00625 s"):
        decoder.predict(cut(raw, 0, 1.5))


@pytest.mark.parametrize("sfreq", [128, 250, 512, 1000])
def test_other_rates_are_resampled(decoder, raw, sfreq, caplog):
    expected = decoder.predict_proba(raw)
    raw.resample(sfreq, verbose="error")
    for eeg in (raw, cut(raw)):
        np.testing.assert_allclose(decoder.predict_proba(eeg), expected, atol=0.02)
    assert not caplog.text


def test_a_rate_too_low_for_the_band_is_pointed_out_once(decoder, raw, caplog):
    raw.resample(64, verbose="error")
    decoder.predict(raw), decoder.predict(raw)
    assert caplog.text.count("nothing above 32 Hz, but the decoder learnt from up to 40 Hz") == 1


def test_a_trial_is_the_mean_of_its_windows_and_one_window_is_enough(aligned, raw):
    decoder = Decoder.load(aligned)
    first, second, whole = (
        decoder.predict_proba(cut(raw, *span), subject="1") for span in ((0.5, 1.5), (1.5, 2.5), (0.5, 2.5))
    )
    np.testing.assert_allclose((first + second) / 2, whole, atol=1e-6)
    with pytest.raises(UnspokenError, match=r"too short: it lasts 0\.9.* needs 1 to 2 s"):
        decoder.predict(cut(raw, 0.5, 1.4), subject="1")


def test_real_eeg_from_file_to_file(real_eeg, tmp_path):
    options = ["--config", ROOT / "configs/datasets/eegmmidb.yaml", f"--dataset.path={real_eeg / 'eegmmidb'}"]
    folder = run("fit", "csp_lda", tmp_path, *options, "--dataset.subjects=[1]", "--test_fraction=0.3")
    decoder, (path,) = Decoder.load(export(folder)), (real_eeg / "eegmmidb").rglob("S001R03.edf")
    table = decoder.decode(path)
    table.index = (table["onset"] * 160).round().astype(int)
    rows = RunFolder.open(folder).predictions()
    rows = rows[rows["trial"].str.contains("R03")]
    own = table.loc[rows["trial"].str.rpartition("#")[2].astype(int)]
    assert len(rows) > 3
    assert list(own["label"]) == list(rows["label"])
    np.testing.assert_allclose(own["p_move"], rows["p_move"], atol=1e-5)
    assert len(decoder.predict(path, step=2)) == 62  # 125 s
