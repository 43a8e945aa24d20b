"""Decoding over real LSL. The reference is always what the same decoder makes of the same EEG as a file."""

import time

import numpy as np
import pandas as pd
import pytest
from mne_lsl.lsl import StreamInlet, resolve_streams

from tests.live.streams import PATIENCE, Amplifier, decisions_until, marker_outlet, unique
from tests.studies import SFREQ, cut, export, run
from unspoken import LiveDecoder, Replay, UnspokenError
from unspoken.live.decoder import HOLE, LATE, REFUSED, _MarkerChooser, _Window
from unspoken.live.lsl import Source, find_streams
from unspoken.live.streams import marker_names


def assert_same(found, expected):
    found, expected = (pd.DataFrame(table).reset_index(drop=True).fillna("") for table in (found, expected))
    assert len(expected) > 1
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, atol=1e-4)


def test_a_replayed_real_recording_gives_the_table_of_its_file(cli, real_eeg, tmp_path, unhurried):
    folder = real_eeg / "eegmmidb" / "S001"
    options = ["--dataset=unspoken.datasets.Recordings", f"--dataset.path={folder / 'S001R03.edf'}"]
    options += ["--dataset.events={left: [T1], right: [T2]}", "--dataset.tmin=0.5", "--dataset.tmax=3.5"]
    model = export(run("fit", "tangent_logistic", tmp_path / "run", *options, "--data.preprocessing.band=[8,30]"))
    cli("decode", model, folder / "S001R07.edf", "--output=file.csv", "--min_confidence=0.6")
    with Replay(folder / "S001R07.edf", speed=200) as replay:
        streams = ["--stream", replay.name, "--markers", replay.markers]
        done = cli("decode", model, *streams, "--output=live.csv", "--min_confidence=0.6")
    assert_same(pd.read_csv("live.csv"), pd.read_csv("file.csv"))
    assert "15 decisions" in done.out


def test_sliding_passes_over_holes_in_any_order_unit_and_rate(decoder, raw, unhurried):
    raw = raw.resample(200, verbose="error").reorder_channels(raw.ch_names[::-1])
    expected, signals = decoder.decode(raw, step=0.5), raw.get_data()
    signals[3, 4100] = np.nan
    amplifier, published = Amplifier(unique(), raw.ch_names, 200, "volts"), unique("words")
    with LiveDecoder(decoder, amplifier.name, step=0.5, publish=published) as live:
        listener = StreamInlet(resolve_streams(PATIENCE, name=published)[0])
        listener.open_stream(PATIENCE)
        for burst in np.split(np.delete(np.arange(raw.n_times), [1050, *range(6010, 6030)]), [3, 900, 905, 5000]):
            amplifier.send(signals, burst)
        found = decisions_until(live, lambda found: len(found) + live.skipped.total() == len(expected))
        words = [listener.pull_sample(PATIENCE)[0][0] for _ in found]
    has_hole = np.any([expected["onset"].between(at / 200 - 2, at / 200, "right") for at in (1050, 4100, 6010)], axis=0)
    assert_same(found, expected[~has_hole])
    assert live.skipped == {HOLE: 12}
    assert words == [decision["predicted"] for decision in found]


def test_a_stream_that_returns_in_another_order_is_decoded_on(decoder, raw, unhurried):
    first, name = Amplifier(unique(), raw.ch_names, SFREQ), unique("markers")
    markers, expected = marker_outlet(name), decoder.decode(raw)
    with LiveDecoder(decoder, first.name, markers=name) as live:
        for onset, event in [(0.1, "start"), *zip(raw.annotations.onset, raw.annotations.description, strict=True)]:
            markers.push_sample([event], first.start + onset)
        first.send(raw.get_data(units="uV"), range(round(14 * SFREQ)))
        found = decisions_until(live, lambda found: len(found) == 3)
        first.unplug()
        second = Amplifier(first.name, raw.ch_names[::-1], SFREQ, "mV", start=first.start)
        assert second.outlet.wait_for_consumers(PATIENCE)
        second.send(raw.get_data(units="mV")[::-1], range(round(20 * SFREQ), raw.n_times))
        found += decisions_until(live, lambda found: len(found) == 5)
    assert_same(found, expected.drop([3, 4]))
    assert live.skipped == {HOLE: 2}


