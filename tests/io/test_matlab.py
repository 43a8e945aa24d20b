"""MATLAB files as people and toolboxes save them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from tests.io.exports import CAP, CODES, EVENTS, cut, eeg, pulses
from unspoken.datasets import Recordings
from unspoken.errors import UnspokenError

SIGNALS = eeg().round(1)
TRIALS, LABELS, POSITIONS = cut(SIGNALS), np.array(list(EVENTS.values())), np.array(list(EVENTS)) + 1
NAMES, CLASSES, WORDS = np.array(CAP, object), np.array(["yes", "no"], object), ["yes", "no", "no", "yes"]
ONE_HOT = np.array([LABELS == 1, LABELS == 2], float)


def records(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(key, object) for key in fields])


EEGLAB = {"srate": 128.0, "chanlocs": records(labels=CAP)}
LAYOUTS = {
    "as in NumPy": ({"X": TRIALS, "y": LABELS, "fs": 128, "channels": NAMES}, CODES),
    "trials last": ({"data": np.moveaxis(TRIALS, 0, 2), "labels": np.array(WORDS, object), "srate": 128}, WORDS),
    "in a structure, one-hot": ({"run": {"X": TRIALS, "Y": ONE_HOT.T, "Fs": 128}}, CODES),
    "continuous": ({"eeg": SIGNALS, "events": list(EVENTS.items()), "fs": 128}, CODES),
    "time first": ({"X": TRIALS.T, "y": LABELS, "fs": 128}, CODES),
    "onsets": ({"data": SIGNALS, "onsets": (POSITIONS - 1) / 128, "labels": LABELS, "fs": 128}, CODES),
    "BNCI": ({"data": {"X": SIGNALS.T, "trial": POSITIONS, "y": LABELS, "fs": 128}}, CODES),
    "g.tec": ({"y": SIGNALS.T, "trig": pulses(width=200)[:, None], "fs": 128}, CODES),
    "Simulink": ({"y": np.vstack([np.arange(1200) / 128, SIGNALS, pulses(width=9)])}, CODES),
    "g.BSanalyze": (
        {
            "P_C_S": {
                "data": cut(SIGNALS, samples=[*EVENTS, 1050]).swapaxes(1, 2),
                "samplingfrequency": 128,
                "attribute": [[0, 0, 0, 0, 1], [1, 0, 0, 1, 1], [0, 1, 1, 0, 0]],
                "attributename": np.array(["ARTIFACT", "yes", "no"], object),
            }
        },
        WORDS,
    ),
    "EEGLAB": ({"EEG": EEGLAB | {"data": SIGNALS, "event": records(type=WORDS, latency=POSITIONS)}}, WORDS),
    "EEGLAB's epochs": (
        {
            "mine": EEGLAB
            | {"data": np.moveaxis(TRIALS, 0, 2), "event": records(type=LABELS, latency=range(1, 512, 128))}
        },
        CODES,
    ),
    "BBCI": (
        {
            "cnt": {"x": SIGNALS.T, "fs": 128, "clab": NAMES},
            "mrk": {"time": POSITIONS / 0.128, "y": ONE_HOT, "className": CLASSES},
        },
        WORDS,
    ),
    "BBCI's competitions": (
        {
            "cnt": np.rint(10 * SIGNALS.T).astype(np.int16),
            "mrk": {"pos": [*POSITIONS, 1050], "y": [-1, 1, 1, -1, np.nan]},
            "nfo": {"fs": 128, "clab": NAMES, "classes": CLASSES},
        },
        WORDS,
    ),
}


def assert_right(path, labels, **options):
    trials = Recordings(path, tmax=1, **options).load()
    assert (trials.label_names, trials.sfreq) == (labels, 128)
    assert_allclose(trials.signals, TRIALS, atol=1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_plain_layouts_need_no_option(tmp_path, layout):
    variables, labels = LAYOUTS[layout]
    savemat(tmp_path / "a.mat", variables)
    assert_right(tmp_path, labels)


def test_any_variables_can_be_named(tmp_path):
    run = {"volts": SIGNALS.T, "cue": POSITIONS, "said": LABELS}
    savemat(tmp_path / "a.mat", {"runs": np.array([{"volts": 0}, run], object), "hz": 128})
    with pytest.raises(UnspokenError, match=r"a\.mat holds no.*runs\.2\.volts \(1200 x 3\).*dataset\.variables"):
        assert_right(tmp_path, CODES)
    names = {"signals": "runs.2.volts", "positions": "runs.2.cue", "labels": "runs.2.said", "sfreq": "hz"}
    assert_right(tmp_path, CODES, variables=names)
    with pytest.raises(UnspokenError, match=r"names Hz, but .* has .*hz"):
        assert_right(tmp_path, CODES, variables=names | {"sfreq": "Hz"})
    with pytest.raises(UnspokenError, match=r"dataset\.variables must be a mapping with keys of signals"):
        assert_right(tmp_path, CODES, variables={"eeg": "a"})


def test_one_of_several_structures_and_an_archives_arrays_can_be_named(tmp_path):
    structure = LAYOUTS["EEGLAB"][0]["EEG"]
    savemat(tmp_path / "a.mat", {"before": structure | {"data": -SIGNALS}, "after": structure})
    with pytest.raises(UnspokenError, match=r"several structures of EEG: before, after.*dataset\.variables"):
        assert_right(tmp_path / "a.mat", WORDS)
    assert_right(tmp_path / "a.mat", WORDS, variables={"signals": "after"})
    np.savez(tmp_path / "b.npz", a=TRIALS, b=WORDS, fs=128)
    assert_right(tmp_path / "b.npz", WORDS, variables={"signals": "a", "labels": "b"})


def test_trials_on_the_middle_axis(tmp_path):
    trials = cut(eeg())
    savemat(tmp_path / "a.mat", {"X": trials.swapaxes(0, 1), "y": [1, 2, 2, 1], "fs": 128})
    assert_allclose(Recordings(tmp_path).load().signals, trials, atol=1e-3)
