"""Small seeded files in the layout of each public dataset. They hold noise, not EEG.

Each `write_*` function takes the dataset's folder and returns what it wrote, in microvolts, by subject. Nothing here
comes from the readers, so that a mistake in one of them cannot cancel out.
"""

import io
import pickle
import struct
import zipfile

import mne
import numpy as np
import pandas as pd
from scipy.io import savemat
from scipy.signal import lfilter

ASU_IMAGERY = "eeg_data_wrt_task_rep_no_eog_256Hz_last_beep"
ASU_REST = "eeg_data_wrt_task_rep_no_eog_256Hz_end_trial"
# Each task's folder, number of classes, and files in the mirror's order.
ASU_FILES = {
    "vowels": ("Vowels", 3, "4b_ch80_v 5b_ch80_v 8e_ch64_v 9_ch64_v 11_ch64_v 12_ch64_v 13_ch64_v 15_ch64_v"),
    "short_words": ("Short_words", 3, "1_ch64_s 3_ch64_s 5_ch64_s 6b_ch80_s 8g_ch64_s 12b_ch64_s"),
    "long_words": ("Long_words", 2, "2b_ch64_l 3b_ch80_l 6_ch64_l 7_ch64_l 9c_ch64_l 11b_ch64_l"),
    "short_long_words": ("Short_Long_words", 2, "1c_ch64_sl 5c_ch64_sl 8d_ch64_sl 9b_ch64_sl 10_ch64_sl 14_ch64_sl"),
}
ASU_STRAYS = {
    "vowels": "sub_8_ch64_v_eog_removed_256Hz_time_correlation_effect.mat",
    "short_long_words": "sub_14_ch64_sl_eog_removed_256Hz_bw20_8s.mat",
}
KARAONE_SOUNDS = ["/iy/", "/uw/", "/piy/", "/tiy/", "/diy/", "/m/", "/n/"]
KARAONE_WORDS = ["pat", "pot", "knew", "gnaw"]
KARAONE_CHANNELS = str.split(
    "FP1 FPZ FP2 AF3 AF4 F7 F5 F3 F1 FZ F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCZ FC2 FC4 FC6 FT8 T7 C5 C3 C1 CZ C2 C4 C6 T8 M1 "
    "TP7 CP5 CP3 CP1 CPZ CP2 CP4 CP6 TP8 M2 P7 P5 P3 P1 PZ P2 P4 P6 P8 PO7 PO5 PO3 POZ PO4 PO6 PO8 CB1 O1 OZ O2 CB2 "
    "VEO HEO EKG EMG Trigger"
)
KARAONE_EEG_ROWS = [row for row in range(64) if row not in (32, 42)]
FEIS_CHANNELS = str.split("F3 FC5 AF3 F7 T7 P7 O1 O2 P8 T8 F8 AF4 FC6 F4")
FEIS_LABELS = str.split("f fleece goose k m n ng p s sh t thought trap v z zh")


def noise(rng, *shape):
    """Smooth noise of about 20 µV along the last axis."""
    return lfilter([9.0], [1.0, -0.9], rng.standard_normal(shape, dtype=np.float32)).astype(np.float32)


def cell_array(matrices):
    """A MATLAB cell array from an array whose last two axes are a cell."""
    cells = np.empty(matrices.shape[:-2], dtype=object)
    for index in np.ndindex(cells.shape):
        cells[index] = matrices[index]
    return cells


