"""Trials that were cut before they were saved: MNE, EEGLAB, FieldTrip and NumPy."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from tests.io.exports import CAP, CODES, EVENTS, cut, eeg, make_raw, pulses, write_table
from unspoken.datasets import Recordings
from unspoken.errors import UnspokenError
from unspoken.io import arrays

SIGNALS = eeg()
TRIALS = cut(SIGNALS)
LABELS = list(EVENTS.values())


def save_epochs(path, event_id, codes=LABELS):
    events = np.column_stack([list(EVENTS), [0] * 4, codes])
    raw = make_raw(SIGNALS, {"EOG": ("eog", SIGNALS[0] * 1e-6)})
    mne.Epochs(raw, events, event_id, -0.5, 127 / 128, baseline=None, verbose="error").save(path, verbose="error")
    return path


def cells(items):
    row = np.empty(len(items), dtype=object)
    for at, item in enumerate(items):
        row[at] = item
    return row


def test_mne_epochs_need_only_their_path(tmp_path):
    save_epochs(tmp_path / "sub-07-epo.fif", {"word/yes": 1, "word/no": 2})
    trials = Recordings(tmp_path).load()
    assert (trials.subject_names, list(trials.channels), trials.onsets.tolist()) == (["07"], CAP, [1, 3, 5, 7])
    assert trials.label_names == ["word/yes", "word/no", "word/no", "word/yes"]
    assert_allclose(trials.signals, cut(SIGNALS, -64), atol=1e-4)


def test_epochs_are_chosen_by_tag_or_code_and_timed_from_their_event(tmp_path):
    path = save_epochs(tmp_path / "a-epo.fif", {"word/yes": 1, "word/no": 2})
    dataset = Recordings(path, {"y": ["yes"], "n": [2]}, 0, 0.5, rest=(-0.5, 0))
    assert dataset.load().label_names == ["y", "n", "n", "y"]
    assert_allclose(dataset.load().signals, cut(SIGNALS, 0, 64), atol=1e-4)
    assert_allclose(dataset.load("rest").signals, cut(SIGNALS, -64, 0), atol=1e-4)
    with pytest.raises(UnspokenError, match=r"epochs of a-epo\.fif run from -0\.5 to 1 s"):
        Recordings(path, tmax=2).load()


def test_a_name_wins_over_another_events_code(tmp_path):
    path = save_epochs(tmp_path / "a-epo.fif", {"0": 1, "1": 2, "2": 3}, [1, 2, 3, 1])
    assert Recordings(path, {"a": [1], "b": [2]}).load().onsets.tolist() == [3, 5]


def test_made_up_event_times_neither_order_nor_tie_trials(tmp_path):
    info = mne.create_info(CAP, 128, "eeg")
    for name, step in (("numbered", 1), ("spaced", 10)):
        events = np.column_stack([np.arange(4) * step, [0] * 4, LABELS])
        mne.EpochsArray(TRIALS * 1e-6, info, events, verbose="error").save(tmp_path / f"{name}-epo.fif")
        assert len(set(Recordings(tmp_path / f"{name}-epo.fif").load().parents)) == 4
    assert np.isnan(Recordings(tmp_path / "numbered-epo.fif").load().onsets).all()


@pytest.fixture
def fieldtrip():
    spans = [(-16, 128), (-16, 130), (-20, 128), (-16, 128)]
    return {
        "label": cells(CAP),
        "fsample": 128.0,
        "trial": cells([SIGNALS[:, at + a : at + b] for at, (a, b) in zip(EVENTS, spans, strict=True)]),
        "time": cells([np.arange(a, b) / 128 for a, b in spans]),
        "trialinfo": np.column_stack([LABELS, [7, 7, 8, 8]]).astype(float),
        "sampleinfo": np.array([[at + a + 1, at + b] for at, (a, b) in zip(EVENTS, spans, strict=True)]),
    }


def test_fieldtrip_trials_of_uneven_length_stay_aligned(tmp_path, fieldtrip):
    savemat(tmp_path / "a.mat", {"cleaned": fieldtrip})
    trials = Recordings(tmp_path).load()
    assert (trials.label_names, list(trials.channels), trials.onsets.tolist()) == (CODES, CAP, [1, 3, 5, 7])
    assert_allclose(trials.signals, cut(SIGNALS, -16), atol=1e-4)
    assert any("column 1 of trialinfo" in note for note in trials.notes)
    assert Recordings(tmp_path, marker_column=2).load().label_names == ["7", "7", "8", "8"]


def test_a_wrong_matlab_file_is_named(tmp_path, fieldtrip):
    savemat(tmp_path / "a.mat", {"data": fieldtrip | {"trialinfo": np.arange(8.0)[:, None]}})
    with pytest.raises(UnspokenError, match=r"a\.mat has 4 trials but 8 rows of trialinfo"):
        Recordings(tmp_path).load()
    savemat(tmp_path / "a.mat", {"X": TRIALS})
    with pytest.raises(UnspokenError, match=r"a\.mat holds no FieldTrip structure.*variables are X"):
        Recordings(tmp_path).load()


@pytest.mark.parametrize("kind", ["fieldtrip", "trigger row", "events"])
def test_continuous_arrays(tmp_path, kind):
    rows, names = np.vstack([SIGNALS / 1000, pulses()]), [*CAP, "TRIG"]
    if kind == "fieldtrip":
        data = {"label": cells(names), "trial": cells([rows]), "time": cells([np.arange(1200) / 128])}
        savemat(tmp_path / "a.mat", {"data": data})
    elif kind == "trigger row":
        np.savez(tmp_path / "a.npz", data=rows.T, fs=128, channels=names)
    else:
        np.savez(tmp_path / "a.npz", data=rows[:3], fs=128, channels=CAP, events=list(EVENTS.items()))
    trials = Recordings(tmp_path, tmax=1, unit="mV").load()
    assert (trials.label_names, list(trials.channels)) == (CODES, CAP)
    assert_allclose(trials.signals, TRIALS, atol=1e-4)


@pytest.mark.parametrize("labels", ["inside", "y.npy", "X_labels.txt", "y.CSV"])
def test_numpy_trials(tmp_path, labels):
    words = ["thank you", "no, never", "no, never", "thank you"]
    options = {"sfreq": 128, "eeg_channels": CAP}
    if labels == "inside":
        np.savez(tmp_path / "a.npz", X=TRIALS, y=words, sfreq=128, ch_names=CAP)
        options = {}
    elif labels == "y.npy":
        np.save(tmp_path / "X.npy", TRIALS.swapaxes(1, 2))
        np.save(tmp_path / labels, words)
    elif labels == "y.CSV":
        np.save(tmp_path / "X.npy", TRIALS)
        write_table(tmp_path / labels, {"trial": range(4), "Label": words}, "Session 2\n\n")
    else:
        np.save(tmp_path / "X.npy", TRIALS)
        (tmp_path / labels).write_bytes("\r\n".join(["label", *words, ""]).encode("utf-16"))
    trials = Recordings(tmp_path, **options).load()
    assert (trials.label_names, list(trials.channels), trials.sfreq, trials.notes) == (words, CAP, 128, ())
    assert_allclose(trials.signals, TRIALS, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": LABELS[:3]}, r"4 trials, but its labels have the shape \(3,\)"),
        ({"y": [1, np.nan, 2, 1]}, "no label for trial 2"),
        ({"y": None}, "no labels"),
        ({"y": cells([{}] * 4)}, "pickled Python objects"),
        ({"fs": None}, r"dataset\.sfreq"),
        ({"X": TRIALS.swapaxes(1, 2)}, "or the reverse"),
        ({"channels": ["C3"]}, "1 channel names"),
        ({"X": SIGNALS, "events": [[1.5, 1]]}, "whole sample number"),
    ],
)
def test_wrong_arrays_are_named(tmp_path, change, message):
    content = {"X": TRIALS, "y": LABELS, "fs": 128} | change
    np.savez(tmp_path / "a.npz", **{key: value for key, value in content.items() if value is not None})
    with pytest.raises(UnspokenError, match=rf"a\.npz.*{message}"):
        Recordings(tmp_path).load()


def test_a_labels_file_of_another_length_is_named(tmp_path):
    np.save(tmp_path / "X.npy", TRIALS)
    (tmp_path / "y.txt").write_text("up\ndown\n")
    with pytest.raises(UnspokenError, match=r"X\.npy has 4 trials, but y\.txt has 2 labels"):
        Recordings(tmp_path, sfreq=128).load()


def test_an_archive_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "a.npz", X=np.zeros((4, 3, 10**4)))
    monkeypatch.setattr(arrays, "MAX_LOADED_BYTES", 10**5)
    with pytest.raises(UnspokenError, match=r"a\.npz holds .* may hold"):
        Recordings(tmp_path).load()


def write_eeglab_epochs(path, signals, cues, others=(), xmin=-0.5, nested=True):
    """Epochs of 2 s at 100 Hz around `cues`, with every event that falls in each. Events are (sample, type)."""
    recorded, first = sorted([*cues, *others], key=lambda event: event[0]), round(100 * xmin)
    rows = [
        (name, 200 * epoch + sample - cue - first + 1, number, epoch + 1)
        for epoch, (cue, _) in enumerate(cues)
        for number, (sample, name) in enumerate(recorded, 1)
        if 0 <= sample - cue - first < 200 and name is not None
    ]
    fields = {"trials": len(cues), "pnts": 200, "nbchan": 3, "srate": 100.0, "xmin": xmin, "xmax": xmin + 1.99}
    fields["data"] = np.stack([signals[:, cue + first : cue + first + 200] for cue, _ in cues], axis=2)
    fields["chanlocs"] = np.array([(name,) for name in CAP], [("labels", object)])
    fields["event"] = np.array(rows, [(key, object) for key in ("type", "latency", "urevent", "epoch")])
    fields["urevent"] = np.array([(at + 1, str(name)) for at, name in recorded], [("latency", "O"), ("type", "O")])
    savemat(path, {"EEG": fields} if nested else fields)
    return path


@pytest.mark.parametrize("nested", [True, False])
def test_an_eeglab_epochs_class_is_the_event_at_time_0(tmp_path, nested):
    signals, cues = eeg(3, 2000), [(100, "yes"), (400, 7), (700, None), (1000, "yes"), (1300, "no")]
    others = [(80, "fixation"), (160, "press"), (760, "press"), (1300, "screen")]
    path = write_eeglab_epochs(tmp_path / "a.set", signals, cues, others, nested=nested)
    trials = Recordings(path, tmin=0, tmax=1).load()
    assert (trials.label_names, trials.onsets.tolist()) == (["yes", "7", "yes", "no/screen"], [1, 4, 10, 13])
    assert_allclose(trials.signals, [signals[:, at : at + 100] for at in (100, 400, 1000, 1300)], atol=1e-4)
    assert "Dropped 1 of 5 epochs of a.set: no event at their time 0." in trials.notes
    assert Recordings(path, {"a": "yes", "b": "no"}).load().label_names == ["a", "a", "b"]


def test_eeglab_epochs_that_overlap_in_the_recording_stay_together(tmp_path):
    cues = [(100 + 500 * pair + shift, ("yes", "no")[pair % 2]) for pair in range(6) for shift in (0, 25)]
    trials = Recordings(write_eeglab_epochs(tmp_path / "a.set", eeg(3, 3000), cues, xmin=0)).load()
    assert trials.label_names == [name for _, name in cues]
    assert trials.parents[::2].tolist() == trials.parents[1::2].tolist() and len(set(trials.parents)) == 6
