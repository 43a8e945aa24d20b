# A template for your own recordings. docs/own-recordings.md explains each format.
dataset:
  class_path: unspoken.datasets.Recordings
  init_args:
    path: data/my-study  # a file, a folder or a glob; all that epoch files (*-epo.fif) need

    # Continuous recordings: which events are trials, and how long these are.
    # events: {left: [1], right: [2, 3]}  # class -> annotations or trigger codes; by default each event is a class
    # tmin: 0.5                           # seconds after the event
    # tmax: 3.5                           # the end is excluded
    # rest: [-2, 0]                       # a period without the task, for the audit
    # event_pattern: 'word=(\w+)'         # finds the event within a marker
    # event_field: word                   # or this key, in markers that are JSON
    # labels: '{stem}_labels.txt'         # labels in trial order: a file beside each recording, or a list

    # Regular expressions, searched in each file's path.
    # subject_pattern: 'P(\d+)'           # by default sub-XX
    # session_pattern: 'day(\d+)'         # by default ses-XX
    # label_pattern: '([^/]+)/[^/]+$'     # one file a trial: here the class is the file's folder
    # file_pattern: '\.edf$'              # read only these files

    # Only where a file leaves it open.
    # sfreq: 256
    # unit: uV                            # V, mV, uV or nV
    # eeg_channels: [AF3, F7, F8, AF4]
    # marker_column: Marker
    # sample_width: int32                 # Neuroscan: int16 or int32
    # encoding: cp1252
    # stream: MyAmplifier                 # XDF: a name, type or source id
    # variables: {signals: X, labels: y, sfreq: fs}  # MATLAB or NumPy

    # preprocessing:
    #   band: [1, 45]
    #   notch: 50
