"""One long CSV with a marker column."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.io import exports
from tests.io.exports import CAP, CODES, EMOTIV, EVENTS, MUSE, START, centred, cut, eeg, pulses, write_table
from unspoken.datasets import Recordings
from unspoken.errors import UnspokenError
from unspoken.io import table
from unspoken.io import timestamps as clock
from unspoken.io.gaps import clock_gaps

SIGNALS = eeg()


@pytest.fixture
def plain(tmp_path):
    return write_table(tmp_path / "run.csv", exports.plain_columns(SIGNALS, marker=pulses().astype(int)))


def load(path, **options):
    return Recordings(path, **{"tmax": 1, **options}).load()


def rewrite(path, change):
    path.write_text("\n".join(change(path.read_text().splitlines())) + "\n", encoding="utf-8")


@pytest.mark.parametrize("interval", [0, 200])
def test_emotiv(tmp_path, interval):
    signals = eeg(14)
    trials = load(exports.write_emotiv(tmp_path / "запись [1].md.bp.csv", signals, interval=interval))
    assert (list(trials.channels), trials.sfreq, trials.label_names) == (EMOTIV, 128, CODES)
    assert_allclose(trials.signals, cut(centred(signals)), atol=1e-3)


def test_emotiv_with_the_names_in_its_metadata_line(tmp_path):
    signals, rows = eeg(14), np.arange(1200)
    names = ["COUNTER", "INTERPOLATED", *EMOTIV, "RAW_CQ", "GYROX", "MARKER", "TIME_STAMP_s", "CQ_AF3"]
    values = [rows % 128, 0, *(signals + 4200), 500, 1650 + rows % 3, pulses(), rows // 128, 4]
    above = f"title:a, recorded:14.11.23 10.00.00, sampling:128, subject:, labels:{' '.join(names)}, units:emotiv\n"
    trials = load(write_table(tmp_path / "old.csv", dict(zip(names, values, strict=True)), above, header=False))
    assert (list(trials.channels), trials.sfreq, trials.label_names) == (EMOTIV, 128, CODES)
    assert_allclose(trials.signals, cut(centred(signals)), atol=1e-3)


@pytest.mark.parametrize("stated", [True, False])
def test_openbci_with_stamps_in_bursts(tmp_path, stated):
    signals = eeg(8, 7500)
    path = exports.write_openbci(tmp_path / "OpenBCI-RAW-2023-11-14_22-13-20.txt", signals, stated=stated)
    trials = load(path, sfreq=None if stated else 250)
    assert (trials.channels, trials.sfreq) == (tuple(f"EXG Channel {at}" for at in range(8)), 250)
    assert_allclose(trials.signals, cut(centred(signals), stop=250), atol=1e-3)
    assert not any("rate is" in note for note in trials.notes)
    motion = Recordings(path, tmax=1, sfreq=250).load("non_eeg")
    assert (motion.channels, list(motion.ids)) == (tuple(f"Accel Channel {at}" for at in range(3)), list(trials.ids))


def test_columns_without_names_are_chosen_by_number(tmp_path):
    signals = eeg(4)
    path = exports.write_openbci(tmp_path / "raw.txt", signals, header=False)
    rewrite(path, lambda lines: lines[1:])  # the line that names OpenBCI
    with pytest.raises(UnspokenError, match=r"raw\.txt has no header.*eeg_channels"):
        load(path)
    trials = load(path, eeg_channels=[2, 3, 4, 5], marker_column=20)
    assert (trials.sfreq, trials.label_names) == (250, CODES)
    assert_allclose(trials.signals, cut(centred(signals), stop=250), atol=1e-3)


@pytest.mark.parametrize(
    ("n_channels", "stated", "tail", "decimal"),
    [
        (4, True, ", 0.0, 0.0, 0.5, 22:13:20.000, {stamp}", "."),
        (8, False, ", 0.0, 0.0, 0.5, 22:13:20.000", "."),
        (16, False, ", 0.0, 0.0, 0.5", ","),
        (8, False, "", "."),
    ],
)
def test_openbcis_older_files_need_no_options(tmp_path, n_channels, stated, tail, decimal):
    signals = eeg(n_channels, 300)
    lines = ["%OpenBCI Raw EEG Data", f"%Number of channels = {n_channels}" if stated else "%"]
    lines += ["%Sample Rate = 250.0 Hz", "%First Column = SampleIndex", "%Other Columns = EEG data in microvolts"]
    for at, row in enumerate(signals.T):
        line = ", ".join(map(str, [at % 256, *row])) + tail.format(stamp=START * 1000 + 4 * at)
        lines.append(line.replace(".", decimal))
    (tmp_path / "yes.txt").write_text("\n".join(lines))
    trials = Recordings(tmp_path, label_pattern="yes").load()
    assert (trials.sfreq, np.isfinite(trials.onsets[0])) == (250, stated)
    assert_allclose(trials.signals[0], signals, atol=1e-3)


def test_openvibe_keeps_every_event_of_a_row_at_its_own_time(tmp_path):
    ids, dates = np.full((2, 1200), "", dtype=object)
    ids[[128, 384, 650, 896]] = "769", "768:770", "770:32777", "768:769:786"
    dates[[128, 384, 650, 896]] = "1.0", "3.0:3.0", f"5.0:{650 / 128}", "7.0:7.0:7.0"
    columns = {
        "Time:128Hz": np.arange(1200) / 128,
        "Epoch": np.arange(1200) // 32,
        **dict(zip(CAP, SIGNALS, strict=True)),
    }
    path = write_table(tmp_path / "a.csv", columns | {"Event Id": ids, "Event Date": dates, "Event Duration": ""})
    trials = load(path, events={"1": 769, "2": 770})
    assert trials.label_names == CODES
    assert_allclose(trials.signals, cut(SIGNALS), atol=1e-4)


@pytest.mark.parametrize("cells", [("9;1", "2|9"), ("[9, 1]", "2 9"), ("start;1", "cue:2")])
def test_events_that_share_a_cell_are_all_kept(tmp_path, cells):
    marker = np.select([pulses() == 1, pulses() == 2], cells, "")
    path = write_table(tmp_path / "a.csv", exports.plain_columns(SIGNALS, marker=marker))
    assert load(path, events={"1": 1, "2": 2}).label_names == CODES


def test_a_guessed_rate_is_said_to_be_guessed(tmp_path, plain):
    assert "The rate of 128 Hz is guessed from the timestamps. dataset.sfreq sets it." in load(plain).notes
    assert "guessed" not in str(load(plain, sfreq=128).notes)
    arrival = (START + np.arange(1200) / 122).round(2)
    path = write_table(tmp_path / "a.csv", exports.plain_columns(SIGNALS, time=arrival, marker=pulses()))
    assert "122 Hz is guessed from the timestamps. That is an unusual rate" in str(load(path).notes)


def test_mind_monitor_gives_markers_and_blinks_rows_of_their_own(tmp_path):
    signals = eeg(4, 2400)
    elements = {0: "/Marker/2", 300: "/Marker/1", 350: "/muse/elements/blink", 700: "/Marker/1"}
    path = exports.write_mind_monitor(tmp_path / "mindMonitor.csv", signals, elements)
    trials = load(path, events={"yes": ["/Marker/1"], "no": ["/Marker/2"]})
    assert (list(trials.channels), trials.sfreq, trials.label_names) == (MUSE, 256, ["no", "yes", "yes"])
    assert_allclose(trials.signals, cut(centred(signals), 0, 256, [0, 300, 700]), atol=1e-3)


def test_one_row_a_second_is_not_eeg_at_any_stated_rate(tmp_path):
    path = exports.write_mind_monitor(tmp_path / "slow.csv", eeg(4, 300), {5: "/Marker/1"}, sfreq=1)
    with pytest.raises(UnspokenError, match=r"slow\.csv has a row only every 1 s"):
        load(path, sfreq=256)


def test_muselsl(tmp_path):
    signals = eeg(5)
    columns = dict(zip([*MUSE, "Right AUX"], signals, strict=True))
    columns = {"timestamps": START + np.arange(1200) / 256, **columns, "Marker0": pulses()}
    trials = load(write_table(tmp_path / "muse.csv", columns, float_format="%.3f"))
    assert (list(trials.channels), trials.sfreq, trials.label_names) == (MUSE, 256, CODES)
    assert_allclose(trials.signals, cut(signals[:4], stop=256), atol=1e-3)


SAVED_AGAIN = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "a title": lambda text: ("Session 3, 14 November,,,\n,,,,\n" + text).encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n,,,,\n", 500).encode(),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).encode(),
    "a row of units": lambda text: text.replace("\n", "\ns,µV,µV,µV,code\n", 1).encode(),
}


@pytest.mark.parametrize("how", SAVED_AGAIN)
def test_a_table_that_was_saved_again(plain, how):
    plain.write_bytes(SAVED_AGAIN[how](plain.read_text()))
    trials = load(plain)
    assert (list(trials.channels), trials.sfreq, trials.label_names) == (CAP, 128, CODES)
    assert_allclose(trials.signals, cut(SIGNALS), atol=1e-4)


@pytest.mark.parametrize(("separator", "decimal", "thousands"), [(",", ".", ","), (";", ",", ".")])
def test_other_columns_show_a_mark_to_group_thousands(tmp_path, separator, decimal, thousands):
    columns = exports.plain_columns(SIGNALS, marker=pulses().astype(int))
    for name in CAP:
        columns[name] = [f"{value + 4200:,.0f}".replace(",", thousands) for value in columns[name].round()]
    trials = load(write_table(tmp_path / "a.csv", columns, sep=separator, decimal=decimal))
    assert_allclose(trials.signals, cut(centred(SIGNALS.round())), atol=1e-3)


@pytest.mark.parametrize("stamp", ["", "#DIV/0!"])
def test_one_unreadable_timestamp_costs_no_sample(plain, stamp):
    rewrite(plain, lambda lines: [*lines[:3], re.sub("^[^,]+", stamp, lines[3]), *lines[4:]])
    assert load(plain).onsets.tolist() == [1, 3, 5, 7]


def test_a_code_page_is_asked_for(plain):
    plain.write_bytes(plain.read_text().replace(",2\n", ",atrás\n").encode("cp1252"))
    with pytest.raises(UnspokenError, match=r"run\.csv, line 386.*encoding=cp1252"):
        load(plain)
    assert load(plain, encoding="cp1252").classes == ("1", "atrás")


def test_units_come_from_the_headings_or_the_option(tmp_path):
    columns = {f"{name} (mV)": row / 1000 for name, row in zip(CAP, SIGNALS, strict=True)}
    trials = load(write_table(tmp_path / "mv.csv", {**columns, "marker": pulses()}), sfreq=128)
    assert list(trials.channels) == CAP
    assert_allclose(trials.signals, cut(SIGNALS), atol=1e-4)
    volts = write_table(tmp_path / "v.csv", exports.plain_columns(SIGNALS / 1e6, marker=pulses()))
    assert any("Check dataset.unit" in note for note in load(volts).notes)
    assert_allclose(load(volts, unit="V").signals, cut(SIGNALS), atol=1e-4)


@pytest.mark.parametrize(
    "stamps",
    [
        np.arange(1200) / 0.128,
        np.rint(START * 1000 + np.arange(1200) / 0.128),
        pd.to_datetime(START + np.arange(1200) / 128, unit="s"),
        pd.to_datetime(86395 + np.arange(1200) / 128, unit="s").strftime("%d/%m/%Y %H:%M:%S.%f"),
    ],
    ids=["ms", "Unix ms", "dates", "over midnight"],
)
def test_the_rate_comes_from_timestamps(tmp_path, stamps):
    trials = load(write_table(tmp_path / "a.csv", exports.plain_columns(SIGNALS, time=stamps, marker=pulses())))
    assert (trials.sfreq, len(trials)) == (128, 4)


@pytest.mark.parametrize(("sfreq", "burst"), [(250, 1), (256, 12), (250, 125), (128, 128), (173, 1)])
def test_neither_bursts_nor_a_pause_bend_the_rate(sfreq, burst):
    rows = np.arange(600 * sfreq)
    seconds = rows // burst * burst / sfreq + rows % burst * 1e-5 + 60 * (rows >= burst * 300)
    assert (clock.measured_rate(seconds), list(clock_gaps(seconds, sfreq))) == (sfreq, [burst * 300])


def test_a_rate_that_the_file_leaves_open_is_asked_for(tmp_path, plain):
    path = write_table(tmp_path / "a.csv", exports.plain_columns(SIGNALS, time=np.arange(1200), marker=pulses()))
    with pytest.raises(UnspokenError, match=r"a\.csv does not give its sample rate.*dataset\.sfreq"):
        load(path)
    assert load(path, sfreq=100).n_times == 100
    assert "run.csv is read at 125 Hz, but by its timestamps the rate is 128 Hz." in load(plain, sfreq=125).notes


def test_held_markers_are_parted_by_a_trial_column_and_0_may_be_a_class(tmp_path):
    held = {"Label": np.repeat([0, 1, 1, 0, 0, 1], 200), "Trial": np.repeat(range(6), 200)}
    path = write_table(tmp_path / "a.csv", exports.plain_columns(SIGNALS, **held))
    trials = load(path, events={"no": [0], "yes": [1]})
    assert trials.label_names == ["no", "yes", "yes", "no", "no", "yes"]
    assert_allclose(trials.signals, cut(SIGNALS, samples=range(0, 1200, 200)), atol=1e-4)
    assert "The marker 0 is a class only if dataset.events names it." in load(path).notes


def test_two_marker_columns_need_a_choice(tmp_path):
    words = np.select([pulses() == 1, pulses() == 2], ["NA", "None"], "")
    path = write_table(tmp_path / "a.csv", exports.plain_columns(SIGNALS, marker=pulses(), word=words))
    with pytest.raises(UnspokenError, match=r"markers in marker, word.*marker_column"):
        load(path)
    assert load(path, marker_column="Word").label_names == ["NA", "None", "None", "NA"]


@pytest.mark.parametrize(
    "change",
    [
        lambda lines: [*lines[:400], re.sub(",[^,]+", ",", lines[400], count=1), *lines[401:]],
        lambda lines: [*lines[:400], *lines[450:]],
    ],
    ids=["an empty cell", "lost samples"],
)
def test_a_trial_with_a_hole_is_dropped_and_counted(plain, change):
    rewrite(plain, change)
    trials = load(plain)
    assert_allclose(trials.signals, cut(SIGNALS)[[0, 2, 3]], atol=1e-4)
    assert any(note.startswith("Dropped 1 of 4 trials of run.csv") for note in trials.notes)


def test_a_file_that_is_cut_short_says_so(tmp_path):
    path = exports.write_emotiv(tmp_path / "a.csv", eeg(14))
    rewrite(path, lambda lines: [*lines[:702], lines[702][:90]])
    trials = load(path)
    assert trials.onsets.tolist() == [at / 128 for at in EVENTS][:2]
    assert "a.csv is cut short: it holds 700 of the 1200 samples that it states." in trials.notes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: [*lines[:9], "0.0625,1,oops,3,0", *lines[10:]], "line 10: column Cz holds 'oops'"),
        (lambda lines: [lines[0], *(line.replace(".", ",") for line in lines[1:])], "semicolons"),
        (lambda lines: ["time,C3,C3,C4,marker", *lines[1:]], "several columns named C3"),
        (lambda lines: ["time,left,mid,right,marker", *lines[1:]], "no column named like an electrode.*eeg_channels"),
        (lambda lines: [line.rpartition(",")[0] for line in lines], "no events.*label_pattern"),
        (lambda lines: lines[:1], "no rows of numbers"),
    ],
)
def test_a_wrong_table_is_named(plain, change, message):
    rewrite(plain, change)
    with pytest.raises(UnspokenError, match=rf"run\.csv.*{message}"):
        load(plain)


def test_an_oversized_table_is_refused(plain, monkeypatch):
    monkeypatch.setattr(table, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(UnspokenError, match=r"run\.csv holds .* may hold"):
        load(plain)


@pytest.mark.parametrize("start", [0, 13, 120])
@pytest.mark.parametrize("options", [{}, {"marker_column": 5}])
def test_a_marker_column_without_a_heading(plain, start, options):
    rewrite(plain, lambda lines: [line.rpartition(",")[0] if at <= start else line for at, line in enumerate(lines)])
    trials = load(plain, **options)
    assert (list(trials.channels), trials.label_names) == (CAP, CODES)
    assert_allclose(trials.signals, cut(SIGNALS), atol=1e-4)


def test_row_numbers_without_a_heading_shift_no_column(plain):
    rewrite(plain, lambda lines: [lines[0], *(f"{number},{line}" for number, line in enumerate(lines[1:], 1))])
    assert_allclose(load(plain).signals, cut(SIGNALS), atol=1e-4)


@pytest.mark.parametrize("name", ["run.easy", "run.asc", "run"])
def test_a_table_is_read_whatever_its_extension(tmp_path, name):
    columns = dict(enumerate([*(1000 * SIGNALS), pulses(), np.rint(1000 * START + np.arange(1200) / 0.128)]))
    path = write_table(tmp_path / name, columns, sep="\t", header=False)
    (tmp_path / "README.txt").write_text("Recorded on a Monday.")
    for given in (path, tmp_path):
        trials = load(given, eeg_channels=[1, 2, 3], marker_column=4, unit="nV")
        assert (trials.sfreq, trials.label_names) == (128, CODES)
        assert_allclose(trials.signals, cut(SIGNALS), atol=1e-4)


@pytest.mark.parametrize(
    "line", ["samplerate..= 128.000", "Sampling.Rate....128", "notch: 100 Hz\nAbtastung: 128 Hz", "speed = 128 sps"]
)
def test_a_rate_under_a_key_that_is_not_known(tmp_path, line):
    columns = dict(zip(CAP, SIGNALS, strict=True)) | {"marker": pulses()}
    assert load(write_table(tmp_path / "a.csv", columns, f"device....= x\n{line}\n")).sfreq == 128
