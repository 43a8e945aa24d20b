import pytest
import torch
from lightning import Trainer
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from unspoken.models import Network

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")


@pytest.mark.parametrize(("schedule", "n_batches"), [("constant", 3), ("one_cycle", 20)])
def test_the_statistics_are_those_of_training_batches_without_dropout(schedule, n_batches):
    inputs = torch.randn(25, 8, 4, generator=torch.Generator().manual_seed(0))
    network = nn.Sequential(nn.Dropout(0.5), nn.BatchNorm1d(4), nn.Linear(4, 2))
    model = Network(network, schedule=schedule, monitor=None, patience=None)
    loader = DataLoader(TensorDataset(inputs.flatten(0, 1), torch.arange(200) % 2), 8)
    Trainer(max_epochs=2, barebones=True).fit(model, loader)
    torch.testing.assert_close(model.network[1].running_mean, inputs[:n_batches].mean(dim=(0, 1)))
    torch.testing.assert_close(model.network[1].running_var, inputs[:n_batches].var(dim=1).mean(dim=0))
