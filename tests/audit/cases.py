"""Small simulated studies with a chosen flaw, and their audits."""

from dataclasses import replace
from functools import cache

import numpy as np

from tests.conftest import ROOT
from unspoken.audit import AuditSettings, run_audit
from unspoken.audit.experiment import Experiment
from unspoken.audit.refits import Refits
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.datasets import Simulated
from unspoken.protocols.plan import make_plan

SMALL = {"n_subjects": 1, "n_channels": 6, "sfreq": 128, "duration": 1.0, "trials_per_class": 30, "strength": 0}


class Study(Simulated):
    """`change(trials, part)` alters each recording. Only the `parts` exist, so that no other control helps out."""

    def __init__(self, change=None, parts=(), **settings):
        super().__init__(**SMALL | settings)
        self.change, self.parts = change, ("task", *parts)

    def read(self, part):
        if part not in self.parts:
            raise self.unavailable(part)
        for trials in super().read(part):
            yield self.change(trials, part) if self.change else trials


@cache
def _config(method, options):
    files = [ROOT / "configs" / "methods" / f"{method}.yaml", ROOT / "configs" / "datasets" / "simulated.yaml"]
    return parse(method_parser("crossval"), [*(f"--config={file}" for file in files), "--folds=3", *options])


def plan(*options, method="tangent_logistic", split="within", **study):
    dataset = {"class_path": f"{__name__}.Study", "init_args": study}
    return make_plan("crossval", _config(method, options) | {"dataset": dataset, "split": split})


def audit(*options, skip=("bands", "cue", "windows"), permutations=99, **study):
    return run_audit(plan(*options, **study), AuditSettings(permutations, list(skip)))


def experiment(planned):
    folds = [job.fold for job in planned.jobs]
    val_fraction = planned.method.data.val_fraction
    return Experiment(planned.config, planned.trials, folds, val_fraction, Refits())


def flagged(result):
    return {key for key, control in result.controls.items() if control.status == "flagged"}


def causes(result):
    return {key for key, control in result.controls.items() if control.explains}


def louder(trials, gain):
    """The first channel grows with the class."""
    signals = trials.signals.copy()
    signals[:, 0] *= (gain**trials.labels)[:, None]
    return replace(trials, signals=signals)


def in_blocks(length):
    """Present the trials in blocks of one class, in random order. Their signals go with them, so drift does not."""

    def change(trials, part):
        blocks = np.argsort(trials.labels, kind="stable").reshape(-1, length)
        return replace(trials[np.random.default_rng(0).permutation(blocks).ravel()], onsets=trials.onsets)

    return change
