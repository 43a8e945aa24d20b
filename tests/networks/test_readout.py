"""What is read of a backbone, against timm's own feature extractor."""

import pytest
import timm
import torch

from unspoken.errors import UnspokenError
from unspoken.networks.backbones import load_backbone
from unspoken.networks.readout import Readout, fit_readout
from unspoken.networks.speedups.backbone import FastBackbone


def fitted(name, shape, stages, pooling="map", resize=None):
    pretrained = load_backbone(name, "random")
    readout, views = fit_readout(Readout.from_options(stages, pooling, resize), pretrained, name, shape)
    return pretrained.backbone, readout, views


@pytest.mark.parametrize(("pooling", "axes"), [("map", None), ("time", (3,)), ("mean", (2, 3))])
def test_stages_are_timms_feature_maps(pooling, axes):
    backbone, readout, _ = fitted("test_resnet", (3, 40, 24), [2, 1], pooling)
    reference = timm.create_model("test_resnet", features_only=True, out_indices=(1, 2)).eval()
    assert not reference.load_state_dict(backbone.layers.state_dict(), strict=False).missing_keys
    images = torch.rand(2, 3, 40, 24)
    maps = reference((images - backbone.mean) / backbone.deviation)
    expected = torch.cat([(own.mean(axes) if axes else own).flatten(1) for own in maps], dim=1)
    torch.testing.assert_close(readout(backbone, images), expected)
    fast = FastBackbone(backbone, (3, 40, 24), "float32", torch.device("cpu"), readout)
    torch.testing.assert_close(fast(images), expected, atol=1e-4, rtol=1e-3)


def test_no_layer_runs_beyond_the_last_stage_that_is_read():
    layers = load_backbone("test_resnet", "random").backbone.layers
    with layers.layer2.register_forward_pre_hook(lambda *_: pytest.fail("layer2 ran")):
        backbone, readout, _ = fitted("test_resnet", (3, 9, 9), 1)
        FastBackbone(backbone, (3, 9, 9), "auto", torch.device("cpu"), readout)(torch.rand(1, 3, 9, 9))


@pytest.mark.parametrize("n_planes", [1, 2, 3, 7])
def test_planes_are_read_three_at_a_time_and_the_pixels_as_they_are(n_planes):
    backbone, readout, views = fitted("test_resnet", (n_planes, 5, 5), ["embedding", "pixels"], resize=10)
    examples = torch.rand(2, n_planes, 5, 5)
    n_images = -(-n_planes // 3)
    assert [view.kind for view in views] == ["pixels"] * n_planes + ["embedding"] * n_images
    *planes, last = readout(backbone, examples).split([view.size for view in views], dim=1)
    assert torch.equal(torch.cat(planes[:n_planes], dim=1), examples.flatten(1))
    image = examples[:, [min(plane, n_planes - 1) for plane in range(3 * n_images - 3, 3 * n_images)]]
    torch.testing.assert_close(last, backbone(image.repeat_interleave(2, 2).repeat_interleave(2, 3)))


@pytest.mark.parametrize(
    ("name", "side", "stages", "size"),
    [
        ("test_vit3", 6, "embedding", 160),
        ("test_vit3", 200, 1, 160),
        ("test_convnext", 6, "embedding", 32),
        ("test_convnext", 6, 0, None),
        ("test_resnet", 6, "embedding", None),
    ],
)
def test_images_are_resized_only_as_far_as_the_backbone_needs(name, side, stages, size):
    backbone, readout, views = fitted(name, (3, side, side), stages)
    assert readout.size == size
    assert readout(backbone, torch.rand(2, 3, side, side)).shape == (2, views[0].size)


@pytest.mark.parametrize(
    ("name", "stages", "resize", "message"),
    [
        ("test_vit3", "embedding", 64, "64 x 64 pixels. Set model.resize to 160"),
        ("test_resnet", [1, 5], None, "stages of test_resnet, 0 to 4, but is 5"),
        ("test_resnet", [], None, "model.stages must be one or more"),
        ("test_resnet", -1, None, "numbers from 0"),
        ("test_resnet", 1, 0, "model.resize must be at least 1"),
        ("torchvision/squeezenet1_1", 1, None, "offers only its embedding"),
    ],
)
def test_what_cannot_be_read_is_refused(name, stages, resize, message):
    with pytest.raises(UnspokenError, match=message):
        fitted(name, (3, 8, 8), stages, resize=resize)
