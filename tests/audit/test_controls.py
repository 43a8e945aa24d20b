from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from tests.audit.cases import audit, experiment, louder, plan
from unspoken.audit import negative_controls
from unspoken.audit.bands import bands_control, rim_and_centre
from unspoken.audit.forward import ForwardTest
from unspoken.audit.leakage import windows_control
from unspoken.audit.negative_controls import elsewhere_control
from unspoken.audit.permutation import PermutationTest
from unspoken.preprocessing.filters import Preprocessing

FILTER_BANK = "--data.bands=[[8,13],[13,20],[20,30],[30,45]]"


def buzzing(channel, names=None):
    """Noise above 32 Hz at one electrode, in the second class."""

    def change(trials, part):
        noise = np.random.default_rng(0).normal(scale=15, size=(len(trials), trials.n_times))
        noise = signal.sosfiltfilt(signal.butter(8, 32, "highpass", fs=trials.sfreq, output="sos"), noise)
        signals = trials.signals.copy()
        signals[:, trials.channels.index(channel)] += trials.labels[:, None] * noise * np.hanning(trials.n_times)
        return replace(trials, signals=signals, channels=names or trials.channels)

    return change


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        (buzzing("T7"), "flagged", "likely muscle"),
        (buzzing("C3"), "passed", "its centre"),
        (buzzing("T7", tuple(f"E{n}" for n in range(12))), "not_run", "positions are unknown"),
    ],
)
def test_high_frequencies_are_muscle_only_at_the_rim(change, status, words):
    control = bands_control(experiment(plan(n_channels=12, change=change)), [])
    assert (control.status, words in control.finding, control.explains) == (status, True, False)
    assert control.figures["above 30 Hz"] > 0.9


@pytest.mark.parametrize(
    ("study", "status", "stood_in"), [({"strength": 2}, "passed", True), ({"change": buzzing("T7")}, "flagged", False)]
)
def test_a_stand_in_can_pass_the_bands_but_only_the_method_can_flag_them(study, status, stood_in):
    control = bands_control(experiment(plan(method="recommended", n_channels=12, **study)), [])
    assert (control.status, "tangent-space classifier" in control.finding) == (status, stood_in)


def test_a_filter_bank_cannot_recover_what_a_band_leaves_out():
    control = bands_control(experiment(plan(FILTER_BANK, change=buzzing("O1"))), [Preprocessing(band=(8, None))])
    assert list(control.figures)[:4] == ["8-13 Hz", "13-20 Hz", "20-30 Hz", "above 30 Hz"]
    assert max(control.figures["8-13 Hz"], control.figures["13-20 Hz"]) < 0.7 < control.figures["above 30 Hz"]


def test_the_planted_band_raises_no_warning():
    control = bands_control(experiment(plan(strength=2)), [])
    assert control.status == "passed"
    assert control.figures["13-20 Hz"] > 0.8 > control.figures["0-4 Hz"]


def test_the_rim_is_the_outer_ring_and_below():
    names = ("Fp1", "F7", "T8", "Oz", "TP9", "Cz", "C5", "F3", "PO4", "unknown")
    assert rim_and_centre(names) == ([0, 1, 2, 3, 4], [5, 6, 7, 8])


@pytest.mark.parametrize(("options", "seconds"), [((), "1 s"), (("--data.window=0.5", "--data.stride=0.25"), "0.5 s")])
def test_splitting_by_window_turns_fingerprints_into_accuracy(options, seconds):
    planned = plan(*options, fingerprint=1, duration=2, n_channels=16)
    control = windows_control(experiment(planned), planned.method.data)
    assert control.figures["split_by_trial"] < 0.65 < 0.8 < control.figures["split_by_window"]
    assert f"windows of {seconds}" in control.finding


def test_what_cannot_be_run_is_listed_with_its_reason():
    def unordered(trials, part):
        return replace(trials, onsets=np.full(len(trials), np.nan))

    result = audit(strength=3, duration=0.25, change=unordered, skip=["bands"])
    reasons = {key: control.finding for key, control in result.controls.items() if control.status == "not_run"}
    expected = {
        "order": "order of the trials is unknown",
        "recording": "one recording",
        "subject": "one subject",
        "time_folds": "order of the trials is unknown",
        "recording_folds": "two or more recordings",
        "rest": "no rest",
        "non_eeg": "no non-EEG",
        "bands": "audit.skip",
        "windows": "too short",
    }
    assert list(reasons) == list(expected)
    assert all(words in reasons[key] for key, words in expected.items())


def elsewhere(planned, part):
    return elsewhere_control(experiment(planned), part, planned.method.data.preprocessing, 19)


@pytest.mark.parametrize(("gain", "status"), [(1, "not_run"), (3, "flagged")])
def test_a_stand_in_can_flag_a_short_rest_but_not_pass_it(gain, status):
    def short_rest(trials, part):
        return trials if part == "task" else louder(replace(trials, signals=trials.signals[:, :, :64]), gain)

    control = elsewhere(plan("--data.window=1", parts=["rest"], change=short_rest), "rest")
    assert control.status == status
    assert "data.window is 1" in control.finding


@pytest.mark.parametrize(("task", "status", "n_shuffles"), [(0.9, "flagged", 39), (1.0, "passed", 0)])
def test_rest_is_refitted_on_shuffles_only_if_it_could_explain_the_score(monkeypatch, task, status, n_shuffles):
    rest = SimpleNamespace(accuracy=0.65, chance=0.5, lead=0.15, binomial_p=0.005)
    audited, other = (
        SimpleNamespace(score=score, thorough=False)
        for score in (SimpleNamespace(accuracy=task, lead=task - 0.5), rest)
    )
    monkeypatch.setattr(negative_controls, "forward_test", lambda other: ForwardTest(0.1, 0.6))
    monkeypatch.setattr(negative_controls, "trial_strata", lambda other: [])
    monkeypatch.setattr(negative_controls, "permutation_test", lambda *args: PermutationTest(0.025, True, np.zeros(39)))
    control = negative_controls._judge(audited, other, "rest", 39)
    assert (control.status, control.figures["permutations"]) == (status, n_shuffles)


def test_other_parts_are_matched_by_trial():
    def disordered(trials, part):
        return trials[5:] if part == "task" else louder(trials, 3)[::-1][5:]

    assert elsewhere(plan(parts=["rest"], change=disordered), "rest").figures["balanced_accuracy"] > 0.95


def test_eye_channels_survive_settings_for_the_scalp_and_a_dead_neighbour():
    def one_eye(trials, part):
        if part == "task":
            return trials
        return replace(trials, signals=louder(trials, 3).signals * np.float32([[1], [0]]))

    options = ("--data.preprocessing.reference=average", "--data.preprocessing.channels=[F3,C3,P4]")
    assert elsewhere(plan(*options, parts=["non_eeg"], change=one_eye), "non_eeg").status == "flagged"


def test_repetitions_are_grouped_anew_for_each_shuffle():
    options = ("--data.mode=repetitions", "--data.repetitions=2", "--data.band=[8,30]", "--data.n_freqs=3")
    small = {"n_channels": 4, "trials_per_class": 12, "parts": ["non_eeg"], "skip": [], "permutations": 19}
    result = audit(*options, "--data.image_size=4", method="svm_timefrequency", **small)
    assert 0.3 < result.controls["permutation"].figures["shuffled_mean"] < 0.7
    assert "by band" in result.controls["bands"].finding
    assert "needs electrode positions" in result.controls["non_eeg"].finding
