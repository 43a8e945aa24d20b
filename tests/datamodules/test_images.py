"""Covariance images, time-frequency images read together, and torchvision's transforms."""

import numpy as np
import pytest
import torch
from lightning import Trainer
from scipy import linalg, special
from sklearn.covariance import oas
from torchvision.transforms import v2

from tests.interrupting import no_reports  # noqa: F401
from tests.methods import TINY_BACKBONE, method, predictions_of, simulated
from unspoken import UnspokenError
from unspoken.datamodules import Augmentation, ConnectivityImages, CovarianceImages, TimeFrequencyImages
from unspoken.datasets import Simulated
from unspoken.features.covariance import covariance_images
from unspoken.models import FrozenBackbone

TRIALS = Simulated(n_subjects=1, n_channels=6, trials_per_class=10).load()
PAPER = method("resnet50_connectivity"), *TINY_BACKBONE, *simulated(), "--trainer.max_epochs=1", "--data.window=null"


def examples_of(data):
    data.setup("fit")
    return data.training_examples.flattened()[0]


def test_a_covariance_image_is_the_scaled_matrix_logarithm():
    signals = TRIALS.signals[0]
    covariance = oas(signals.T.astype(float))[0]
    logarithm = linalg.logm(covariance + 0.003 * covariance.diagonal().mean() * np.eye(6))
    expected = special.expit(logarithm / (1 + 7 * np.eye(6)))
    found = covariance_images(torch.from_numpy(signals)[None], 256, [(8, 13)])
    np.testing.assert_allclose(found[0, 0], expected, atol=1e-4)


@pytest.mark.parametrize("amplitude", [1e-6, 1, 1e5])
def test_a_rhythm_brightens_its_channel_in_its_band_at_any_amplitude(amplitude):
    noise = torch.randn(1, 4, 512, generator=torch.Generator().manual_seed(0))
    noise[0, 3] = 0  # a flat channel
    rhythm = noise.clone()
    rhythm[0, 1] += torch.sin(2 * torch.pi * 10 * torch.arange(512) / 256)
    before, after = (covariance_images(amplitude * own, 256, [(8, 13), (20, 30)])[0] for own in (noise, rhythm))
    assert ((after > 0) & (after < 1)).all()
    assert divmod(int((after - before).diagonal(0, 1, 2).argmax()), 4) == (1, 1)


def test_an_offset_changes_no_covariance_image():
    data = CovarianceImages(dataset=TRIALS)
    data.setup("fit")
    signals = torch.from_numpy(TRIALS.signals[:2])
    torch.testing.assert_close(data.encode(signals + 4200), data.encode(signals), atol=2e-3, rtol=0)


@pytest.mark.parametrize("mode", ["single_trial", "repetitions"])
def test_images_together_are_the_single_images_stacked(mode):
    settings = {"mode": mode, "n_freqs": 4, "image_size": 8, "val_fraction": 0, "dataset": TRIALS}
    together = examples_of(TimeFrequencyImages(together=True, **settings))
    assert together.shape[1:] == (9 * 6, 8, 8)
    assert torch.equal(together.reshape(-1, 3, 8, 8), examples_of(TimeFrequencyImages(**settings)))


@pytest.mark.parametrize(
    "given", [{"RandomInvert": {"p": 0.5}}, ["RandomInvert"], [v2.RandomInvert()], v2.RandomInvert()]
)
def test_each_training_image_draws_its_own_transform_and_no_test_image_any(given):
    plain = ConnectivityImages(dataset=TRIALS)
    data = ConnectivityImages(dataset=TRIALS, augmentation=Augmentation(image_transforms=given))
    torch.manual_seed(0)
    images = next(iter(data.train_dataloader())).inputs
    is_inverted = images[:, 0, 0, 0] == 1  # the diagonal is zero
    assert is_inverted.any() and not is_inverted.all()
    images[is_inverted] = 1 - images[is_inverted]
    assert (images[:, None] - examples_of(plain)).abs().flatten(2).amax(dim=2).amin(dim=1).max() < 1e-6
    assert torch.equal(next(iter(data.test_dataloader())).inputs, next(iter(plain.test_dataloader())).inputs)


def test_transforms_reach_a_frozen_backbone_and_follow_the_seed(cli):
    noise = "--data.augmentation.image_transforms={GaussianNoise: {sigma: 0.3}}"
    runs = {"plain": (), "noisy": (noise,), "again": (noise,), "both": (noise, "--data.augmentation.noise=1")}
    found = {}
    for name, options in runs.items():
        cli("fit", *PAPER, *options, f"--output={name}")
        found[name] = tuple(predictions_of(name)["p_class1"])
    assert found["noisy"] == found["again"]
    assert len(set(found.values())) == 3


def test_a_model_that_was_trained_with_a_transform_object_is_stored_and_opened(cli):
    data = ConnectivityImages(dataset=TRIALS, augmentation=Augmentation(image_transforms=[v2.RandomErasing()]))
    trainer = Trainer(max_epochs=1, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(FrozenBackbone("test_resnet", "random"), data)
    trainer.save_checkpoint("model.ckpt")
    cli("export", "model.ckpt", "--output=decoder.pt")
    stored = ConnectivityImages(dataset=TRIALS, augmentation=data.hparams["augmentation"])
    with pytest.raises(UnspokenError, match="held an object"):
        stored.train_dataloader()


@pytest.mark.parametrize(
    ("options", "transforms", "message"),
    [
        (PAPER, "{RandomErase: {}}", "Did you mean 'RandomErasing'"),
        (PAPER, "{RandomErasing: {q: 1}}", "RandomErasing cannot be used"),
        (PAPER, "{Resize: {size: 64}}", "use model.resize"),
        (PAPER, "[3]", "names with their arguments"),
        ((*PAPER, "--data.bands=[[8,13],[13,30]]"), "{ColorJitter: {hue: 0.1}}", "ColorJitter cannot change images"),
        ((method("eegnet"), *simulated()), "[RandomErasing]", "needs images, but the data gives signals"),
        ((method("recommended_backbone"), *simulated()), "[RandomErasing]", "no batches to augment"),
    ],
)
def test_a_transform_that_cannot_run_is_refused(cli, options, transforms, message):
    assert message in cli("fit", *options, f"--data.augmentation.image_transforms={transforms}", fails=True).err


def test_flipping_a_matrix_of_channels_is_warned_of(cli):
    outcome = cli("fit", *PAPER, "--data.augmentation.image_transforms=[RandomHorizontalFlip]")
    assert "RandomHorizontalFlip moves it" in outcome.err
