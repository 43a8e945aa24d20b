# Cooney, Folli and Coyle 2019, as Tamm et al. 2020 describe it: six convolution blocks on whole trials.
data:
  class_path: unspoken.datamodules.RawWindows
  init_args:
    preprocessing:
      resample: 128
    scaling: robust
    batch_size: 32
    val_fraction: 0.15
model:
  class_path: unspoken.models.Network
  init_args:
    network: deep_cnn
    lr: 1.0e-3
    weight_decay: 1.0e-3
    monitor: val_loss
    patience: 50
trainer:
  max_epochs: 100
