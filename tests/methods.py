"""Shipped methods and small simulated studies, for tests that train."""

import json
from copy import deepcopy
from functools import cache
from pathlib import Path

import pandas as pd
import torch

from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.protocols.plan import make_plan

CONFIGS = Path(__file__).parents[1] / "configs"
TINY_BACKBONE = ("--model.backbone=test_resnet", "--model.weights=random")


def method(name):
    return f"--config={CONFIGS / 'methods' / name}.yaml"


def simulated(**settings):
    settings = {"n_subjects": 1, "n_channels": 6, "trials_per_class": 10, "strength": 3} | settings
    return [f"--config={CONFIGS / 'datasets' / 'simulated.yaml'}", *(f"--dataset.{k}={v}" for k, v in settings.items())]


def real(name, folder):
    return [f"--config={CONFIGS / 'datasets' / name}.yaml", f"--dataset.path={folder / name}"]


@cache
def _parsed(command, options):
    return parse(method_parser(command), list(options))


def config_of(command, name, *options):
    return deepcopy(_parsed(command, (method(name), *map(str, options))))


def plan_of(command, name, *options, trials=None, output=None):
    return make_plan(command, config_of(command, name, *options) | {"output": output and str(output)}, trials)


def summary_of(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def score_of(folder):
    return summary_of(folder)["overall"]["balanced_accuracy"]


def predictions_of(folder, table="predictions"):
    return pd.read_csv(Path(folder) / f"{table}.csv", dtype={"subject": str}, keep_default_na=False)


def changed(before, after):
    """The keys of two state dicts whose tensors differ."""
    return {
        key
        for key in before | after
        if key not in before or key not in after or not torch.equal(before[key], after[key])
    }
