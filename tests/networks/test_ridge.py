"""The ridge and its calibration, against scikit-learn."""

import numpy as np
import pytest
import torch
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, DotProduct, WhiteKernel
from sklearn.linear_model import Ridge
from sklearn.metrics import log_loss
from sklearn.utils.class_weight import compute_sample_weight

from unspoken.datamodules.multiview import View
from unspoken.networks.calibration import balanced_weights, cross_entropy, inverse_temperature, soft_targets
from unspoken.networks.ridge import ViewRidge

ROWS = torch.arange(60)
TESTED = (ROWS >= 45)[None]


def problem():
    """Only view 2 tells the classes apart."""
    torch.manual_seed(0)
    values, targets = torch.randn(60, 4, 6), (torch.eye(3)[ROWS % 3].double() - 1 / 3) * 3**0.5
    values[:, 2, :3] += 2 * torch.eye(3)[ROWS % 3]
    return values.flatten(1), [View("power", 6)] * 2 + [View("coupling", 6)] * 2, targets


@pytest.mark.parametrize("n_blocks", [1, 2])
def test_the_informative_view_wins_and_the_predictions_are_ridge_regressions(n_blocks):
    values, views, targets = problem()
    ridge = ViewRidge(values, views, list(ROWS.tensor_split(n_blocks))).fit(targets, TESTED, (1, 10), 5)
    (weights,), (noise,) = ridge.weigh_views(targets, ~TESTED, 5)
    assert weights[2] > 0.6 * weights.sum()
    features = np.c_[(values * weights.repeat_interleave(6).sqrt()).double(), np.ones(60)]
    reference = Ridge(10 * float(noise), fit_intercept=False).fit(features[:45], targets[:45])
    np.testing.assert_allclose(ridge.predictions[1, 45:], reference.predict(features[45:]), atol=1e-3)


def test_many_rounds_reach_the_greatest_marginal_likelihood():
    values, _, targets = problem()
    values, target = values[:, 12:18], targets[:, :1]
    (weight,), (noise,) = ViewRidge(values, [View("power", 6)], [ROWS]).weigh_views(target, (ROWS >= 0)[None], 100)
    kernel = 1.0 * DotProduct(1e-9, "fixed") + WhiteKernel() + ConstantKernel(1, "fixed")
    found = GaussianProcessRegressor(kernel).fit(values.double(), target).kernel_
    np.testing.assert_allclose([float(weight), float(noise)], np.exp(found.theta), rtol=0.02)


def test_held_out_predictions_ignore_their_own_labels():
    values, views, targets = problem()
    other = torch.cat([targets[:45], targets[45:].roll(1, dims=1)])
    before, after = (ViewRidge(values, views, [ROWS]).fit(own, TESTED, (1,), 5).held_out for own in (targets, other))
    torch.testing.assert_close(before, after)


@pytest.mark.parametrize("n_values", [5, 20_000])
def test_the_solution_is_that_of_weighted_ridge_regression(n_values):
    torch.manual_seed(0)
    values, labels = torch.randn(60, n_values), (ROWS % 4 == 0).long()
    targets, weights = torch.eye(2)[labels].double() - 0.5, balanced_weights(labels)
    np.testing.assert_allclose(weights, compute_sample_weight("balanced", labels))
    ridge = ViewRidge(values, [View("power", n_values)], sample_weight=weights, intercept=False)
    coefficients, intercepts = ridge.fit(targets, TESTED, (1, 4), 0).solution(torch.tensor([0, 1]))
    mean_eigenvalue = float(values.square().sum()) / 60
    reference = Ridge(mean_eigenvalue, fit_intercept=False).fit(values.double(), targets, weights)
    np.testing.assert_allclose(coefficients, reference.coef_, atol=1e-4 * np.abs(reference.coef_).max())
    assert not intercepts.any()


def test_the_cross_entropy_is_that_of_the_windows_mean_probabilities():
    torch.manual_seed(0)
    logits, labels = torch.randn(60, 4, 3).double(), ROWS % 3
    expected = log_loss(labels, logits.softmax(dim=2).mean(dim=1), normalize=False)
    assert cross_entropy(logits, torch.eye(3)[labels]) == pytest.approx(expected)


def test_the_temperature_restores_the_logits_that_made_the_labels():
    torch.manual_seed(0)
    logits = torch.randn(5000, 3).double()
    labels = torch.multinomial(logits.softmax(dim=1), 1)[:, 0]
    assert inverse_temperature(logits[:, None] / 7, soft_targets(labels, 3)) == pytest.approx(7, rel=0.07)
