import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from unspoken.datasets import Simulated
from unspoken.diagnostics.inspect import inspect_trials, mean_spectra
from unspoken.report.inspection import write_inspection_figure


@pytest.fixture
def trials():
    return Simulated(trials_per_class=10, n_channels=8, n_recordings=2).load()


def test_clean_data_has_no_problems(trials):
    inspection = inspect_trials(trials)
    assert inspection.problems == []
    assert inspection.by_subject[1].amplitude == pytest.approx(np.median(trials.signals[20:].std(axis=2)), rel=1e-4)


def test_bad_channels_are_named_with_their_recording(trials):
    at = trials.channels.index
    trials.signals[:10, at("C3")] = 4200.1
    trials.signals[12, at("F4"), 5] = np.inf
    trials.signals[30:, at("O1")] *= 20
    trials.signals[0, at("O2")] *= 20  # one artefact is no noisy channel
    inspection = inspect_trials(trials)
    assert [(bad.problem, bad.channel, bad.recording, bad.n_trials) for bad in inspection.bad_channels] == [
        ("flat", "C3", "sub-1_run-1", 10),
        ("nan", "F4", "sub-1_run-2", 1),
        ("noisy", "O1", "sub-2_run-2", 10),
    ]
    assert "Flat channels: C3 (10 of 40 trials, in sub-1_run-1)" in inspection.problems[1]


def test_volts_missing_classes_and_copies_are_problems(trials):
    trials.signals[20:] = trials.signals[:20] * 1e-6
    problems = " ".join(inspect_trials(trials[(trials.subjects == "1") | (trials.labels == 0)]).problems)
    assert "unlike EEG: 2 (" in problems
    assert "lack a class: 2 (class2)" in problems
    assert "copies of others: 10" in problems


def test_spectra_are_welchs_without_the_nan_trials(trials):
    trials.signals[0, 3, 0] = np.nan
    hertz, power = mean_spectra(trials)
    expected_hertz, expected = signal.welch(trials.signals[trials.labels == trials.labels[0]], 256, nperseg=512)
    np.testing.assert_allclose(hertz, expected_hertz)
    np.testing.assert_allclose(power[trials.labels[0]], np.nanmean(expected, axis=0), rtol=1e-4)


@pytest.mark.parametrize("value", [0, np.nan])
def test_the_worst_data_can_still_be_shown(trials, value, tmp_path):
    trials = replace(trials[:1], signals=np.full((1, 8, 16), value, dtype=np.float32), classes=("$\\x$", "_b"))
    inspection = inspect_trials(trials)
    assert len(json.loads(json.dumps(inspection.as_dict(), allow_nan=False))["bad_channels"]) == 8
    assert write_inspection_figure(inspection, tmp_path).read_bytes().startswith(b"\x89PNG")
