# Generated EEG with a planted class signal. A score on it is no result on speech.
dataset:
  class_path: unspoken.datasets.Simulated
  init_args:
    n_subjects: 2
    n_classes: 2
    trials_per_class: 40
    strength: 1.0 # 0 is no class signal, 3 is easy
    seed: 0
