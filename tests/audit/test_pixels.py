"""The backbone against its own pixels."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests.audit.cases import experiment, plan
from tests.methods import TINY_BACKBONE, method, score_of, simulated
from unspoken.audit.experiment import Score
from unspoken.audit.pixels import has_image_backbone, margin_of_difference, pixels_alone, pixels_control

QUICK = "--folds=3", "--jobs=1", "--data.bands=[[8,13],[13,30]]"


def decisions(right):
    """Of one subject with two equal classes."""
    labels, n = np.arange(len(right)) % 2, len(right)
    return Score(np.arange(n)[:, None], np.zeros(n), labels, np.where(right, labels, 1 - labels), np.ones(n))


@pytest.mark.parametrize(("won", "lost"), [(0, 0), (5, 0), (6, 0), (14, 6), (15, 5), (20, 20), (30, 12)])
def test_a_gain_beyond_the_margin_is_one_that_mcnemars_exact_test_finds(won, lost):
    places = np.arange(100)
    first, second = decisions((places < won) | (places >= won + lost)), decisions(places >= won)
    is_significant = won > 0 and stats.binomtest(won, won + lost).pvalue <= 0.05
    assert (first.accuracy - second.accuracy > margin_of_difference(first, second)) == is_significant


def test_the_report_gives_the_scores_of_the_run_and_of_a_run_on_the_pixels(cli):
    options = method("recommended_backbone"), *TINY_BACKBONE, *simulated(strength=2, trials_per_class=20), *QUICK
    cli(
        "audit",
        *options,
        "--model.stages=4",
        "--audit.skip=[bands,cue,windows]",
        "--output=a",
    )
    cli("crossval", *options, "--model.stages=pixels", "--output=b")
    control = json.loads(Path("a/audit.json").read_text())["controls"]["pixels"]
    assert control["figures"]["backbone"] == pytest.approx(score_of("a"))
    assert control["figures"]["pixels"] == pytest.approx(score_of("b"))
    assert score_of("a") < score_of("b")
    assert control["finding"] in Path("a/report.html").read_text()


@pytest.mark.parametrize(
    ("backbone", "pixels", "status", "words"),
    [(60, 30, "passed", "helped"), (50, 48, "flagged", "added nothing"), (30, 60, "flagged", "did harm")],
)
def test_the_sentence_follows_the_difference(monkeypatch, backbone, pixels, status, words):
    audited = experiment(plan(*TINY_BACKBONE, "--data.band=[8,30]", method="recommended_backbone"))

    def score(self):
        is_alone = self.config["model"]["init_args"]["stages"] == "pixels"
        return decisions(np.arange(60) < (pixels if is_alone else backbone))

    monkeypatch.setattr(type(audited), "score", property(score))
    control = pixels_control(audited)
    assert control.status == status
    assert control.finding.startswith(f"The backbone {words}")
    tuned = replace(audited, config=audited.config | {"finetune": {"source": "run"}})
    assert pixels_control(tuned).status == "not_run"


def test_the_pixels_keep_their_places_and_only_image_backbones_are_compared():
    options = *TINY_BACKBONE, "--data.band=[8,30]", "--model.stages=1", "--model.pooling=mean"
    planned = plan(*options, method="densenet121_timefrequency")
    changed = pixels_alone(planned.config)
    assert (changed["model"]["init_args"]["pooling"], changed["data"]["init_args"]["image_size"]) == ("map", 32)
    assert has_image_backbone(planned.method)
    assert not has_image_backbone(plan().method)
    assert not has_image_backbone(plan("--model.stages=pixels", method="recommended_backbone").method)
