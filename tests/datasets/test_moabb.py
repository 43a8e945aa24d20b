"""MOABB's own readers, on files in the layouts that they expect."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.layouts import write_asu, write_coretto
from tests.methods import method, summary_of
from unspoken.datasets import MOABB
from unspoken.errors import UnspokenError

datasets = pytest.importorskip("moabb.datasets")
pytestmark = pytest.mark.filterwarnings("ignore:Montage name:FutureWarning")  # MOABB's own


def serve(monkeypatch, name, path):
    """Make one of MOABB's readers take `path`, and download nothing."""
    monkeypatch.setattr(getattr(datasets, name), "nemar_id", None)
    monkeypatch.setattr(getattr(datasets, name), "data_path", lambda *_, **__: str(path))


def edit_recordings(monkeypatch, edit):
    read = datasets.Nguyen2017_L._mat_to_raw
    monkeypatch.setattr(datasets.Nguyen2017_L, "_mat_to_raw", lambda self, path: edit(read(self, path)))


def fake(monkeypatch, name="Fake", **options):
    class Fake(datasets.FakeDataset):
        def __init__(self):
            super().__init__(**{"n_subjects": 3, "n_sessions": 2, "n_runs": 1, "seed": 0} | options)

    monkeypatch.setattr(datasets, name, Fake, raising=False)
    return Fake()


@pytest.fixture
def imagery(tmp_path, monkeypatch):
    written = write_asu(tmp_path, n_subjects=1, n_trials=2, mirror=True)
    serve(monkeypatch, "Nguyen2017_L", tmp_path / "Long_words/sub-01.mat")
    return np.concatenate(written["S2"][0])


def test_windows_of_one_asu_trial_share_a_parent(imagery):
    dataset = MOABB("Nguyen2017_L", tmax=2, subjects=[2])
    trials, eyes = dataset.load(), dataset.load("non_eeg")
    assert (trials.subject_names, trials.signals.shape) == (["S2"], (12, 60, 512))
    assert np.unique(trials.parents, return_counts=True)[1].tolist() == [3] * 4
    assert trials.label_names == ["cooperate"] * 6 + ["independent"] * 6
    windows = np.stack([imagery[1, 1, start : start + 512] for start in (0, 358, 716)])
    siblings = trials.signals[trials.parents == trials.parents[3], 0]
    assert_allclose(siblings, windows - windows.mean(axis=1, keepdims=True), atol=1e-3)
    assert np.isnan(trials.onsets).all()
    assert (len(eyes.channels), eyes.ids.tolist()) == (4, trials.ids.tolist())


def test_parents_survive_a_dropped_window(imagery, monkeypatch):
    whole = MOABB("Nguyen2017_L", subjects=[2]).load()

    def mark_second_window(raw):
        raw.annotations.append(3.0, 0.1, "BAD_artifact")
        return raw

    edit_recordings(monkeypatch, mark_second_window)
    trials = MOABB("Nguyen2017_L", subjects=[2]).load()
    assert trials.parents.tolist() == np.delete(whole.parents, 1).tolist()
    assert trials.notes == ("Dropped 1 of 12 trials of recording S2/0/0: MOABB marks them as bad.",)


def test_windows_that_do_not_come_in_threes_are_refused(imagery, monkeypatch):
    edit_recordings(monkeypatch, lambda raw: raw.crop(2.3))
    with pytest.raises(UnspokenError, match="cannot be kept together"):
        MOABB("Nguyen2017_L", subjects=[2]).load()


def test_a_span_may_not_reach_into_the_padding(imagery):
    with pytest.raises(UnspokenError, match="zeros between them"):
        MOABB("Nguyen2017_L", tmax=3, subjects=[2]).load()


def test_corettos_blinks_are_dropped_or_kept(tmp_path, monkeypatch):
    table = write_coretto(tmp_path, n_subjects=1, n_trials=1, mirror=True)["S01"]
    serve(monkeypatch, "Pressel2016", tmp_path / "S01/sub-01_eeg.mat")
    clean = table[table[:, -3] == 1, -1] == 1
    dropped, kept = (MOABB("Pressel2016", drop_bad=drop, subjects=[1]).load() for drop in (True, False))
    assert (len(kept), dropped.ids.tolist()) == (11, kept.ids[clean].tolist())


