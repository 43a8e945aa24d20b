"""Tables that a Muse and a home-made EMG amplifier wrote, against a plain reading with pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from unspoken.datasets import Recordings


@pytest.mark.parametrize("session", ["n170/session1", "p300/session2"])
def test_muse(real_eeg, session):
    folder = real_eeg / "muse_erp" / session
    trials = Recordings(folder, tmax=0.625).load()
    assert (trials.channels, trials.sfreq) == (("TP9", "AF7", "AF8", "TP10"), 256)
    assert list(dict.fromkeys(trials.recordings)) == sorted(path.name for path in folder.glob("*.csv"))
    for path in folder.glob("*.csv"):
        table, own = pd.read_csv(path).to_numpy(), trials[trials.recordings == path.name]
        cues = np.flatnonzero(table[: len(table) - 159, -1])
        assert own.label_names == [str(int(code)) for code in table[cues, -1]]
        assert_allclose(own.signals, [table[at : at + 160, 1:5].T for at in cues], atol=1e-3)
    assert sum("overlap in time" in note for note in trials.notes) == 1
    assert sum("256 Hz is guessed" in note for note in trials.notes) == 1


def test_somach_in_the_order_of_the_dates_in_its_names(real_eeg):
    folder = real_eeg / "somach_emg/covert2"
    trials = Recordings(folder, label_pattern=r"^([A-Z]+)_").load()
    names = [name.partition("#")[0] for name in trials.ids]
    assert (trials.channels, trials.sfreq) == (("CH1", "CH2"), 250) and len(trials) > 290
    assert names == sorted(names, key=lambda name: name[-19:]) and (np.diff(trials.onsets) > 0).all()
    for at in (0, 100, -1):
        table = pd.read_csv(folder / names[at])
        signals = table[["CH1", "CH2"]] - table[["CH1", "CH2"]].median()
        assert trials.label_names[at] == table["Label"][0]
        assert_allclose(trials.signals[at], signals.to_numpy().T[:, : trials.n_times], atol=1e-3)
