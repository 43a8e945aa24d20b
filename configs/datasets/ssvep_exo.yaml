# SSVEP exoskeleton dataset (Kalunga, Chevallier and Barthelemy 2016; CC0).
# Not speech: looking at one of three flickering lights, a known signal that shows whether a method learns.
# Its amplitudes are not true volts, which a note in every run points out.
dataset:
  class_path: unspoken.datasets.Recordings
  init_args:
    path: data/ssvep_exo
    subject_pattern: 'subject(\d+)'
    events: {13Hz: [2], 17Hz: [4], 21Hz: [3]}  # 1 is rest, left out because it mostly comes first
    tmin: 2.0
    tmax: 5.0
    preprocessing:
      band: [8, 45]
