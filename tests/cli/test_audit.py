import json

import numpy as np
import pytest

from tests.conftest import ROOT

CONFIGS = ROOT / "configs"
TANGENT = ("--config", CONFIGS / "methods" / "tangent_logistic.yaml", "--jobs=1", "--folds=3")
SIMULATED = (
    *("--config", CONFIGS / "datasets" / "simulated.yaml", "--dataset.n_subjects=1", "--dataset.n_channels=6"),
    *("--dataset.sfreq=128", "--dataset.duration=1", "--dataset.trials_per_class=20", "--dataset.strength=3"),
)
SHORT = ("--audit.skip=[bands,windows]",)


def written(folder):
    (path,) = folder.rglob("audit.json")
    return json.loads(path.read_text()), json.loads(path.with_name("summary.json").read_text())


def test_audit_adds_to_the_folder_of_the_same_crossval(cli, tmp_path):
    (tmp_path / "audit.yaml").write_text("audit: {permutations: 19}")
    arguments = (*TANGENT, *SIMULATED, "--config=audit.yaml")
    cli("crossval", *arguments)
    outcome = cli("audit", *arguments)
    (folder,) = (tmp_path / "checkpoints").iterdir()
    assert "3 of 3 are finished already" in outcome.err
    audit, _ = written(folder)
    assert (audit["format_version"], audit["verdict"]) == (1, "signal")
    assert "Verdict: signal" in outcome.out
    assert audit["reasons"][1] in (folder / "report.html").read_text()
    assert audit["controls"]["permutation"]["figures"]["p_value"] == 1 / 20
    assert len(audit["controls"]) == 12
    for control in audit["controls"].values():
        assert list(control) == ["title", "status", "finding", "figures"]
        assert f"\n{control['title']}  " in outcome.out


def test_a_network_is_refitted_exactly_as_crossval_trained_it(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("unspoken.audit.run.finished_folds", lambda *args: {})
    method = ("--config", CONFIGS / "methods" / "raw_mlp.yaml", "--trainer.max_epochs=2", "--jobs=1", "--folds=2")
    cli("audit", *method, *SIMULATED, "--dataset.strength=0", *SHORT, "--output=run")
    audit, summary = written(tmp_path)
    refitted = audit["controls"]["permutation"]["figures"]["balanced_accuracy"]
    assert refitted == pytest.approx(summary["overall"]["balanced_accuracy"])
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize("option", ["--audit.permutations=18", "--audit.skip=[rest]"])
def test_bad_settings_are_refused_before_any_training(cli, tmp_path, option):
    assert option[2:].partition("=")[0] in cli("audit", *TANGENT, *SIMULATED, option, fails=True).err
    assert not list(tmp_path.iterdir())


def ssvep_audit(cli, tmp_path, real_eeg, *options):
    edges = np.geomspace(8, 45, 9).round(1).tolist()
    bank = f"--data.bands={[edges[at : at + 2] for at in range(8)]}"
    dataset = ("--config", CONFIGS / "datasets" / "ssvep_exo.yaml", f"--dataset.path={real_eeg / 'ssvep_exo'}")
    cli("audit", *TANGENT, bank, *dataset, "--dataset.subjects=[1,2]", *SHORT, *options)
    return written(tmp_path)[0]


def test_real_flicker_frequencies_are_signal(cli, tmp_path, real_eeg):
    assert ssvep_audit(cli, tmp_path, real_eeg)["verdict"] == "signal"


def test_real_rest_against_stimulation_goes_with_order(cli, tmp_path, real_eeg):
    audit = ssvep_audit(cli, tmp_path, real_eeg, "--dataset.events={rest: [1], stimulation: [2,3,4]}")
    assert (audit["verdict"], audit["controls"]["order"]["status"]) == ("confounded", "flagged")
