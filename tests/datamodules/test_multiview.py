from dataclasses import replace

import numpy as np
import pytest
import torch

import unspoken
from tests.interrupting import no_reports  # noqa: F401
from tests.methods import changed, method, simulated
from unspoken.datamodules import MultiView
from unspoken.datamodules.batches import layout_of
from unspoken.datasets import Simulated
from unspoken.splits import no_trials

TRIALS = Simulated(n_channels=5, trials_per_class=10, duration=1).load()
TRAIN, TEST = np.r_[0:16, 20:36], np.r_[16:20, 36:40]


def fitted(trials=TRIALS, **options):
    data = MultiView(**{"alignment": "riemannian"} | options)
    data.bind(layout_of(trials))
    data.fit(trials, TRAIN, no_trials())
    return data


@pytest.mark.parametrize("alignment", ["none", "riemannian"])
def test_what_is_fitted_follows_the_training_trials_alone(alignment):
    def state(louder):
        signals = TRIALS.signals.copy()
        signals[louder, 0] *= 5
        return fitted(replace(TRIALS, signals=signals), alignment=alignment).state_dict()

    assert not changed(state([]), state(TEST))
    assert changed(state([]), state(TRAIN))


def test_each_subject_is_standardised_whatever_their_gain():
    louder = replace(
        TRIALS, signals=TRIALS.signals * np.where(TRIALS.subjects == "2", 1024, 1).astype("f4")[:, None, None]
    )
    before, after = (fitted(trials).examples(trials, TRAIN).inputs for trials in (TRIALS, louder))
    torch.testing.assert_close(before, after, atol=0.01, rtol=0)
    np.testing.assert_allclose(after[16:].mean(dim=0), 0, atol=1e-3)
    assert 0.8 < after[16:].std() < 1.1


def test_a_trial_gives_the_same_example_again_and_alone():
    data = fitted(window=0.5)
    first, again = (data.examples(TRIALS, TEST).inputs for _ in range(2))
    assert torch.equal(first, again)
    alone = data.encode_trials(torch.from_numpy(TRIALS.signals[TEST[-1:]]), "2")
    torch.testing.assert_close(alone[0], first[-1], atol=0.01, rtol=0)


def test_adapting_on_a_few_unlabelled_trials_carries_a_decoder_to_a_new_session(cli):
    study = {"n_subjects": 1, "n_channels": 6, "duration": 1, "trials_per_class": 60, "strength": 1.5}
    cli("fit", method("recommended"), *simulated(**study), "--test_fraction=0", "--output=run")
    cli("export", "run")
    decoder, later = unspoken.Decoder.load("run"), Simulated(**study, seed=1).load()
    signals = later.signals * np.array([4, 0.3, 2, 0.4, 3, 1], dtype="f4")[:, None]
    array = {"channels": later.channels, "sfreq": later.sfreq, "unit": "uV"}
    truth = np.array(later.classes)[later.labels[20:]]
    before, after = (
        (each.predict(signals[20:], **array) == truth).mean()
        for each in (decoder, decoder.adapt(signals[:20], **array))
    )
    assert after > max(0.75, before + 0.15)
