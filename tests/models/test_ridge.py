import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

from tests.methods import method, score_of, simulated
from unspoken.models.ridge import _Problem

IS_COUPLING = torch.tensor([False, True, True, False, True, False])


def problem_of(subjects):
    """Only the coupling of band 2 tells the classes apart."""
    torch.manual_seed(0)
    labels, vectors = torch.arange(len(subjects)) % 3, torch.randn(len(subjects), 4, 6)
    vectors[:, 2, IS_COUPLING] += 2 * torch.eye(3)[labels]
    return _Problem(vectors - vectors.mean(dim=0), labels, np.array(list(subjects)), IS_COUPLING, 3)


@pytest.mark.parametrize("subjects", ["a" * 60, "ab" * 30])
def test_the_informative_view_wins_and_the_solution_is_ridge_regressions(subjects):
    problem, chosen = problem_of(subjects), torch.arange(60) < 45
    weights = problem.weigh_views(chosen, 5)
    assert weights[4 + 2] > 0.6 * weights[:-1].sum()
    features = np.c_[(problem.vectors * problem.scales(weights).sqrt()).flatten(1).double(), np.ones(60)]
    reference = Ridge(float(weights[-1]), fit_intercept=False).fit(features[:45], problem.targets[:45])
    kernel = problem.kernel(weights)
    ours = kernel[45:, :45] @ problem.solve(kernel, weights[-1], chosen)
    np.testing.assert_allclose(ours, reference.predict(features[45:]), atol=1e-3)


def test_the_weights_ignore_the_labels_of_an_inner_fold():
    problem, chosen = problem_of("a" * 60), torch.arange(60) < 45
    before = problem.weigh_views(chosen, 5)
    problem.targets[45:] = problem.targets[45:].roll(1, dims=1)
    assert torch.equal(before, problem.weigh_views(chosen, 5))


def test_it_learns_from_the_filter_bank(cli):
    earlier = "--data=unspoken.datamodules.FilterBank", "--model=unspoken.models.WeightedRidge"
    cli("crossval", method("recommended"), *earlier, *simulated(trials_per_class=20), "--folds=3", "--output=run")
    assert score_of("run") > 0.75
