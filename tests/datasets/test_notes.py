import numpy as np

from tests.io.exports import eeg, plain_columns, pulses, write_table
from unspoken.datasets import Recordings


def test_what_holds_for_many_files_is_said_once_with_a_count(tmp_path):
    for at, folder in enumerate("abc"):
        events = {100: 1, 164 + 16 * at: 1, 500: 2, 800: 2, 1150: 1} | ({1190: 2} if at else {})
        columns = plain_columns(eeg(seed=at), time=np.arange(1200) / 125, marker=pulses(events=events))
        write_table(tmp_path / f"sub-1/{folder}/run.csv", columns)
    files = "3 files (sub-1/a/run.csv, sub-1/b/run.csv, sub-1/c/run.csv)"
    assert Recordings(tmp_path, tmax=1, sfreq=128).load().notes == (
        f"Each of {files} is read at 128 Hz, but by its timestamps the rate is 125 Hz.",
        "Columns not taken for EEG: time.",
        f"Dropped 5 of 17 trials of {files}: they run past the start or end of its 9.375 s.",
        f"6 trials of {files} overlap in time (the closest events are 0.5 to 0.75 s apart); splits keep them together.",
    )
