import torch

from tests.methods import plan_of, simulated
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
