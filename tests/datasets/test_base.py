import numpy as np
import pytest

from unspoken.datasets import Dataset, Preprocessing, Simulated
from unspoken.datasets.public import rest_against_imagery
from unspoken.errors import UnavailableError, UnspokenError
from unspoken.trials import Trials


class Given(Dataset):
    def __init__(self, *recordings, **kwargs):
        super().__init__(**kwargs)
        self.recordings = recordings

    def read(self, part):
        chosen = self.choose_subjects(trials.subjects[0] for trials in self.recordings)
        return (trials for trials in self.recordings if trials.subjects[0] in chosen)


def recording(subject="S01", labels="abc", channels=("C3", "C4"), sfreq=100, n_times=100):
    signals = np.random.default_rng(0).normal(size=(len(labels), len(channels), n_times))
    return Trials.create(signals, list(labels), channels, sfreq, subject=subject)


@pytest.mark.parametrize(
    ("wanted", "available", "chosen"),
    [
        ([10, 1], ["S01", "S02", "S10"], ["S01", "S10"]),
        (["01"], ["sub-01", "sub-011"], ["sub-01"]),
        (["sub-MM05"], ["mm05", "P02"], ["mm05"]),
        ([1], ["1", "01"], ["1"]),
    ],
)
def test_subjects_are_found_however_they_are_written(wanted, available, chosen):
    assert Given(subjects=wanted).choose_subjects(available) == chosen


@pytest.mark.parametrize(("wanted", "message"), [(3, "not in the data. Choose from MM02, P02"), (2, "several")])
def test_a_missing_or_ambiguous_subject_is_refused(wanted, message):
    with pytest.raises(UnspokenError, match=message):
        Given(subjects=[wanted]).choose_subjects(["MM02", "P02"])


def test_classes_are_chosen_and_merged_by_name():
    recordings = recording(labels="abc"), recording("S02", labels="cd"), recording("S03", labels="b")
    chosen = Given(*recordings, classes=["c", "a"]).load()
    assert (chosen.classes, chosen.ids.tolist()) == (("c", "a"), ["S01#0", "S01#2", "S02#0"])
    merged = Given(*recordings, classes={"x": ["a", "d"], "y": ["c"]}).load()
    assert merged.label_names == ["x", "y", "y", "x"]


def test_a_subject_without_the_chosen_classes_is_not_lost_silently():
    trials = Given(recording(), recording("S02", labels="c"), classes=["a", "b"]).load()
    assert trials.notes == ("Left out subjects who have no trial of the chosen classes: S02.",)


@pytest.mark.parametrize(
    ("classes", "message"),
    [(["a", "z"], "names z, but the classes are a, b, c"), ({"x": ["a"], "y": ["a"]}, "twice"), ({"x": []}, "empty")],
)
def test_bad_classes_are_refused(classes, message):
    with pytest.raises(UnspokenError, match=message):
        Given(recording(), classes=classes).load()


def test_channels_are_joined_by_name_not_position():
    first, second = recording(), recording("S02", channels=("c4..", "EEG.C3"))
    trials = Given(first, second).load()
    assert trials.channels == ("C3", "C4")
    np.testing.assert_array_equal(trials.signals, np.concatenate([first.signals, second.signals[:, ::-1]]))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"channels": ("C3", "Cz")}, "Missing: C4; extra: Cz.*common_channels"),
        ({"sfreq": 50}, "resample=50"),
        ({"n_times": 50}, r"crop='\[0,0.5\]'"),
        ({"channels": ("C3", "C4", "C4")}, "several channels named C4"),
    ],
)
def test_recordings_that_differ_are_refused_with_the_way_out(other, message):
    with pytest.raises(UnspokenError, match=f"S02.*{message}"):
        Given(recording(), recording("S02", **other)).load()


@pytest.mark.parametrize("reference", ["average", "laplacian", ["Cz"]])
def test_a_channel_that_is_left_out_has_no_effect(reference):
    shared = ["C3", "C4", "Cz", "Pz", "Fz"]
    recordings = recording(channels=[*shared, "Oz"]), recording("S02", channels=shared)
    recordings[0].signals[0, -1] *= 1e4
    found = Given(*recordings, common_channels=True, preprocessing=Preprocessing(reference=reference, reject=99)).load()
    expected = Given(*recordings, preprocessing=Preprocessing(channels=shared, reference=reference)).load()
    assert found.digest == expected.digest
    assert found.notes == ("Left out channels that some recordings lack: Oz.",)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (np.inf, "infinite"), (7, "flat")])
def test_broken_channels_are_refused_unless_excluded_or_inspected(value, message):
    broken = recording()
    broken.signals[:, 1] = value
    with pytest.raises(UnspokenError, match=f"S01.*{message}.*C4"):
        Given(broken).load()
    assert Given(broken).load(check=False).channels == ("C3", "C4")
    assert Given(broken, preprocessing=Preprocessing(exclude=["C4"])).load().channels == ("C3",)


@pytest.mark.parametrize("common_channels", [False, True])
def test_rejecting_every_trial_says_why(common_channels):
    with pytest.raises(UnspokenError, match="no trials left. Dropped 3 of 3"):  # noqa: RUF043
        Given(recording(), common_channels=common_channels, preprocessing=Preprocessing(reject=0.1)).load()


def test_control_parts_skip_the_steps_that_do_not_fit_them():
    dataset = Given(recording(), preprocessing=Preprocessing(channels=["C3"], crop=(0, 0.5)))
    shapes = [dataset.load(part).signals.shape[1:] for part in ("task", "rest", "non_eeg")]
    assert shapes == [(1, 50), (1, 100), (2, 50)]
    assert isinstance(dataset.unavailable("rest"), UnavailableError)


def test_datasets_do_not_share_their_default_preprocessing():
    Given().preprocessing.reject = 1
    assert Given().preprocessing.reject is None


def test_shuffling_keeps_each_subjects_class_sizes_and_says_so():
    plain, shuffled = (Simulated(n_channels=4, shuffle_labels=shuffle).load() for shuffle in (False, True))
    assert 0.3 < np.mean(plain.labels == shuffled.labels) < 0.7
    assert np.bincount(shuffled.labels[shuffled.of_subject("2")]).tolist() == [40, 40]
    assert "shuffled" in shuffled.notes[-1]


def test_shuffling_keeps_both_classes_where_one_original_gave_a_trial_of_each():
    both = rest_against_imagery(recording(labels="a" * 40), recording(labels="a" * 40))
    shuffled = Given(both, shuffle_labels=True).load()
    assert shuffled.class_counts == {"rest": 40, "imagery": 40}
    assert 0.3 < np.mean(both.labels == shuffled.labels) < 0.7