def test_a_slow_decoder_skips_to_the_newest_window(decoder, raw, monkeypatch):
    predict = decoder.predict_proba
    monkeypatch.setattr(decoder, "predict_proba", lambda *args, **kw: time.sleep(0.15) or predict(*args, **kw))
    with Replay(raw, speed=100) as replay, LiveDecoder(decoder, replay.name, step=0.1) as live:
        found = list(live)
    assert found[-1]["onset"] == 38
    assert len(found) + live.skipped[LATE] == 381
    assert len(found) < 40


def test_adapting_uses_the_first_seconds_and_decides_on_the_rest(decoder, raw, unhurried):
    epochs = cut(raw.apply_function(lambda signals: signals * np.linspace(1, 3, 8)[:, None], channel_wise=False))
    with (
        Replay(epochs, speed=100) as replay,
        LiveDecoder(decoder, replay.name, markers=replay.markers, adapt=9) as live,
    ):
        found = pd.DataFrame(live)
    expected = decoder.adapt(epochs[:4]).decode(epochs[4:])
    assert_same(found.drop(columns="onset"), expected.drop(columns="onset"))
    assert not np.allclose(expected["confidence"], decoder.decode(epochs[4:])["confidence"], atol=0.01)


def test_too_many_flat_channels_are_skipped_and_a_wrong_unit_refused(decoder, raw, caplog, unhurried):
    amplifier, signals = Amplifier(unique(), raw.ch_names, SFREQ, named=False), raw.get_data()
    signals[2:5, : round(10 * SFREQ)] = 0
    with LiveDecoder(decoder, amplifier.name, channels=raw.ch_names) as live:
        amplifier.send(signals)
        with pytest.raises(UnspokenError, match=r"far too small.*dataset\.unit"):
            decisions_until(live, len)
    assert live.skipped == {REFUSED: 5}
    assert "gives no unit" in caplog.text
    assert f"{', '.join(raw.ch_names[2:5])} are flat" in caplog.text


def test_a_missing_a_double_and_an_unfit_stream_are_named(cli, model, tmp_path):
    twins, other = [Amplifier(name, ["C3", "C4"], 100) for name in 2 * [unique()]], Amplifier(unique(), ["Cz"], 100)
    with pytest.raises(UnspokenError, match="2 LSL streams are called"):
        find_streams([twins[0].name], PATIENCE)
    assert "are missing. The data has Cz" in cli("decode", model, "--stream", other.name, fails=True).err
    assert other.name in cli("decode", model, "--stream", unique(), "--timeout=0", fails=True).err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "either a recording"),
        (["a.edf", "--stream=a"], "either a recording"),
        (["a.edf", "--markers=a"], "Only --stream takes --markers"),
        (["--stream=a", "--markers=b", "--step=1"], "step must be left out"),
        (["--stream=a", "--step=0"], "step must be above 0"),
        (["--stream=a", "--duration=nan"], "duration must be"),
        (["--stream=a", "--adapt=b.edf"], "--adapt_seconds"),
        (["--stream=a", "--subject=9"], "subject must be one of 1"),
        (["--stream=a", "--dataset.sfreq=9"], "Only a recording"),
        (["--stream=a", "--publish=a"], "a name of its own"),
    ],
)
def test_options_that_do_not_fit_are_refused(cli, model, options, message):
    assert message in cli("decode", model, *options, fails=True).err


@pytest.mark.parametrize(
    ("markers", "asked", "taken"),
    [
        ("start x 1 x x no", None, "1 no"),
        ("go go go go", None, "go go go go"),
        ("start go", None, "start go"),
        ("go 1 go", ["go"], "go go"),
    ],
)
def test_markers_are_chosen_as_in_a_file(markers, asked, taken):
    chooser = _MarkerChooser({"yes": ["1"], "no": ["no"]}, asked)
    chosen = [window for name in markers.split() for window in chooser.choose(_Window(None, name))] + chooser.release()
    assert [window.event for window in chosen] == taken.split()


@pytest.mark.parametrize(
    ("sfreq", "labels", "sample", "before", "names"),
    [
        (0, ("",), np.array([3.0]), np.array([3.0]), ["3"]),
        (0, ("yes", "no"), np.array([0.0, -1.0]), None, ["no"]),
        (100, ("",), np.array([3]), np.array([0]), ["3"]),
        (100, ("",), np.array([3]), np.array([3]), []),
        (100, ("",), np.array([0]), np.array([3]), []),
    ],
)
def test_numeric_markers_get_the_names_of_a_file(sfreq, labels, sample, before, names):
    blank = ("",) * len(labels)
    assert marker_names(Source("markers", sfreq, False, labels, blank, blank), sample, before) == names
