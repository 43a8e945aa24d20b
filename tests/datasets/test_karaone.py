import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat

from tests.layouts import KARAONE_CHANNELS, KARAONE_EEG_ROWS, KARAONE_SOUNDS, KARAONE_WORDS, write_karaone
from unspoken.datasets import KaraOne
from unspoken.errors import UnavailableError, UnspokenError


def write(folder, subject="MM05", **options):
    return write_karaone(folder, subjects=[subject], **{"seconds": 0.2} | options)[subject]


def load(folder, task="prompts", part="task", **options):
    return KaraOne(folder, task, **{"duration": 0.1} | options).load(part)


def cut(recording, rows, starts, length=100):
    return np.stack([recording[rows, start : start + length] for start in starts])


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("karaone")
    return folder, *write(folder)


@pytest.mark.parametrize("kind", ["int16", "int32", "set", "fdt"])
def test_channels_go_by_name_and_periods_count_from_one(tmp_path, kind):
    recording, prompts, _, imagery = write(tmp_path, kind=kind)
    trials = load(tmp_path)
    assert trials.label_names == prompts
    assert trials.channels == tuple(KARAONE_CHANNELS[row] for row in KARAONE_EEG_ROWS)
    assert_allclose(trials.signals, cut(recording, KARAONE_EEG_ROWS, imagery[:, 0]), atol=1e-3)
    assert_allclose(trials.onsets, imagery[:, 0] / 1000)


def test_default_lengths_fit_the_shortest_published_periods(tmp_path):
    write(tmp_path, seconds=4.839)
    assert KaraOne(tmp_path).load().signals.shape == (11, 62, 4839)
    assert KaraOne(tmp_path, "rest_imagery").load().signals.shape == (22, 62, 3300)


@pytest.mark.parametrize(
    ("task", "name", "members"),
    [
        ("word_sound", "word", "pat pot knew gnaw"),
        ("consonant", "consonant", "/piy/ /tiy/ /diy/ /m/ /n/ pat pot knew gnaw"),
        ("nasal", "nasal", "/m/ /n/ knew gnaw"),
        ("bilabial", "bilabial", "/piy/ /m/ pat pot"),
        ("iy", "iy", "/iy/ /piy/ /tiy/ /diy/"),
        ("uw", "uw", "/uw/"),
    ],
)
def test_binary_tasks_and_their_tie_to_time(written, task, name, members):
    trials = load(written[0], task)
    assert (len(trials), trials.classes[1:]) == (11, (name,))
    assert set(np.array(written[2])[trials.labels == 1]) == set(members.split())
    assert any("separate blocks" in note for note in trials.notes)


@pytest.mark.parametrize(("task", "classes"), [("sounds", KARAONE_SOUNDS), ("words", KARAONE_WORDS)])
def test_tasks_within_one_block(written, task, classes):
    trials = load(written[0], task, subjects=[5])
    assert (trials.classes, trials.notes) == (tuple(classes), ())
    assert trials.label_names == [prompt for prompt in written[2] if prompt in classes]


def test_rest_against_imagery_shares_parents(written):
    folder, recording, _, rest, imagery = written
    trials = load(folder, "rest_imagery")
    assert trials.label_names == ["rest"] * 11 + ["imagery"] * 11
    assert_allclose(trials.signals, cut(recording, KARAONE_EEG_ROWS, [*rest[:, 1] - 100, *imagery[:, 0]]), atol=1e-3)
    assert trials.parents[:11].tolist() == trials.parents[11:].tolist() == load(folder).ids.tolist()


def test_controls_match_the_trials_and_never_hold_the_colour_sensor(written):
    folder, recording, _, rest, imagery = written
    task, resting, others = (load(folder, part=part, duration=0.2) for part in ("task", "rest", "non_eeg"))
    assert others.channels == ("VEO", "HEO", "EKG")
    assert_allclose(others.signals, cut(recording, [64, 65, 66], imagery[:, 0], 200), atol=1e-3)
    shortest = np.diff(rest).min()
    assert_allclose(resting.signals, cut(recording, KARAONE_EEG_ROWS, rest[:, 1] - shortest, shortest), atol=1e-3)
    for control in (resting, others):
        assert (control.ids.tolist(), control.label_names) == (task.ids.tolist(), task.label_names)


def test_raw_and_cleaned_files_are_never_mixed(tmp_path):
    write(tmp_path)
    write(tmp_path, "P02", kind="set")
    with pytest.raises(UnspokenError, match=r"MM05 must hold one \.set"):
        load(tmp_path)
    with pytest.raises(UnavailableError):
        load(tmp_path, part="non_eeg", subjects=["P02"])


def test_a_rest_that_is_too_short_is_named(written):
    with pytest.raises(UnspokenError, match=r"periods of 0\.19 s; the shortest rest lasts 0\.14"):
        load(written[0], task="rest_imagery", duration=0.19)


def test_short_trials_are_counted(written):
    n_short = (np.diff(written[4]) < 204).sum()
    trials = load(written[0], duration=0.204)
    assert len(trials) == 11 - n_short
    assert f"Dropped {n_short} of 11 trials of MM05: shorter than 0.204 s." in trials.notes
    with pytest.raises(UnspokenError, match=r"Lower dataset\.duration"):
        load(written[0], duration=5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_labels_as_windows_saves_them(tmp_path, encoding):
    _, prompts, *_ = write(tmp_path)
    next(tmp_path.rglob("labels.txt")).write_bytes((" \r\n".join(prompts) + "\r\n\r\n").encode(encoding))
    assert load(tmp_path).label_names == prompts


@pytest.mark.parametrize(("extra", "message"), [("pat", "has 12 prompts, but"), ("pit", "line 12: 'pit'")])
def test_labels_that_do_not_fit(tmp_path, extra, message):
    write(tmp_path)
    labels = next(tmp_path.rglob("labels.txt"))
    labels.write_text(labels.read_text() + extra)
    with pytest.raises(UnspokenError, match=f"labels.txt.*{message}"):
        load(tmp_path)


def test_trials_past_the_recording(tmp_path):
    write(tmp_path)
    path = next(tmp_path.rglob("epoch_inds.mat"))
    variables = {name: cells for name, cells in loadmat(path).items() if name.endswith("inds")}
    variables["thinking_inds"][0, -1] += 5000
    savemat(path, variables)
    with pytest.raises(UnspokenError, match=r"Data\.cnt ends at sample \d+, but 1 trials"):
        load(tmp_path)


@pytest.mark.parametrize(("kind", "suffix"), [("int16", "cnt"), ("set", "set"), ("fdt", "fdt")])
def test_a_truncated_recording_is_named(tmp_path, kind, suffix):
    write(tmp_path, kind=kind)
    path = next(tmp_path.rglob(f"*.{suffix}"))
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(UnspokenError, match="Acquisition 232 Data"):
        load(tmp_path)


def test_a_sample_width_that_the_header_leaves_open_is_asked_for(tmp_path):
    write(tmp_path, kind="int32")
    expected, path = load(tmp_path).signals, next(tmp_path.rglob("*.cnt"))
    with pytest.raises(UnspokenError, match="holds int32 samples"):
        load(tmp_path, sample_width="int16")
    content = path.read_bytes()
    path.write_bytes(content[:864] + bytes(4) + content[868:])  # the count of samples
    with pytest.raises(UnspokenError, match=r"Data\.cnt does not say whether .* 16 or 32 bits"):
        load(tmp_path)
    assert_allclose(load(tmp_path, sample_width="int32").signals, expected)
