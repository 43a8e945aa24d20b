# Singh and Gumaste 2020: an LSTM over the samples, read at its last step.
data:
  class_path: unspoken.datamodules.RawWindows
  init_args:
    preprocessing:
      resample: 128
    scaling: standard
    batch_size: 32
    val_fraction: 0.15
model:
  class_path: unspoken.models.Network
  init_args:
    network: lstm
    lr: 1.0e-3
    monitor: val_loss
    patience: 30
trainer:
  max_epochs: 100