def write_asu(folder, task="long_words", *, n_subjects=2, n_trials=5, n_times=1280, mirror=False, seed=0):
    """`n_trials` is per class: a number, or one for each subject. Returns (imagery, rest) as class x trial x row."""
    rng = np.random.default_rng(seed)
    name, n_classes, stems = ASU_FILES[task]
    (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / name / "Read_me.txt").write_text("Notes")
    written = {}
    for at, (stem, count) in enumerate(zip(stems.split(), np.broadcast_to(n_trials, n_subjects), strict=False)):
        shape = (n_classes, count, 80 if "ch80" in stem else 64)
        imagery, rest = noise(rng, *shape, n_times), noise(rng, *shape, n_times * 2 // 5)
        suffix = "_bw20" if task == "short_long_words" and not stem.startswith("8d") else ""
        file = f"sub-{at + 1:02d}.mat" if mirror else f"sub_{stem}_eog_removed_256Hz{suffix}.mat"
        savemat(folder / name / file, {ASU_IMAGERY: cell_array(imagery), ASU_REST: cell_array(rest)})
        written["S" + stem.split("_")[0].rstrip("bcdeg")] = imagery, rest
    if task in ASU_STRAYS:
        stray = folder / name / ("supplementary" if mirror else "") / ASU_STRAYS[task]
        stray.parent.mkdir(exist_ok=True)
        savemat(stray, {ASU_IMAGERY: cell_array(noise(rng, n_classes, 1, 64, n_times))})
    return written


def write_coretto(folder, *, n_subjects=2, n_trials=3, mirror=False, seed=0):
    """`n_trials` imagined and one spoken trial of each prompt; every third row is flagged. Returns the `EEG` matrix."""
    rng = np.random.default_rng(seed)
    written = {}
    for number in range(1, n_subjects + 1):
        subject = f"S{number:02d}"
        codes = rng.permutation([(mode, prompt) for mode in [1] * n_trials + [2] for prompt in range(1, 12)])
        flags = np.where(np.arange(len(codes)) % 3 == 0, 2, 1)
        signals = noise(rng, len(codes), 6, 4096)
        blink = np.outer([200, 200, 70, 70, 20, 20], np.exp(-(((np.arange(4096) - 2000) / 100) ** 2)))
        signals[flags == 2] += blink
        table = np.column_stack([signals.reshape(len(codes), -1), codes, flags])
        home = folder / ("" if mirror else "Base de Datos Habla Imaginada") / subject
        home.mkdir(parents=True, exist_ok=True)
        savemat(home / (f"sub-{number:02d}_eeg.mat" if mirror else f"{subject}_EEG.mat"), {"EEG": table})
        savemat(home / f"{subject}_Audio.mat", {"Audio": np.zeros((1, 8))})
        written[subject] = table
    return written


def write_karaone(folder, *, subjects=("MM05", "P02"), n_trials=1, seconds=4.85, kind="int16", seed=0):
    """`n_trials` of each prompt, sounds before words. `kind` is `int16` or `int32` for a .cnt, `set` or `fdt`.

    Returns (the recording with all 69 rows, prompts, rest starts and stops, imagery starts and stops), from 0.
    """
    rng = np.random.default_rng(seed)
    written = {}
    for subject in subjects:
        home = folder / "p/spoclab/users/szhao/EEG/data" / subject
        (home / "kinect_data").mkdir(parents=True, exist_ok=True)
        prompts = [str(p) for block in (KARAONE_SOUNDS, KARAONE_WORDS) for p in rng.permutation(block * n_trials)]
        # Rest, cue, imagery and speech, each of a slightly different length.
        lengths = rng.integers(0, 9, (len(prompts), 4)) + np.array(
            [round(700 * seconds), 20, round(1000 * seconds), 20]
        )
        stops = 50 + lengths.cumsum().reshape(-1, 4)
        periods = np.stack([stops - lengths, stops], axis=2)
        recording = np.round(noise(rng, 69, stops.max() + 50) * 8) / 8
        recording[-2:] = 0
        for start, stop in periods[:, 2]:
            recording[-2, start:stop] = 1000  # the colour sensor
        cells = (periods + np.array([1.0, 0.0]))[None, :, :, None]
        variables = {"clearing_inds": cells[:, :, 0], "thinking_inds": cells[:, :, 2]}
        variables["speaking_inds"] = cells[:, :, 1::2].reshape(1, -1, 1, 2)[:, 1:]  # shifted, as for some subjects
        savemat(home / "epoch_inds.mat", {name: cell_array(pairs) for name, pairs in variables.items()})
        (home / "kinect_data/labels.txt").write_text("\n".join(prompts) + "\n")
        (home / f"kinect_data/{subject}_p.txt").write_text("\n".join(["gnaw", *prompts]) + "\n")
        if kind in ("set", "fdt"):
            _write_set(home / "Acquisition 232 Data.set", recording[KARAONE_EEG_ROWS], separate=kind == "fdt")
        else:
            _write_cnt(home / "Acquisition 232 Data.cnt", recording, kind)
        written[subject] = recording, prompts, periods[:, 0], periods[:, 2]
    return written


def _write_cnt(path, recording, dtype):
    samples = (recording.T * 8).astype(dtype).tobytes()
    header = bytearray(900 + 75 * len(recording))
    header[:11] = b"Version 3.0"
    header[225:243] = b"05/30/14\0\0" + b"12:00:00"
    struct.pack_into("<H", header, 370, len(recording))
    struct.pack_into("<H", header, 376, 1000)
    struct.pack_into("<i", header, 864, recording.shape[1])
    struct.pack_into("<i", header, 886, len(header) + len(samples))
    for row, name in enumerate(KARAONE_CHANNELS):
        at = 900 + 75 * row
        struct.pack_into("10s", header, at, name.encode())
        struct.pack_into("<2f", header, at + 19, row % 8 + 1, row // 8 + 1)
        struct.pack_into("<f", header, at + 59, 204.8)
        struct.pack_into("<f", header, at + 71, 1 / 8)
    path.write_bytes(header + samples + struct.pack("<Bll", 2, 0, 0))


def _write_set(path, recording, separate):
    if separate:
        recording.T.astype("<f4").tofile(path.with_suffix(".fdt"))
    eeg = {
        "data": path.with_suffix(".fdt").name if separate else recording,
        "chanlocs": np.array([(KARAONE_CHANNELS[row],) for row in KARAONE_EEG_ROWS], dtype=[("labels", object)]),
        "nbchan": float(len(recording)),
        "pnts": float(recording.shape[1]),
        "trials": 1.0,
        "srate": 1000.0,
        "xmin": 0.0,
        "event": [],
    }
    savemat(path, {"EEG": eeg}, appendmat=False)


def write_feis(folder, *, subjects=("01", "02"), phases=("thinking", "resting"), n_trials=1, n_times=64, seed=0):
    """`n_trials` of each phoneme. Returns (labels, signals by phase), without the headset's offset."""
    rng = np.random.default_rng(seed)
    written = {}
    for subject in subjects:
        home = folder / "data_eeg" / subject
        home.mkdir(parents=True, exist_ok=True)
        labels, signals = rng.permutation(FEIS_LABELS * n_trials), {}
        epochs = np.repeat(np.arange(len(labels)), n_times)
        for at, phase in enumerate(phases):
            signals[phase] = noise(rng, len(labels), 14, n_times).astype(float).round(3)
            table = pd.DataFrame((np.hstack(list(signals[phase])).T + 4200).round(3), columns=FEIS_CHANNELS)
            table.insert(0, "Time:256Hz", 11 + 5 * at + 22 * epochs + np.arange(len(epochs)) % n_times / 256)
            table.insert(1, "Epoch", epochs)
            table = table.assign(Label=labels[epochs], Stage=phase, Flag="")
            if subject.startswith("chinese"):
                numbered = {name: f"Channel {row + 1}" for row, name in enumerate(FEIS_CHANNELS)}
                table = table.rename(columns=numbered | {"Label": "Event Id"})
            with zipfile.ZipFile(home / f"{phase}.zip", "w") as archive:
                archive.writestr(f"{phase}.csv", table.to_csv(index=False, lineterminator="\r\n"))
        written[subject] = labels.tolist(), signals
    return written


def nieto_events(events, form):
    """The bytes of an `events.dat`: a pickled `array` or `frame`, `npy` or `csv`."""
    frame = pd.DataFrame(events, columns=["Time", "Code", "condition", "block"])
    np.save(npy := io.BytesIO(), events)
    forms = {"array": pickle.dumps(events, 2), "frame": pickle.dumps(frame), "csv": frame.to_csv().encode()}
    return npy.getvalue() if form == "npy" else forms[form]


def write_nieto(folder, *, subjects=(1,), n_sessions=2, conditions=(0, 1, 1, 2), n_channels=128, form="array", seed=0):
    """Four trials for each entry of `conditions`. Returns (EEG, EXG, events) by recording."""
    rng = np.random.default_rng(seed)
    written = {}
    eeg_names = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)][:n_channels]
    for subject in subjects:
        for session in range(1, n_sessions + 1):
            name = f"sub-{subject:02d}_ses-{session:02d}"
            home = folder / "derivatives" / name.replace("_", "/")
            home.mkdir(parents=True, exist_ok=True)
            labels = np.concatenate([rng.permutation(4) for _ in conditions])
            samples = 20480 + 6144 * np.arange(len(labels))
            events = np.column_stack([samples, labels, np.repeat(conditions, 4), np.full(len(labels), session)])
            (home / f"{name}_events.dat").write_bytes(nieto_events(events, form))
            triggers, signals = np.column_stack([samples, 0 * labels, 31 + labels]), []
            for kind, names in (("eeg", eeg_names), ("exg", [f"EXG{number}" for number in range(1, 9)])):
                signals.append(noise(rng, len(labels), len(names), 1153))
                info = mne.create_info(names, 256.0, "eeg")
                epochs = mne.EpochsArray(signals[-1] * 1e-6, info, triggers, tmin=-0.5, verbose="error")
                epochs.save(home / f"{name}_{kind}-epo.fif", overwrite=True, verbose="error")
            written[name] = *signals, events
    return written
