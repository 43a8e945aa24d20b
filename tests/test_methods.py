"""Every shipped method, through the real command line."""

import sys

import pytest

from tests.methods import CONFIGS, TINY_BACKBONE, method, predictions_of, score_of, simulated, summary_of

POWER = {"coupling": 0}
COUPLING = {"power": 0, "n_channels": 8}
EVOKED = {"coupling": 0, "power": 0, "evoked": 2}
SMALL_IMAGES = ("--data.n_freqs=8", "--data.image_size=16", "--data.band=[8,30]")

# The kind of signal that each method can see, its epochs, and what makes it quick.
METHODS = {
    "cnn_timefrequency": (EVOKED | {"n_channels": 4}, 5, SMALL_IMAGES),
    "compact_cnn": (POWER, 3, ()),
    "csp_lda": (POWER, 1, ()),
    "csp_mlp": (POWER, 40, ("--model.members=10",)),
    "csp_svm": (POWER, 1, ()),
    "deep4": (POWER, 3, ()),
    "deep_cnn": (POWER, 3, ()),
    "densenet121_timefrequency": (EVOKED | {"n_channels": 4}, 10, (*TINY_BACKBONE, *SMALL_IMAGES)),
    "eegnet": (POWER, 3, ()),
    "forest_timefrequency": (POWER, 1, SMALL_IMAGES),
    "fourier_mlp": (POWER, 15, ()),
    "ica_cnn": (POWER, 3, ()),
    "raw_cnn": (POWER, 3, ()),
    "raw_lstm": (EVOKED, 30, ("--data.preprocessing.crop=[0,0.5]",)),
    "raw_mlp": (EVOKED, 10, ()),
    "recommended": (COUPLING, 1, ()),
    "recommended_backbone": (COUPLING, 1, TINY_BACKBONE),
    "recommended_cnn": (POWER, 3, ()),
    "resnet50_connectivity": (COUPLING, 40, TINY_BACKBONE),
    "shallow_cnn": (POWER, 3, ()),
    "spectrogram_cnn": (POWER, 20, ()),
    "statistics_elm": (POWER, 1, ()),
    "svm_timefrequency": (POWER, 1, SMALL_IMAGES),
    "tangent_elm": (COUPLING, 1, ()),
    "tangent_logistic": (COUPLING, 1, ()),
    "tangent_mlp": (COUPLING, 40, ("--model.members=10",)),
    "tangent_rvm": (COUPLING, 1, ()),
    "wavelet_forest": (POWER, 1, ()),
}
# 3.3 standard errors of 80 test trials: chance strays further once in a thousand runs.
MARGIN = 0.185


@pytest.fixture(params=METHODS)
def name(request):
    if request.param == "tangent_rvm":
        pytest.importorskip("fastrvm")
    return request.param


def test_without_fastrvm_its_method_says_where_it_runs(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastrvm", None)
    assert "needs fastrvm" in cli("crossval", method("tangent_rvm"), *simulated(), fails=True).err


def test_no_method_is_missing():
    assert set(METHODS) == {path.stem for path in (CONFIGS / "methods").glob("*.yaml")}


def test_it_learns_a_planted_signal_and_invents_none(cli, name, monkeypatch):
    monkeypatch.setattr("unspoken.cli.train.report_plan", lambda *args: None)  # the next test draws them
    signal, epochs, options = METHODS[name]
    for strength in (3, 0):
        data = simulated(trials_per_class=80, strength=strength, **signal)
        settings = f"--trainer.max_epochs={epochs}", "--test_fraction=0.5", f"--output={strength}"
        cli("fit", method(name), *data, *options, *settings)
    assert score_of("3") > 0.5 + MARGIN
    assert abs(score_of("0") - 0.5) < MARGIN


def test_it_runs_under_crossval_and_loso_on_rank_deficient_eeg(cli, name, monkeypatch):
    monkeypatch.setenv("UNSPOKEN_DEBUG", "1")  # or a report that fails is only a warning
    data = [*simulated(n_subjects=2, trials_per_class=6), "--dataset.preprocessing.reference=average"]
    options = method(name), *data, *METHODS[name][2], "--trainer.max_epochs=1", "--folds=2"
    if "steps_per_epoch" in (CONFIGS / "methods" / f"{name}.yaml").read_text():
        options += ("--data.steps_per_epoch=2",)
    cli("crossval", *options, "--output=crossval")
    assert predictions_of("crossval")["trial"].value_counts().tolist() == [1] * 24
    monkeypatch.setattr("unspoken.report.page._write_chart", lambda *_: "")  # its figures are still built
    cli("loso", *options, "--calibration=[]", "--output=loso")
    strategies = summary_of("loso")["strategies"]
    assert {"none", "scratch"} < set(strategies)
    assert predictions_of("loso").value_counts(["strategy", "trial"]).tolist() == [1] * 24 * len(strategies)
