"""Pretrained EEG models, on small ones that `save_pretrained` wrote: the hub's weights have not been run."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file

from tests.interrupting import no_reports  # noqa: F401
from tests.methods import CONFIGS, changed, predictions_of, simulated, summary_of
from unspoken import Decoder, UnspokenError
from unspoken.channels import placed_info
from unspoken.checkpoint import read_checkpoint
from unspoken.datamodules.batches import InputSpec, Layout
from unspoken.datasets import Simulated
from unspoken.models import FrozenBackbone
from unspoken.networks.eeg_backbones import EEGBackbone, load_eeg_backbone

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FILES = {"CBraMod": "cbramod", "LaBraM": "labram", "SignalJEPA": "signal_jepa"}
TRIALS = Simulated(n_subjects=1, n_channels=6, trials_per_class=10, strength=3).load()
STORED = ("Iz", *TRIALS.channels[::-1], "AFz")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Each model with its folder. All were made for more channels or longer trials than they will get."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from braindecode import models

        small = {"transformer__num_encoder_layers": 1, "transformer__num_decoder_layers": 1}
        made = {
            "CBraMod": models.CBraMod(n_layer=1, dim_feedforward=16, return_encoder_output=True),
            "LaBraM": models.Labram(n_times=800, n_chans=128, n_outputs=2, num_layers=1),
            "SignalJEPA": models.SignalJEPA(chs_info=placed_info(STORED, 128, "")["chs"], sfreq=128, **small),
        }
    for name, model in made.items():
        with torch.no_grad():
            for parameter in model.parameters():
                parameter.add_(0.01 * torch.randn_like(parameter))  # so that no table equals a new one
        model.save_pretrained(tmp_path_factory.getbasetemp() / name)
    return {name: (model.eval(), tmp_path_factory.getbasetemp() / name) for name, model in made.items()}


def spec_of(name, seconds=4, channels=TRIALS.channels):
    sfreq = 128 if name == "SignalJEPA" else 200
    n_times = round(seconds * sfreq)
    return InputSpec("signals", (len(channels), n_times), Layout(channels, sfreq, n_times, ("a", "b")))


@pytest.mark.parametrize("name", FILES)
def test_the_embeddings_are_braindecodes_in_the_models_unit(saved, name):
    model, folder = saved[name]
    channels = STORED if name == "SignalJEPA" else TRIALS.channels
    spec = spec_of(name, channels=channels)
    signals, names = 20 * torch.randn(2, *spec.shape), {"ch_names": list(channels)} if name == "LaBraM" else {}
    with torch.no_grad():
        tokens = model(signals / (1 if name == "SignalJEPA" else 100), return_features=True, **names)["features"]
        if name == "CBraMod":  # the encoder's output, before the head of its pretraining
            tokens = model.encoder(model.patch_embedding(model.rearrange(signals / 100)))
        expected = tokens.reshape(2, len(channels), -1, tokens.shape[-1]).mean(dim=2)
        torch.testing.assert_close(load_eeg_backbone(name, str(folder), spec).backbone(signals), expected.flatten(1))
        if name != "CBraMod":  # these know channels by name, so their order is nothing to them
            turned = load_eeg_backbone(name, str(folder), spec_of(name, channels=channels[::-1])).backbone
            torch.testing.assert_close(turned(signals.flip(1)), expected.flip(1).flatten(1), atol=1e-4, rtol=0)


@pytest.mark.parametrize("name", FILES)
def test_it_embeds_once_fine_tunes_and_exports_without_its_folder(cli, saved, name, monkeypatch):
    counts, forward = [], EEGBackbone.forward
    monkeypatch.setattr(EEGBackbone, "forward", lambda self, x: counts.append(len(x)) or forward(self, x))
    method = f"--config={CONFIGS / 'backbones' / FILES[name]}.yaml", f"--model.weights={saved[name][1]}"
    quick = *method, *simulated(), "--trainer.max_epochs=1", "--data.steps_per_epoch=2"
    cli("crossval", *quick, "--folds=2", "--jobs=1", "--output=frozen")
    assert sum(count for count in counts if count > 1) == 20
    assert f"has the weights in {name}" in " ".join(summary_of("frozen")["notes"])
    cli("fit", *quick, "--finetune.layers=last_stage", "--test_fraction=0.3", "--output=tuned")
    tuned = [key for key in read_checkpoint("tuned")["state_dict"] if key.startswith("backbone.")]
    assert tuned and all(".0." in key for key in tuned)
    cli("export", "tuned")
    monkeypatch.setattr("unspoken.networks.eeg_backbones._from_pretrained", None)
    rows = predictions_of("tuned")
    signals = TRIALS.signals[[TRIALS.ids.tolist().index(trial) for trial in rows["trial"]]]
    found = Decoder.load("tuned").predict_proba(signals, channels=TRIALS.channels, sfreq=256, unit="uV")
    np.testing.assert_allclose(found, rows.filter(regex="^p_"), atol=1e-3)


def test_the_published_signal_jepa_takes_physionets_names(tmp_path):
    from braindecode.models import SignalJEPA

    small = {"transformer__num_encoder_layers": 1, "transformer__num_decoder_layers": 1}
    SignalJEPA(channel_embedding="pretrain_aligned", sfreq=128, **small).save_pretrained(tmp_path)
    signals = torch.randn(2, 3, 256)
    plain, dotted = (
        load_eeg_backbone("SignalJEPA", str(tmp_path), spec_of("SignalJEPA", 2, names)).backbone(signals)
        for names in (("C3", "FC1", "O1"), ("C3..", "Fc1.", "EEG O1"))
    )
    assert torch.equal(plain, dotted)


@pytest.mark.parametrize("name", FILES)
def test_an_offset_reaches_no_model_but_one_that_was_trained_with_it(saved, name):
    spec, model = spec_of(name, 2), FrozenBackbone(name, str(saved[name][1]))
    model.build(spec)
    signals = 20 * torch.randn(2, *spec.shape) + torch.linspace(4000, 4400, 6)[:, None]
    backbone, key = model.pretrained.backbone, model.embedder.key
    torch.testing.assert_close(model.embed(signals), backbone(signals - signals.mean(dim=2, keepdim=True)))
    model.restore_state({key: value for key, value in model.stored_state().items() if key.startswith("head.")})
    torch.testing.assert_close(model.embed(signals), backbone(signals))
    assert model.embedder.key != key


def test_loso_has_the_usual_strategies(cli, saved):
    method = f"--config={CONFIGS / 'backbones' / 'cbramod.yaml'}", f"--model.weights={saved['CBraMod'][1]}"
    quick = "--trainer.max_epochs=1", "--data.steps_per_epoch=1", "--folds=2", "--calibration=[]", "--output=run"
    cli("loso", *method, *simulated(n_subjects=2, trials_per_class=4), *quick)
    assert {"none", "scratch", "input", "head", "all"} <= set(summary_of("run")["strategies"])
    source, head = (
        read_checkpoint(f"run/folds/{name}/best.ckpt")["state_dict"] for name in ("1-source", "1-fold1-head")
    )
    assert {key.partition(".")[0] for key in changed(source, head)} == {"head"}


def test_what_a_model_cannot_take_is_refused(cli, saved, tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    labram, jepa = (str(saved[name][1]) for name in ("LaBraM", "SignalJEPA"))
    (lacking := tmp_path / "lacking").mkdir()
    (lacking / "config.json").write_text((saved["LaBraM"][1] / "config.json").read_text())
    state = load_file(saved["LaBraM"][1] / "model.safetensors")
    save_file({key: value for key, value in state.items() if "qkv" not in key}, lacking / "model.safetensors")
    slow = spec_of("LaBraM")
    for name, weights, spec, message in [
        ("LaBraM", labram, replace(slow, layout=replace(slow.layout, sfreq=256)), "resample=200"),
        ("LaBraM", labram, spec_of("LaBraM", 0.5), "needs 1.00 s"),
        ("LaBraM", labram, spec_of("LaBraM", 6), "cover 4 patches, not 6"),
        ("LaBraM", labram, spec_of("LaBraM", 2, ("C3", "EMG1")), "not pretrained on the channels EMG1"),
        ("SignalJEPA", jepa, spec_of("SignalJEPA", 2, ("Iz", "PO9")), "not pretrained on the channels PO9"),
        ("LaBraM", str(lacking), slow, "lacks weights of LaBraM"),
        ("CBraMod", labram, slow, "lacks weights|Does it hold a CBraMod"),
        ("CBraMod", str(tmp_path), slow, "has no config.json"),
        ("CBraMod", "pretrained", slow, "braindecode/cbramod-pretrained could not be loaded"),
    ]:
        with pytest.raises(UnspokenError, match=message):
            load_eeg_backbone(name, weights, spec)
    method = f"--config={CONFIGS / 'backbones' / 'labram.yaml'}", *simulated()
    assert "takes microvolts" in cli("fit", *method, "--data.scaling=standard", fails=True).err
    assert "weights: someone/labram\n" in cli("fit", *method, "--model.weights=someone/labram", "--print_config").out
