from copy import deepcopy

import pytest
import torch

from unspoken.datamodules.batches import InputSpec, Layout
from unspoken.networks.cnns import TemporalSpatial
from unspoken.networks.registry import build_network
from unspoken.networks.speedups.power import weighted_power


def built(name, n_times, **options):
    layout = Layout(("F3", "C3", "P4", "O1", "C4"), 128, n_times, ("a", "b", "c"))
    return build_network(name, options, InputSpec("signals", (5, n_times), layout))


@pytest.mark.parametrize(("name", "n_times"), [("ShallowFBCSPNet", 130), ("Deep4Net", 450), ("EEGNet", 301)])
def test_outputs_gradients_and_statistics_are_braindecodes(name, n_times):
    torch.manual_seed(0)
    ours = built(name, n_times, drop_prob=0.0).double()
    plain = deepcopy(ours)
    del plain.forward  # fails if the network was left as it was
    signals = torch.randn(6, 5, n_times, dtype=torch.float64) + 0.3
    for network in (ours, plain):
        network(signals).square().sum().backward()
    for (key, first), second in zip(ours.named_parameters(), plain.parameters(), strict=True):
        torch.testing.assert_close(first.grad, second.grad, atol=1e-8, rtol=1e-6, msg=key)
    torch.testing.assert_close(ours.state_dict(), plain.state_dict())
    torch.testing.assert_close(ours.eval()(signals), plain.eval()(signals))


@pytest.mark.parametrize(("name", "n_times"), [("ShallowFBCSPNet", 130), ("Deep4Net", 450), ("EEGNet", 128)])
def test_dropout_still_acts(name, n_times):
    network, signals = built(name, n_times), torch.randn(4, 5, n_times)
    assert not torch.equal(network(signals), network(signals))


@pytest.mark.parametrize("options", [{"pool_time_length": 30}, {"pool_mode": "max"}, {"batch_norm": False}])
def test_other_options_give_braindecodes_result(options):
    network, signals = built("ShallowFBCSPNet", 130, **options).eval(), torch.randn(4, 5, 130)
    torch.testing.assert_close(network(signals), type(network).forward(network, signals), atol=1e-4, rtol=1e-4)


def test_the_merged_opening_equals_its_two_convolutions():
    block, signals = TemporalSpatial(5, 7, 9), torch.randn(3, 5, 40)
    torch.testing.assert_close(block(signals), block.spatial(block.temporal(signals[:, None])))


@pytest.mark.filterwarnings("ignore:Full backward hook")
@pytest.mark.parametrize("kind", ["forward", "forward_pre", "full_backward", "full_backward_pre"])
@pytest.mark.parametrize(
    ("name", "layer"),
    [
        ("deep_cnn", "block1.conv.temporal"),
        ("compact_cnn", "block1.conv.spatial"),
        ("wavelet_cnn", "spatial"),
        ("ShallowFBCSPNet", "pool"),
        ("Deep4Net", "conv_2"),
        ("EEGNet", "bnorm_temporal"),
    ],
)
def test_a_hook_on_a_merged_layer_fires_and_leaves_the_result(name, layer, kind):
    torch.manual_seed(0)
    network, signals, calls = built(name, 450).eval(), torch.randn(3, 5, 450), []
    for parameter in network.parameters():  # some heads start at zero
        parameter.data += 0.01 * torch.randn_like(parameter)
    merged = network(signals)
    getattr(network.get_submodule(layer), f"register_{kind}_hook")(lambda *_: calls.append(kind))
    hooked = network(signals)
    hooked.sum().backward()
    assert calls == [kind]
    torch.testing.assert_close(hooked, merged, atol=1e-4, rtol=1e-3)


def test_weighted_power_and_its_gradient():
    torch.manual_seed(0)
    spectra, gains = (torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in ((3, 4, 5), (3, 5)))
    torch.testing.assert_close(weighted_power(spectra, gains), torch.einsum("fnk,fk->fn", spectra**2, gains))
    assert torch.autograd.gradcheck(weighted_power, (spectra, gains))
