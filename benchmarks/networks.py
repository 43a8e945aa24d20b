"""Our CNNs under `crossval`, beside the recipe of braindecode's own tutorial on the same folds."""

import mne
import numpy as np
import torch
from braindecode import EEGClassifier
from braindecode.models import ShallowFBCSPNet
from braindecode.preprocessing import exponential_moving_standardize
from lightning import Callback, LightningModule, Trainer
from skorch.callbacks import LRScheduler

from benchmarks.experiments import run_ours
from benchmarks.measuring import timed
from unspoken.datasets import Simulated
from unspoken.networks.onednn import sound_gradients
from unspoken.protocols.plan import Plan
from unspoken.splits import cross_validation
from unspoken.trials import Trials

_FOLDS = 6
_EPOCHS = 50  # the tutorial stops after 4, only to be quick


class LayerByLayer(Callback):
    """Merged layers run one by one while they have a hook."""

    def on_train_start(self, trainer: Trainer, model: LightningModule) -> None:
        for layer in model.modules():
            layer.register_forward_hook(lambda *_: None)


def study() -> Trials:
    return Simulated(1, trials_per_class=50, n_channels=16, strength=1).load()


def ours(method: str, *options: str) -> tuple[float, tuple[float, np.ndarray]]:
    """Also returns the accuracy and the predicted classes."""

    def decisions(plan: Plan) -> tuple[float, np.ndarray]:
        rows = plan.folder.predictions()
        return float((rows["label"] == rows["predicted"]).mean()), rows["predicted"].to_numpy()

    return run_ours(study(), "crossval", method, f"--folds={_FOLDS}", *options, then=decisions)


def braindecode() -> tuple[float, float]:
    """ShallowFBCSPNet on whole trials of 4 to 38 Hz, with AdamW and a cosine schedule. Also returns the accuracy."""
    trials = study()

    def accuracy() -> float:
        torch.manual_seed(0)
        filtered = mne.filter.filter_data(trials.signals.astype(float), trials.sfreq, 4, 38, verbose="error")
        signals = np.float32([exponential_moving_standardize(trial, init_block_size=1000) for trial in filtered])
        predicted = np.empty_like(trials.labels)
        for fold in cross_validation(trials, "within", _FOLDS, 0, 0):
            network = ShallowFBCSPNet(len(trials.channels), len(trials.classes), trials.n_times)
            classifier = EEGClassifier(
                network,
                optimizer=torch.optim.AdamW,
                optimizer__weight_decay=0,
                lr=0.000625,
                batch_size=64,
                max_epochs=_EPOCHS,
                callbacks=[LRScheduler("CosineAnnealingLR", T_max=_EPOCHS - 1)],
                train_split=None,
                verbose=0,
            )
            with sound_gradients(network, signals.shape[1:]):
                classifier.fit(signals[fold.train], trials.labels[fold.train])
            predicted[fold.test] = classifier.predict(signals[fold.test])
        return float((predicted == trials.labels).mean())

    return timed(accuracy)
