import pytest

from tests.studies import cut, dataset_options, export, run, save_raw, simulated_raw
from unspoken import Decoder


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """A folder with the recordings of two subjects."""
    folder = tmp_path_factory.mktemp("study")
    for subject in (1, 2):
        save_raw(simulated_raw(subject), folder / f"sub-{subject}_raw.fif")
    return folder


@pytest.fixture(scope="session")
def recording(study):
    return study / "sub-1_raw.fif"


@pytest.fixture
def raw():
    return simulated_raw()


@pytest.fixture
def epochs(raw):
    return cut(raw)


@pytest.fixture(scope="session")
def fitted(recording, tmp_path_factory):
    """An exported fit of subject 1."""
    options = [*dataset_options(recording), "--dataset.preprocessing.band=[4,40]", "--test_fraction=0.3"]
    return export(run("fit", "tangent_logistic", tmp_path_factory.mktemp("fitted"), *options)).parent


@pytest.fixture(scope="session")
def aligned(study, tmp_path_factory):
    """An exported fit of both subjects, in windows of 1 s, that recentres each subject."""
    options = [*dataset_options(study), "--data.alignment=riemannian", "--data.window=1", "--test_fraction=0.3"]
    return export(run("fit", "tangent_logistic", tmp_path_factory.mktemp("aligned"), *options)).parent


@pytest.fixture
def decoder(fitted):
    return Decoder.load(fitted / "decoder.pt")
