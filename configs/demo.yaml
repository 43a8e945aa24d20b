# A first run that needs no data, weights or account: a small network on simulated EEG.
name: demo
dataset:
  class_path: unspoken.datasets.Simulated
  init_args:
    n_subjects: 3
    n_classes: 3
    trials_per_class: 30
data:
  class_path: unspoken.datamodules.RawWindows
  init_args:
    preprocessing:
      band: [4, 40]
      resample: 128
    window: 1.0
    stride: 0.5
    batch_size: 32
model:
  class_path: unspoken.models.Network
  init_args:
    network: ShallowFBCSPNet
    patience: 10
trainer:
  max_epochs: 25
