"""Features of each channel on its own."""

from typing import Any, Literal

from torch import Tensor

from unspoken.datamodules.base import TrialDataModule
from unspoken.features.spectral import fourier_amplitudes, moments, spectrograms, wavelet_energies


class ChannelFeatures(TrialDataModule):
    """Examples `(n_channels, n_values)`, or `(n_channels, n_freqs, n_frames)` for spectrograms.

    These are the inputs of the baselines that the papers compare themselves with.

    Args:
        feature: `fourier` amplitudes; a log-power `spectrogram`; `moments` (mean, variance, deviation, skewness);
            or relative `wavelet` energies.
        fmax: The highest frequency of `fourier` and `spectrogram`, in Hz.
        **kwargs: The arguments of `TrialDataModule`.

    Example:
        >>> data = ChannelFeatures("moments", dataset=Simulated(n_subjects=1, n_channels=6))
        >>> data.setup("fit")
        >>> data.spec.shape
        (6, 4)
    """

    kind = "features"

    def __init__(
        self,
        feature: Literal["fourier", "spectrogram", "moments", "wavelet"] = "fourier",
        fmax: float = 40.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.feature, self.fmax = feature, fmax

    @property
    def encoding(self) -> tuple[object, ...]:
        return self.feature, self.fmax

    def encode(self, windows: Tensor) -> Tensor:
        match self.feature:
            case "fourier":
                features = fourier_amplitudes(windows, self.layout.sfreq, fmax=self.fmax)
            case "spectrogram":
                features = spectrograms(windows, self.layout.sfreq, fmax=self.fmax)
            case "moments":
                features = moments(windows)
            case "wavelet":
                features = wavelet_energies(windows)
        return features[:, None]
