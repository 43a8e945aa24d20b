"""What an audit takes over from its run folder: the folds of the cross-validation, and earlier refits."""

import numpy as np

from unspoken.audit.experiment import Experiment
from unspoken.audit.store import REFITS, RefitStore
from unspoken.cache import code_digest, fingerprint
from unspoken.config import essentials, with_defaults
from unspoken.protocols.plan import Plan
from unspoken.stats.metrics import probability_column
from unspoken.training.method import Predictions


def has_own_folder(plan: Plan) -> bool:
    """Whether the plan's folder holds this very run."""
    if not (plan.folder.path / "run.json").is_file():
        return False
    stored = plan.folder.info
    same_settings = essentials(with_defaults(stored["config"])) == essentials(with_defaults(plan.info["config"]))
    return same_settings and all(stored.get(key) == plan.info[key] for key in ("digests", "split", "sources"))


def open_store(plan: Plan) -> RefitStore:
    """A refit's own key holds its settings, trials and fold. The store holds the weights and the code."""
    identity = fingerprint(*(plan.info[key] for key in ("digests", "sources", "versions")), code_digest())
    return RefitStore(plan.folder.path / REFITS, identity)


def finished_folds(plan: Plan, audited: Experiment) -> dict[str, Predictions]:
    """The run's own predictions, under the keys of the refits that would repeat them."""
    stored = plan.folder.info
    if audited.groups_by_label or stored["versions"] != plan.info["versions"] or stored.get("resumed"):
        return {}
    results, classes = plan.folder.results(), plan.trials.classes
    places, found = {name: at for at, name in enumerate(plan.trials.ids.tolist())}, {}
    for job in plan.main_jobs:
        if rows := results.get(job.name, {}).get("test"):
            probabilities = np.array([[row[probability_column(name)] for name in classes] for row in rows])
            # Stored probabilities are rounded, and so may tie.
            probabilities += 1e-12 * np.array([[row["predicted"] == name for name in classes] for row in rows])
            trials = np.array([[places[row["trial"]]] for row in rows])
            found[audited.refit(job.fold).key] = Predictions(trials, probabilities)
    return found
