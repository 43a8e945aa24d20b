# Rare targets among other pictures, recorded with a Muse headband (Barachant 2017, NeuroTechX/eeg-notebooks_v0.1; BSD-3).
# Not speech: a known waveform, the P300, with six non-targets to a target. One person was recorded on two days.
dataset:
  class_path: unspoken.datasets.Recordings
  init_args:
    path: data/muse_erp/p300
    subject_pattern: 'session\d+'  # each day stands as a subject, so `loso` tests on the other day
    events: {nontarget: [1], target: [2]}
    tmin: 0.0
    tmax: 0.6
