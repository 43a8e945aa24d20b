"""Methods on real recordings, beside the libraries that they replace. Slower ones are in the leaderboard."""

import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.decomposition import PCA
from sklearn.ensemble import BaggingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline

from tests.interrupting import no_reports  # noqa: F401
from tests.methods import method, plan_of, predictions_of, real, score_of, summary_of
from unspoken.protocols.execute import execute_plan

BAGGED = make_pipeline(PCA(40, random_state=0), BaggingClassifier(MLPClassifier(100), 10, random_state=0))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("name", "options", "twin", "below", "above"),
    [
        ("tangent_logistic", [], LogisticRegression(), 0.01, 0.01),
        ("tangent_mlp", ["--model.members=10"], BAGGED, 0.03, 1),
    ],
)
def test_tangent_methods_match_their_twins(real_eeg, tmp_path, name, options, twin, below, above):
    plan = plan_of("crossval", name, *real("eegmmidb", real_eeg), *options, "--folds=3", output=tmp_path)
    ours, trials = execute_plan(plan)["overall"]["balanced_accuracy"], plan.trials
    covariances, predicted = Covariances("oas").transform(trials.signals.astype(float)), np.zeros(len(trials))
    for fold in (job.fold for job in plan.jobs):
        pipeline = make_pipeline(TangentSpace(), twin).fit(covariances[fold.train], trials.labels[fold.train])
        predicted[fold.test] = pipeline.predict(covariances[fold.test])
    theirs = balanced_accuracy_score(trials.labels, predicted)
    assert theirs > 0.75
    assert -below <= ours - theirs <= above


def test_with_shuffled_labels_only_the_published_time_frequency_mode_beats_chance(cli, real_eeg):
    data = *real("eegmmidb", real_eeg), "--dataset.subjects=[1]", "--dataset.shuffle_labels=true", "--data.n_freqs=10"
    for mode in ("as_published", "single_trial", "repetitions"):
        shown = cli(
            "crossval", method("svm_timefrequency"), *data, f"--data.mode={mode}", "--folds=2", f"--output={mode}"
        )
        leaks = mode == "as_published"
        assert summary_of(mode)["significance"]["overall"]["balanced_accuracy"]["significant"] == leaks, score_of(mode)
        assert ("LEAKS" in shown.out) == ("caution" in predictions_of(mode)) == summary_of(mode)["leaks"] == leaks
