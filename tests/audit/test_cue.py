from dataclasses import replace

import pytest

from tests.audit.cases import audit, experiment, flagged, plan
from unspoken.audit.cue import cue_control

ERP = {"method": "recommended", "n_channels": 4, "strength": 1, "power": 0, "coupling": 0, "erp": 3}


def starting_at(tmin):
    return lambda trials, part: replace(trials, tmin=tmin)


@pytest.mark.parametrize(
    ("options", "study", "status", "words"),
    [
        ([], {"erp_latency": 0.15}, "flagged", "response to seeing"),
        ([], {"erp_latency": 0.6}, "passed", "Without the first 300 ms"),
        ([], {"erp_latency": 0.6, "change": starting_at(-0.5)}, "flagged", "response to seeing"),
        ([], {"erp_latency": 0.15, "change": starting_at(0.5)}, "passed", "start 0.5 s after"),
        (["--data.preprocessing.crop=[0.4,1]"], {"erp_latency": 0.6}, "passed", "start 0.4 s after"),
        (["--data.preprocessing.crop=[0,0.3]"], {"erp_latency": 0.15}, "flagged", "hardly more than"),
        ([], {"erp": 0}, "not_run", "no score"),
    ],
)
def test_a_class_that_shows_only_just_after_the_cue_is_flagged(options, study, status, words):
    planned = plan(*options, **ERP | study)
    control = cue_control(experiment(planned), planned.method.data.preprocessing)
    assert (control.status, words in control.finding) == (status, True)


def test_it_is_a_warning_and_leaves_the_verdict():
    def early(trials, part):
        signals = trials.signals.copy()
        signals[:, 0, :32] *= (1 + 3 * trials.labels)[:, None]
        return replace(trials, signals=signals)

    result = audit(change=early, skip=["bands", "windows"])
    assert (result.verdict, flagged(result)) == ("signal", {"cue"})
    assert any(reason.startswith("Warning") and "300 ms" in reason for reason in result.reasons)
