import os
from dataclasses import dataclass
from pathlib import Path

os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", HF_HUB_DISABLE_TELEMETRY="1", MPLBACKEND="Agg")
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import pytest
from hypothesis import settings

from unspoken.cli.main import main

pytest_plugins = ["tests.quick"]

ROOT = Path(__file__).parents[1]
os.environ["LSLAPICFG"] = str(ROOT / "configs" / "lsl-loopback.cfg")  # liblsl reads it when it is first used

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["UNSPOKEN_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def real_eeg():
    """The folder of real recordings, which the project does not ship."""
    folder = Path(os.environ.get("UNSPOKEN_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real EEG: set UNSPOKEN_TEST_DATA (see CONTRIBUTING.md)")
    return folder


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run the real command line in this process, in a scratch folder. `fails=True` expects a short error."""
    monkeypatch.chdir(tmp_path)

    def run(*args, fails=False):
        status = main([str(arg) for arg in args])
        outcome = Outcome(status, *capsys.readouterr())
        assert (status != 0) == fails, outcome.err
        assert "Traceback" not in outcome.err
        return outcome

    return run
