"""Files that earlier releases wrote. If a test here fails, mend the reader: the fixtures are never made again."""

import shutil

import numpy as np
import pytest

from tests.conftest import ROOT
from unspoken import Decoder
from unspoken.evaluation.summary import summarise_run
from unspoken.files import read_json
from unspoken.runs.config import read_config
from unspoken.runs.folder import RunFolder

V1 = ROOT / "tests" / "fixtures" / "v1"


def assert_decodes_as(path, name):
    with np.load(V1 / "expected.npz") as stored:
        layout = {"channels": stored["channels"], "sfreq": float(stored["sfreq"]), "unit": "uV"}
        found = Decoder.load(path).predict_proba(stored["signals"], **layout)
        np.testing.assert_allclose(found, stored[name], atol=1e-4)


@pytest.mark.parametrize("name", ["network", "estimator", "recommended"])
def test_version_1_decoders_give_what_they_gave(name):
    assert_decodes_as(V1 / f"{name}.pt", name)


def test_a_version_1_run_is_read_reported_and_exported(cli, tmp_path):
    folder = RunFolder.open(shutil.copytree(V1 / "run", tmp_path / "run"))
    assert folder.info["format_version"] == 1
    assert read_config(folder.path / "config.yaml")["model"] == folder.config["model"]
    assert len(folder.history("fit")) == 10
    stored = read_json(folder.path / "summary.json")["overall"]
    assert summarise_run(folder)["overall"]["balanced_accuracy"] == pytest.approx(stored["balanced_accuracy"])
    cli("report", "run")
    assert (folder.path / "report.html").is_file()
    cli("export", "run")
    assert_decodes_as(folder.path / "decoder.pt", "network")