def test_a_continuous_recording_has_onsets_and_overlapping_trials_share_parents(monkeypatch):
    source = fake(monkeypatch, n_events=6, duration=30)
    raw = source._get_single_subject_data(2)["0"]["0"]
    events = np.flatnonzero(raw.get_data()[-1])
    trials = MOABB("Fake", tmin=0.5, tmax=2.5, subjects=[2]).load()
    assert_allclose(trials.onsets[:6], events / 128 + 0.5)
    assert_allclose(trials.signals[1], raw.get_data("eeg", events[1] + 64, events[1] + 320) * 1e6, atol=1e-3)
    assert len(set(trials.parents)) == 12
    overlapping = MOABB("Fake", tmax=8, subjects=[2]).load()
    assert len(set(overlapping.parents)) == 2
    assert "Dropped 1 of 6 trials of recording 2/0/0: they run past the recording." in overlapping.notes


def test_nietos_correction_is_made(monkeypatch):
    fake(monkeypatch, "Nieto2022", event_list=("inner/up", "visualized/up"), n_events=124, duration=400, sfreq=16)
    inner = MOABB("Nieto2022", subjects=[3]).load()
    assert (inner.classes, np.sum(inner.recordings == "3/1/0")) == (("inner/up",), 62 - 20)
    trials = MOABB("Nieto2022", subjects=[3], classes=["inner/up", "visualized/up"]).load()
    first = trials[trials.recordings == "3/1/0"]
    assert first.label_names[78:122] == ["inner/up", *["visualized/up"] * 41, "inner/up", "visualized/up"]


@pytest.fixture
def aguilera(tmp_path, monkeypatch):
    """Noise in both sessions. In the first, each of 40 cues has gains of its own and three repetitions."""
    reader, random = datasets.aguilera_rodriguez2025, np.random.default_rng(0)
    words = random.permutation(np.arange(40) % 4)
    signals = random.normal(0, 10, (24, 40, 3500)) * np.exp(random.normal(0, 0.3, (24, 40, 1)))
    raw = mne.io.RawArray(signals.reshape(24, -1) * 1e-6, mne.create_info(24, 500, "eeg"), verbose="error")
    onsets = (7 * np.arange(40)[:, None] + [1, 2.4, 3.8]).ravel()
    raw.set_annotations(mne.Annotations(onsets, 0, [f"OVTK_StimulationId_Label_0{n + 1}" for n in words.repeat(3)]))
    raw.export(tmp_path / "1.edf", verbose="error")
    streams = [
        {"info": {"type": ["EEG"]}, "time_series": random.normal(0, 10, (15_000, 24)), "time_stamps": np.zeros(1)},
        {
            "info": {"type": ["Markers"]},
            "time_series": [["Avanzar"], ["Derecha"]] * 2,
            "time_stamps": np.arange(1, 25, 6),
        },
    ]
    monkeypatch.setattr(reader, "read_xdf", lambda _: (streams, None))
    monkeypatch.setattr(reader.AguileraRodriguez2025, "nemar_id", None)
    monkeypatch.setattr(
        reader.AguileraRodriguez2025, "data_path", lambda self, *_, **__: [tmp_path / f"{n}.edf" for n in self.sessions]
    )


def test_the_repetitions_of_one_of_aguileras_cues_stay_together(aguilera, cli):
    trials = MOABB("AguileraRodriguez2025", sessions=[1], subjects=[1]).load()
    assert (trials.duration, np.unique(trials.parents, return_counts=True)[1].tolist()) == (1.4, [3] * 40)
    options = "--dataset.name=AguileraRodriguez2025", "--dataset.sessions=[1]", "--dataset.subjects=[1]"
    cli("crossval", method("tangent_logistic"), "--dataset=unspoken.datasets.MOABB", *options, "--output=run")
    summary = summary_of("run")
    assert (summary["overall"]["balanced_accuracy"] < 0.38, summary["design"]["status"]) == (True, "clear")


def test_aguileras_sessions_are_not_mixed_in_different_units(aguilera):
    with pytest.raises(UnspokenError, match=r"session 2 by 1e\+07 µV.*--dataset.sessions='\[1\]'"):
        MOABB("AguileraRodriguez2025", subjects=[1]).load()
    spoken = MOABB("AguileraRodriguez2025", tmax=2, sessions=[2], subjects=[1]).load()
    assert (len(spoken), "spoken aloud" in " ".join(spoken.notes)) == (4, True)
    with pytest.raises(UnspokenError, match=r"no session 3\. Choose from 1, 2"):
        MOABB("AguileraRodriguez2025", sessions=[3]).load()


def test_sessions_of_any_dataset_can_be_chosen(monkeypatch):
    fake(monkeypatch, n_events=6, duration=30)
    assert set(MOABB("Fake", sessions=[1], subjects=[2]).load().recordings) == {"2/1/0"}


def test_a_misspelt_name():
    with pytest.raises(UnspokenError, match="Did you mean 'Pressel2016'"):
        MOABB("Presel2016").load()
