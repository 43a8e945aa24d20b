# Six silently spoken commands, from two muscle electrodes on chin and throat (Kho 2026, Somach; CC BY 4.0).
# Not EEG: it shows whether a method sees a pattern whose time varies. One person was recorded in three sittings.
# Its amplitudes are the converter's units, not volts.
dataset:
  class_path: unspoken.datasets.Recordings
  init_args:
    path: data/somach_emg
    subject_pattern: 'mouthed|covert\d'  # each sitting stands as a subject
    label_pattern: '([A-Z]+)_\d+_\d+_\d+\.csv$'
    eeg_channels: [CH1, CH2]
    sfreq: 250
