"""Our CNNs under `crossval` and `loso`, beside braindecode's `EEGClassifier` on the same folds.

It trains the very same `nn.Module`, on the same preprocessed trials, for as many steps of the same size, with the same
optimiser. Both sides are timed whole. `plain` runs that module layer by layer, as a paper describes it.
"""

import numpy as np
import torch
from braindecode import EEGClassifier
from torch import nn

from benchmarks.experiments import run_ours
from benchmarks.measuring import timed
from benchmarks.ours import plan_run
from unspoken.datasets import Simulated
from unspoken.networks.cnns import TemporalSpatial
from unspoken.networks.registry import build_network
from unspoken.protocols.plan import Plan
from unspoken.splits import no_trials
from unspoken.trials import Trials

_OPTIONS = {"crossval": ["--folds=6"], "loso": ["--strategies=[none]", "--calibration=[]", "--folds=2"]}


def study(command: str) -> Trials:
    return Simulated(1 if command == "crossval" else 4, trials_per_class=50, n_channels=16, strength=2).load()


def ours(command: str, method: str) -> tuple[float, float]:
    """Also returns the accuracy."""

    def accuracy(plan: Plan) -> float:
        rows = plan.folder.predictions()
        return float((rows["label"] == rows["predicted"]).mean())

    return run_ours(study(command), command, method, *_OPTIONS[command], then=accuracy)


def _layer_by_layer(network: nn.Module) -> nn.Module:
    """With the same weights, but two opening convolutions."""
    for name, layer in list(network.named_modules()):
        if isinstance(layer, TemporalSpatial):
            network.set_submodule(name, nn.Sequential(nn.Unflatten(1, (1, -1)), layer.temporal, layer.spatial))
    return network


def braindecode(command: str, method: str, plain: bool = False) -> tuple[float, tuple[float, float]]:
    """Also returns the accuracy, and the time that the first fold alone would have led one to expect."""
    plan = plan_run(command, method, "--dataset=Simulated", *_OPTIONS[command], trials=study(command))
    trials, data, model = plan.trials, plan.method.data, plan.method.model
    folds = [job.fold for job in plan.jobs if job.source is None]

    def one_fold(train: np.ndarray, test: np.ndarray) -> float:
        data.load_state_dict({})
        data.fit(trials, train, test if command == "loso" else no_trials())
        examples, tested = data.examples(trials, train, training=True), data.examples(trials, test)
        size = data.steps_per_epoch * data.batch_size
        drawn = examples.draw(torch.randint(len(examples), (size,)), torch.randint(examples.n_views, (size,)))
        network = build_network(model.network_name, model.options, model.spec)
        classifier = EEGClassifier(
            _layer_by_layer(network) if plain else network,
            optimizer=torch.optim.AdamW,
            lr=model.lr,
            batch_size=data.batch_size,
            max_epochs=plan.config["trainer"]["max_epochs"],
            train_split=None,
            verbose=0,
        )
        logits = classifier.fit(drawn.inputs.numpy(), drawn.labels.numpy()).predict_proba(tested.flattened()[0].numpy())
        return float((logits.reshape(len(test), tested.n_views, -1).mean(1).argmax(1) == trials.labels[test]).mean())

    timings = [
        timed(one_fold, fold.train, fold.test if len(fold.test) else trials.of_subject(fold.subject)) for fold in folds
    ]
    seconds, accuracies = zip(*timings, strict=True)
    return sum(seconds), (float(np.mean(accuracies)), seconds[0] * len(folds))
