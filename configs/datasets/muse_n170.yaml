# Faces against houses, recorded with a Muse headband (Barachant 2017, NeuroTechX/eeg-notebooks_v0.1; BSD-3).
# Not speech: a known waveform, the N170, that shows whether a method sees what is locked to the cue.
dataset:
  class_path: unspoken.datasets.Recordings
  init_args:
    path: data/muse_erp/n170
    events: {house: [1], face: [2]}
    tmin: 0.0
    tmax: 0.6
