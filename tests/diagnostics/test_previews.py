"""`inspect` shows each kind of recording, and says where its parts came from."""

import json

import numpy as np
from numpy.testing import assert_allclose

from tests.io.exports import CAP, CODES, EVENTS, cut, eeg, plain_columns, pulses, write_table, write_xdf
from tests.io.test_xdf import amplifier, markers
from unspoken.datasets import Recordings
from unspoken.diagnostics.inspect import inspect_trials
from unspoken.report.inspection import inspection_plot

ONSETS = np.array(list(EVENTS)) / 128


def test_each_kind_of_recording_is_drawn_and_its_sources_named(cli, tmp_path):
    write_xdf(tmp_path / "a.xdf", amplifier(10 * eeg(), scale="0.1", source_id="s1"), markers(CODES))
    for seed in (1, 2):
        write_table(tmp_path / f"b{seed}.csv", plain_columns(eeg(seed=seed), Pz=pulses(width=50)))
        write_table(tmp_path / f"b{seed}_events.csv", {"onset": ONSETS, "label": CODES})
    np.savez(tmp_path / "c.npz", X=cut(eeg(seed=3)), y=CODES, fs=128, channels=CAP)
    options = ["--dataset=Recordings", f"--dataset.path={tmp_path}", "--dataset.tmin=0.25", "--dataset.tmax=1"]
    xdf, table, array = json.loads(cli("inspect", *options, "--json").out)["sources"]
    assert (xdf["signal"], xdf["events"]) == ("stream Amp (EEG, s1)", "stream Cues (stream 2)")
    assert xdf["unit"] == "uV, by the stream's header, with the scaling_factor 0.1"
    assert (table["file"], table["n_files"], table["rate"]) == ("b1.csv", 2, "128 Hz, by its column time")
    assert table["events"].startswith("b1_events.csv: column label, at onset")
    assert (array["signal"], array["events"], array["unit"]) == ("array X", "array y", "uV, assumed")

    dataset = Recordings(tmp_path, tmin=0.25, tmax=1)
    figure = inspection_plot(inspect_trials(dataset.load(), dataset.previews))
    _, stretch = figure.subfigs[-2].axes
    assert [label.get_text() for label in stretch.get_yticklabels()] == [*CAP, "Pz"]
    assert_allclose(
        [(shade.get_x(), shade.get_width()) for shade in stretch.patches], [(at + 0.25, 0.75) for at in ONSETS]
    )
    assert_allclose([line[0, 0] for line in stretch.collections[0].get_segments()], ONSETS)
    times, drawn = stretch.lines[0].get_data()
    assert np.corrcoef(drawn, eeg(seed=1)[0, np.rint(times * 128).astype(int)])[0, 1] < -0.999  # the axis points down
