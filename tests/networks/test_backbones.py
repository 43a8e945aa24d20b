import matplotlib.cbook
import numpy as np
import pytest
import timm
import torch
from PIL import Image

from unspoken.errors import UnspokenError
from unspoken.networks.backbones import load_backbone
from unspoken.networks.speedups.backbone import FastBackbone

CPU = torch.device("cpu")
MILITARY_UNIFORM, SUIT = 652, 834


@pytest.mark.parametrize(("name", "expected"), [("resnet18", SUIT), ("resnet50", MILITARY_UNIFORM)])
def test_real_weights_recognise_a_photograph(name, expected):
    backbone = load_backbone(name, "imagenet").backbone
    with matplotlib.cbook.get_sample_data("grace_hopper.jpg") as file:
        image = torch.from_numpy(np.array(Image.open(file).resize((224, 224)))).permute(2, 0, 1)[None] / 255
    *_, weight, bias = timm.create_model(f"{name}.a1_in1k", pretrained=True).state_dict().values()
    for precision in ("float32", "auto"):
        embedding = FastBackbone(backbone, (3, 224, 224), precision, CPU)(image)
        assert (embedding @ weight.T + bias).argmax() == expected


@pytest.mark.parametrize("name", ["test_resnet", "torchvision/resnet18", "densenet121"])
def test_the_fast_backbone_gives_the_plain_ones_embeddings(name):
    backbone, images = load_backbone(name, "random").backbone, torch.rand(3, 3, 40, 40)
    exact = backbone(images)
    for precision, tolerance in (("float32", 1e-4), ("auto", 0.02)):
        assert (FastBackbone(backbone, (3, 40, 40), precision, CPU)(images) - exact).norm() < tolerance * exact.norm()


def test_a_state_dict_with_its_classifier_loads(tmp_path):
    network = timm.create_model("test_resnet")
    torch.save(network.state_dict(), tmp_path / "weights.pth")
    loaded = load_backbone("test_resnet", str(tmp_path / "weights.pth")).backbone.layers.state_dict()
    assert all(torch.equal(value, network.state_dict()[key]) for key, value in loaded.items())


def test_weights_that_cannot_be_had_or_do_not_fit_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    torch.save(timm.create_model("test_efficientnet").state_dict(), tmp_path / "other.pth")
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    (tmp_path / "text.pth").write_text("no weights")
    for name, weights, message in [
        ("test_resnet", "imagenet", "could not be fetched.*--model.weights=FILE"),
        ("resnet50.a1_in1kk", "imagenet", "no weights .a1_in1kk.*Did you mean 'a1_in1k'.*tv_in1k"),
        ("test_resnet", str(tmp_path / "other.pth"), "do not fit test_resnet"),
        ("test_resnet", str(tmp_path / "text.pth"), "not a state dict"),
        ("test_resnet", str(tmp_path / "absent.pth"), "does not exist"),
        ("resnet5o", "random", "Did you mean 'resnet50'"),
    ]:
        with pytest.raises(UnspokenError, match=message):
            load_backbone(name, weights)
