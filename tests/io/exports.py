"""Small seeded recordings, written as amplifiers and headsets' programs write them. Signals are in microvolts."""

import struct

import mne
import numpy as np
import pandas as pd

from tests.layouts import noise

SFREQ = 128
START = 1_700_000_000
EVENTS = {128: 1, 384: 2, 640: 2, 896: 1}  # sample: code
CODES = [str(code) for code in EVENTS.values()]
CAP = ["C3", "Cz", "C4"]
EMOTIV = str.split("AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4")
MUSE = ["TP9", "AF7", "AF8", "TP10"]


def eeg(n_channels=3, n_times=1200, seed=0):
    return noise(np.random.default_rng(seed), n_channels, n_times).astype(float).round(2)


def cut(signals, start=0, stop=SFREQ, samples=EVENTS):
    return np.array([signals[:, at + start : at + stop] for at in samples])


def centred(signals):
    return signals - np.median(signals, axis=-1, keepdims=True)


def pulses(n_times=1200, events=EVENTS, width=1):
    line = np.zeros(n_times)
    for at, code in events.items():
        line[at : at + width] = code
    return line


def make_raw(signals, extra=None, *, annotated=True, first_samp=0, date=None):
    """`extra` maps further channels to their type and their values as MNE holds them."""
    extra = extra or {}
    info = mne.create_info([*CAP, *extra], SFREQ, ["eeg"] * len(CAP) + [kind for kind, _ in extra.values()])
    rows = np.vstack([signals * 1e-6, *(values for _, values in extra.values())])
    raw = mne.io.RawArray(rows, info, first_samp, verbose="error").set_meas_date(date)
    return raw.set_annotations(mne.Annotations(np.array(list(EVENTS)) / SFREQ, 0, CODES)) if annotated else raw


