import mne
import numpy as np
import pytest

from unspoken.channels import channel_key, channel_positions, find_channels, laplacian_matrix, placed_info
from unspoken.errors import UnspokenError

CAP = ("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3", "Pz", "P4", "P8", "Oz")


@pytest.mark.parametrize("name", ["C3", "c3", "C3..", " C3 ", "EEG.C3", "EEG C3", "eeg  C3."])
def test_spellings_of_a_name_share_a_key(name):
    assert channel_key(name) == "c3"


def test_an_exact_name_wins_and_an_unclear_one_is_refused():
    assert find_channels(["cz", "C3.", "C3"], ["C3", "C3.", "Cz"], "here") == [2, 1, 0]
    with pytest.raises(UnspokenError, match="here: several channels match c3"):
        find_channels(["c3"], ["C3", "C3."], "here")
    with pytest.raises(UnspokenError, match=r"here: channels Pz are missing\. The data has C3"):
        find_channels(["Pz"], ["C3"], "here")


@pytest.mark.parametrize(
    ("montage", "names"), [("colin27_1005", [*CAP, "T3"]), ("colin27_1005", ["C3"]), ("biosemi128", ["A5", "C3", "D9"])]
)
def test_positions_are_mnes(montage, names):
    info = mne.create_info(names, 100, "eeg").set_montage(montage)
    np.testing.assert_allclose(channel_positions(names), [channel["loc"][:3] for channel in info["chs"]])


def test_unknown_names_have_no_position():
    assert np.isnan(channel_positions(["CB1", "odd"])).all(axis=1).tolist() == [False, True]
    assert channel_positions([]).shape == (0, 3)
    with pytest.raises(UnspokenError, match="A map needs electrode positions, but odd"):
        placed_info(["Cz", "odd"], 100, "A map")


def test_laplacian_is_mnes_and_ignores_the_reference():
    signals = np.random.default_rng(0).normal(size=(len(CAP), 20))
    evoked = mne.EvokedArray(signals, mne.create_info(list(CAP), 100, "eeg").set_montage("colin27_1005"))
    expected = mne.preprocessing.compute_current_source_density(evoked, (0, 0.015, 0.045, 0.095)).data * 1e-4
    np.testing.assert_allclose(laplacian_matrix(CAP) @ (signals - signals[3]), expected, atol=1e-8)
