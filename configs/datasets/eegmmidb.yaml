# EEG Motor Movement/Imagery Dataset (Schalk et al. 2004, PhysioNet; CC0 as OpenNeuro ds004362).
# Not speech: rest against moving a fist, a strong known signal that shows whether a method learns.
dataset:
  class_path: unspoken.datasets.Recordings
  init_args:
    path: data/eegmmidb
    file_pattern: 'R(03|07|11)\.edf$'  # in the other runs T1 and T2 are other tasks
    subject_pattern: 'S(\d+)R'
    events: {rest: [T0], move: [T1, T2]}
    tmin: 0.5
    tmax: 3.5
    preprocessing:
      band: [8, 70]
