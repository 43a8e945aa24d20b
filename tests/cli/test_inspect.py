import io
import json
import subprocess
import sys

import mne
import numpy as np
import pytest

from tests.conftest import ROOT
from unspoken.cli.main import main
from unspoken.datasets import Simulated

SIMULATED = ("--config", ROOT / "configs/datasets/simulated.yaml", "--dataset.trials_per_class=15")


@pytest.mark.quick
def test_json_is_one_object_and_needs_no_torch(tmp_path):
    script = "import sys; from unspoken.cli.main import main; sys.exit(main(sys.argv[1:]) or 'torch' in sys.modules)"
    command = [sys.executable, "-c", script, "inspect", "--json", *SIMULATED]
    found = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)
    assert (found["n_trials"], found["sfreq"], found["n_times"], len(found["channels"])) == (60, 256, 512, 16)
    assert (found["subjects"], found["classes"]) == (["1", "2"], {"class1": 30, "class2": 30})
    assert list(tmp_path.iterdir()) == []


def test_text_shows_problems_and_notes_and_keeps_an_earlier_figure(cli, tmp_path):
    (tmp_path / "inspect.png").write_text("mine")
    (tmp_path / "method.yaml").write_text("trainer: {max_epochs: 3}")
    outcome = cli("inspect", "--config", "method.yaml", *SIMULATED, "--dataset.blocked=true")
    assert "Problems:\n- Recording order alone predicts the class" in outcome.out
    assert "no result on speech" in outcome.out
    assert "inspect-2.png" in outcome.err
    assert (tmp_path / "inspect.png").read_text() == "mine"
    assert (tmp_path / "inspect-2.png").read_bytes().startswith(b"\x89PNG")


def test_flat_and_nan_channels_are_shown_not_refused(cli, tmp_path):
    trials = Simulated(n_subjects=1, trials_per_class=5, n_channels=4).load()
    trials.signals[:, 0], trials.signals[2, 1, 9] = 0, np.nan
    events = np.column_stack([np.arange(10) * 1000, np.zeros(10, dtype=int), trials.labels + 1])
    info = mne.create_info(list(trials.channels), trials.sfreq, "eeg")
    epochs = mne.EpochsArray(trials.signals * 1e-6, info, events, event_id={"a": 1, "b": 2}, verbose="error")
    epochs.save(tmp_path / "one-epo.fif", verbose="error")
    dataset = ("--dataset=unspoken.datasets.Recordings", "--dataset.path=one-epo.fif")
    found = json.loads(cli("inspect", *dataset, "--json", "--output=out").out)
    assert {(bad["problem"], bad["channel"]) for bad in found["bad_channels"]} == {("flat", "F3"), ("nan", "C3")}
    assert (tmp_path / "out" / "inspect.png").exists()


def test_a_missing_dataset_is_a_short_error(cli):
    assert "dataset" in cli("inspect", fails=True).err


def test_a_console_that_lacks_the_micro_sign(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding="gbk"))
    np.savez("a.npz", x=np.random.default_rng(0).normal(0, 9, (4, 2, 64)), y=["是", "لا"] * 2, fs=64)
    assert main(["inspect", "--dataset=unspoken.datasets.Recordings", "--dataset.path=a.npz"]) == 0
    shown = console.buffer.getvalue().decode("gbk")
    assert "Amplitude (uV)" in shown and "是 (2)" in shown and r"\u0644\u0627 (2)" in shown
