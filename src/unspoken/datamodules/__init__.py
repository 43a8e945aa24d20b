"""LightningDataModules: they turn trials into examples."""

from unspoken.datamodules.augmentation import Augmentation
from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.channel_features import ChannelFeatures
from unspoken.datamodules.connectivity import ConnectivityImages
from unspoken.datamodules.covariance_images import CovarianceImages
from unspoken.datamodules.covariances import Covariances
from unspoken.datamodules.filterbank import FilterBank
from unspoken.datamodules.multiview import MultiView
from unspoken.datamodules.raw import RawWindows
from unspoken.datamodules.timefrequency import TimeFrequencyImages

__all__ = [
    "Augmentation",
    "ChannelFeatures",
    "ConnectivityImages",
    "CovarianceImages",
    "Covariances",
    "FilterBank",
    "MultiView",
    "RawWindows",
    "TimeFrequencyImages",
    "TrialDataModule",
]
