import numpy as np
import pytest

from tests.studies import dataset_options, export, run, save_raw, simulated_raw
from unspoken import Decoder
from unspoken.live import decoder as live_decoder


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    options = [*dataset_options(save_raw(simulated_raw(), folder / "sub-1_raw.fif")), "--data.alignment=riemannian"]
    return export(run("fit", "tangent_logistic", folder / "run", *options, "--dataset.preprocessing.band=[4,40]"))


@pytest.fixture
def decoder(model):
    return Decoder.load(model)


@pytest.fixture
def raw():
    """Forty seconds, with an event every four."""
    return simulated_raw(trials_per_class=5).crop(0, 40, include_tmax=False)


@pytest.fixture
def unhurried(monkeypatch):
    """No window is skipped for being late, however slow the computer."""
    monkeypatch.setattr(live_decoder, "_SLIDING_WAIT", np.inf)
    monkeypatch.setattr(live_decoder, "_MARKER_WAIT", 60)