def save(raw, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix in (".fif", ".gz"):
        raw.save(path, overwrite=True, verbose="error")
    else:
        raw.export(path, overwrite=True, verbose="error")
    return path


def write_table(path, columns, above="", **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(above + pd.DataFrame(columns).to_csv(index=False, lineterminator="\n", **options), encoding="utf-8")
    return path


def plain_columns(signals, **more):
    """What a script of one's own writes: seconds, channels and whatever else."""
    return {"time": np.arange(signals.shape[1]) / SFREQ, **dict(zip(CAP, signals, strict=True)), **more}


def write_emotiv(path, signals, events=EVENTS, start=START, interval=0):
    """EmotivPRO's CSV. Slower streams and markers leave cells empty. `interval` also marks each event's end."""
    n_times = signals.shape[1]
    rows = np.arange(n_times)

    def every(step, value):
        return np.where(rows % step == 0, value, np.nan)

    marks = np.full((3, n_times), np.nan)
    for number, (at, code) in enumerate(events.items(), 1):
        marks[:, at] = number, 1, code
        if interval:
            marks[:, at + interval] = -number, 1, code
    columns = {
        "Timestamp": start + rows / SFREQ,
        "OriginalTimestamp": start + rows / SFREQ,
        "EEG.Counter": rows % SFREQ,
        "EEG.Interpolated": 0,
        **{f"EEG.{name}": row + 4200 for name, row in zip(EMOTIV, signals, strict=True)},
        "EEG.RawCq": 500 + rows % 7,
        "EEG.Battery": 4,
        "EEG.BatteryPercent": 87,
        **dict(zip(("MarkerIndex", "MarkerType", "MarkerValueInt"), marks, strict=True)),
        "EEG.MarkerHardware": 0,
        **{f"CQ.{name}": 4 for name in [*EMOTIV, "Overall"]},
        **{f"EQ.{name}": every(64, 3) for name in ["SampleRateQuality", "OVERALL", *EMOTIV]},
        **{f"MOT.{name}": every(4, rows / 1000) for name in ("Q0", "Q1", "AccX", "AccY", "AccZ")},
        **{f"POW.{name}.{band}": every(16, 1.5) for name in EMOTIV[:2] for band in ("Theta", "Alpha")},
    }
    above = (
        f"title:{path.stem}, start timestamp:{start:.6f}, stop timestamp:{start + n_times / SFREQ:.6f}, "
        f"headset type:EPOCX, headset serial:E50207B3, headset firmware:720, channels:{len(columns)}, "
        f"sampling rate:eeg_{SFREQ};mot_32;pow_8, samples:{n_times}, version:2.1\n"
    )
    return write_table(path, columns, above, float_format="%.6f")


def write_openbci(path, signals, *, stated=True, header=True):
    """The GUI's text file at 250 Hz. Its dongle hands over half a second at once, so the stamps come in bursts."""
    rows = np.arange(signals.shape[1])
    stamps = START + (rows // 125 + 1) / 2 + rows % 125 * 1e-5
    columns = [
        ("Sample Index", rows % 256.0),
        *((f"EXG Channel {at}", row - 30_000 + 9000 * at) for at, row in enumerate(signals)),
        *((f"Accel Channel {at}", np.sin(rows / (50 + at)).round(3)) for at in range(3)),
        *[("Other", rows * 0 + 192.0)] * 7,
        *((f"Analog Channel {at}", rows * 0.0) for at in range(3)),
        ("Timestamp", [f"{stamp / 1e9:.15f}E9" for stamp in stamps]),
        ("Marker Channel", pulses(len(rows))),
        ("Timestamp (Formatted)", pd.to_datetime(stamps, unit="s").strftime("%Y-%m-%d %H:%M:%S.%f").str[:-3]),
    ]
    lines = ["%OpenBCI Raw EXG Data", f"%Number of channels = {len(signals)}", *["%Sample Rate = 250 Hz"] * stated]
    lines += ["%Board = OpenBCI_GUI$BoardCytonSerial", *[", ".join(name for name, _ in columns)] * header]
    lines += [", ".join(map(str, row)) for row in zip(*(values for _, values in columns), strict=True)]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_mind_monitor(path, signals, elements, sfreq=256):
    """Muse's Mind Monitor. Each of `elements` has a row of its own, before the sample that is its key."""
    bands = [f"{band}_{name}" for band in ("Delta", "Theta", "Alpha", "Beta", "Gamma") for name in MUSE]
    names = ["TimeStamp", *bands, *(f"RAW_{name}" for name in MUSE), "AUX_RIGHT", "Accelerometer_X", "Gyro_X"]
    names += ["HeadBandOn", *(f"HSI_{name}" for name in MUSE), "Battery", "Elements"]
    packets = np.arange(signals.shape[1]) // 12 * 12 if sfreq > 12 else np.arange(signals.shape[1])
    stamps = pd.to_datetime(START + packets / sfreq, unit="s").strftime("%Y-%m-%d %H:%M:%S.%f").str[:-3]
    lines = [",".join(names)]
    for at, stamp in enumerate(stamps):
        if at in elements:
            lines.append(stamp + "," * (len(names) - 1) + elements[at])
        cells = [stamp, *[0.49] * 20, *(signals[:, at] + 800), 700 + at % 9, at % 5 / 10, -3.7, 1, *[1.0] * 4, 85.0]
        lines.append(",".join(map(str, cells)))
    path.write_text("\n".join(lines) + "\n")
    return path


def write_edf(path, channels, sfreq=SFREQ, unit="uV", starts=None, annotations=()):
    """Whole-second records of quarter units. With `starts`, the second at which each record begins, it is EDF+D."""
    width = 3 if path.suffix == ".bdf" else 2
    n_records, top = len(next(iter(channels.values()))) // sfreq, 2 ** (8 * width - 1) - 4
    kind = path.suffix[1:].upper()
    fine = [name != "Status" for name in channels]
    fields = [
        (16, [*channels, f"{kind} Annotations"]),
        (80, [""] * (len(channels) + 1)),
        (8, [unit] * len(channels) + [""]),
        *((8, [sign * top // (4 if own else 1) for own in (*fine, False)]) for sign in (-1, 1)),
        *((8, [sign * top] * (len(channels) + 1)) for sign in (-1, 1)),
        (80, [""] * (len(channels) + 1)),
        (8, [sfreq] * len(channels) + [60]),
        (32, [""] * (len(channels) + 1)),
    ]
    header = f"{'X X X X':80}{'Startdate X X X X':80}01.01.2410.00.00{256 * (len(channels) + 2):<8}"
    header += f"{kind + ('+C' if starts is None else '+D'):44}{n_records:<8}{1:<8}{len(channels) + 1:<4}"
    header += "".join(f"{value:<{size}}" for size, values in fields for value in values)
    content = (b"\xffBIOSEMI" if width == 3 else b"0       ") + header.encode("latin1")
    digits = np.rint([np.multiply(row, 4 if own else 1) for row, own in zip(channels.values(), fine, strict=True)])
    for at, start in enumerate(range(n_records) if starts is None else starts):
        record = np.ascontiguousarray(digits[:, at * sfreq : (at + 1) * sfreq], "<i4")
        lists = [f"+{start}\x14\x14", *annotations[at : at + 1]]
        content += record.view("u1").reshape(-1, 4)[:, :width].tobytes()
        content += "\0".join(lists).encode().ljust(60 * width, b"\0")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def write_xdf(path, *streams):
    """Each stream is a mapping with name, type, sfreq, seconds and values, and perhaps channels and clock offsets."""

    def chunk(tag, content):
        return b"\x04" + struct.pack("<IH", len(content) + 2, tag) + content

    def sample(second, row, is_text):
        cells = (b"\x01" + bytes([len(cell.encode())]) + cell.encode() for cell in row) if is_text else ()
        return b"\x08" + struct.pack("<d", second) + (b"".join(cells) if is_text else np.array(row, "<f8").tobytes())

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version><datetime>2024-01-05T10:00:00+0100</datetime></info>")
    for number, stream in enumerate(streams, 1):
        rows, own = stream["values"], struct.pack("<I", number)
        is_text = not len(rows) or isinstance(rows[0][0], str)
        described = "".join(
            f"<channel><label>{label}</label><type>{kind}</type><unit>{unit}</unit>"
            f"<scaling_factor>{stream.get('scale', '')}</scaling_factor></channel>"
            for label, kind, unit in stream.get("channels", [])
        )
        info = (
            f"<info><name>{stream['name']}</name><type>{stream['type']}</type>"
            f"<source_id>{stream.get('source_id', '')}</source_id>"
            f"<channel_count>{len(rows[0]) if len(rows) else 1}</channel_count>"
            f"<nominal_srate>{stream['sfreq']}</nominal_srate>"
            f"<channel_format>{'string' if is_text else 'double64'}</channel_format>"
            f"<desc><channels>{described}</channels></desc></info>"
        )
        samples = b"".join(sample(*pair, is_text) for pair in zip(stream["seconds"], rows, strict=True))
        content += chunk(2, own + info.encode()) + chunk(3, own + b"\x04" + struct.pack("<I", len(rows)) + samples)
        content += b"".join(chunk(4, own + struct.pack("<dd", *offset)) for offset in stream.get("offsets", []))
    path.write_bytes(content)
    return path


def write_gdf(path, signals, events):
    """GDF 1.25 with whole-second records. `events` are a sample, a code and a length."""
    n_channels, n_records = len(signals), signals.shape[1] // SFREQ

    def each(kind, value):
        return np.full(n_channels, value, kind).tobytes()

    content = b"GDF 1.25" + b"X X".ljust(160) + b"2024010110000000" + struct.pack("<q", 256 * (n_channels + 1))
    content += bytes(44) + struct.pack("<qIII", n_records, 1, 1, n_channels)
    content += b"".join(name.encode().ljust(16) for name in CAP) + b" " * 80 * n_channels + b"uV      " * n_channels
    content += each("<f8", -8000) + each("<f8", 8000) + each("<i8", -32000) + each("<i8", 32000)
    content += b" " * 80 * n_channels + each("<i4", SFREQ) + each("<i4", 3) + bytes(32 * n_channels)
    records = np.rint(4 * signals[:, : n_records * SFREQ]).reshape(n_channels, n_records, SFREQ).swapaxes(0, 1)
    samples, codes, lengths = np.transpose(events)
    content += records.astype("<i2").tobytes() + b"\x03" + SFREQ.to_bytes(3, "little") + struct.pack("<I", len(events))
    columns = ((samples + 1, "<u4"), (codes, "<u2"), (0 * codes, "<u2"), (lengths, "<u4"))
    path.write_bytes(content + b"".join(column.astype(kind).tobytes() for column, kind in columns))
    return path


def write_annotations_bdf(path, events):
    """A BDF+ file without signals, whose one record lasts no time. `events` maps seconds to names."""
    lists = "".join(f"+{second}\x14{name}\x14\0" for second, name in events.items())
    text = f"+0\x14\x14\0{lists}".encode().ljust(300, b"\0")
    header = f"{'X X X X':80}{'Startdate X X X X':80}01.01.2410.00.00{512:<8}{'BDF+C':44}{1:<8}{0:<8}{1:<4}"
    header += f"{'BDF Annotations':104}{'-83886088388607 ' * 2:112}{100:<40}"
    path.write_bytes(b"\xffBIOSEMI" + header.encode() + text)
    return path


def unicorn(signals):
    """Eight rows of EEG, followed by an accelerometer, a gyroscope, the battery, a counter and a flag."""
    random, n_times = np.random.default_rng(0), signals.shape[1]
    motion = random.normal([0.1, 0.95, 0.2, 0.3, -0.2, 0], [0.004] * 3 + [0.4] * 3, (n_times, 6)).T
    return np.vstack([signals, motion, np.full(n_times, 86.7), np.arange(n_times) + 5000, np.ones(n_times)])


def sent_in_bursts(n_times, sfreq, *, dated_back, jitter=0.04, seed=0):
    """The stamps of samples from second 0 on, which are sent once a second with a delay."""
    true = np.arange(n_times) / sfreq
    random = np.random.default_rng(seed)
    lasts = np.cumsum(sfreq + random.integers(-3, 4, n_times // sfreq + 2)).clip(max=n_times - 1)
    burst = np.searchsorted(lasts, np.arange(n_times))
    sent = (true[lasts] + random.uniform(0, jitter, len(lasts)))[burst]
    return sent - (true[lasts][burst] - true) if dated_back else sent + 1e-6 * (np.arange(n_times) - lasts[burst])


def write_bci2000(path, numbers, codes, parameters, data_format="int16", state="StimulusCode"):
    """The state with the codes has 10 bits and starts at bit 3, so it reaches over two bytes."""
    lines = ["[ State Vector Definition ] ", "Running 1 0 0 0", f"{state} 10 0 0 3", "Feedback 1 0 1 5"]
    lines += ["[ Parameter Definition ] ", *(f"Source:Signal%20Properties {line} // a note" for line in parameters), ""]
    first = f"BCI2000V= 1.1 HeaderLen= %6d SourceCh= {len(numbers)} StatevectorLen= 2 DataFormat= {data_format}"
    header = "\r\n".join([first % 0, *lines, ""])
    rows = np.zeros(len(codes), [("eeg", data_format, (len(numbers),)), ("states", "<u2")])
    rows["eeg"], rows["states"] = numbers.T, 1 + 8 * codes + 2**13
    path.write_bytes(header.replace(first % 0, first % len(header)).encode() + rows.tobytes())
    return path
