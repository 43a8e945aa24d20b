"""LightningModules."""

from unspoken.models.backbone import BackboneEstimator, BackboneRidge, FrozenBackbone
from unspoken.models.bagging import BaggedMLP
from unspoken.models.base import TrialClassifier
from unspoken.models.estimator import Estimator
from unspoken.models.gradient import GradientClassifier
from unspoken.models.network import Network
from unspoken.models.pretrained import BackboneClassifier
from unspoken.models.ridge import WeightedRidge
from unspoken.models.stacking import StackedRidge

__all__ = [
    "BackboneClassifier",
    "BackboneEstimator",
    "BackboneRidge",
    "BaggedMLP",
    "Estimator",
    "FrozenBackbone",
    "GradientClassifier",
    "Network",
    "StackedRidge",
    "TrialClassifier",
    "WeightedRidge",
]
