# Lawhern et al. 2018: braindecode's EEGNet, whose kernels are sized for 128 Hz.
data:
  class_path: unspoken.datamodules.RawWindows
  init_args:
    preprocessing:
      band: [4, null]
      resample: 128
    scaling: standard
    batch_size: 32
    val_fraction: 0.15
model:
  class_path: unspoken.models.Network
  init_args:
    network: EEGNet
    lr: 1.0e-3
    monitor: val_loss
    patience: 30
trainer:
  max_epochs: 100
