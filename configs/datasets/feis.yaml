dataset:
  class_path: unspoken.datasets.FEIS
  init_args:
    path: data/feis
    phase: thinking  # stimuli, articulators, thinking, speaking, resting
