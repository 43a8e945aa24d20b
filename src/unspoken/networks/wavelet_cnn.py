"""The network of `recommended_cnn`: one path for the power of rhythms, and one for a waveform locked to the cue."""

from math import isnan, log, sqrt

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from unspoken.errors import require
from unspoken.networks.speedups.hooks import hooked_layers
from unspoken.networks.speedups.power import weighted_power
from unspoken.networks.waveform import WaveformFilter, validated_ridge

_LOWEST_HZ, _NARROWEST_HZ = 4.0, 0.5
_MOST_TRIALS = 2000  # for the waveform filter, whose cost grows with their cube
_WIDTHS = (0.07, 0.3)  # as shares of the centre frequency; the filters start with each in turn
# Adam moves every parameter at one pace. These make that pace suit the logarithms of a centre and of a width.
_CENTRE_PACE, _WIDTH_PACE = 0.15, 2.0


class BandPower(nn.Module):
    """Gives each input its own Morlet wavelet, with a learnt centre and width, and returns the log of its power.

    The convolution is a product of spectra, and the power is summed there, so nothing is transformed back.
    """

    start: Tensor

    def __init__(self, filters: int, sfreq: float) -> None:
        super().__init__()
        self.sfreq = sfreq
        self.centre, self.width = nn.Parameter(torch.zeros(filters)), nn.Parameter(torch.zeros(filters))
        centres = torch.linspace(log(_LOWEST_HZ), log(0.45 * sfreq), filters)
        self.register_buffer("start", torch.stack([centres, torch.tensor(_WIDTHS).log().repeat(filters)[:filters]]))

    def gains(self, n_times: int) -> Tensor:
        """`(filters, n_freqs)`, each summing to one over the frequencies of an FFT without 0 Hz."""
        hertz = torch.fft.rfftfreq(n_times, 1 / self.sfreq, device=self.start.device)[1:]
        centres = (self.start[0] + _CENTRE_PACE * self.centre).exp()[:, None]
        widths = ((self.start[1] + _WIDTH_PACE * self.width).exp()[:, None] * centres).clamp_min(_NARROWEST_HZ)
        return (-0.5 * ((hertz - centres) / widths) ** 2).clamp_min(-30).softmax(dim=1)  # no denormals, which are slow

    def forward(self, spectra: Tensor, n_times: int) -> Tensor:
        """Real and imaginary parts `(filters, 2 * n, n_freqs)` to `(n, filters)`."""
        power = weighted_power(spectra, self.gains(n_times))
        return (power.reshape(len(spectra), -1, 2).sum(dim=2).T.float() / n_times + 1e-6).log()


class WaveletCNN(nn.Module):
    """Spatial filters, each followed by its own band-pass and log power, and a linear head on all of them.

    It is given whole trials, and trains that path on random crops. Crops would discard a waveform that is locked to
    the cue, so a `WaveformFilter` adds its evidence to the logits.
    """

    power_share: Tensor

    def __init__(
        self,
        shape: tuple[int, ...],
        n_classes: int,
        sfreq: float,
        filters: int = 192,
        crop: float = 1.0,
        dropout: float = 0.6,
    ) -> None:
        super().__init__()
        require(not isnan(sfreq) and sfreq > 16, "model.options.sfreq", "the sample rate, above 16 Hz", sfreq)
        require(filters >= 1, "model.options.filters", "at least 1", filters)
        require(crop * sfreq >= 4, "model.options.crop", "at least four samples", crop)
        self.crop = min(round(crop * sfreq), shape[1])
        self.spatial = nn.Linear(shape[0], filters, bias=False)
        nn.init.normal_(self.spatial.weight, std=1.5 / sqrt(shape[0]))
        self.register_buffer("power_share", torch.ones(()))
        self.temporal = BandPower(filters, sfreq)
        self.norm, self.dropout = nn.BatchNorm1d(filters, affine=False), nn.Dropout(dropout)
        self.head = nn.ModuleDict(
            {"power": nn.Linear(filters, n_classes), "waveform": WaveformFilter(shape, n_classes, sfreq)}
        )
        nn.init.zeros_(self.head["power"].weight)  # type: ignore[arg-type]

    def layer_groups(self) -> dict[str, list[nn.Module]]:
        both: list[nn.Module] = [self.spatial, self.temporal]
        return {"input": both, "output": both, "convolutions": both}

    @torch.no_grad()
    def fit(self, signals: Tensor, labels: Tensor, groups: np.ndarray) -> None:
        """Fit the waveform filter. Where it has more evidence than power has, the power path is turned down."""
        waveform = self.head["waveform"]
        assert isinstance(waveform, WaveformFilter)
        if not waveform.weight.requires_grad:
            return
        kept = torch.randperm(len(labels))[:_MOST_TRIALS]
        signals, labels = signals[kept], labels[kept]
        groups = groups[kept.numpy()]
        if evidence := waveform.fit(signals, labels, groups):
            powers = torch.cat([self._log_powers(few) for few in signals.split(64)])
            powers = (powers - powers.mean(dim=0)) / powers.std(dim=0).clamp_min(1e-6)
            of_power = validated_ridge(powers, labels, groups, torch.zeros(len(waveform.weight), powers.shape[1]))[0]
            self.power_share.fill_(min(1, of_power / evidence))

    def forward(self, signals: Tensor) -> Tensor:
        if not self.training:
            return self.power_share * self._power_logits(signals) + self.head["waveform"](signals)
        crops = signals.unfold(2, self.crop, 1)
        starts = torch.randint(crops.shape[2], (len(signals),), device=signals.device)
        # The waveform filter has seen these very trials, and would leave this path nothing to learn. DDP still wants a
        # gradient for each parameter.
        unused = sum(parameter.sum() for parameter in self.head["waveform"].parameters()) * 0
        return self._power_logits(crops[torch.arange(len(signals), device=signals.device), :, starts]) + unused

    def _power_logits(self, signals: Tensor) -> Tensor:
        return self.head["power"](self.dropout(self.norm(self._log_powers(signals))))

    def _log_powers(self, signals: Tensor) -> Tensor:
        if hooked_layers(self.spatial):
            mixed = _spectra(self.spatial(signals.mT).mT)
        else:  # there are far fewer electrodes to transform than mixtures of them
            spectra = _spectra(signals)
            mixed = functional.linear(self.spatial.weight, spectra.flatten(1).T).view(-1, *spectra.shape[1:])
        return self.temporal(mixed, signals.shape[2])


def _spectra(signals: Tensor) -> Tensor:
    """`(n, n_channels, n_times)` to real and imaginary parts `(n_channels, 2 * n, n_freqs)`, without 0 Hz."""
    signals = signals.float()
    # Differences, or the strong slow waves would leak into every band.
    spectra = torch.fft.rfft(signals.diff(dim=2, prepend=signals[..., :1]))[..., 1:]
    return torch.view_as_real(spectra).permute(1, 0, 3, 2).flatten(1, 2)
