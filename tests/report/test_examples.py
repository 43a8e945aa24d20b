"""The labels of the example inputs."""

from dataclasses import replace

import numpy as np
import pytest

from tests.predictions import run_folder, scored
from tests.report.test_figures import texts
from unspoken.datamodules import ChannelFeatures, ConnectivityImages, FilterBank, TimeFrequencyImages
from unspoken.datamodules.batches import layout_of
from unspoken.datasets import Simulated
from unspoken.report.examples import example_figure, store_examples

TRIALS = Simulated(n_subjects=1, n_channels=4, trials_per_class=2).load()


class Own(ChannelFeatures):
    def encode(self, windows):
        return windows.var(dim=2)[:, None]


def drawn(data, tmp_path, trials=TRIALS):
    folder = run_folder(tmp_path, scored({"1": 8}))
    data.bind(layout_of(trials))
    store_examples(folder, type("Method", (), {"data": data}), trials)
    return example_figure(folder).figure


@pytest.mark.parametrize(
    ("data", "labels"),
    [
        (ConnectivityImages(), {*TRIALS.channels, "class2, 13-30 Hz", "Coherence"}),
        (FilterBank(octaves=1), {*TRIALS.channels, "Band (Hz)", "Log power (ln µV²)"}),
        (TimeFrequencyImages(n_freqs=4), {"Frequency (Hz)", "Time (s)", f"Phase-lag degree at {TRIALS.channels[0]}"}),
        (Own(), {*TRIALS.channels, "Value"}),
    ],
)
def test_images_have_axes_channel_names_and_a_colour_bar(tmp_path, data, labels):
    figure = drawn(data, tmp_path)
    assert labels <= set(texts(figure))
    assert figure.axes[-1].get_label() == "<colorbar>"


@pytest.mark.parametrize("feature", ["fourier", "spectrogram"])
def test_a_sine_is_drawn_at_its_frequency(tmp_path, feature):
    sine = np.sin(2 * np.pi * 12 * np.arange(TRIALS.signals.shape[2]) / TRIALS.sfreq, dtype=np.float32)
    figure = drawn(ChannelFeatures(feature), tmp_path, replace(TRIALS, signals=TRIALS.signals + 500 * sine))
    image = figure.axes[0].images[0]
    left, right, bottom, top = image.get_extent()
    values, (first, last) = image.get_array()[0], (left, right)
    if feature == "spectrogram":
        values, (first, last) = image.get_array()[:, 0], (top, bottom)
    assert first + (last - first) * (values.argmax() + 0.5) / len(values) == pytest.approx(12)
