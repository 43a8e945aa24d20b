import torch
from lightning import Callback

from tests.methods import plan_of, simulated
from tests.test_lightning import TRIALS, quiet, scratch  # noqa: F401
from unspoken.datamodules import RawWindows
from unspoken.models import Network
from unspoken.networks import registry as catalogue
from unspoken.networks.onednn import sound_gradients
from unspoken.protocols.execute import execute_plan


class Faulty(torch.nn.Conv1d):
    def forward(self, signals):
        return super().forward(signals) * (1 + torch.backends.mkldnn.enabled)


def test_onednn_is_off_only_where_it_changes_gradients():
    for network, allowed in ((torch.nn.Conv1d(2, 3, 5), True), (Faulty(2, 3, 5), False)):
        state = torch.get_rng_state()
        with sound_gradients(network, (2, 30)):
            assert torch.backends.mkldnn.enabled == allowed
        assert torch.backends.mkldnn.enabled and network.training and network.weight.grad is None
        assert torch.equal(state, torch.get_rng_state())


def test_braindecodes_own_forward_pass_trains_as_ours_on_sixteen_channels(tmp_path, monkeypatch):
    def losses(name):
        options = *simulated(n_channels=16), "--trainer.max_epochs=4", "--model.options={drop_prob: 0.0}"
        plan = plan_of("fit", "shallow_cnn", *options, output=tmp_path / name)
        execute_plan(plan)
        return torch.tensor(list(plan.folder.history("fit")["train_loss"]))

    ours = losses("ours")
    monkeypatch.setattr(catalogue, "reorder", lambda network, shape: None)
    torch.testing.assert_close(losses("plain"), ours, rtol=0.02, atol=0)


def test_gradients_are_checked_again_when_a_hook_comes_or_goes():
    class Hooking(Callback):
        def on_train_epoch_start(self, trainer, model):
            if trainer.current_epoch == 1:
                self.hook = model.network[0].register_forward_hook(lambda _, __, maps: maps * (1 + mkldnn.enabled))
            elif trainer.current_epoch == 2:
                self.hook.remove()

        def on_before_backward(self, trainer, *_):
            allowed.add((trainer.current_epoch, mkldnn.enabled))

    allowed, mkldnn = set(), torch.backends.mkldnn
    network = torch.nn.Sequential(torch.nn.Conv1d(6, 2, 5), torch.nn.AdaptiveAvgPool1d(1), torch.nn.Flatten())
    quiet(3, callbacks=[Hooking()]).fit(Network(network), RawWindows(dataset=TRIALS))
    assert allowed == {(0, True), (1, False), (2, True)} and mkldnn.enabled
