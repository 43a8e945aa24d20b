"""Whether a backbone adds anything: the same head on the same folds, given the images' pixels alone."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
from scipy import stats

from unspoken.audit.control import ALPHA, Control, not_run
from unspoken.audit.experiment import Experiment, Score
from unspoken.config import Config, with_defaults
from unspoken.errors import UnspokenError
from unspoken.models.pretrained import BackboneClassifier
from unspoken.training.method import Method

_LARGEST_IMAGE = 32  # a time-frequency map has no more points than this, and its enlarged copies would fill the memory


def has_image_backbone(method: Method) -> bool:
    model = method.model
    return isinstance(model, BackboneClassifier) and not model.reads_eeg and model.readout.needs_backbone


def pixels_control(audited: Experiment) -> Control:
    """Flagged unless the backbone beats its own pixels. That never changes the verdict."""
    if audited.config["finetune"].get("source"):
        return not_run("The backbone was not compared with its pixels, since finetune.source has no head for them.")
    try:
        backbone, pixels = audited.score, replace(audited, config=pixels_alone(audited.config)).score
    except UnspokenError as error:
        return not_run(f"The backbone was not compared with its pixels, to which its head cannot be fitted. {error}")
    gain = backbone.accuracy - pixels.accuracy
    margin = margin_of_difference(backbone, pixels)
    figures = {"backbone": backbone.accuracy, "pixels": pixels.accuracy, "gain": gain, "margin": margin}
    scores = (
        f"balanced accuracy is {backbone.accuracy:.2f} with it and {pixels.accuracy:.2f} from the pixels alone "
        f"(difference {gain:+.2f} ± {margin:.2f})."
    )
    if gain > margin:
        return Control("passed", f"The backbone helped: {scores}", figures)
    if gain < -margin:
        return Control("flagged", f"The backbone did harm: {scores}", figures)
    finding = f"The backbone added nothing that these trials can show: {scores}"
    if pixels.accuracy + margin >= 1:
        finding += " The pixels leave no room for a gain."
    return Control("flagged", finding, figures)


def pixels_alone(config: Config) -> Config:
    """The method without its backbone. An image's mean would be no fair rival, so the pixels keep their places."""
    changed: Config = deepcopy(config) | {"finetune": {}, "ckpt_path": None}
    changed["data"], changed["model"] = with_defaults(changed["data"]), with_defaults(changed["model"])
    data, model = changed["data"]["init_args"], changed["model"]["init_args"]
    model["stages"] = "pixels"
    if model["pooling"] == "mean":
        model["pooling"] = "map"
    if "image_size" in data and not data["augmentation"]["image_transforms"]:  # those may be made for one size
        data["image_size"] = min(data["image_size"], _LARGEST_IMAGE)
    return changed


def margin_of_difference(first: Score, second: Score) -> float:
    """Half the 95% interval of the difference in balanced accuracy between two sets of decisions on the same trials.

    This is McNemar's test with continuity correction, in which a decision has its weight in the balanced accuracy.
    """
    weights = np.zeros(len(first))
    subjects = np.unique(first.subjects)
    for subject in subjects:
        own = first.subjects == subject
        _, classes, counts = np.unique(first.labels[own], return_inverse=True, return_counts=True)
        weights[own] = 1 / (len(subjects) * len(counts) * counts[classes])
    disagree = (first.predicted == first.labels) != (second.predicted == second.labels)
    variance = (first.pieces * weights**2)[disagree].sum()
    return float(stats.norm.isf(ALPHA / 2) * np.sqrt(variance) + weights.mean())
